"""The search of one chip for its mover: Doppler, then ambiguity and range, then crossing time, then the whole body."""

import math
from functools import cache

import numpy as np

from stream_proc.arrays import Floats, Integers, Power
from stream_proc.context import Context
from stream_proc.dsp.peak import Peak, fit_peak
from stream_proc.dsp.sliding import (
    along_tracks,
    dechirpers,
    interpolator,
    noise_power,
    power,
    range_spectra,
)
from stream_proc.dsp.wander import refocus
from stream_proc.estimation import ambiguity
from stream_proc.estimation.background import ClutterEdge, ridge_margin
from stream_proc.estimation.beam_crossing import BeamCrossing, tabulated_pattern
from stream_proc.estimation.extent import STEP_CELLS, PointResponse, find_body
from stream_proc.estimation.trials import FIRST_SLIDES, NEAR, OFFSETS, SLIDES, Trials
from stream_proc.messages import Chip
from stream_proc.radar.dwell import Dwell
from stream_proc.radar.range_grid import RangeGrid

_LEAST_REACH_CELLS = 6  # of the search for a body: room for the sums over range
_GUARD_CELLS = 3  # beyond the range response's main lobe, and the first pass's error
# Log-likelihood that an accelerating mover must gain: trying some twenty chirps gives noise ln 20 for nothing.
_CHIRP_PREFERENCE = 3.0
_MOST_CHIRP_PENALTIES = 1.5  # on the threshold, for the fine chirps that follow the coarse ones
# Of the threshold. The coarse grids in range, Doppler, chirp and time lose up to 4.8 dB between them.
_COARSE_SHARE = 1 / 3
_SURE_SKEW = 4.5  # over the noise, which passes it once in 400
_LEAST_WANDER = 2.0  # over the noise, which passes it once in four
_MOST_REFOCUSES = 3
_SURE_ECHO = 10.0  # over the threshold; a stronger echo may be a ridge itself, smeared by a hard turn
_LEAST_TOP = 0.25  # of the end of a grid; a lower peak beside it may be the neighbour's sidelobe
_DIP = 0.5  # of a peak; the window blurs the nulls between sidelobes to less than this


class Rejected(Exception):
    """Not a mover, for the reason given."""


class Search:
    """What the searches of all of a stream's chips share."""

    def __init__(self, context: Context) -> None:
        self.radar, self.settings, grid = context.radar, context.settings, RangeGrid.of(context.radar)
        self.dwell, self.cell_m = Dwell.of(self.radar, self.settings.mti.given_cpi_s), grid.cell_m
        self.dwell_s = self.radar.clock.seconds(self.dwell.pulses)
        self.threshold = 10 ** (self.settings.locate.threshold_db / 10)
        self.trials, self.pattern = Trials(self.radar, self.dwell), tabulated_pattern(self.radar)
        self.point = PointResponse(self.radar, self.settings.compress.sidelobe_db)


