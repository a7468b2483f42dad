"""Gain steps, as an automatic gain control makes when its setting is not logged.

A step inside a beam crossing bends its shape, and so its bearing. Each step is undone when it comes, and the
correction then fades out over `memory` pulses: too slowly to bend a crossing, and without a sum that never ends.
"""

import math

import numpy as np

from stream_proc.arrays import Floats, Power

_LEAST_STEP = 0.25 * math.log(10) / 10  # 0.25 dB would move a bearing by 0.005 beamwidths
_OVER_USUAL = 9.0  # times the median change from pulse to pulse, which is six standard deviations
_SETTLING_PULSES = 3  # a step takes no longer than this; a slower change is the scene's


class GainSteps:
    def __init__(self, memory: int) -> None:
        self._memory = memory
        self._steps: list[tuple[int, float]] = []  # the pulse, and the logarithm of the change in power
        self._last: Power | None = None

    @property
    def latest_db(self) -> float:
        """The size of the last step, while there is a `correction`."""
        return 10 * float(self._steps[-1][1]) / math.log(10)

    def find(self, first_pulse: int, power: Power) -> Floats:
        """The step at each pulse of the next block, from its power [pulse, gate]; mostly zero."""
        before = power[:1].repeat(_SETTLING_PULSES + 1, axis=0) if self._last is None else self._last
        rows = np.concatenate([before, power])
        self._last, total = rows[-len(before) :], rows.sum(axis=1, dtype=np.float64)
        heard = (total[1:] > 0) & (total[:-1] > 0)
        changes = np.log(np.divide(total[1:], total[:-1], out=np.ones(len(heard)), where=heard))
        change, steps = changes[_SETTLING_PULSES:], np.zeros(len(power))
        if heard.sum() >= 8 and np.abs(change).max() > _LEAST_STEP:
            least = max(_OVER_USUAL * np.median(np.abs(changes[heard])), _LEAST_STEP)
            sudden = (np.abs(change) > least) & (np.abs(changes[: len(change)]) < 0.7 * least)
            for row in np.flatnonzero(sudden).tolist():
                # A gain changes all gates alike, which an echo or a burst of interference does not.
                old, new = np.log(np.maximum(rows[row + _SETTLING_PULSES :][:2], 1e-30))
                if abs(np.median(new - old) - change[row]) < abs(change[row]) / 2:
                    steps[row] = change[row]
                    self._steps.append((first_pulse + row, change[row]))
        self._steps = [step for step in self._steps if step[0] + self._memory > first_pulse]
        return steps

    def correction(self, first_pulse: int, count: int) -> Floats | None:
        """The voltage gain that undoes the recent steps in the latest block; None if there were none."""
        if not self._steps:
            return None
        pulses, sizes = np.array(self._steps).T
        age = (first_pulse + np.arange(count) - pulses[:, None]) / self._memory
        return np.exp(-0.5 * sizes @ np.where(age >= 0, np.maximum(1 - age, 0), 0))
