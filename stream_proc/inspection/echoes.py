"""What a probe's echoes show, as the header reads them and with I and Q swapped.

Swapping I and Q mirrors every frequency: the ground's Doppler, and the chirp too. A wrong sign of the chirp rate
mirrors the chirp alone. So the same two measurements tell the faults apart.
"""

from typing import NamedTuple

import numpy as np

from stream_proc.arrays import Floats, Power, Samples
from stream_proc.context import Context
from stream_proc.dsp.fast_time.baseband import Baseband, as_complex
from stream_proc.dsp.fast_time.compression import Compressor
from stream_proc.dsp.fast_time.range_fft import RangeFft
from stream_proc.dsp.tapers import phasor
from stream_proc.inspection.probe import LEADING_PULSES, Probe
from stream_proc.radar.dwell import Lobe
from stream_proc.radar.geometry import closing_speed_mps, ground_point, length, wrap
from stream_proc.radar.header import LIGHT_SPEED_MPS
from stream_proc.radar.range_grid import RangeGrid

_SIDELOBE_DB = 30.0
_CARRIER_CAP = 4.0  # no frequency may have more than this many times the median power
_RANGE_GROUPS = 32  # the ground's Doppler is worked out once for each
_COARSE_SAMPLES, _COARSE_PARTS = 32, 24  # the coarse scale of sharpness, unless the swath has too few of it
_LEAST_WALK_MPS = 20.0  # ground that closes more slowly could be outwalked by its traffic
_MOST_TRANSMITTERS, _CLEARLY_STEADIER = 4, 10.0


class Doppler(NamedTuple):
    """The ground's Doppler centroid in one probe. Pairs are as the header reads the samples, then swapped."""

    errors_hz: tuple[float, float]  # from what the navigation gives
    coherence: float  # from pulse to pulse, 0 to 1
    width_hz: float  # of the clutter at one range
    swath_hz: float  # how far it changes with range, and so depends on the ground's height and the lit ranges
    hz_per_deg: float  # of bearing


class Echoes(NamedTuple):
    """`focus` is the natural logarithm of how much sharper the header's chirp makes the echoes than its mirror image.

    Either is None where the probe cannot show it. `transmitters` is how many seem to take turns.
    """

    focus: float | None
    doppler: Doppler | None
    transmitters: int = 1


