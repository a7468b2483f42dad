"""How kernels are compiled, and the arithmetic that they share."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

# Everything that fast-math allows, except assuming that there is no NaN or infinity.
_OPTIONS: dict[str, Any] = {"fastmath": {"nsz", "arcp", "contract", "afn", "reassoc"}, "error_model": "numpy"}


def kernel(signature: str, allocates: bool = True) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile on import, so that a stage that has started is ready. The cache is used if it can be written.

    A kernel that allocates nothing is spared the atomic reference count that every slice would cost.
    """
    options = {**_OPTIONS, "nogil": True, "_nrt": allocates}

    def compile_now(function: Callable[..., Any]) -> Callable[..., Any]:
        try:
            return numba.njit(signature, cache=True, **options)(function)
        except RuntimeError:
            return numba.njit(signature, **options)(function)

    return compile_now


def step(function: Callable[..., Any]) -> Callable[..., Any]:
    """A part of a kernel that allocates nothing. The cache misses edits to one in another file: `make clean`."""
    options = {**_OPTIONS, "forceinline": True, "_nrt": False}
    return numba.njit(**options)(function)


@step
def cis(turns: np.float32) -> np.complex64:
    """exp(2 pi j turns) to within 1e-5. Unlike the library's sine, a loop around this one vectorises."""
    half = np.float32(np.pi) * (turns - np.rint(turns))
    square = half * half
    # Least-squares polynomials for half the angle, then the double-angle formulas.
    sine = half * (np.float32(0.9999975) + square * (
        np.float32(-0.16665168) + square * (np.float32(0.00830951) + square * np.float32(-0.00018447))
    ))  # fmt: skip
    cosine = np.float32(0.99999995) + square * (np.float32(-0.49999905) + square * (
        np.float32(0.04166358) + square * (np.float32(-0.00138537) + square * np.float32(0.00002315))
    ))  # fmt: skip
    return np.complex64(complex(cosine * cosine - sine * sine, (sine + sine) * cosine))


@step
def power_of(sample: np.complex64) -> np.float32:
    return sample.real * sample.real + sample.imag * sample.imag
