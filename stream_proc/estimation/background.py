"""What a chip holds beside its mover, where that is not even noise."""

import math

import numpy as np

from stream_proc.arrays import Power, Samples
from stream_proc.dsp.sliding import power

_RANK = 0.4  # of a step's cells, by power. Ground lifts them all, and other vehicles only some
_QUARTILE = 0.87  # of the usual level: the lower quartile of the steps, of which ground may fill half
_CHANCE = 1.25  # over the usual level: a smaller rise is not worth weighting for
_LEAST_RISE = 10.0  # at an end of the chip; a smaller one hardly reaches a window in its middle
# Ground in the antenna's sidelobes counts this many times over, up to 3 dB: patches stand out by about so much.
_PATCHINESS, _MOST_MARGIN = 2.0, 2.0
_CHANCE_RIDGE = 2.0  # over the noise: its few samples, and the echo among them, give about so much


class ClutterEdge:
    """How the noise changes along a chip, from the cells beside the mover's, [step, cell].

    If a mover is just outside the clutter band, the beam comes to ground with its Doppler soon before or after it.
    """

    def __init__(self, background: Samples) -> None:
        rank = int(_RANK * background.shape[1])
        level = np.partition(power(background), rank, axis=1)[:, rank]
        self._level = level / (np.partition(level, len(level) // 4)[len(level) // 4] / _QUARTILE + np.float32(1e-30))
        self.near = bool(max(self._level[0], self._level[-1]) > _LEAST_RISE)

    def weighted(self, windows: Power) -> Power:
        """`windows` [position, step] in which each step counts by one over its noise, scaled to pass the usual noise.

        Only a rise that lasts to an end of the chip is ground. Other vehicles come and go.
        """
        if not self.near:
            return windows
        lasting = np.maximum(np.minimum.accumulate(self._level), np.minimum.accumulate(self._level[::-1])[::-1])
        weights = 1 / np.maximum(lasting / _CHANCE, 1)
        return (windows * weights / np.sqrt(np.square(windows) @ weights)[:, None]).astype(np.float32, copy=False)

    def margin(self, window: Power) -> float:
        """On the threshold. Ground is patchy, so the more of the noise in `window` it is, the further it may stray."""
        if not self.near:
            return 1.0
        ground = max(float(np.square(window) @ self._level) - 1, 0)
        return min(1 + _PATCHINESS * ground, _MOST_MARGIN)


def ridge_margin(in_range: Power, in_doppler: Power) -> float:
    """On the threshold, for any ridge in these two cuts through an echo. They are power over the noise.

    Leakage runs along range. A spur, or a bright point's phase noise, runs along Doppler.
    """
    in_range, in_doppler = np.sort(in_range[in_range > 0]), np.sort(in_doppler)
    quartile, median = in_range[len(in_range) // 4], in_doppler[len(in_doppler) // 2]  # a column fills half the cells
    return max(quartile.item() / math.log(4 / 3), median.item() / math.log(2)) / _CHANCE_RIDGE
