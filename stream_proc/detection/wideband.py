"""Pettersson's detector: the adaptive test over range, azimuth, bearing and relative speed."""

import math
from collections.abc import Iterator

import numpy as np

from stream_proc.context import Context
from stream_proc.cpi.geometry import Cpi
from stream_proc.detection.long_aperture import LEAST_SHARPENING, LongAperture, sharpening
from stream_proc.dsp.long_aperture.hypotheses import LONGEST_INTEGRATION_S, Steps, dwell_s
from stream_proc.dsp.long_aperture.search import relative_speeds, search, slowest_mps
from stream_proc.dsp.long_aperture.spectrum import StripSpectrum
from stream_proc.errors import InputError
from stream_proc.messages import Crossing
from stream_proc.radar.geometry import length
from stream_proc.radar.header import Radar

_MOST_IMAGES = 20_000  # for one strip and look


class Wideband(LongAperture):
    def __init__(self, context: Context) -> None:
        radar, self._settings = context.radar, context.settings.wideband
        settings = self._settings
        range_m = radar.reference_range_m if settings.range_m == "auto" else settings.range_m
        if range_m <= radar.altitude_m:
            raise InputError(
                f"wideband.range_m: {range_m:g} m does not reach the ground from {radar.altitude_m:.0f} m up; "
                "give a slant range in metres"
            )
        if settings.max_speed_mps > radar.speed_mps / 2:
            raise InputError(
                f"wideband.max_speed_mps: {settings.max_speed_mps:g} is over half the aircraft's speed; "
                f"set it to {math.floor(radar.speed_mps * 5) / 10:g} or less"
            )
        longest_s = dwell_s(radar, range_m)
        shortest_s = math.sqrt(LEAST_SHARPENING / sharpening(radar, 1.0, range_m))
        integration_s = max(min(longest_s, LONGEST_INTEGRATION_S), shortest_s)
        if settings.integration_s != "auto":
            integration_s = settings.integration_s
            if not shortest_s <= integration_s <= 2 * longest_s:
                raise InputError(
                    f"wideband.integration_s: {integration_s:g} does not suit this radar; set it between "
                    f"{shortest_s:.2g} s, which barely focuses, and {2 * longest_s:.2g} s, twice the beam's dwell"
                )
        super().__init__(
            context,
            integration_s=integration_s,
            range_m=range_m,
            most_mps=settings.max_speed_mps,
            margin=0.65,
            channels=radar.channels,
        )
        self.steps = Steps.of(radar, integration_s, settings.loss_db, range_m)
        speed_ratio = settings.max_speed_mps / radar.speed_mps
        if (images := math.prod(self.steps.levels(speed_ratio))) > _MOST_IMAGES:
            raise InputError(
                f"wideband: {images} pairs of bearing and relative speed are over the limit of {_MOST_IMAGES}; "
                "lower wideband.max_speed_mps or wideband.integration_s, or raise wideband.loss_db"
            )
        # Noise passes a threshold T once in exp(T) tests. Neighbours are not independent, which is on the safe side.
        area_m2 = min(settings.depth_m, self.grid.depth_m) * radar.speed_mps * integration_s
        tests = self.steps.per_square_metre(speed_ratio) * area_m2
        self._threshold = max(self._threshold, math.log(tests / settings.false_reports))

    @staticmethod
    def unfit_reason(radar: Radar) -> str | None:
        if len(set(radar.channel_offsets_m)) < 2:
            return "needs two or more channels along the antenna, but this stream has one"
        return LongAperture.unfit_reason(radar)

    def min_speed_mps(self, cpi: Cpi) -> float:
        return self.steps.bearing * self._radar.speed_mps / 2

    def _region_m(self, near_m: float, far_m: float) -> tuple[float, float]:
        settings = self._settings
        middle_m = far_m - self.grid.depth_m / 2 if settings.range_m == "auto" else settings.range_m
        region_m = max(middle_m - settings.depth_m / 2, near_m), min(middle_m + settings.depth_m / 2, far_m)
        if region_m[0] >= region_m[1]:
            self.notices.add("wideband.range_m lies outside the swath; nothing is searched while it does.")
        return region_m

    def _peaks(self, strip: StripSpectrum, near_m: float, far_m: float) -> Iterator[np.ndarray]:
        leg, middle_s, middle_m = strip.leg, strip.duration_s / 2, (near_m + far_m) / 2
        sight_m, ground_mps = leg.sight_m(middle_s, far_m), leg.ground_rate_mps(middle_s, middle_m)
        radial_share = leg.ground_range_m(sight_m) / float(length(sight_m))
        step_mps = self.steps.bearing * leg.speed_mps
        # Bearings lie on either side of the ground's own, and only speeds within the limit's circle are tried.
        for slowest in np.arange(0, self._most_mps * radial_share, step_mps).tolist():
            along_mps = math.sqrt(self._most_mps**2 - (slowest / radial_share) ** 2)
            for side in -1, 1:
                rate_mps = ground_mps + side * (slowest + step_mps / 2)
                speeds_mps = relative_speeds(strip, self.steps, rate_mps, near_m, far_m, along_mps)
                yield from search(strip, self.steps, rate_mps, speeds_mps, near_m, far_m, self._least_peak)

    def _slowest_mps(self, strip: StripSpectrum) -> float:
        return slowest_mps(strip)

    def _is_mover(self, crossing: Crossing) -> bool:
        # Deep in the clutter notch, and focused like the ground, a small error of the channels would explain it.
        return math.hypot(*crossing.velocity_mps or ()) > crossing.min_speed_mps / 4
