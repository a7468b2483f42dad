"""Space-time adaptive processing, bin by bin after the Doppler filter (Pettersson, eq. 6)."""

import numpy as np

from stream_proc.arrays import Power, Samples
from stream_proc.cpi.geometry import Cpi
from stream_proc.detection.multichannel import Multichannel, Vectors
from stream_proc.dsp.doppler import combined_power
from stream_proc.dsp.multichannel.adaptive import Matrices, adaptive_weights, robust_covariance
from stream_proc.dsp.tapers import phasor

_GUARD_CELLS = 3
_TRAINING_TONES = np.arange(-3, 4)  # independent Doppler bins around the mover's, in cycles a dwell


class Stap(Multichannel):
    def combine(self, subaperture: Cpi, covariances: Matrices, target: Vectors, ground: Vectors, out: Power) -> None:
        combined_power(self.spectra, adaptive_weights(covariances, target), self.starts, out)

    def weights(self, channels: Samples, middle: int, target: Vectors, ground: Vectors) -> Vectors:
        """Trained on what the locator's own window passes from the neighbouring cells.

        They are then held for the whole chip: weights that changed would change the crossing's shape.
        """
        chips, count, steps, cells = channels.shape
        dwells = (np.arange(steps) - middle) * self.step_pulses / self.dwell.pulses
        filters = phasor(_TRAINING_TONES[:, None] * dwells) * self.context.radar.antenna.gain(dwells).astype(np.float32)
        training = filters @ channels[..., np.abs(np.arange(cells) - cells // 2) > _GUARD_CELLS]
        covariance = robust_covariance(np.ascontiguousarray(training).reshape(chips, count, -1))
        return adaptive_weights(covariance, target).astype(complex)
