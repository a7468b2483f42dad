"""A flight's legs: where it is straight, turns or stands, and to which side the radar looks."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from stream_proc.arrays import Floats
from stream_proc.radar.geometry import bearing_of, length, wrap
from stream_proc.radar.navigation import Navigation

HOVER_MPS = 0.5
_STEP_S = 2.0
_TURN_DEG_S = 1.0  # a third of a standard turn
_ASIDE = 0.2  # the sine of a look that is clearly to one side


class Leg(NamedTuple):
    start_s: float
    stop_s: float
    speed_mps: float
    altitude_m: float
    track_deg: tuple[float, float] | None  # unwrapped, at its start and its end; None in a hover
    look_deg: float | None  # the mean, from the track or in a hover from north; None if there is no usual one


def legs(time_s: Floats, navigation: Navigation, sweep_s: float) -> list[Leg]:
    """From the navigation at two or more times."""
    steps = max(round((time_s[-1] - time_s[0]) / _STEP_S), 1)
    knots = np.unique(np.linspace(0, len(time_s) - 1, steps + 1).round().astype(int))
    knot_s, position_m = time_s[knots], navigation.position_m[knots]
    velocity_mps = np.diff(position_m, axis=0) / np.diff(knot_s)[:, None]
    moves, track_deg = length(velocity_mps[:, :2]) > HOVER_MPS, np.unwrap(bearing_of(velocity_mps), period=360)
    rate_deg_s = np.gradient(track_deg, knot_s[1:]) if len(track_deg) > 1 else np.zeros(1)
    beam = np.add.reduceat(np.exp(1j * np.radians(navigation.bearing_deg)), knots[:-1]) / np.diff(knots)
    look = beam * np.exp(-1j * np.radians(track_deg * moves))
    aside = np.convolve(look.imag, np.ones(width := min(round(sweep_s / _STEP_S) | 1, len(look))) / width, "same")

    kinds, side = [], 0
    for moving, rate, sine in zip(moves, rate_deg_s, aside, strict=True):
        side = np.sign(sine) if abs(sine) > _ASIDE else side
        kinds.append((np.sign(rate) * (abs(rate) > _TURN_DEG_S), side) if moving else None)
    for step in range(1, len(kinds)):  # one step alone is the end of the leg before
        if kinds[step] not in kinds[step + 1 : step + 2]:
            kinds[step] = kinds[step - 1]

    found, start = [], 0
    for kind, run in groupby(kinds):
        rows = slice(start, stop := start + len(list(run)))
        mean, speed_mps = look[rows].mean(), float(np.median(length(velocity_mps[rows])))
        tracks_deg = float(track_deg[start]), float(track_deg[stop - 1])
        look_deg = float(wrap(np.angle(mean, deg=True), 360)) if abs(mean) > _ASIDE else None
        span_s, altitude_m = knot_s[[start, stop]].tolist(), float(np.median(position_m[start : stop + 1, 2]))
        found.append(Leg(span_s[0], span_s[1], speed_mps, altitude_m, kind and tracks_deg, look_deg))
        start = stop
    return found
