"""From a cut-out to a crossing, or to the reason why there is none."""

import math

import numpy as np

from stream_proc.arrays import Floats, Power, Samples
from stream_proc.dsp.peak import Peak, fit_peak
from stream_proc.dsp.sliding import follow, noise_power, power, windows
from stream_proc.dsp.tapers import passband, phasor
from stream_proc.messages import Crossing, Curve, Cutout
from stream_proc.radar.dwell import Dwell
from stream_proc.radar.geometry import beam_gain, closing_speed_mps, direction, ground_point, wrap
from stream_proc.radar.range_grid import RangeGrid
from stream_proc.stages.base import Context
from stream_proc.stages.passage import Passage

REASONS = ("faint", "off_centre", "slow", "residue", "ghost")

_SLIDES = np.linspace(-1.3, 1.3, 27)  # beamwidths
_NEAR = slice(6, 21)  # of the slides: where the first pass can have meant
_TRIES = np.array([-0.3, 0.0, 0.3])
_PROBES = np.array([-1.25, -1.0, -0.75, 0.75, 1.0, 1.25])
_OFFSETS = np.linspace(-1.5, 1.5, 13)  # range cells
_LEAST_COVER = 0.55  # beamwidths that the scan must pass a mover by, on both sides
_FOLD_PREFERENCE = 2.0  # log-likelihood that each further fold must gain
_DEEPEST_CANCELLATION = 10 ** (-25 / 10)
_HIGHEST_SIDELOBE = 10 ** (-18 / 10)  # two-way; even a uniform aperture's are at -26 dB
_FASTEST_ACROSS_MPS = 25.0


class Rejected(Exception):
    """Not a mover, for one of REASONS."""


