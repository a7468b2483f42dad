"""What is a mover: an echo that stands over the noise and over all that the known sources put into its cell.

    sqrt(echo) > sqrt(threshold * noise) + sqrt(what the sources leak)

Amplitudes add, since the two may be in phase. What a source leaks is its power times three responses: in range, in
Doppler, and the antenna's. A measurement knows the sources in its own pulses, such as the ground, and sets its
crossing's `threshold_db` by them. `Sources` adds the other crossings. It counts every measured one, reported or not, so
no verdict depends on another and a replay from anywhere gives the same reports.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import b1, f8, i8, void

from stream_proc.arrays import Flags, Floats, Integers
from stream_proc.context import Context
from stream_proc.dsp.jit import kernel, named, step
from stream_proc.messages import Crossing
from stream_proc.radar.header import LIGHT_SPEED_MPS
from stream_proc.radar.range_grid import RangeGrid

# Why a candidate is no mover. docs/algorithms.md explains each.
REASONS = ("faint", "off_centre", "slow", "ghost", "residue", "sideband", "hole", "repeat", "persistent")
FIXED = "fixed"  # no candidate at all: a bright point that was measured only as a source

STRONGEST_COPY = 10 ** (-15 / 10)  # of its source: a phase swing of 20 degrees, in time or across the band
_MAIN_LOBE_RESOLUTIONS, _MAIN_LOBE_BINS = 1.5, 2.0  # to the first nulls in range and in Doppler
_BODY_M = 0.5  # however fine the resolution: a walker's limbs reach this far
_BODY_MPS = 1.0  # between the ends of a 4 m car that turns at 15 degrees a second
_LEAST_DOUBT = 0.1  # resolutions, bins or dwells by which a copy strays from its source at any SNR
_RIPPLE_CYCLES = 50  # across the band, at most: a mismatch at the ends of 100 m of cable, for a 50 MHz band
_SIDELOBE_MARGIN = 4.0  # the range sidelobes of two scatterers may add in phase
# A Taylor taper's sidelobes are level for five resolutions, then fall until the pulse's own ripple takes over.
_LEVEL_RESOLUTIONS, _MOST_FALL = 5, 16
_SMALL_RESOLUTIONS, _SMALL_SHARE = 12, 0.01  # see `lengths_m`


@step
def needed(threshold: float, leak: float) -> float:
    """The power that an echo must pass. All three are over the noise."""
    return (threshold**0.5 + leak**0.5) ** 2


def lengths_m(context: Context) -> tuple[float, float]:
    """Of the shortest and the longest mover, as set; but a fine radar at short range is looking at people."""
    radar, settings = context.radar, context.settings.locate
    most_m = max(_SMALL_RESOLUTIONS * radar.range_resolution_m, _SMALL_SHARE * radar.reference_range_m)
    return min(settings.least_length_m, most_m / 4), min(settings.longest_m, most_m)


class Measured(NamedTuple):
    """A crossing in the numbers that `Sources` compares."""

    time_s: float
    range_m: float
    speed_mps: float
    power: float
    snr: float
    extent_m: float
    time_sigma_s: float
    doppler_sigma_mps: float
    is_fixed: float
    sight_east: float
    sight_north: float
    sight_up: float
    east_mps: float  # the antenna's
    north_mps: float
    up_mps: float


class Responses(NamedTuple):
    """The widths and levels of a radar's responses to one echo."""

    resolution_m: float
    bin_mps: float
    dwell_s: float
    blind_speed_mps: float
    longest_m: float
    pulse_m: float
    wrap_m: float  # the range sidelobes of one end of the swath come out at the other
    sidelobe: float
    copy: float
    threshold: float


