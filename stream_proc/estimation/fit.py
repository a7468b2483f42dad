"""From the fits of some chips to crossings: their times, places, speeds and error bars."""

import math
from functools import lru_cache, partial
from typing import Any

import numpy as np

from stream_proc.arrays import Floats, Integers, Power
from stream_proc.context import Context
from stream_proc.dsp.multichannel.adaptive import robust_covariance
from stream_proc.dsp.sliding import along_track, power, resampler
from stream_proc.dsp.tapers import phasor
from stream_proc.estimation import error_bars
from stream_proc.estimation.beam_crossing import crossing_times, follow_sweep, tabulated_pattern
from stream_proc.estimation.echo import Design, Echo, Steps, fit_chips
from stream_proc.estimation.extent import STEP_CELLS, PointResponse
from stream_proc.estimation.ground import weigh_steps
from stream_proc.estimation.mover import FIXED, REASONS, lengths_m, needed
from stream_proc.estimation.phase_bearing import phase_bearings
from stream_proc.estimation.trials import SLIDES, Trials
from stream_proc.messages import Chips, Crossing, Curve, Pointing
from stream_proc.radar.dwell import Dwell, Lobe
from stream_proc.radar.geometry import ground_point
from stream_proc.radar.range_grid import RangeGrid

_NAMES = np.array([*REASONS, FIXED])
_VELOCITY_ARM_STEPS = 8  # to either side: about the half-power span of a crossing
_FURTHEST_DWELLS = 0.75  # from the coarse crossing; the detector's `spread`
_TAIL_CELLS = 3.5  # to either side: the main lobe in range, and the first pass may be one out
_MOST_REACH_CELLS = 48  # to either side of a scatterer, which bounds the cost of a chip
_DEEPEST_CANCELLATION = 10 ** (-22 / 10)  # channels that are matched to 4.5 degrees leave this much of the ground