class Measurer:
    def __init__(self, context: Context) -> None:
        radar = self._radar = context.radar
        self._context, self._dwell, self._cell_m = context, Dwell.of(radar), RangeGrid.of(radar).cell_m
        self._threshold = 10 ** (context.settings.locate.threshold_db / 10)
        dwell_s = self._dwell.pulses / radar.prf_hz
        # A third of the window's bandwidth apart, out to two sub-aperture bins: the outer ones show the noise.
        count = math.ceil(4 * self._dwell.pulses / self._dwell.subaperture)
        self._tones_hz = np.arange(-count, count + 1) / (2 * dwell_s)
        self._fine_hz = np.linspace(-0.5, 0.5, 5) / dwell_s
        # A mover's speed across the beam bends its range history; over a long dwell that has to be searched.
        bend_mps2 = (2 * radar.speed_mps + _FASTEST_ACROSS_MPS) * _FASTEST_ACROSS_MPS / radar.reference_range_m
        count = round(2 * bend_mps2 / radar.wavelength_m * dwell_s**2 / 2)
        self._chirps_hz_s = np.array(sorted(range(-count, count + 1), key=abs)) * 2 / dwell_s**2

    def __call__(self, cutout: Cutout) -> Crossing:
        scan = Passage(self._radar, self._dwell, cutout)
        time_s, samples = scan.time_s, cutout.samples[scan.steps]
        places = samples.shape[1] // 2 + (cutout.reference_m - cutout.range_m)[scan.steps] / self._cell_m
        tones = phasor(-self._tones_hz[:, None] * time_s)
        # The noise is read from other cells at a spread of Dopplers, with the decimator's droop undone.
        gains = passband(self._tones_hz * cutout.step_pulses / self._radar.prf_hz).astype(np.float32)
        even_tones = tones[::2] / gains[::2, None]
        tries = windows(scan.turned, _TRIES if self._dwell.swept else np.zeros(1))
        cell = min(max(round(places[scan.middle]), 1), samples.shape[1] - 2)
        away = np.abs(np.arange(samples.shape[1]) - cell) > 3

        # Doppler first, which is cheap and rejects most candidates.
        chirps = phasor(-self._chirps_hz_s[:, None] * time_s**2 / 2)
        middle = slice(len(tones) // 4, len(tones) - len(tones) // 4)
        trials = power(((chirps[:, None] * tries)[:, :, None] * tones[middle]) @ samples[:, cell - 1 : cell + 2])
        chirp, attempt, tone, _ = np.unravel_index(trials.argmax(), trials.shape)
        window = tries[attempt]
        droop = gains[middle][tone].item() ** 2
        noise = droop * noise_power(power((even_tones * window) @ samples[:, away]))
        if trials.max() < self._threshold / 3 * noise:
            raise Rejected("faint")
        doppler_hz, mixer = self._tones_hz[middle][tone], tones[middle][tone] * chirps[chirp]

        # Folds share a Doppler but not a range walk.
        folds = self._folds(cutout.speed_mps - doppler_hz * self._radar.wavelength_m / 2)
        extra_mps = folds * self._radar.fold_mps - doppler_hz * self._radar.wavelength_m / 2
        tracks = follow(samples, places + extra_mps[:, None] * time_s / self._cell_m, _OFFSETS) * mixer[:, None]
        profiles = power(window @ tracks)
        fold = int((profiles.max(1) / noise - _FOLD_PREFERENCE * np.abs(folds)).argmax())
        echo = tracks[fold, :, profiles[fold].argmax()]

        slides = windows(scan.turned, _SLIDES)
        window = slides[_NEAR][power(slides[_NEAR] @ echo).argmax()] if self._dwell.swept else window
        tuning = _peak(self._fine_hz, power(phasor(-self._fine_hz[:, None] * time_s) @ (window * echo)))
        tuner = phasor(-tuning.position * time_s)
        echo, mixer = echo * tuner, mixer * tuner
        ranging = _peak(_OFFSETS, power((window * tuner) @ tracks[fold]))
        curve = power(slides @ echo)
        crossing = _peak(_SLIDES[_NEAR], curve[_NEAR]) if self._dwell.swept else Peak(0.0, curve[len(curve) // 2], 0.0)
        noise = droop * noise_power(power((even_tones * window) @ samples[:, away]))
        snr = max(crossing.height, ranging.height) / noise
        if snr < self._threshold:
            raise Rejected("faint")
        if self._dwell.swept and not scan.covers(crossing.position - _LEAST_COVER, crossing.position + _LEAST_COVER):
            raise Rejected("off_centre")

        at = scan.at(crossing.position)
        walk_mps = extra_mps[fold] - tuning.position * self._radar.wavelength_m / 2
        range_m = at.reference_m + extra_mps[fold] * at.time_s + ranging.position * self._cell_m
        rate_mps = at.reference_mps + walk_mps - self._chirps_hz_s[chirp] * at.time_s * self._radar.wavelength_m / 2
        point_m = ground_point(at.antenna_m, at.bearing_deg, range_m, self._context.terrain)
        speed_mps = rate_mps + closing_speed_mps(at.antenna_m, at.velocity_mps, point_m).item()
        apparent_mps = wrap(speed_mps, self._radar.fold_mps).item()
        if abs(apparent_mps) < cutout.min_speed_mps:
            raise Rejected("slow")
        if cutout.uncancelled is not None:
            before = power(slides @ (cutout.uncancelled[scan.steps, cell - 1 : cell + 2] * mixer[:, None])).max()
            if crossing.height < _DEEPEST_CANCELLATION * before:
                raise Rejected("residue")
        sight_m = point_m - at.antenna_m
        across_mps = float(at.velocity_mps @ direction(at.bearing_deg + 90)) * math.hypot(*sight_m[:2]) / range_m
        if self._dwell.swept:
            # Ground that closes more slowly, as a receding mover seems to, lies towards the tail.
            beam_mps = math.copysign(max(abs(across_mps), 1e-9), across_mps) * math.radians(self._radar.beamwidth_deg)
            side = -apparent_mps / beam_mps * scan.sense
            background = (tones[len(tones) // 2 - 2 : len(tones) // 2 + 3 : 2] * mixer)[:, :, None] * samples[:, away]
            if _is_ghost(scan, crossing, side, echo, background, noise):
                raise Rejected("ghost")

        beamwidth_deg = self._radar.beamwidth_deg
        # No real pattern is so symmetric, nor a mover's echo so steady, that the error falls for ever with SNR.
        turn_sigma = math.hypot(crossing.sigma(snr), 0.002) if self._dwell.swept else 0.3
        time_sigma_s = turn_sigma * self._dwell.pulses / self._radar.prf_hz if self._dwell.swept else 0.0
        bearing_sigma_deg = turn_sigma * beamwidth_deg
        return Crossing(
            pulse=cutout.pulse + at.time_s * self._radar.prf_hz,
            sweep=at.sweep,
            antenna_m=at.antenna_m.tolist(),
            antenna_velocity_mps=at.velocity_mps.tolist(),
            range_m=range_m,
            bearing_deg=at.bearing_deg,
            radial_speed_mps=speed_mps,
            snr_db=10 * math.log10(snr),
            range_sigma_m=math.hypot(math.hypot(ranging.sigma(snr), 0.005) * self._cell_m, rate_mps * time_sigma_s),
            bearing_sigma_deg=bearing_sigma_deg,
            speed_sigma_mps=math.hypot(
                tuning.sigma(snr) * self._radar.wavelength_m / 2, across_mps * math.radians(bearing_sigma_deg)
            ),
            min_speed_mps=cutout.min_speed_mps,
            curve=_describe(scan, crossing, curve, noise, scan.sense * beamwidth_deg),
        )

    def _folds(self, speed_mps: float) -> Floats:
        """The whole numbers of folds that keep a speed within the limit; the slowest always does."""
        fold_mps, limit_mps = self._radar.fold_mps, self._context.settings.mti.max_speed_mps
        slowest = -round(speed_mps / fold_mps)
        lowest, highest = math.ceil((-limit_mps - speed_mps) / fold_mps), math.floor((limit_mps - speed_mps) / fold_mps)
        return np.arange(min(lowest, slowest), max(highest, slowest) + 1.0)


def _peak(grid: Floats, curve: Power) -> Peak:
    if peak := fit_peak(grid, curve):
        return peak
    raise Rejected("off_centre")


def _is_ghost(scan: Passage, crossing: Peak, side: float, echo: Samples, background: Samples, noise: float) -> bool:
    """Whether a crossing is an antenna sidelobe passing over something bright.

    A fixed scatterer with this Doppler would lie on one known `side`, and its echo would grow as the beam
    goes that way. Where the scan turns back too soon to tell, a sidelobe still differs in being narrow.
    """
    fitted = windows(scan.turned, np.array([crossing.position]))[0]
    seen = np.array([scan.covers(crossing.position + probe, crossing.position + probe) for probe in _PROBES])
    probes = windows(scan.turned, crossing.position + _PROBES[seen])
    left_over = power(probes @ (echo - fitted * (fitted @ echo)))
    ahead = _PROBES[seen] * side > 0
    in_main_lobe = beam_gain(_PROBES[seen] - side) / _HIGHEST_SIDELOBE
    least = np.where(ahead, np.maximum(in_main_lobe, 0.3), 3.0)
    for probe in np.flatnonzero(left_over > least * crossing.height):
        # The main lobe's clutter passes this Doppler too; only what stands out from it counts.
        if left_over[probe] > 10 * noise_power(power(probes[probe] @ background)):
            return True
    if ahead.sum() == len(_PROBES) // 2:
        return False
    narrow = power(windows(scan.turned, np.array([crossing.position]), width=0.55) @ echo)[0]
    return bool(narrow > crossing.height + noise)


def _describe(scan: Passage, crossing: Peak, curve: Power, noise: float, degrees: float) -> Curve:
    seen = (scan.turned[0] <= _SLIDES) & (scan.turned[-1] >= _SLIDES)
    fit = [-10 / math.log(10) * crossing.curvature / degrees**2, 0.0, 10 * math.log10(crossing.height / noise)]
    offset_deg = np.round((_SLIDES[seen] - crossing.position) * degrees, 3)
    snr_db = np.round(10 * np.log10(np.maximum(curve[seen].astype(float) / noise, 1e-3)), 1)
    order = slice(None, None, 1 if degrees > 0 else -1)
    return Curve(offset_deg[order].tolist(), snr_db[order].tolist(), [round(value, 3) for value in fit])
