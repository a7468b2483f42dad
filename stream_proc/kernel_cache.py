"""A disk cache for compiled kernels that is never stale and never fatal. The simulator uses it too.

Numba's own cache looks only at a kernel's own file, so after an upgrade it can return code that has an old
version of another file inlined. It also raises on a damaged file or a full disk. Here a kernel's files are named
after everything that is compiled into it, and any failure only means compiling afresh.
"""

import contextlib
import hashlib
import inspect
import logging
import os
from collections.abc import Callable, Iterator
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.extending import is_jitted

log = logging.getLogger(__name__)

_LIBRARIES = {"llvmlite", "numba", "numpy", "scipy"}  # Numba compiles its own versions of their functions


def cached(kernel: Any) -> Callable[..., Any]:
    """Give a cache to a function that `numba.njit` has wrapped and not yet compiled, and return the function."""
    # Numba has no public way to do this. Should the attribute go, kernels compile at each start and a test fails.
    if hasattr(kernel, "_cache"):
        kernel._cache = _Cache(kernel)
    return kernel


@contextlib.contextmanager
def one_at_a_time(kernel: Any) -> Iterator[None]:
    """While one process compiles a kernel, the others that need it wait, and then find it in the cache."""
    with contextlib.ExitStack() as held:
        with contextlib.suppress(ImportError, OSError):
            import fcntl

            fcntl.flock(held.enter_context(Path(inspect.getfile(kernel.py_func)).open("rb")), fcntl.LOCK_EX)
        yield


class _Cache:
    """What a Numba dispatcher asks of its cache."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    @property
    def cache_path(self) -> str:
        return self._numba_cache.cache_path

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return self._numba_cache.load_overload(signature, context)
        except Exception:  # a damaged file can raise anything
            with contextlib.suppress(Exception):
                for path in self._files():
                    path.unlink(missing_ok=True)
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            self._numba_cache.save_overload(signature, compiled)
            for path in self._files():
                with contextlib.suppress(FileNotFoundError):  # another process may be tidying up as well
                    _sync(path) if self._key in path.name else path.unlink()
        except Exception as error:
            _warn_once(getattr(error, "strerror", None) or type(error).__name__)

    @cached_property
    def _key(self) -> str:
        """Worked out on first use, when the functions that the kernel calls have all been defined."""
        return hashlib.sha256(b"".join(_ingredients(self._kernel, set()))).hexdigest()[:16]

    @cached_property
    def _numba_cache(self) -> Any:
        """Numba picks the folder, and names the files after the function, so it is shown a renamed copy."""
        from numba.core.caching import FunctionCache

        function = self._kernel.py_func
        renamed = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
        renamed.__qualname__ = f"{function.__name__}-{self._key}"
        return FunctionCache(renamed)

    def _files(self) -> list[Path]:
        """Those of every version of this kernel."""
        function = self._kernel.py_func
        return list(Path(self.cache_path).glob(f"{Path(inspect.getfile(function)).stem}.{function.__name__}-*.nb[ic]"))


def _ingredients(value: Any, seen: set[int]) -> Iterator[bytes]:
    """What decides the machine code for `value`: source files, compiler options, and constants that are frozen in."""
    if isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape)).encode() + value.tobytes()
    elif isinstance(value, tuple):
        for part in value:
            yield from _ingredients(part, seen)
    elif isinstance(value, int | float | complex | str | np.generic):
        yield repr(value).encode()
    elif isinstance(value, type):
        yield repr(getattr(value, "_fields", "")).encode()  # a named tuple's layout
    elif id(value) not in seen and inspect.isfunction(function := inspect.unwrap(value)) and _is_ours(function):
        seen.add(id(value))
        yield _source_digest(inspect.getfile(function))
        if is_jitted(value):
            options = {
                name: sorted(each) if isinstance(each, set) else each for name, each in value.targetoptions.items()
            }
            yield repr(sorted(options.items())).encode()
        for used in _used_by(function):
            yield from _ingredients(used, seen)


def _used_by(function: FunctionType) -> Iterator[Any]:
    """The values that a function names: globals, attributes of our own modules, and its parameters' types."""
    names = sorted(_names_in(function.__code__))
    scopes = [function.__globals__]
    for scope in scopes:
        for value in (scope[name] for name in names if name in scope):
            if not isinstance(value, ModuleType):
                yield value
            elif _is_ours(value) and not any(vars(value) is known for known in scopes):
                scopes.append(vars(value))
    yield from (cell.cell_contents for cell in function.__closure__ or ())
    yield from (kind for kind in function.__annotations__.values() if isinstance(kind, type))


def _names_in(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names_in(inner) for inner in code.co_consts if isinstance(inner, CodeType)))


def _is_ours(thing: FunctionType | ModuleType) -> bool:
    module = thing.__name__ if isinstance(thing, ModuleType) else thing.__module__
    return module.partition(".")[0] not in _LIBRARIES


@cache
def _source_digest(path: str) -> bytes:
    return hashlib.sha256(Path(path).read_bytes()).digest()


def _sync(path: Path) -> None:
    """Numba does not, and a power cut could leave holes in the machine code."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@cache
def _warn_once(cause: str) -> None:
    log.warning("Compiled kernels cannot be kept (%s), so each start compiles them; set NUMBA_CACHE_DIR", cause)
