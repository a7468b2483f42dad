"""One vehicle, one report: which crossings are only a stronger one seen again.

A vehicle's other scatterers, its Doppler sidebands (vibration, wheels, holes in the pulses), its range sidelobes
and its paired echoes (ripple in the band) all cross the beam when it does. A crossing is judged against every
measured one, reported or not, so no verdict depends on another and a replay from anywhere gives the same reports.
"""

import math
from bisect import bisect_left, bisect_right

from stream_proc.context import Context
from stream_proc.messages import Crossing
from stream_proc.radar.header import LIGHT_SPEED_MPS
from stream_proc.radar.range_grid import RangeGrid

_SIGMAS = 4.0  # two measurements of one thing differ by more than this once in 16,000
_SHARED_SIGMAS = 1.5  # a vehicle's error is mostly glint, which its copy shares
_SAME_PLACE_RESOLUTIONS = 1.5  # the first null of the tapered range response
_COPY_RESOLUTIONS = 0.6  # a sideband has its source's range, to five error bars at the threshold
_SAME_PLACE_M = 0.5  # however fine the resolution: a walker's limbs reach this far from the body
_SAME_TIME_DWELLS = 0.1  # glint moves a crossing by about a third of this
_SAME_DOPPLER_BINS = 2.0  # the main lobe of a window one dwell long
_COPY_DOPPLER_BINS = 0.1  # a copy's Doppler is its source's, but for the pull of the source's range sidelobes
_BODY_SPREAD_MPS = 1.0  # between the ends of a 4 m car that turns at 15 degrees a second
# Copies lie this far under their source at least: a phase swing of 30 degrees makes them at -12 dB.
_COPY_DB = 12.0
# A neighbour so much weaker, that also shares a range or a Doppler, is rarer than a copy whatever else is known.
_SURE_COPY_DB = 20.0
_PART_DB = 15.0  # stronger parts of a vehicle were already measured with it
_RIPPLE_CYCLES = 50  # across the band, at most: a mismatch at the ends of 100 m of cable, for a 50 MHz band
_PAIR_DB = 5.0  # two equal copies near the threshold differ by less than this 99 times in 100
_SIDELOBE_MARGIN_DB = 9.0  # noise can lift a range sidelobe this far above its design level
# A Taylor taper's sidelobes are level for five resolutions, then fall until the pulse's own ripple takes over.
_LEVEL_RESOLUTIONS, _MOST_FALL_DB = 5, 12


