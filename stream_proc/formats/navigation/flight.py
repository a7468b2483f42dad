"""The nominal flight and scans of a radar, worked out from a navigation log."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stream_proc.arrays import Flags, Floats
from stream_proc.radar.geometry import bearing_of, length, wrap
from stream_proc.radar.navigation import Navigation

_TRACK_BASELINE_S = 2.0  # long enough to see through position noise, short enough to follow a turn
_TRACKING_RATES = 3.0  # following a spot takes speed / range; up to this many times that is not a scan
_SLOWEST_CROSSING_S = 20.0  # nor is a beam that takes longer than this to move by its own width
_BROADSIDE_DEG = 90.0
_UNLIKE = 1.5  # scans whose rates or sectors differ by this factor need windows of their own
_HOLE_STEPS = 5  # of the log; a sweep with such a hole says nothing of the scan
_STILL_S, _STILL_STEP_S = 4.0, 0.05  # a shorter stare is a pause in the scan


@dataclass(frozen=True)
class _Scan:
    rate_deg_s: float
    half_width_deg: float
    rows: list[int]  # at which its sweeps start and end
    unsteadiness: float  # the usual change of its rate from one sweep to the next, as a logarithm


def nominal_flight(
    time_s: Floats, navigation: Navigation, range_m: float, beamwidth_deg: float
) -> tuple[dict[str, float], dict[float, dict[str, float]]]:
    """The fields of `Radar` for the flight at these times, two or more; and for each scan, by the time of its start."""
    position_m, bearing_deg = navigation.position_m, np.unwrap(navigation.bearing_deg, period=360)
    altitude_m = float(np.median(position_m[:, 2]))
    speed_mps, track_deg = ground_track(time_s, position_m)
    angles_deg = np.array([bearing_deg if track_deg is None else bearing_deg - track_deg, bearing_deg])
    ground_range_m = math.sqrt(max(range_m**2 - altitude_m**2, 1.0))
    slowest_deg_s = max(_TRACKING_RATES * math.degrees(speed_mps / ground_range_m), beamwidth_deg / _SLOWEST_CROSSING_S)

    def scan_of(rows: slice) -> tuple[dict[str, float], _Scan, Floats]:
        # In a turn, a scan is steady either against the aircraft or against the ground. A stare is still against one.
        look_deg, scans = angles_deg[0, rows], [_scan(time_s[rows], each[rows], beamwidth_deg) for each in angles_deg]
        steadier = int(scans[1].unsteadiness + math.log(_UNLIKE) / 2 < scans[0].unsteadiness < math.inf)
        scan, ends = scans[steadier], scans[steadier].rows[1:-1]
        rate_deg_s, half_deg = scan.rate_deg_s, scan.half_width_deg
        if min(each.rate_deg_s for each in scans) <= slowest_deg_s:
            rate_deg_s = half_deg = 0.0
        else:
            ends_deg = look_deg[ends] if len(ends) > 1 else np.array([look_deg.min(), look_deg.max()])
            look_deg = (ends_deg[1:] + ends_deg[:-1]) / 2
        centre_deg = _BROADSIDE_DEG if track_deg is None or half_deg == 180 else _usual_look_deg(look_deg)
        figures = _rounded(look_deg=centre_deg, scan_rate_deg_s=rate_deg_s, scan_half_width_deg=half_deg)
        return figures, scan, angles_deg[steadier]

    whole, scan, angle_deg = scan_of(slice(None))
    holes = np.diff(time_s) > _HOLE_STEPS * np.median(np.diff(time_s)) + _STILL_STEP_S
    still = _still(time_s, angles_deg, holes, slowest_deg_s)
    starts = _changes(time_s, angle_deg, scan.rows, still, holes, beamwidth_deg)
    scans: dict[float, dict[str, float]] = {}
    for start, stop in pairwise([0, *starts, len(time_s) - 1] if starts else []):
        fringe = (stop - start) // 4 if still[start] else 0  # in which the scans on either side run out
        figures = scan_of(slice(start + fringe, stop + 1 - fringe))[0]
        if not scans or not alike(figures, next(reversed(scans.values()))):
            scans[float(time_s[start])] = figures
    return _rounded(speed_mps=speed_mps, altitude_m=altitude_m), scans if len(scans) > 1 else {0.0: whole}


def alike(scan: Mapping[str, float], other: Mapping[str, float]) -> bool:
    """Whether the windows of one scan serve the other."""
    return all(_near(scan[key], other[key]) for key in ("scan_rate_deg_s", "scan_half_width_deg"))


def _near(one: float, other: float) -> bool:
    return max(one, other) <= _UNLIKE * min(one, other)


def _rounded(**figures: float) -> dict[str, float]:
    """So that the digits with which a log was saved do not change the processing."""
    return {name: round(float(value), 2) + 0.0 for name, value in figures.items()}


def _still(time_s: Floats, angles_deg: Floats, holes: Flags, slowest_deg_s: float) -> Flags:
    """The rows in which one of the angles [angle, row] stays put for some seconds."""
    even_s, size = np.arange(time_s[0], time_s[-1], _STILL_STEP_S), round(_STILL_S / _STILL_STEP_S) + 1
    if not 2 * size < len(even_s) < 1e7:
        return np.zeros(len(time_s), bool)
    even_deg = np.array([np.interp(even_s, time_s, each) for each in angles_deg])
    even_deg[:, holes[time_s.searchsorted(even_s, "right") - 1]] = np.nan
    windows = sliding_window_view(even_deg, size, axis=1)
    held = np.ptp(windows, axis=2).min(0) < slowest_deg_s * _STILL_S / 2
    return np.interp(time_s, even_s, np.convolve(held, np.ones(size)) > 0) > 0.5


def _changes(
    time_s: Floats, angle_deg: Floats, ends: list[int], still: Flags, holes: Flags, beamwidth_deg: float
) -> list[int]:
    """The rows at which a stare starts or ends, or a sweep starts that is unlike those before it."""
    turns = {row for row in ends[1:-1] if not still[row]}
    cuts = sorted({0, *turns, *(np.flatnonzero(np.diff(still)) + 1).tolist(), len(time_s) - 1})
    starts, rate_deg_s, sector_deg = list[int](), None, None
    for start, stop in pairwise(cuts):
        rows, travel_deg = slice(start, stop + 1), abs(angle_deg[stop] - angle_deg[start])
        if still[start] or (travel_deg > beamwidth_deg and not holes[max(start - 1, 0) : stop + 1].any()):
            rate = 0.0 if still[start] else _rate_deg_s(time_s[rows], angle_deg[rows])
            sector = travel_deg if start in turns and stop in turns else None  # or it is cut short
            resized = sector and sector_deg and not _near(sector, sector_deg)
            if rate_deg_s is not None and (resized or not _near(rate, rate_deg_s)):
                starts, rate_deg_s, sector_deg = [*starts, start], None, None
            rate_deg_s, sector_deg = rate if rate_deg_s is None else rate_deg_s, sector_deg or sector
    return starts


def ground_track(time_s: Floats, position_m: Floats) -> tuple[float, Floats | None]:
    """The speed, and the unwrapped direction of flight at each time; None in a hover."""
    legs = int(np.clip((time_s[-1] - time_s[0]) / _TRACK_BASELINE_S, 2, None))
    knots = np.unique(np.linspace(0, len(time_s) - 1, legs + 1).round().astype(int))
    velocity_mps = np.diff(position_m[knots], axis=0) / np.diff(time_s[knots])[:, None]
    level_mps = np.median(length(velocity_mps[:, :2]))
    change_mps = np.median(length(np.diff(velocity_mps[:, :2], axis=0))) if len(knots) > 2 else 0.0
    if level_mps <= max(change_mps, 0.1):  # it wanders as much as it travels
        return float(length(position_m[-1] - position_m[0]) / (time_s[-1] - time_s[0])), None
    middle_s = (time_s[knots[1:]] + time_s[knots[:-1]]) / 2
    track_deg = np.unwrap(bearing_of(velocity_mps), period=360)
    if len(track_deg) > 1:  # a turn goes on to both ends
        middle_s = np.pad(middle_s, 1, "reflect", reflect_type="odd")
        track_deg = np.pad(track_deg, 1, "reflect", reflect_type="odd")
    return float(np.median(length(velocity_mps))), np.interp(time_s, middle_s, track_deg)


def _scan(time_s: Floats, angle_deg: Floats, beamwidth_deg: float) -> _Scan:
    # The median second difference of white noise is 1.65 deviations; that of a steady scan is zero.
    noise_deg = float(np.median(np.abs(np.diff(angle_deg, 2)))) / 1.65 if len(angle_deg) > 8 else 0.0
    turns = _reversals(angle_deg, max(beamwidth_deg / 2, min(8 * noise_deg, 2 * beamwidth_deg)))
    ends = [0, *turns, len(angle_deg) - 1]
    legs = [slice(start, stop + 1) for start, stop in pairwise(ends)]
    travel_deg = np.abs(np.diff(angle_deg[ends]))
    rates = [_rate_deg_s(time_s[leg], angle_deg[leg]) for leg in legs]
    rate_deg_s = float(np.median(np.compress(travel_deg >= travel_deg.max() / 2, rates)))
    if not turns and travel_deg[0] < min(6 * noise_deg, beamwidth_deg):
        rate_deg_s = 0.0
    half_width_deg = float(np.ptp(angle_deg) if len(turns) < 2 else np.median(travel_deg[1:-1])) / 2
    unsteadiness = np.median(np.abs(np.diff(np.log(np.add(rates, 1e-9))))) if len(turns) > 1 else math.inf
    return _Scan(rate_deg_s, min(half_width_deg, 180), ends, float(unsteadiness))


def _reversals(angle_deg: Floats, least_deg: float) -> list[int]:
    """The rows at which the angle turns, and then comes back by more than `least_deg`."""
    angles = angle_deg.tolist()
    turns, furthest, turning = [], 0, 0.0
    for row, angle in enumerate(angles):
        moved_deg = angle - angles[furthest]
        if moved_deg * turning > 0:
            furthest = row
        elif abs(moved_deg) > least_deg:
            if turning:
                turns.append(furthest)
            furthest, turning = row, moved_deg
    return turns


def _rate_deg_s(time_s: Floats, angle_deg: Floats) -> float:
    """The slope through the middle of one leg, clear of any slowing or pause at its ends."""
    middle = np.abs(angle_deg - (angle_deg[0] + angle_deg[-1]) / 2) < 0.4 * abs(angle_deg[-1] - angle_deg[0])
    if middle.sum() > 1:
        time_s, angle_deg = time_s[middle], angle_deg[middle]
    offset_s = time_s - time_s.mean()
    return abs(float(offset_s @ (angle_deg - angle_deg[0]) / (offset_s @ offset_s)))


def _usual_look_deg(look_deg: Floats) -> float:
    """The mean direction. If the looks spread, as over both sides, the usual angle from the nose on the usual side."""
    mean = np.exp(1j * np.radians(look_deg)).mean()
    if abs(mean) > 0.9:
        return float(np.angle(mean, deg=True))
    return math.copysign(np.median(np.abs(wrap(look_deg, 360))), mean.imag)
