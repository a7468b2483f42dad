"""Refusing work that cannot fit into memory, before the kernel ends the process for it."""

from contextlib import suppress
from functools import cache
from pathlib import Path

from stream_proc.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require_memory(size: float, what: str, fix: str) -> None:
    """Raise `InputError` if `what`, which takes `size` bytes, is more than this process may ever have."""
    if size > (limit := _limit_bytes()):
        raise InputError(f"{what} needs {size / 2**30:.1f} GiB of memory, and there are {limit / 2**30:.1f}; {fix}")


@cache
def _limit_bytes() -> int:
    import psutil

    limits = [psutil.virtual_memory().total]
    with suppress(AttributeError):  # only Linux and FreeBSD have these
        limits += [psutil.Process().rlimit(kind)[0] for kind in (psutil.RLIMIT_AS, psutil.RLIMIT_DATA)]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)