class Cluster:
    """The crossings of a stretch of time, among which repeats are sought.

    Args:
        context: The stream.
        grid: Its range cells.
        crossings: All that were measured within `dwell_pulses` of those to be judged.
        dwell_pulses: Two crossings of one mover are further apart than this.
    """

    def __init__(self, context: Context, grid: RangeGrid, crossings: list[Crossing], dwell_pulses: int) -> None:
        self._radar, self._settings, self._dwell_pulses = context.radar, context.settings, dwell_pulses
        self._crossings = sorted(crossings, key=lambda each: each.range_m)
        self._ranges_m = [each.range_m for each in self._crossings]
        radar = self._radar
        self._resolution_m, self._wrap_m = LIGHT_SPEED_MPS / (2 * grid.bandwidth_hz), grid.bins * grid.cell_m
        self._same_place_m = max(_SAME_PLACE_RESOLUTIONS * self._resolution_m, _SAME_PLACE_M)
        self._dwell_s = radar.clock.seconds(dwell_pulses)
        self._bin_mps = radar.blind_speed_mps / dwell_pulses
        self._pulse_m = LIGHT_SPEED_MPS * radar.pulse_width_s / 2
        drift_m = max(abs(_range_rate_mps(each, each)) for each in crossings) * self._dwell_s
        self._neighbours_m = drift_m + self._same_place_m + 2 * context.settings.locate.longest_m
        self._reach_m = self._pulse_m + self._neighbours_m

    def is_repeat(self, crossing: Crossing) -> bool:
        """Whether a stronger crossing explains this one."""
        return any(
            _rank(rival) > _rank(crossing) and self._explains(rival, crossing)
            for rival in self._near(crossing.range_m, self._reach_m)
            if abs(crossing.pulse - rival.pulse) <= self._dwell_pulses
        )

    def _near(self, range_m: float, reach_m: float) -> list[Crossing]:
        return self._crossings[
            bisect_left(self._ranges_m, range_m - reach_m) : bisect_right(self._ranges_m, range_m + reach_m)
        ]

    def _explains(self, rival: Crossing, crossing: Crossing) -> bool:
        weaker_db = rival.snr_db - crossing.snr_db
        if weaker_db < _COPY_DB and abs(crossing.range_m - rival.range_m) > self._neighbours_m:
            return False
        beyond_m, faster_mps, together = self._compare(rival, crossing)
        apart_m, halves_m = abs(beyond_m), (rival.extent_m + crossing.extent_m) / 2
        doppler_mps = abs(math.remainder(faster_mps, self._radar.blind_speed_mps))
        same_doppler = doppler_mps < _SAME_DOPPLER_BINS * self._bin_mps + _SIGMAS * rival.doppler_sigma_mps
        one_body = apart_m + halves_m <= self._settings.locate.longest_m + self._resolution_m

        touching = apart_m - (halves_m if one_body else rival.extent_m / 2) < self._same_place_m
        if same_doppler and apart_m < self._same_place_m:
            return True
        if not self._settings.locate.cluster:
            return same_doppler and self._is_range_sidelobe(apart_m, weaker_db)
        if touching and together and (same_doppler or doppler_mps < _BODY_SPREAD_MPS):
            return True
        if apart_m - rival.extent_m / 2 < max(_COPY_RESOLUTIONS * self._resolution_m, _SAME_PLACE_M):
            # A sideband walks in range with its source. An oncoming car has a walk of its own.
            own_walk = abs(faster_mps) > self._radar.blind_speed_mps / 2 and not crossing.ambiguity_sigma_mps
            if weaker_db > _SURE_COPY_DB or (together and weaker_db > _COPY_DB and not own_walk):
                return True
        # Wheels may lie beyond the part of a vehicle that shows.
        wheel_m = rival.extent_m + self._settings.locate.least_length_m
        if together and weaker_db > _SURE_COPY_DB and apart_m < wheel_m:
            return True
        if not same_doppler or weaker_db < _COPY_DB:
            return False
        if together and ((one_body and weaker_db > _PART_DB) or self._is_paired_echo(rival, crossing, beyond_m)):
            return True
        return together and self._is_range_sidelobe(apart_m, weaker_db)

    def _is_range_sidelobe(self, apart_m: float, weaker_db: float) -> bool:
        apart_m = abs(math.remainder(apart_m, self._wrap_m))  # those of one end of the swath come out at the other
        fall_db = 20 * math.log10(max(apart_m / (_LEVEL_RESOLUTIONS * self._resolution_m), 1))
        sidelobe_db = self._settings.compress.sidelobe_db + min(fall_db, _MOST_FALL_DB)
        return weaker_db > sidelobe_db - _SIDELOBE_MARGIN_DB and apart_m < self._pulse_m

    def _compare(self, rival: Crossing, crossing: Crossing) -> tuple[float, float, bool]:
        """How much further and faster `crossing` is at the same instant, and whether the beam met both at once."""
        # Range rate, unlike radial speed, does not depend on where in the beam a mover was placed.
        # The platform may have swayed between the two, so both are reckoned from the rival's velocity.
        rate_mps, later_s = _range_rate_mps(rival, rival), self._radar.clock.seconds(crossing.pulse - rival.pulse)
        doubt_s = _SIGMAS * math.hypot(rival.time_sigma_s, crossing.time_sigma_s) + _SAME_TIME_DWELLS * self._dwell_s
        return (
            crossing.range_m - rival.range_m - rate_mps * later_s,
            _range_rate_mps(crossing, rival) - rate_mps,
            abs(later_s) < doubt_s,
        )

    def _is_paired_echo(self, source: Crossing, crossing: Crossing, beyond_m: float) -> bool:
        """A copy has just its source's Doppler, and a twin on the far side unless that is too faint to be seen.

        The next car in a lane has nearly the same Doppler, and no twin.
        """
        if abs(beyond_m) > self._pulse_m or not self._is_copy(source, crossing):
            return False
        faint = crossing.snr_db < self._settings.locate.threshold_db + _PAIR_DB
        near = abs(beyond_m) < _RIPPLE_CYCLES * self._resolution_m
        if near and (faint or source.snr_db - crossing.snr_db > _SURE_COPY_DB):
            return True
        return any(
            abs(twin.pulse - crossing.pulse) <= self._dwell_pulses
            and abs(twin.snr_db - crossing.snr_db) < _PAIR_DB
            and self._is_copy(source, twin)
            for twin in self._near(source.range_m - beyond_m, self._same_place_m + source.extent_m / 2)
        )

    def _is_copy(self, source: Crossing, crossing: Crossing) -> bool:
        _, faster_mps, together = self._compare(source, crossing)
        doubt_mps = math.hypot(
            *(each.doppler_sigma_mps * (_SHARED_SIGMAS if each.extent_m else _SIGMAS) for each in (source, crossing))
        )
        doppler_mps = abs(math.remainder(faster_mps, self._radar.blind_speed_mps))
        return together and doppler_mps < doubt_mps + _COPY_DOPPLER_BINS * self._bin_mps


def _rank(crossing: Crossing) -> tuple[float, ...]:
    return crossing.snr_db, crossing.pulse, crossing.range_m


def _range_rate_mps(crossing: Crossing, when: Crossing) -> float:
    east_mps, north_mps, up_mps = when.antenna_velocity_mps
    bearing, sine = math.radians(crossing.bearing_deg), crossing.antenna_m[2] / crossing.range_m  # of the depression
    ahead_mps = east_mps * math.sin(bearing) + north_mps * math.cos(bearing)
    return crossing.radial_speed_mps - ahead_mps * math.sqrt(max(1 - sine**2, 0)) + up_mps * sine