class Sources:
    """What the crossings of a stretch of time leak into each other."""

    def __init__(self, context: Context, dwell_pulses: int) -> None:
        radar, settings, grid = context.radar, context.settings, RangeGrid.of(context.radar)
        self._pri_s = radar.clock.pri_s
        self._responses = Responses(
            resolution_m=LIGHT_SPEED_MPS / (2 * grid.bandwidth_hz),
            bin_mps=radar.blind_speed_mps / max(dwell_pulses, 1),
            dwell_s=float(radar.clock.seconds(dwell_pulses)),
            blind_speed_mps=radar.blind_speed_mps,
            longest_m=float(lengths_m(context)[1]),
            pulse_m=LIGHT_SPEED_MPS * radar.pulse_width_s / 2,
            wrap_m=grid.bins * grid.cell_m,
            sidelobe=_SIDELOBE_MARGIN * 10 ** (-settings.compress.sidelobe_db / 10),
            copy=STRONGEST_COPY * settings.locate.cluster,
            threshold=10 ** (settings.locate.threshold_db / 10),
        )

    def measured(self, crossing: Crossing) -> Measured:
        bearing, snr = math.radians(crossing.bearing_deg), 10 ** (crossing.snr_db / 10)
        up = -crossing.antenna_m[2] / (crossing.range_m or 1.0)
        level = (1 - up**2) ** 0.5 if -1 < up < 1 else 0.0
        return Measured(
            crossing.pulse * self._pri_s, crossing.range_m, crossing.radial_speed_mps, crossing.echo_power or snr, snr,
            crossing.extent_m, crossing.time_sigma_s, crossing.doppler_sigma_mps, crossing.reason in ("slow", FIXED),
            level * math.sin(bearing), level * math.cos(bearing), up, *crossing.antenna_velocity_mps,
        )  # fmt: skip

    def leaks(self, crossings: list[Measured], judged: list[int]) -> list[tuple[float, int, bool]]:
        """For each of `judged`: the most that another crossing leaks into it, over its noise; which one that is; and
        whether it does so at another Doppler."""
        leaks, sources, shifted = np.zeros(len(judged)), np.zeros(len(judged), int), np.zeros(len(judged), bool)
        _leaks(np.array(crossings, float), np.array(judged), self._responses, leaks, sources, shifted)
        return list(zip(leaks.tolist(), sources.tolist(), shifted.tolist(), strict=True))


@step
def _row(table: Floats, i: int) -> Measured:
    r = table[i]
    return Measured(r[0], r[1], r[2], r[3], r[4], r[5], r[6], r[7], r[8], r[9], r[10], r[11], r[12], r[13], r[14])


@step
def _wrapped(value: float, period: float) -> float:
    return abs(value - period * np.rint(value / period))


@step
def _offsets(source: Measured, echo: Measured, radar: Responses) -> tuple[float, float]:
    """How far beyond a source an echo lies at the same instant, and how far from it in Doppler, as a speed."""
    # Range rate, unlike radial speed, does not depend on where in the beam an echo was placed. The platform may have
    # swayed between the two, so both are reckoned from the source's velocity.
    own_mps = (
        source.sight_east * source.east_mps + source.sight_north * source.north_mps + source.sight_up * source.up_mps
    )
    other_mps = echo.sight_east * source.east_mps + echo.sight_north * source.north_mps + echo.sight_up * source.up_mps
    rate_mps = source.speed_mps - own_mps
    beyond_m = echo.range_m - source.range_m - rate_mps * (echo.time_s - source.time_s)
    return beyond_m, _wrapped(echo.speed_mps - other_mps - rate_mps, radar.blind_speed_mps)


@step
def _coincide(apart: float, sigma: float) -> float:
    """1 for two measurements within an error bar of each other, and then falling as their likelihood does."""
    return math.exp(-(max(apart / sigma - 1, 0) ** 2) / 2)


