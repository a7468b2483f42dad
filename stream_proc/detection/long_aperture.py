"""What `wideband` and `two-look` share: both follow a mover for seconds, strip by strip, and measure it themselves."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from stream_proc.context import Context
from stream_proc.cpi.buffer import PulseBuffer
from stream_proc.detection.base import Detector, Timing
from stream_proc.dsp.long_aperture.fit import Fit, movers
from stream_proc.dsp.long_aperture.hyperbola import Leg
from stream_proc.dsp.long_aperture.hypotheses import dwell_s
from stream_proc.dsp.long_aperture.search import PEAK
from stream_proc.dsp.long_aperture.spectrum import LEAST_CELLS, StripSpectrum
from stream_proc.errors import InputError
from stream_proc.estimation.ambiguity import UNRESOLVED
from stream_proc.messages import Candidates, Crossing, Curve
from stream_proc.radar.design import BeamGeometry
from stream_proc.radar.geometry import bearing_of, length, wrap
from stream_proc.radar.header import LIGHT_SPEED_MPS, Radar
from stream_proc.radar.navigation import Navigation
from stream_proc.radar.range_grid import fast_length

MOST_SQUINT_DEG = 10.0
LEAST_SHARPENING = 16.0  # time-bandwidth product; below it, stationary phase is a poor guide
_MOST_BYTES, _SAMPLE_BYTES = 4e9, 8
# A strip is no deeper than this, which with its margins fills a transform of 1024, nor than this share of its range.
_STRIP_RESOLUTIONS, _STRIP_SHARE = 850, 0.1
_MOST_FITS = 100  # for one strip and look, so that a crowd cannot stall the stream
_BEAM_ERROR = 0.005  # of a dwell: what taking the beam for a Gaussian does to a crossing time


def sharpening(radar: Radar, integration_s: float, range_m: float) -> float:
    return 2 * (radar.speed_mps * integration_s) ** 2 / (radar.wavelength_m * range_m)


class LongAperture(Detector):
    """Searches once an integration time, for the movers that cross the boresight meanwhile."""

    def __init__(
        self, context: Context, *, integration_s: float, range_m: float, most_mps: float, margin: float, channels: int
    ) -> None:
        """`integration_s` holds at `range_m`. A search reads `margin` times that beyond the crossings it reports."""
        super().__init__(context)
        radar = self._radar = context.radar
        if channels < radar.channels:
            self._radar = radar.model_copy(update={"channel_offsets_m": (0.0,)})
        self._angle, self._most_mps = radar.speed_mps * integration_s / range_m, most_mps
        self._threshold = 10 ** (context.settings.locate.threshold_db / 10)
        self._least_peak = -math.log(context.settings.mti.false_alarm_rate)
        hop = math.ceil(radar.clock.pulses(integration_s))
        # Neighbouring searches overlap a little, so that no crossing falls between them. `locate` drops repeats.
        self.timing = Timing(hop=hop, overlap=math.ceil((0.5 + margin) * hop), spread=hop * 5 // 8, dwell=hop // 4)
        self.least_pulses = hop // 2
        # The buffer holds the whole swath; a search makes several copies of one strip, with its margins.
        self._strip_m = _STRIP_RESOLUTIONS * LIGHT_SPEED_MPS / (2 * self.grid.bandwidth_hz)
        strip_cells = (min(self._strip_m, self.grid.depth_m) + most_mps * integration_s) / self.grid.cell_m
        needed = 2 * self.timing.overlap * radar.channels * (self.grid.cells + 4 * strip_cells) * _SAMPLE_BYTES
        if needed > _MOST_BYTES:
            raise InputError(
                f"mti.method: following movers for {integration_s:.1f} s over this swath takes {needed / 1e9:.1f} GB, "
                f"over the limit of {_MOST_BYTES / 1e9:.0f}; choose another method, send a narrower swath, "
                "or for wideband shorten wideband.integration_s"
            )

    @staticmethod
    def unfit_reason(radar: Radar) -> str | None:
        if radar.scanning:
            return f"needs a fixed beam, but this antenna scans at {radar.scan_rate_deg_s:.3g} degrees a second"
        if abs(BeamGeometry.at_centre(radar).squint_deg) > MOST_SQUINT_DEG:
            return (
                f"needs a beam within {MOST_SQUINT_DEG:.0f} degrees of broadside, "
                f"but this one points {radar.look_deg:.0f} degrees from the heading"
            )
        if radar.speed_mps < 1:
            return "needs a synthetic aperture, but this radar is not moving"
        cells = sharpening(radar, dwell_s(radar, radar.reference_range_m), radar.reference_range_m)
        if cells < LEAST_SHARPENING:
            return f"needs a dwell that splits the beam into {LEAST_SHARPENING:.0f} cells, but this gives {cells:.1f}"
        return None

    @abstractmethod
    def _region_m(self, near_m: float, far_m: float) -> tuple[float, float]:
        """The ranges to search, given those of the swath."""

    @abstractmethod
    def _peaks(self, strip: StripSpectrum, near_m: float, far_m: float) -> Iterator[np.ndarray]:
        """The `PEAK`s that may be movers in this strip, an image at a time."""

    @abstractmethod
    def _slowest_mps(self, strip: StripSpectrum) -> float: ...

    @abstractmethod
    def _is_mover(self, crossing: Crossing) -> bool:
        """Whether the method can be trusted to tell this from a fixed target."""

    def look(self, buffer: PulseBuffer, pulse: int) -> Candidates:
        timing, radar = self.timing, self._radar
        origin = pulse - timing.overlap
        start, stop = max(origin, buffer.start), min(pulse + timing.overlap, buffer.stop)
        first, last = max(pulse - timing.spread, start), min(pulse + timing.spread, stop)
        if stop - start < max(self.least_pulses, 2) or last <= first:
            return Candidates(pulse)
        navigation = buffer.window(start, stop, start).navigation
        leg = Leg.fitted(
            radar.clock.seconds(np.arange(start - origin, stop - origin)), navigation, self.context.terrain
        )
        if not self._is_straight(leg, navigation):
            return Candidates(pulse)

        crossings = []
        for near_m, far_m in self._strips(float(navigation.reference_range_m.mean())):
            self.context.alive()
            strip = self._strip(buffer, leg, origin, range(start, stop), near_m, far_m)
            fits = self._movers(strip, near_m, far_m)
            slowest_mps = self._slowest_mps(strip) if fits else 0.0
            for found in fits:
                time_s, range_m, _, _ = found.hyperbola.at_crossing()
                at, slack_m = origin + radar.clock.pulses(time_s), 2 * radar.range_resolution_m
                if first <= at < last - 1 and near_m - slack_m <= range_m < far_m + slack_m:
                    crossings.append(self._crossing(leg, found, at, navigation[int(at) - start :], slowest_mps))
        return Candidates(pulse, crossings=[crossing for crossing in crossings if self._is_mover(crossing)])

    def _movers(self, strip: StripSpectrum, near_m: float, far_m: float) -> list[Fit]:
        heard = strip.spectrum.any(axis=(1, 2))
        if not heard.all():
            if heard.any():
                self.notices.add(f"Channel {heard.argmin()} holds only zeros; nothing is reported while it does.")
            return []
        peaks, fits = [np.empty(0, PEAK)], []
        for found in self._peaks(strip, near_m, far_m):
            self.context.alive()
            peaks.append(found)
        for fit in movers(strip, np.concatenate(peaks), self._threshold, self._most_mps):
            self.context.alive()
            fits.append(fit)
            if len(fits) == _MOST_FITS:
                self.notices.add(f"A strip held {_MOST_FITS} targets at once; any fainter ones were passed over.")
                break
        return [fit for fit in fits if fit]

    def _is_straight(self, leg: Leg, navigation: Navigation) -> bool:
        swing_deg = np.abs(wrap(navigation.bearing_deg - leg.bearing_deg, 360)).max()
        sideways = abs(leg.velocity_mps @ leg.right) > 0.8 * max(leg.speed_mps, self._radar.speed_mps)
        if not (straight := bool(sideways and swing_deg < self._radar.beamwidth_deg / 2)):
            self.notices.add(
                "This mti.method needs straight flight with the beam held to the side; nothing is reported in turns."
            )
        return straight

    def _strips(self, reference_m: float) -> Iterator[tuple[float, float]]:
        half_m = self.grid.depth_m / 2
        # Close to the nadir, range says little about the place on the ground.
        near_m, far_m = self._region_m(
            max(reference_m - half_m, 1.05 * self._radar.altitude_m, 1), reference_m + half_m
        )
        if near_m < far_m:
            count = math.ceil((far_m - near_m) / min(self._strip_m, _STRIP_SHARE * near_m))
            yield from pairwise(np.linspace(near_m, far_m, count + 1).tolist())

    def _strip(
        self, buffer: PulseBuffer, leg: Leg, origin: int, held: range, near_m: float, far_m: float
    ) -> StripSpectrum:
        """The strip, with room on both sides for its movers to migrate."""
        cell_m, half_s = self.grid.cell_m, 0.6 * self._angle * far_m / leg.speed_mps
        walk_m = (self._most_mps + abs(leg.ground_rate_mps(0.0, far_m))) * half_s
        bend_m = (leg.speed_mps * half_s) ** 2 / (2 * far_m)
        cells = fast_length(max((far_m - near_m + 2 * walk_m + bend_m) / cell_m + 16, LEAST_CELLS))
        first_m = (near_m + far_m + bend_m - cells * cell_m) / 2
        # Cells at fixed slant ranges, not those that follow the ground.
        window = buffer.window(held.start, held.stop, held.start)
        window.shifts = window.shifts + np.rint((first_m - window.range_m(0, cell_m)) / cell_m).astype(np.int64)
        return StripSpectrum(
            self._radar,
            leg,
            window.copy(0, cells)[:, : self._radar.channels],
            window.range_m(0, cell_m),
            window.navigation,
            skipped=held.start - origin,
            pulses=2 * self.timing.overlap,
            angle=self._angle,
            sidelobe_db=self.context.settings.compress.sidelobe_db,
        )

    def _crossing(self, leg: Leg, found: Fit, pulse: float, onwards: Navigation, slowest_mps: float) -> Crossing:
        hyperbola, beamwidth_deg = found.hyperbola, self._radar.beamwidth_deg
        time_s, range_m, rate_mps, speed_mps = hyperbola.at_crossing()
        sight_m, relative_mps = leg.relative_motion(hyperbola)
        velocity_mps = leg.velocity_mps + relative_mps
        # A target that is crossed later lies this much further round, for each second.
        turn_deg_s = -math.degrees(relative_mps @ leg.right / leg.ground_range_m(sight_m))
        time_sigma_s, range_sigma_m, rate_sigma_mps, _ = found.sigmas.tolist()
        time_sigma_s = math.hypot(time_sigma_s, _BEAM_ERROR * beamwidth_deg / turn_deg_s)

        # The fit is against the leg; the report is from where the antenna really was.
        antenna_m = onwards.position_m[0] + pulse % 1 * (onwards.position_m[1] - onwards.position_m[0])
        sight_m = leg.position_m(time_s) + sight_m - antenna_m

        offset_deg = np.linspace(-0.5, 0.5, 21) * beamwidth_deg
        power = [found.cut.power(hyperbola._replace(crossing_s=time_s + each / turn_deg_s)) for each in offset_deg]
        snr_db = 10 * np.log10(np.maximum(power, 1e-3) / found.floor)
        parabola = np.polyfit(offset_deg[8:13], snr_db[8:13], 2)
        unresolved = found.ambiguity_sigma_mps > UNRESOLVED * self._radar.blind_speed_mps
        return Crossing(
            pulse=pulse,
            sweep=int(onwards.sweep[0]),
            antenna_m=antenna_m.tolist(),
            antenna_velocity_mps=leg.velocity_mps.tolist(),
            range_m=float(length(sight_m)),
            bearing_deg=float(bearing_of(sight_m)),
            radial_speed_mps=float(velocity_mps @ sight_m / length(sight_m)),
            snr_db=10 * math.log10(found.snr),
            # An error in the crossing time slides the report along the hyperbola.
            range_sigma_m=math.hypot(range_sigma_m, rate_mps * time_sigma_s),
            bearing_sigma_deg=abs(turn_deg_s) * time_sigma_s,
            speed_sigma_mps=math.hypot(rate_sigma_mps, speed_mps**2 / range_m * time_sigma_s),
            min_speed_mps=slowest_mps,
            curve=Curve(offset_deg.tolist(), snr_db.tolist(), parabola.tolist()),
            velocity_mps=velocity_mps[:2].tolist(),
            ambiguity_sigma_mps=found.ambiguity_sigma_mps if unresolved else 0.0,
        )