class EchoMeter:
    """Measures the probes of one stream, on the channel nearest to the antenna's centre.

    Attributes:
        focus_sigma: The deviation of `Echoes.focus` on featureless ground, as measured on simulated speckle.
    """

    def __init__(self, context: Context) -> None:
        self._to_baseband, self._terrain = Baseband(context.radar), context.terrain
        self._radar = radar = context.radar.baseband
        self._pointing = context.settings.pointing
        self._grid = grid = RangeGrid.of(radar)
        self._channel = int(np.abs(radar.channel_offsets_m).argmin())
        self._compress = Compressor(radar.model_copy(update={"channel_offsets_m": (0.0,)}), _SIDELOBE_DB)
        # Ranges are sampled twice as finely as needed, so that sharpness does not depend on where a point falls.
        self._to_profiles = RangeFft(2 * grid.bins, np.ones(2 * grid.bins, np.complex64), inverse=True)
        self._offsets_m = np.arange(-grid.bins, grid.bins) * grid.cell_m / 2
        self._swath = slice(grid.bins - grid.cells, grid.bins + grid.cells)
        self.focus_sigma = float(np.sqrt(10 / grid.cells))

    def __call__(self, probe: Probe) -> Echoes:
        """A probe's share of the evidence."""
        if len(probe) < LEADING_PULSES:
            return Echoes(None, None)
        radar, navigation = self._radar, probe.navigation
        samples = np.nan_to_num(probe.samples[:, :, self._channel : self._channel + 1], posinf=0, neginf=0)
        if samples.dtype != np.int16:
            samples = samples / max(np.abs(samples.real).max(), np.abs(samples.imag).max(), 1e-30)
        samples = as_complex(self._to_baseband(samples))
        samples = samples - samples.mean()  # an offset would pass for ground

        time_s, middle = radar.clock.seconds(probe.numbers - probe.numbers[0]), len(probe) // 2
        velocity_mps = (navigation.position_m[-1] - navigation.position_m[0]) / time_s[-1]
        antenna_m, reference_m = navigation.position_m[middle], navigation.reference_range_m
        aim_m = ground_point(antenna_m, self._bearing_deg(probe)[middle], reference_m[middle], self._terrain)
        walk_m = length(navigation.position_m - aim_m) - reference_m
        walk_m -= walk_m[middle]
        align = phasor(np.outer(walk_m, self._grid.frequencies_hz) * 2 / LIGHT_SPEED_MPS)
        if radar.receiver in ("dechirp", "deskewed"):  # dechirping took the reference range's phase out
            align *= phasor(-2 * reference_m / radar.wavelength_m)[:, None]
        straight, swapped = self._profiles(samples, align), self._profiles(samples.conj(), align)

        walks = abs(walk_m[-1] - walk_m[0]) > max(_LEAST_WALK_MPS * time_s[-1], self._grid.cell_m)
        shows = (
            walks if radar.dechirps else radar.receiver == "matched" and (radar.chirp_rate_hz_per_s or radar.replica)
        )
        focus = self._focus(straight, swapped) if shows and self._grid.cells >= _COARSE_PARTS else None
        doppler = None if radar.fixed else self._doppler(probe, straight, swapped, velocity_mps)
        unbroken = np.ptp(probe.numbers[:LEADING_PULSES]) < LEADING_PULSES
        return Echoes(focus, doppler, _transmitters(straight[:LEADING_PULSES, self._swath]) if unbroken else 1)

    def _bearing_deg(self, probe: Probe) -> Floats:
        """As the settings correct it."""
        logged_deg, time_s = probe.navigation.bearing_deg, self._radar.clock.seconds(float(np.ptp(probe.numbers)))
        rate_deg_s = wrap(logged_deg[-1] - logged_deg[0], 360) / time_s
        return logged_deg + self._pointing.offset_deg + self._pointing.delay_s * rate_deg_s

    def _profiles(self, samples: Samples, align: Samples) -> Samples:
        """[pulse, range], with the ground's walk removed. Every pulse has the same power, and no carrier stands out."""
        grid = self._grid
        spectra = np.empty((len(samples), grid.band), np.complex64)
        self._compress(samples, spectra[:, None])
        if not self._radar.dechirps:
            level = _power(spectra).mean(axis=0) / (_power(self._compress.filter) + 1e-30)
            spectra *= np.sqrt(np.minimum(_CARRIER_CAP * np.median(level) / (level + 1e-30), 1))
        spectra *= align
        spectra *= 1 / (np.sqrt(_power(spectra).sum(axis=1, keepdims=True)) + 1e-30)
        self._to_profiles(spectra, profiles := np.empty((len(spectra), 2 * grid.bins), np.complex64))
        return profiles

    def _focus(self, straight: Samples, swapped: Samples) -> float:
        """The right chirp gives the sharper profile: it compresses a pulse, or undoes the walk of a dechirped one."""
        if self._radar.dechirps:
            ranges, scales = slice(None), [1]
        else:  # the wrong filter smears not only points, but also the edges of fields
            ranges, scales = self._swath, [1, min(self._grid.cells // _COARSE_PARTS + 1, _COARSE_SAMPLES)]
        one, other = (_sharpness(_power(each[:, ranges]).mean(axis=0), scales) for each in (straight, swapped))
        return one - other

    def _doppler(self, probe: Probe, straight: Samples, swapped: Samples, velocity_mps: Floats) -> Doppler | None:
        radar, navigation, bearing_deg = self._radar, probe.navigation, self._bearing_deg(probe)
        pairs, middle = np.flatnonzero(np.diff(probe.numbers) == 1), len(probe) // 2
        cells = np.arange(len(self._offsets_m))[self._swath]
        cells = cells[navigation.reference_range_m[middle] + self._offsets_m[cells] > navigation.position_m[middle, 2]]
        if not len(pairs) or len(cells) < _RANGE_GROUPS:
            return None
        starts = np.arange(_RANGE_GROUPS) * len(cells) // _RANGE_GROUPS
        offsets_m = self._offsets_m[cells[starts + len(cells) // (2 * _RANGE_GROUPS)]]

        def ground_hz(rows: np.ndarray, turn_deg: Floats, offset_m: Floats) -> Floats:
            antenna_m, range_m = navigation.position_m[rows, None], navigation.reference_range_m[rows, None] + offset_m
            point_m = ground_point(antenna_m, bearing_deg[rows, None] + turn_deg, range_m, self._terrain)
            return 2 * closing_speed_mps(antenna_m, velocity_mps, point_m) / radar.wavelength_m

        expected_hz = ground_hz(pairs, np.zeros(1), offsets_m)
        lobe_deg = Lobe.of(radar.antenna).rms_width * radar.beamwidth_deg
        expected_hz *= np.exp(-np.square(np.radians(lobe_deg)) / 2)  # the mean over the beam
        expected = phasor(-expected_hz / radar.prf_hz)
        means = []
        for profiles in (straight[:, cells[0] : cells[-1] + 1], swapped[:, cells[0] : cells[-1] + 1]):
            # Every range has an equal say, so that a few bright movers have little.
            lagged = profiles[pairs + 1] * profiles[pairs].conj() * (1 / (_power(profiles).mean(axis=0) + 1e-20))
            means.append((np.add.reduceat(lagged, starts, axis=1) * expected).sum() / lagged.size)
        beam_hz = ground_hz(np.array([middle]), radar.beamwidth_deg * np.linspace(-0.5, 0.5, 3), np.zeros(3))[0]
        first, second = (np.angle(means) / (2 * np.pi) * radar.prf_hz).tolist()
        slope = float(beam_hz[-1] - beam_hz[0]) / radar.beamwidth_deg
        widths_hz = float(np.ptp(beam_hz)), float(np.ptp(expected_hz, axis=1).mean())
        return Doppler((first, second), float(np.abs(means).max()), *widths_hz, slope)


def _power(samples: Samples) -> Power:
    return samples.real**2 + samples.imag**2


def _transmitters(profiles: Samples) -> int:
    """The count of pulses after which the strongest ranges are far more coherent than from one pulse to the next."""
    profiles = profiles[:, np.argsort(_power(profiles).sum(axis=0))[-(profiles.shape[1] // 10 + 1) :]]

    def incoherence(lag: int) -> Floats:
        early, late = profiles[:-lag], profiles[lag:]
        scale = np.sqrt(_power(early).sum(axis=0) * _power(late).sum(axis=0)) + 1e-30
        return 1 + 1e-4 - np.abs(np.vecdot(early.T, late.T)) / scale

    neighbours, lags = incoherence(1), range(2, _MOST_TRANSMITTERS + 1)
    return next((lag for lag in lags if np.median(neighbours / incoherence(lag)) > _CLEARLY_STEADIER), 1)


def _sharpness(power: Power, scales: list[int]) -> float:
    """The logarithm of the mean square change between neighbouring stretches, averaged over their lengths.

    The power's slow trend is taken out first.
    """
    level = np.log(power + 1e-6 * power.mean() + 1e-30, dtype=float)
    parts = np.array_split(np.arange(len(level)), min(8, len(level)))
    trend = np.interp(np.arange(len(level)), [part.mean() for part in parts], [level[part].mean() for part in parts])
    flat = np.exp(level - trend)
    smoothed = {scale: np.convolve(flat / flat.mean(), np.ones(scale) / scale, "valid") for scale in scales}
    changes = [each[scale + 3 :] - each[: -scale - 3] for scale, each in smoothed.items()]
    return float(np.mean([np.log(np.mean(np.square(each)) + 1e-30) for each in changes]))