@step
def _range_response(table: Floats, source: Measured, echo: Measured, beyond_m: float, radar: Responses) -> float:
    """Beyond the main lobe: a vehicle's faint parts, the paired echoes of a ripple in the band, and range sidelobes."""
    apart_m = _wrapped(beyond_m, radar.wrap_m)
    if apart_m > radar.pulse_m + radar.longest_m:
        return 0.0
    if apart_m + (source.extent_m + echo.extent_m) / 2 <= radar.longest_m:
        return radar.copy
    sidelobe = radar.sidelobe / min(max(apart_m / (_LEVEL_RESOLUTIONS * radar.resolution_m), 1) ** 2, _MOST_FALL)
    if apart_m > _RIPPLE_CYCLES * radar.resolution_m or echo.power > radar.copy * source.power * 2:
        return sidelobe
    # Ripple copies an echo to both sides, so the far side measures it. A twin that is not there is under the threshold.
    twin = radar.threshold * echo.power / echo.snr
    for i in range(len(table)):
        other = _row(table, i)
        if other.power < radar.copy * source.power * 2 and abs(other.time_s - echo.time_s) < radar.dwell_s:
            other_m, doppler_mps = _offsets(source, other, radar)
            slack_m = (
                _MAIN_LOBE_RESOLUTIONS * radar.resolution_m + (source.extent_m + other.extent_m + echo.extent_m) / 2
            )
            mirrored = abs(other_m + beyond_m) < slack_m
            twin = max(twin, 2 * other.power * (mirrored and doppler_mps < _MAIN_LOBE_BINS * radar.bin_mps))
    return max(sidelobe, min(twin / source.power, radar.copy))


@step
def _response(table: Floats, source: Measured, echo: Measured, radar: Responses) -> tuple[float, bool]:
    """The share of a source's power that comes out at an echo, and whether that takes a shift in Doppler."""
    beyond_m, doppler_mps = _offsets(source, echo, radar)
    time_sigma_s = math.hypot(source.time_sigma_s, echo.time_sigma_s) + _LEAST_DOUBT * radar.dwell_s / 2
    antenna = _coincide(abs(echo.time_s - source.time_s), time_sigma_s)
    # Two echoes that would not fit into one vehicle are apart as soon as the weaker one's middle is clear.
    one_body = abs(beyond_m) + (source.extent_m + echo.extent_m) / 2 <= radar.longest_m + radar.resolution_m
    gap_m = max(abs(beyond_m) - (source.extent_m + echo.extent_m * one_body) / 2, 0) * (radar.longest_m > 0)
    gap_m += abs(beyond_m) * (radar.longest_m == 0)
    main_mps = max(
        _MAIN_LOBE_BINS * radar.bin_mps + 4 * source.doppler_sigma_mps, _BODY_MPS * antenna * (radar.copy > 0)
    )
    if (
        not source.is_fixed
        and doppler_mps < main_mps
        and gap_m < max(_MAIN_LOBE_RESOLUTIONS * radar.resolution_m, _BODY_M)
    ):
        return 1.0, False  # the same vehicle, measured again
    range_sigma_m = max(radar.resolution_m * (1 / math.sqrt(echo.snr) + _LEAST_DOUBT), _BODY_M / 2)
    in_range = _coincide(gap_m, range_sigma_m)
    sigma_mps = math.hypot(source.doppler_sigma_mps, echo.doppler_sigma_mps) + _LEAST_DOUBT * radar.bin_mps
    in_doppler = _coincide(doppler_mps, sigma_mps)
    # The sidebands of a paired echo need no term: that echo is a source itself.
    shifted = in_range * max(in_doppler, radar.copy)
    moved = in_doppler * _range_response(table, source, echo, beyond_m, radar) if in_doppler > 1e-6 else 0.0
    return min(max(shifted, moved) * antenna, STRONGEST_COPY), shifted > moved and in_doppler < radar.copy


@kernel([void(f8[:, ::1], i8[::1], named(Responses), f8[::1], i8[::1], b1[::1])], allocates=False)
def _leaks(table: Floats, judged: Integers, radar: Responses, leaks: Floats, sources: Integers, shifted: Flags) -> None:
    for n, i in enumerate(judged):
        echo = _row(table, i)
        for j in range(len(table)):
            source = _row(table, j)
            stronger = source.power > echo.power or (source.power == echo.power and j < i)
            if stronger and abs(source.time_s - echo.time_s) <= radar.dwell_s:
                response, is_shifted = _response(table, source, echo, radar)
                leak = response * source.power * echo.snr / echo.power
                # Whatever spreads a fixed point spreads the ground around it too, and that is in the noise already.
                if source.is_fixed:
                    leak = min(leak, source.snr) * (source.snr > echo.snr)
                if leak > leaks[n]:
                    leaks[n], sources[n], shifted[n] = leak, j, is_shifted
