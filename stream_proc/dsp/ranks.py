"""Order statistics of a few hundred values."""

import numpy as np

from stream_proc.arrays import Floats, Power
from stream_proc.dsp.jit import step


def median(values: Floats | Power) -> float:
    """NumPy's takes five times as long."""
    ordered = values.copy()
    ordered.sort()
    return float(ordered[values.size // 2] + ordered[(values.size - 1) // 2]) / 2


@step
def ranked(values: Power, rank: int) -> np.float32:
    """`np.sort(values)[rank]`, for kernels. Counting vectorises, and Numba takes seconds to compile a sort."""
    low, high = np.float32(-np.inf), np.float32(np.inf)
    for value in values:
        if low < value < high:
            reached = np.int32(0)
            for k in range(len(values)):
                reached += np.int32(values[k] <= value)
            low, high = (low, value) if reached > rank else (value, high)
    return high
