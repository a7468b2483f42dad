"""Gain steps, as an automatic gain control makes when its setting is not logged.

A step inside a beam crossing bends its shape, and so its bearing. Each step is undone when it comes, and the
correction then fades out over `memory` pulses: too slowly to bend a crossing, and without a sum that never ends.
"""

import math

import numpy as np

from stream_proc.arrays import Floats, Power, Samples
from stream_proc.dsp.ranks import median

_LEAST_STEP = 0.25 * math.log(10) / 10  # 0.25 dB would move a bearing by 0.005 beamwidths
_OVER_USUAL = 9.0  # times the median change from pulse to pulse, which is six standard deviations
_SETTLING_PULSES = 3  # a step takes no longer than this; a slower change is the scene's
_COMPARED_PULSES = 8  # on either side of a step
_LEAST_SIGMAS = 3.0


class GainSteps:
    def __init__(self, memory: int) -> None:
        self._memory = memory
        self._steps: list[tuple[int, float]] = []  # the pulse, and the logarithm of the change in power
        self._last: Floats | None = None  # the power of the last few pulses

    @property
    def latest_db(self) -> float:
        """The size of the last step, while there is a `correction`."""
        return 10 * float(self._steps[-1][1]) / math.log(10)

    def find(self, first_pulse: int, totals: Power, cells: Samples) -> Floats | None:
        """The step at each pulse of the next block, from each one's total power; None if it has none.

        `cells` is [pulse, cell], of the block and some pulses before it.
        """
        earlier = totals[:1].repeat(_SETTLING_PULSES + 1) if self._last is None else self._last
        total = np.concatenate([earlier, totals], dtype=np.float64)
        self._last, steps = total[-earlier.size :], None
        heard, level = (total[1:] > 0) & (total[:-1] > 0), np.log(total + 1e-300)
        changes = (level[1:] - level[:-1]) * heard
        change, sizes = changes[_SETTLING_PULSES:], np.abs(changes[heard])
        if sizes.size >= 8 and np.maximum.reduce(np.abs(change)) > _LEAST_STEP:
            least = max(_OVER_USUAL * median(sizes), _LEAST_STEP)
            sudden = (np.abs(change) > least) & (np.abs(changes[: len(change)]) < 0.7 * least)
            for row in sudden.nonzero()[0].tolist():
                if _in_all_cells(change[row], cells, len(cells) - len(totals) + row):
                    steps = np.zeros(len(totals)) if steps is None else steps
                    steps[row] = change[row]
                    self._steps.append((first_pulse + row, change[row]))
        while self._steps and self._steps[0][0] + self._memory <= first_pulse:
            del self._steps[0]
        return steps

    def correction(self, first_pulse: int, count: int) -> Floats | None:
        """The voltage gain that undoes the recent steps in the latest block; None if there were none."""
        if not self._steps:
            return None
        pulses, sizes = np.array(self._steps).T
        age = (first_pulse + np.arange(count) - pulses[:, None]) / self._memory
        return np.exp(-0.5 * sizes @ np.where(age >= 0, np.maximum(1 - age, 0), 0))


def _in_all_cells(change: float, cells: Samples, row: int) -> bool:
    """Whether the log power of [pulse, cell] steps by `change` at a `row`. One strong echo that fades does not pass."""
    count = min(_COMPARED_PULSES, row, len(cells) - row)
    before, after = (np.square(np.abs(part)) for part in (cells[row - count : row], cells[row : row + count]))
    kept = before[::-1].any(axis=1) & after.any(axis=1)  # no holes
    changes = np.log((kept @ after + 1e-30) / (kept @ before[::-1] + 1e-30))
    usual = median(changes)
    sigma = 1.86 * median(np.abs(changes - usual)) / math.sqrt(len(changes))  # of the median of normal values
    return abs(usual - change) < abs(change) / 2 and abs(usual) > _LEAST_SIGMAS * sigma
