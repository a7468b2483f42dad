"""What the detectors that cancel clutter between channels share: alignment, and balance from the data."""

import math
from abc import abstractmethod

import numpy as np
from numpy.typing import NDArray

from stream_proc.arrays import Floats, Power, Samples
from stream_proc.context import Context
from stream_proc.cpi.geometry import Cpi
from stream_proc.detection.base import NOTCH_BEAMWIDTHS
from stream_proc.detection.chips import Hits
from stream_proc.detection.two_pass import TwoPass
from stream_proc.dsp.doppler import channel_spectra
from stream_proc.dsp.multichannel.adaptive import Matrices, robust_covariance
from stream_proc.dsp.multichannel.channel_delays import SPOILT_CELLS, measure_delays, remove_delays
from stream_proc.dsp.tapers import phasor
from stream_proc.messages import Channels
from stream_proc.radar.geometry import wrap
from stream_proc.radar.header import Radar
from stream_proc.radar.range_grid import fast_length

Vectors = NDArray[np.complex128]

_TRAINING_CELLS = 256  # an estimated covariance then costs under 0.2 dB with eight channels
_BALANCE_BEAMWIDTHS = 0.3  # the ground this near to the boresight is within 2 dB of the brightest
_DELAY_LOOKS = 16  # of a block and a bin each: enough for a hundredth of a cell