class Measurer:
    """Measures the chips of one stream, a search at a time. Here the fields of an `Echo` are arrays [chip]."""

    def __init__(self, context: Context) -> None:
        self._context, radar, settings = context, context.radar, context.settings
        self._dwell, self._point = Dwell.of(radar, settings.mti.given_cpi_s), PointResponse.of(context)
        (self._least_m, longest_m), cell_m = lengths_m(context), RangeGrid.of(radar).cell_m
        self._pri_s, self._resolution_m = radar.clock.pri_s, radar.range_resolution_m
        self._design = Design(*map(float, (
            self._dwell.swept, self._dwell.pulses * self._pri_s, Lobe.of(radar.antenna).rms_width, cell_m,
            radar.wavelength_m, radar.blind_speed_mps, settings.mti.max_speed_mps,
            10 ** (settings.locate.threshold_db / 10), longest_m / cell_m, *self._point,
        )))  # fmt: skip
        self._pattern = tabulated_pattern(radar)
        self._trials = lru_cache(maxsize=2)(partial(Trials.of, radar, self._dwell, longest_m))
        reach = min(math.ceil(2 * longest_m / cell_m) + 6, _MOST_REACH_CELLS)
        self._to_profile = resampler(2 * reach + 1, np.arange(0, 2 * reach + STEP_CELLS, STEP_CELLS))

    def __call__(self, chips: Chips) -> list[Crossing]:
        """A crossing for each candidate and each bright point. One that is no mover has a threshold over its SNR."""
        (count, length), middle = chips.places.shape, chips.middle
        trials, steps = self._trials(chips.step_pulses, middle, length), self._steps(chips)
        antenna_m, velocity_mps = (each[0] for each in self._antenna(chips, np.array([middle * 1.0])))
        east_m, north_m, _ = (sight_m := chips.points_m - antenna_m).T
        ranges_m = np.sqrt(np.vecdot(sight_m, sight_m))
        turning_rad_s = (north_m * velocity_mps[0] - east_m * velocity_mps[1]) / ranges_m**2
        table, curves = np.empty((count, len(Echo._fields))), np.empty((count, len(SLIDES)), np.float32)
        fit_chips(
            chips.samples, steps, chips.speeds_mps, turning_rad_s, chips.candidates, trials, self._pattern,
            self._to_profile, self._design, table, curves,
        )  # fmt: skip
        echoes: Any = Echo(*table.T)
        # Clutter has a long tail. The candidates that are known to be clutter show how far it reaches in this search:
        # at any range in one lobe of the antenna, and at any Doppler in one range cell.
        lobe_mps = np.abs(turning_rad_s) * ranges_m * math.radians(self._context.radar.beamwidth_deg)
        _raise_to_tail(echoes, "ghost", chips.speeds_mps, lobe_mps / 2, echoes.narrow_snr)
        _raise_to_tail(echoes, "sideband", ranges_m, 0 * ranges_m + _TAIL_CELLS * self._design.cell_m, math.inf)
        crossings = []
        if len(failed := (echoes.noise[: chips.candidates] == 0).nonzero()[0]):
            place = chips.pulse, int(chips.navigation.sweep[middle]), antenna_m.tolist(), velocity_mps.tolist()
            bearings_deg = np.degrees(np.arctan2(east_m, north_m)) % 360
            columns = ranges_m, bearings_deg, chips.speeds_mps, _db(echoes.snr), _db(echoes.threshold), echoes.reason
            crossings = [
                Crossing(
                    *place, range_m, bearing_deg, speed_mps, snr_db, 0.0, 0.0, 0.0, chips.min_speed_mps,
                    threshold_db=least_db, reason=REASONS[int(reason)],
                )
                for range_m, bearing_deg, speed_mps, snr_db, least_db, reason in np.array(columns).T[failed].tolist()
            ]  # fmt: skip
        # The noise has the sidebands of ordinary ground in it already, so only a bright point is a source.
        passed = (np.arange(count) < chips.candidates) | (echoes.snr > echoes.threshold)
        if len(kept := (passed & (echoes.noise > 0)).nonzero()[0]):
            steps = Steps(*[each[kept] for each in steps])
            crossings += self._crossings(chips, kept, Echo(*table[kept].T), steps, curves[kept], turning_rad_s[kept])
        return crossings

    def _steps(self, chips: Chips) -> Steps:
        navigation, shape = chips.navigation, chips.places.shape
        turned, track = np.empty((2, *shape))
        received, level, trust, window = np.empty((4, *shape), np.float32)
        received[:], dwell_steps = chips.received, self._dwell.pulses / chips.step_pulses
        if self._dwell.swept:
            path = navigation.bearing_deg, navigation.position_m, chips.points_m, chips.middle
            follow_sweep(*path, int(dwell_steps), self._context.radar.beamwidth_deg, turned, received)
        else:  # a beam that stares gives no crossing, and the window is simply a dwell long
            turned[:] = (np.arange(shape[1]) - chips.middle) / dwell_steps
        weigh_steps(chips.samples, received, level, trust)
        return Steps(chips.places, turned, received, level, trust, track, window, np.empty(shape, np.complex64))

    def _antenna(self, chips: Chips, rows: Floats) -> tuple[Floats, Floats]:
        """Its position and velocity at some fractional steps. A long baseline averages the log's rounding out."""
        path_m, last = chips.navigation.position_m, chips.places.shape[1] - 1
        low = np.minimum(np.maximum(rows // 1, 0), last - 1).astype(int)
        arm = np.minimum(np.minimum(low, last - 1 - low), _VELOCITY_ARM_STEPS)
        span_s = (2 * arm + 1) * (chips.step_pulses * self._pri_s)
        position_m = path_m[low] + (rows - low)[:, None] * (path_m[low + 1] - path_m[low])
        return position_m, (path_m[low + 1 + arm] - path_m[low - arm]) / span_s[:, None]

    def _crossings(
        self, chips: Chips, kept: Integers, echo: Any, steps: Steps, curves: Power, turning_rad_s: Floats
    ) -> list[Crossing]:
        design, radar, middle = self._design, self._context.radar, chips.middle
        width, step_s, zeros = design.lobe_width, chips.step_pulses * self._pri_s, 0 * echo.snr
        extent_m, pointing = echo.extent_cells * design.cell_m, Pointing.at(chips.navigation, middle)
        spread_hz = error_bars.doppler_spread_hz(
            np.maximum(extent_m, self._least_m), self._resolution_m, turning_rad_s, design.wavelength_m
        )
        position, sigma, time_s, timing, lit = zeros, zeros + width, zeros, zeros, steps.received.astype(float)
        if design.swept:
            position, timing = echo.position, 1 / np.sqrt(2 * echo.height * echo.curvature)
            glint = error_bars.glint_beamwidths(spread_hz * design.dwell_s, width, echo.scatterers, extent_m)
            sigma = np.sqrt(timing**2 + glint**2 + error_bars.LEAST_SIGMA**2)
            lit = lit * radar.antenna.gain(position[:, None] - steps.turned)
        gain = np.vecdot(steps.window, lit) ** 2
        if chips.channels:
            position, sigma, array_gain = self._across_channels(chips, kept, echo, steps, position, sigma, pointing)
            gain = gain * array_gain
        if design.swept:
            step_times_s = self._trials(chips.step_pulses, middle, lit.shape[1]).time_s
            time_s = crossing_times(steps.turned, steps.received, step_times_s, position, width)
        centred = np.abs(time_s) < _FURTHEST_DWELLS * design.dwell_s
        time_s = np.where(centred, time_s, 0)

        antenna_m, velocity_mps = self._antenna(chips, middle + time_s / step_s)
        sight_m = chips.points_m[kept] - antenna_m
        range_m = np.sqrt(np.vecdot(sight_m, sight_m))
        alias_mps = design.blind_speed_mps * np.rint(echo.faster_mps / design.blind_speed_mps)
        doppler_hz = echo.doppler_hz + echo.body_hz + echo.chirp_hz_s * time_s
        rate_mps = chips.speeds_mps[kept] + alias_mps - doppler_hz * design.wavelength_m / 2
        rate_mps -= np.vecdot(sight_m, velocity_mps) / range_m
        range_m += (steps.track[:, middle] - steps.places[:, middle] + echo.middle_cells) * design.cell_m
        range_m += (chips.speeds_mps[kept] + echo.faster_mps) * time_s
        bearing_deg = (np.degrees(np.arctan2(sight_m[:, 0], sight_m[:, 1])) + position * radar.beamwidth_deg) % 360
        sight_m = ground_point(antenna_m, bearing_deg, range_m, self._context.terrain) - antenna_m
        speed_mps = rate_mps + np.vecdot(sight_m, velocity_mps) / range_m

        tuning_hz = 1 / (2 * math.pi * width * design.dwell_s * np.sqrt(2 * echo.snr))
        glint_hz = np.hypot(spread_hz, echo.spread_hz) / np.sqrt(echo.scatterers)
        doppler_sigma_mps = design.wavelength_m / 2 * np.hypot(tuning_hz, glint_hz)
        ranging_m = design.cell_m / (design.radians_per_cell * np.sqrt(2 * echo.snr))
        range_sigma_m = np.hypot(ranging_m, rate_mps * sigma * design.dwell_s * design.swept)
        sigma_deg = sigma * radar.beamwidth_deg
        speed_sigma_mps = np.hypot(doppler_sigma_mps, turning_rad_s * range_m * np.radians(sigma_deg))

        folded_mps = speed_mps - design.blind_speed_mps * np.rint(speed_mps / design.blind_speed_mps)
        for reason, failed in ("slow", np.abs(folded_mps) < chips.min_speed_mps), ("off_centre", ~centred):
            echo.reason[failed], echo.threshold[failed] = REASONS.index(reason), math.inf
        fixed = kept >= chips.candidates
        echo.reason[fixed], echo.threshold[fixed] = -1, math.inf
        sweeps = chips.navigation.sweep[
            np.minimum(np.maximum(middle + time_s // step_s, 0), len(lit.T) - 1).astype(int)
        ]
        fields: dict[str, Any] = {
            "pulse": chips.pulse + time_s / self._pri_s,
            "sweep": sweeps.astype(int),
            "antenna_m": antenna_m,
            "antenna_velocity_mps": velocity_mps,
            "range_m": range_m,
            "bearing_deg": bearing_deg,
            "radial_speed_mps": speed_mps,
            "snr_db": _db(echo.snr),
            "range_sigma_m": range_sigma_m,
            "bearing_sigma_deg": sigma_deg,
            "speed_sigma_mps": speed_sigma_mps,
            "extent_m": extent_m,
            "time_sigma_s": timing * design.dwell_s,
            "doppler_sigma_mps": doppler_sigma_mps,
            "ambiguity_sigma_mps": echo.ambiguity_sigma_mps,
            "echo_power": np.maximum(echo.snr - 1, 1e-3) * echo.noise / gain,
            "threshold_db": _db(echo.threshold),
            "reason": _NAMES[echo.reason.astype(int)],
        }
        shown = self._curves(echo, steps.turned, curves, position) if design.swept else [Curve()] * len(kept)
        same: dict[str, Any] = {"min_speed_mps": chips.min_speed_mps, "pointing": pointing}
        rows = zip(shown, *map(np.ndarray.tolist, fields.values()), strict=True)
        return [Crossing(curve=curve, **same, **dict(zip(fields, row, strict=True))) for curve, *row in rows]

    def _across_channels(
        self, chips: Chips, kept: Integers, echo: Any, steps: Steps, position: Floats, sigma: Floats, pointing: Pointing
    ) -> tuple[Floats, Floats, Floats]:
        """A better position and its error bar, and the array's gain there. Raises the thresholds of `echo`."""
        channels, radar = chips.channels, self._context.radar
        assert channels
        samples, filters = channels.samples[kept], steps.window * steps.mixer
        cells = [along_track(each, track, 0) for chip, track in zip(samples, steps.track, strict=True) for each in chip]
        snapshots = (np.reshape(cells, samples.shape[:3]) @ filters[..., None])[..., 0]
        _raise(echo, _DEEPEST_CANCELLATION * power(snapshots[:, 0]) / echo.noise, "residue")

        sight_m = chips.points_m[kept] - chips.navigation.position_m[chips.middle]
        level = np.hypot(sight_m[:, 0], sight_m[:, 1]) / np.sqrt(np.vecdot(sight_m, sight_m))
        offsets_m = np.array(radar.channel_offsets_m[: len(channels.gains)])
        turns = level[:, None] * offsets_m * (2 * math.radians(radar.beamwidth_deg) / self._design.wavelength_m)
        gains = channels.gains * phasor(-echo.doppler_hz[:, None] * channels.delays_s)
        if channels.calibrated:
            tones = self._trials(chips.step_pulses, chips.middle, filters.shape[1]).body[::2]
            training = (tones * filters[:, None])[:, None] @ samples / gains[..., None, None]
            covariances = robust_covariance(training.reshape(*gains.shape, -1))
            doubt = np.hypot(sigma, pointing.sigma_deg / radar.beamwidth_deg)
            position, sigma = phase_bearings(snapshots / gains, covariances, turns, position, doubt)
        response = np.add.reduce(channels.weights[kept] * gains * phasor(turns * position[:, None]), 1)
        return position, sigma, np.maximum(power(response), 1e-3)

    def _curves(self, echo: Any, turned: Floats, snrs: Power, position: Floats) -> list[Curve]:
        """For display, over the bearings that the sweep covers."""
        degrees = self._context.radar.beamwidth_deg
        bend, top_deg = -10 / math.log(10) * echo.curvature / degrees**2, (echo.position - position) * degrees
        fits = np.array([bend, 0.0 - 2 * bend * top_deg, _db(echo.height) + bend * top_deg**2]).T.round(3).tolist()
        ends = SLIDES.searchsorted(np.sort(turned[:, [0, -1]])).tolist()
        offsets_deg = ((SLIDES - position[:, None]) * degrees).round(3).tolist()
        rows = zip(offsets_deg, _db(snrs.astype(float)).round(1).tolist(), fits, ends, strict=True)
        return [Curve(offset_deg[low:high], snr_db[low:high], fit) for offset_deg, snr_db, fit, (low, high) in rows]


def _raise(echo: Any, leaks: Floats, reason: str) -> None:
    """Raise the thresholds by what some source leaks into the strongest scatterer of each echo."""
    raised = needed(echo.threshold, leaks * (echo.own_snr > 0) * echo.snr / np.maximum(echo.own_snr, 1))
    echo.reason[(echo.snr > echo.threshold) & (echo.snr <= raised)] = REASONS.index(reason)
    echo.threshold[:] = raised


def _raise_to_tail(echo: Any, reason: str, places: Floats, reach: Floats, most: Floats | float) -> None:
    """Raise each threshold by the brightest candidate within `reach` that has failed for a reason, up to `most`."""
    if len(failed := ((echo.reason == REASONS.index(reason)) & (echo.snr < echo.threshold)).nonzero()[0]):
        near = np.abs(places[:, None] - places[failed]) < reach[:, None]
        near[failed] = False
        _raise(echo, np.minimum((near * echo.snr[failed]).max(1), most), reason)


def _db(ratios: Floats) -> Floats:
    return 10 * np.log10(np.maximum(ratios, 1e-3))
