"""Range compression on several cores. Its kernels and FFTs release the interpreter's lock, so threads suffice."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
from numpy.typing import NDArray

from stream_proc.arrays import Samples
from stream_proc.dsp.fast_time.compression import Compressor
from stream_proc.radar.header import Radar


class ThreadedCompressor:
    """A `Compressor` that shares each call's pulses out among some threads, with the same result."""

    def __init__(self, radar: Radar, sidelobe_db: float, threads: int) -> None:
        self._each = [Compressor(radar, sidelobe_db) for _ in range(threads)]

    def __call__(self, raw: NDArray, out: Samples) -> None:
        threads = len(self._each)
        if threads == 1:
            return self._each[0](raw, out)
        shares = np.array_split(raw, threads), np.array_split(out, threads)
        list(_pool(threads).map(Compressor.__call__, self._each, *shares))


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, "compress")