class Echo:
    """One chip while it is measured. Each step refines the `window` and the `mixer` for the next."""

    def __init__(self, search: Search, chip: Chip) -> None:
        self.search, self.chip, self.beam = search, chip, BeamCrossing(search.radar, search.dwell, search.pattern, chip)
        self.time_s, self.samples = self.beam.time_s, chip.samples[self.beam.steps]
        cells = self.samples.shape[1]
        self.places = cells // 2 + (chip.reference_m - chip.range_m)[self.beam.steps] / search.cell_m
        cell = min(max(round(self.places[self.beam.middle].item()), 1), cells - 2)
        self.own_cells = slice(cell - 1, cell + 2)
        self.background = self.samples.take(_other_cells(cells, cell), axis=1)
        self.edge = ClutterEdge(self.background)
        # A beam that is not swept gives no crossing to slide over.
        self.slides = self.edge.weighted(self.beam.windows(SLIDES if search.dwell.swept else 0 * SLIDES))
        reach = len(chip.samples)
        self.mixers, first = search.trials.mixers(chip.step_pulses, reach), reach - self.beam.middle
        self.steps = slice(first, first + len(self.time_s))

    def find_doppler(self) -> None:
        """This is cheap, and enough to reject most false candidates."""
        trials, tries, mixers = self.search.trials, self.slides[FIRST_SLIDES], self.mixers.coarse[..., self.steps]
        windowed = (tries[:, None] * self.samples[:, self.own_cells].T).reshape(-1, len(self.time_s))
        found = power(mixers.reshape(-1, len(self.time_s)) @ windowed.T).reshape(*mixers.shape[:2], len(tries), -1)
        _, tone, attempt, _ = np.unravel_index(found.argmax(), found.shape)
        self.window, self.tone = tries[attempt], trials.searched.start + tone
        self.noise = self._noise()
        found -= (_CHIRP_PREFERENCE * self.noise * (trials.chirps_hz_s != 0)).astype(np.float32)[:, None, None, None]
        best = chirp, tone, attempt, _ = np.unravel_index(found.argmax(), found.shape)
        self.window, self.tone, self.mixer = tries[attempt], trials.searched.start + tone, mixers[chirp, tone]
        self.chirp_hz_s = trials.chirps_hz_s[chirp].item()
        if found[best] < _COARSE_SHARE * self.search.threshold * self.noise:
            raise Rejected("faint")

    def resolve_ambiguity(self) -> None:
        """Follow the range walk of each speed that has this Doppler."""
        search, radar = self.search, self.search.radar
        speed_mps = self.chip.speed_mps - search.trials.tones_hz[self.tone].item() * radar.wavelength_m / 2
        speeds_mps = ambiguity.aliases_mps(speed_mps, radar.blind_speed_mps, search.settings.mti.max_speed_mps)
        places = self.places + ((speeds_mps - self.chip.speed_mps) / search.cell_m)[:, None] * self.time_s
        self.spectra, self.shift_cells = range_spectra(self.samples), 0.0
        self.to_offsets = interpolator(self.samples.shape[1], OFFSETS.tobytes())
        for _ in range(2):
            tracks = along_tracks(self.spectra, places)
            profiles = power(sums := (self.window * self.mixer) @ tracks @ self.to_offsets)
            if (top := int(profiles.argmax()) % len(OFFSETS)) not in (0, len(OFFSETS) - 1):
                break
            self.shift_cells += OFFSETS[top].item()  # the hit lay between two of a vehicle's scatterers
            places += OFFSETS[top]
        else:
            raise Rejected("off_centre")
        heights, offsets = profiles.max(1), profiles.argmax(1).tolist()
        misfit = search.point.misfit(OFFSETS, sums[heights.argmax()], self.noise)
        best, plausible, self.ambiguity_sigma_mps = ambiguity.choose(
            speeds_mps, heights / self.noise, radar.blind_speed_mps, misfit
        )
        # For each speed that is not ruled out: how much faster it is than the best, and its echo.
        speeds, echoes = speeds_mps.tolist(), {i: tracks[i] @ self.to_offsets[:, offsets[i]] for i in plausible}
        self.rivals = [(speeds[i] - speeds[best], echo) for i, echo in echoes.items()]
        self.extra_mps = speeds[best] - self.chip.speed_mps
        self.places, self.track, self.unmixed = places[best], tracks[best], echoes[best]

    def find_crossing(self) -> None:
        """Slide the window, and fit the peaks in Doppler, chirp, range and time."""
        trials, near = self.search.trials, self.slides[NEAR]
        echo = self.unmixed * self.mixer
        self.window = near[_crossing_slide(power(near @ echo))]
        windowed = self.window * echo
        self.tuning = _peak(trials.fine_hz, power(self.mixers.fine[:, self.steps] @ windowed))
        # About the window's own middle, chirp is independent of Doppler. A wrong one would pull the peak there.
        middle_s = float(np.square(self.window) @ self.time_s)
        sharpness = power(dechirpers(self.time_s, middle_s, self.tuning.position, trials.fine_hz_s) @ windowed)
        sharpest = fit_peak(trials.fine_hz_s, sharpness)
        chirp_hz_s = sharpest.position if sharpest else trials.fine_hz_s[sharpness.argmax()].item()
        self.mixer = self.mixer * dechirpers(self.time_s, middle_s, self.tuning.position, np.array([chirp_hz_s]))[0]
        self.doppler_hz, self.chirp_hz_s = self.tuning.position - chirp_hz_s * middle_s, self.chirp_hz_s + chirp_hz_s
        self.profile = (self.window * self.mixer) @ self.track @ self.to_offsets
        self.ranging = _peak(OFFSETS, power(self.profile))
        # A chirp runs up or down the flank of the decimator's filter, which would tilt the crossing.
        sweep_hz = trials.tones_hz[self.tone] + self.doppler_hz + self.chirp_hz_s * self.time_s
        droop = np.interp(sweep_hz, trials.tones_hz, self.mixers.gains).astype(np.float32)
        self.series = self.unmixed * self.mixer * (droop[self.window.argmax()] / droop)
        self.curve = power(self.slides @ self.series)
        self.strongest = self.peak = self._timing()
        self.noise = self._noise()
        self.snr = max(self.peak.height, self.ranging.height) / self.noise

    def find_body(self, cross_m_per_hz: float) -> None:
        """Look around the scatterer for the rest of its vehicle, and measure them together.

        Scatterers `cross_m_per_hz` apart across the beam differ by 1 Hz, as the platform flies past.
        """
        search, cells, middle = self.search, self.samples.shape[1], self.places[self.beam.middle].item()
        longest_m = search.settings.locate.longest_m
        reach = int(min(2 * longest_m / search.cell_m + _LEAST_REACH_CELLS, cells / 2 - 1) / STEP_CELLS)
        to_steps = interpolator(cells, (np.arange(-reach, reach + 1) * STEP_CELLS).tobytes())
        track = along_tracks(self.spectra, self.places[None] + self.ranging.position)[0]
        tones, tone = self.mixers.body[:, self.steps] * self.mixer, len(self.mixers.body) // 2
        image = power((tones * self.window) @ track @ to_steps) / np.float32(self.noise)
        first = reach - (middle + self.ranging.position + 0.5) / STEP_CELLS  # the steps beyond are off the chip
        image[:, : max(math.ceil(first), 0)] = image[:, max(math.floor(first + cells / STEP_CELLS) + 1, 0) :] = 0

        margin, faint = self._margin(image[tone]), None
        if self.snr < margin * search.threshold:
            faint = search.point.stretch_over(image[tone] / margin, reach, search.threshold)
            if faint is None:
                raise Rejected("faint")

        self.centre_cells, self.spread_hz, self.scatterers = self.shift_cells + self.ranging.position, 0.0, 1.0
        self.skew = 0.0
        tone_hz = search.trials.body_hz[1] - search.trials.body_hz[0]
        # A vehicle that turns spreads its Doppler too, so one Doppler bin never counts for more than its length.
        pixel_m = min(cross_m_per_hz, longest_m * search.dwell_s) * tone_hz, STEP_CELLS * search.cell_m
        body = find_body(image, (tone, reach), pixel_m, longest_m, search.point, faint)
        if body is None:
            misfit = search.point.misfit(OFFSETS, self.profile, self.noise)
            self.extent_cells = search.point.spread_cells(misfit, image[tone], reach)
            self.extent_cells = min(self.extent_cells, search.settings.locate.max_length_m / search.cell_m)
            if search.dwell.swept:
                self._refocus()
            return
        self.centre_cells += ((body.near + body.far) / 2 - reach) * STEP_CELLS
        self.extent_cells = max(body.far - body.near, 1) * STEP_CELLS
        shares = image[body.tones, body.steps] / image[body.tones, body.steps].sum()
        mean_hz = float(shares @ search.trials.body_hz[body.tones])
        self.doppler_hz += mean_hz
        self.spread_hz = math.sqrt(shares @ np.square(search.trials.body_hz[body.tones] - mean_hz))
        self.scatterers, self.snr = 1 / float(shares @ shares), body.snr
        self.curve = power(self.slides @ (track @ to_steps[:, body.steps] * tones[body.tones].T)).sum(1)
        self.peak = self._timing()

    def _margin(self, profile: Power) -> float:
        """On the threshold, for the chirps tried and an uneven background. `profile` is in range, over the noise."""
        search = self.search
        chirp_steps = abs(self.chirp_hz_s) * search.dwell_s**2 / 2
        margin = 1 + _CHIRP_PREFERENCE * min(chirp_steps, _MOST_CHIRP_PENALTIES) / search.threshold
        if not search.dwell.swept or self.snr > _SURE_ECHO * search.threshold:
            return margin
        spectrum = power(self.mixers.noise[:, self.steps] @ (self.window * self.unmixed))
        spectrum *= self.mixers.gains[self.tone] ** 2 / self.noise
        return margin * max(self.edge.margin(self.window), ridge_margin(profile, spectrum))

    def _refocus(self) -> None:
        """Time a lone scatterer again without the wander of its phase, which holds the peak near the first guess.

        `skew` is the share of its energy in a third-order ripple of its amplitude, if significant. Neither noise, nor
        a wrong guess at a symmetrical beam, leaves that; a second scatterer does.
        """
        echo = self.series.copy()
        for _ in range(_MOST_REFOCUSES):
            window = self.slides[np.abs(SLIDES - self.peak.position).argmin()]
            changed, ripple = refocus(echo, window, self.time_s, _LEAST_WANDER * self.noise)
            peak = _crossing(curve := power(self.slides @ echo)) if changed else None
            if not peak or peak.height < self.peak.height:  # it can go astray in a window that ground has cut short
                break
            self.curve, self.peak, self.snr = curve, peak, max(self.snr, peak.height / self.noise)
        if ripple > _SURE_SKEW * self.noise:
            self.skew = (ripple - self.noise / 2) / self.peak.height

    def _timing(self) -> Peak:
        if not self.search.dwell.swept:
            return Peak(0, self.curve[0].item(), 0)
        if peak := _crossing(self.curve):
            return peak
        raise Rejected("off_centre")

    def _noise(self) -> float:
        """From the other cells."""
        filters = self.mixers.noise[:, self.steps] * self.window
        return self.mixers.gains[self.tone].item() ** 2 * noise_power(power(filters @ self.background))


