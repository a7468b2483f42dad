"""Feng and Wang's detector: what differs between the front and the back of one beam, fitted with a hyperbola."""

from collections.abc import Iterator

import numpy as np

from stream_proc.context import Context
from stream_proc.cpi.geometry import Cpi
from stream_proc.detection.long_aperture import LongAperture
from stream_proc.dsp.long_aperture.hypotheses import Steps, dwell_s
from stream_proc.dsp.long_aperture.looks import Looks, doppler_rate_mps, trajectories
from stream_proc.dsp.long_aperture.search import relative_speeds, search
from stream_proc.dsp.long_aperture.spectrum import StripSpectrum
from stream_proc.messages import Crossing
from stream_proc.radar.design import BeamGeometry
from stream_proc.radar.header import Radar

_MOST_TRAJECTORIES = 32  # for one strip and look
_SLOWEST_BEAMS = 0.2  # a Doppler nearer to the ground's than this share of the beam leaves the looks too alike


class TwoLook(LongAperture):
    """Uses the first channel alone. It reads two dwells further each way to see the source of a sidelobe's echo."""

    def __init__(self, context: Context) -> None:
        radar = context.radar
        integration_s = dwell_s(radar, radar.reference_range_m)
        super().__init__(
            context,
            integration_s=integration_s,
            range_m=radar.reference_range_m,
            most_mps=context.settings.mti.max_speed_mps,
            margin=2.0,
            channels=1,
        )
        self._steps = Steps.of(self._radar, integration_s, loss_db=6.0)

    @staticmethod
    def unfit_reason(radar: Radar) -> str | None:
        if unfit_reason := LongAperture.unfit_reason(radar):
            return unfit_reason
        if (clutter_hz := BeamGeometry.at_centre(radar).clutter_width_hz()) > radar.prf_hz / 2:
            return f"needs a PRF of twice the clutter's {clutter_hz:.0f} Hz, but this one is {radar.prf_hz:.0f} Hz"
        return None

    def min_speed_mps(self, cpi: Cpi) -> float:
        return cpi.ground_speed_mps(_SLOWEST_BEAMS)

    def _region_m(self, near_m: float, far_m: float) -> tuple[float, float]:
        return near_m, far_m

    def _peaks(self, strip: StripSpectrum, near_m: float, far_m: float) -> Iterator[np.ndarray]:
        radar, timing = self._radar, self.timing
        span_s = (
            radar.clock.seconds(timing.overlap - timing.spread),
            radar.clock.seconds(timing.overlap + timing.spread),
        )
        found = trajectories(Looks.of(strip), *span_s, self._most_mps)
        if len(found) > _MOST_TRAJECTORIES:
            self.notices.add(f"A strip held over {_MOST_TRAJECTORIES} trajectories; the faintest were passed over.")
        along_mps = min(self._most_mps, strip.leg.speed_mps / 2)
        for time_s, range_m, rate_mps in found[:_MOST_TRAJECTORIES]:
            # A trajectory's bend is far below the range resolution, so the hyperbola is fitted to its phase.
            rate_mps = doppler_rate_mps(strip, time_s, range_m, rate_mps)
            doubt_m = 2 * radar.range_resolution_m + abs(rate_mps) * radar.clock.seconds(timing.hop) / 2
            ranges_m = range_m - doubt_m, range_m + doubt_m
            speeds_mps = relative_speeds(strip, self._steps, rate_mps, *ranges_m, along_mps)
            yield from search(strip, self._steps, rate_mps, speeds_mps, *ranges_m, self._least_peak)

    def _slowest_mps(self, strip: StripSpectrum) -> float:
        return _SLOWEST_BEAMS * strip.beam_angle * strip.leg.speed_mps

    def _is_mover(self, crossing: Crossing) -> bool:
        return abs(crossing.radial_speed_mps) > crossing.min_speed_mps