class Multichannel(TwoPass):
    """Steers every channel to one fixed point, since the baseline turns with the antenna, and delays each by
    the time that the aircraft takes to fly its offset, whatever the PRF. Ground at one Doppler then looks
    the same in all channels, up to a known phase and their unknown gains."""

    def __init__(self, context: Context, channels: int = 0, looks: int = 0) -> None:
        super().__init__(context, looks=looks)
        self.offsets_m = np.array(context.radar.channel_offsets_m[: channels or None])
        cells = self.grid.cells
        width = min(_TRAINING_CELLS, cells)
        self.starts = np.minimum(np.arange(0, cells, width), cells - width)
        self.spectra = np.empty((len(self.starts), self.pulses, len(self.offsets_m), width), np.complex64)
        self._balances: dict[int, tuple[Vectors | None, Floats | None]] = {}  # gains and delays, by sub-aperture

    @staticmethod
    def unfit_reason(radar: Radar) -> str | None:
        if radar.channels < 2:
            return "needs two or more channels, and the stream has one"
        if radar.channel_offsets_m[0] == radar.channel_offsets_m[1]:
            return "needs channels with different phase centres, and the first two coincide"
        return None

    @abstractmethod
    def combine(self, subaperture: Cpi, covariances: Matrices, target: Vectors, ground: Vectors, out: Power) -> None:
        """The statistic [bin, cell] from `self.spectra`, given how a target in the boresight and the `ground`
        [block, bin] appear across the channels."""

    @abstractmethod
    def weights(self, channels: Samples, middle: int, target: Vectors, ground: Vectors) -> Vectors:
        """The conjugate weights [chip, channel] that cancel the ground in chips that are crossed at step `middle`."""

    def min_speed_mps(self, subaperture: Cpi) -> float:
        radar = self.context.radar
        return max(subaperture.ground_speed_mps(NOTCH_BEAMWIDTHS), 2 * radar.blind_speed_mps / self.dwell.pulses)

    def delay_pulses(self, cpi: Cpi) -> Floats:
        return np.clip(self._lead_pulses(cpi), -self.pulses / 16, self.pulses / 16)

    def map(self, subaperture: Cpi, tapers: Samples, out: Power) -> None:
        window, (blocks, bins, channels, width) = subaperture.window, self.spectra.shape
        channel_spectra(window.ring, window.rows, window.shifts, tapers, self.starts, self.spectra)
        closing_mps = subaperture.closing_mps(subaperture.ground_m(self.starts[:, None] + width // 2))
        speeds_mps = self.speeds_mps(np.arange(bins), closing_mps)
        phases = self._ground_phases(subaperture, speeds_mps)
        ahead = np.abs(speeds_mps) <= max(
            subaperture.ground_speed_mps(_BALANCE_BEAMWIDTHS), self.min_speed_mps(subaperture)
        )
        in_block, in_bin = (each[:: math.ceil(len(each) / _DELAY_LOOKS) or 1] for each in np.nonzero(ahead))
        delays = measure_delays(self.spectra[in_block, in_bin]) if self.context.settings.mti.align_channels else None
        if delays is not None:
            self._align(delays)
        self.levels["channel_delay_cells"] = 0.0 if delays is None else float(np.abs(delays).max())
        covariances = robust_covariance(self.spectra.reshape(-1, channels, width)).reshape(blocks, bins, channels, -1)
        balance = _balance(covariances[ahead], phases[ahead])
        oldest = subaperture.anchor - 2 * self.timing.overlap
        self._balances = {pulse: each for pulse, each in self._balances.items() if pulse > oldest}
        self._balances[subaperture.anchor] = balance, delays
        gains = np.ones(channels, complex) if balance is None else balance
        self.combine(subaperture, covariances, gains, gains * phases, out)

    def combined(self, hits: Hits, speeds_mps: Floats, samples: Samples, middle: int, delay_pulses: Floats) -> Channels:
        radar, (balance, delays) = self.context.radar, self._balances[hits.subaperture.anchor]
        if delays is not None:
            remove_delays(samples.swapaxes(1, 2), delays)
        gains, count = np.ones(samples.shape[1], complex) if balance is None else balance, len(hits.cells)
        weights = np.tile(gains, (len(samples), 1))  # a bright point must not be cancelled
        ground = gains * self._ground_phases(hits.subaperture, speeds_mps[:count])
        weights[:count] = self.weights(samples[:count], middle, gains, ground)
        weights = weights.conj() / np.linalg.norm(weights, axis=1, keepdims=True)
        # Only where its Doppler tells the ground's bearing do the gains refer to a known direction.
        resolved = hits.subaperture.ground_speed_mps(_BALANCE_BEAMWIDTHS) > radar.blind_speed_mps / self.pulses
        weights, gains = weights.astype(np.complex64), gains.astype(np.complex64)
        return Channels(samples, weights, gains, radar.clock.seconds(delay_pulses), balance is not None and resolved)

    def _align(self, delays: Floats) -> None:
        """Over the whole swath, since a shift spoils the ends of whatever it is applied to."""
        _, bins, channels, width = self.spectra.shape
        swath = np.zeros((bins, channels, fast_length(self.grid.cells)), np.complex64)
        for block, start in zip(self.spectra, self.starts, strict=True):
            swath[..., start : start + width] = block
        remove_delays(swath, delays)
        swath[..., :SPOILT_CELLS] = swath[..., self.grid.cells - SPOILT_CELLS :] = 0
        for block, start in zip(self.spectra, self.starts, strict=True):
            block[:] = swath[..., start : start + width]

    def _lead_pulses(self, cpi: Cpi) -> Floats:
        """How much sooner than the antenna's middle each channel passes a place."""
        across_mps = np.copysign(max(abs(cpi.across_mps), 1e-3), cpi.across_mps)
        return self.context.radar.clock.pulses(self.offsets_m / across_mps)

    def _ground_phases(self, cpi: Cpi, speeds_mps: Floats) -> Vectors:
        """[..., channel] for the ground whose Doppler is that of a mover at these speeds in the boresight."""
        cycles = -wrap(speeds_mps / self.context.radar.blind_speed_mps, 1)
        return phasor(cycles[..., None] * self._lead_pulses(cpi)).astype(complex)


def _balance(covariances: Matrices, phases: Vectors) -> Vectors | None:
    """Each channel's complex gain against the first: the main direction of the clutter in the boresight."""
    channels = phases.shape[-1]
    aligned = covariances * phases.conj()[:, :, None] * phases[:, None, :]
    powers, directions = np.linalg.eigh(aligned.sum(0) + 1e-30 * np.eye(channels))
    main = directions[:, -1]
    if powers[-1] < 2 * powers[0] or np.abs(main).min() < 0.01:  # no clutter to learn from, or a dead channel
        return None
    return main / main[0]