@cache
def _other_cells(cells: int, own: int) -> Integers:
    return np.flatnonzero(np.abs(np.arange(cells) - own) > _GUARD_CELLS)


def _crossing(curve: Power) -> Peak | None:
    return fit_peak(SLIDES[NEAR], curve[NEAR], _crossing_slide(curve[NEAR]))


def _crossing_slide(curve: Power) -> int:
    """The highest slide, unless that is an end, with a dip between it and a peak.

    Near the clutter band, the beam soon comes to ground with the mover's Doppler, which lifts one end. A row of
    sidelobes also rises to one end, but with no dip.
    """
    end = int(curve.argmax())
    if 0 < end < len(curve) - 1:
        return end
    inwards = curve[::-1] if end else curve
    risen = inwards * (np.minimum.accumulate(inwards) < _DIP * inwards)
    return abs(end - int(risen.argmax()))


def _peak(grid: Floats, curve: Power) -> Peak:
    """The highest peak inside the grid. A neighbour may make one end higher still."""
    values = curve.tolist()
    least = _LEAST_TOP * max(values)
    tops = [i for i in range(1, len(values) - 1) if values[i] >= max(values[i - 1], values[i + 1], least)]
    if tops and (peak := fit_peak(grid, curve, max(tops, key=values.__getitem__))):
        return peak
    raise Rejected("off_centre")
