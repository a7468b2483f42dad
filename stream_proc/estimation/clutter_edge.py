"""Movers just outside the clutter band. The beam comes to ground with their Doppler soon before or after them."""

import numpy as np

from stream_proc.arrays import Power, Samples

_QUARTILE = 0.83  # of the mean, for a level that is averaged over some fifteen independent cells
_CHANCE = 1.25  # over the usual level: a smaller rise is not worth weighting for
_LEAST_RISE = 10.0  # at an end of the chip; a smaller one hardly reaches a window in its middle
# Ground in the antenna's sidelobes counts this many times over, up to 4 dB: patches stand out by about so much.
_PATCHINESS, _MOST_MARGIN = 2.5, 2.5


class ClutterEdge:
    """How the noise changes along a chip, from the cells beside the mover's, [step, cell]."""

    def __init__(self, background: Samples) -> None:
        level = np.square(np.abs(background).sum(axis=1))
        self._level = level / (np.partition(level, len(level) // 4)[len(level) // 4] / _QUARTILE + np.float32(1e-30))
        self.near = bool(max(self._level[0], self._level[-1]) > _LEAST_RISE)

    def weighted(self, windows: Power) -> Power:
        """Each step of some `windows` [position, step] counts by one over its noise. Their output's stays as it was.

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
        ground = max(float(np.square(window) @ self._level) / _CHANCE - 1, 0)
        return min(1 + _PATCHINESS * ground, _MOST_MARGIN)
