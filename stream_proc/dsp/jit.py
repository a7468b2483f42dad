"""How kernels are compiled, and the arithmetic that they share."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted, register_jitable

from stream_proc.kernel_cache import cached, one_at_a_time

# Everything that fast-math allows, except assuming that there is no NaN or infinity.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}
_OPTIONS: dict[str, Any] = {"fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}


def _without_reference_counts() -> dict[str, bool]:
    """The option that spares each slice an atomic reference count. It is private to Numba, and only saves time."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {"_nrt": False} if hasattr(CPUTargetOptions, "_nrt") else {}


def kernel(signature: str | list[Any], allocates: bool = True) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile on import, or load from the cache, so that a stage that has started is ready.

    Args:
        signature: The kernel's Numba signature, or a list of them.
        allocates: False if the kernel makes no array, which makes its slices cheaper.
    """
    options = {**_OPTIONS, "nogil": True, **({} if allocates else _without_reference_counts())}

    def compile_now(function: Callable[..., Any]) -> Callable[..., Any]:
        compiled: Any = cached(numba.njit(**options)(function))
        if is_jitted(compiled):  # not under NUMBA_DISABLE_JIT
            with one_at_a_time(compiled):
                for each in [signature] if isinstance(signature, str) else signature:
                    compiled.compile(each)
            compiled.disable_compile()
        return compiled

    return compile_now


def step(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that is inlined into the kernels that call it. It must make no array.

    Called from Python, it is plain Python.
    """
    return register_jitable(**_OPTIONS, forceinline=True, **_without_reference_counts())(function)


def routine(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like a `step`, but it may make arrays.

    It too must be inlined. Otherwise the process that compiled a kernel would call one copy of it, and a process that
    loads the kernel another, which rounds differently.
    """
    return register_jitable(**_OPTIONS, forceinline=True)(function)


def named(kind: Any, *members: Any) -> Any:
    """A `NamedTuple` in a kernel's signature. Its members are floats unless their types are given."""
    return numba.types.BaseTuple.from_types(members or [numba.float64] * len(kind._fields), kind)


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
    """The squared magnitude."""
    return sample.real * sample.real + sample.imag * sample.imag
