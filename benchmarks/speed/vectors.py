"""Whether the kernels really use vector instructions, from their assembly."""

import pkgutil
import platform
import re
from collections import Counter
from collections.abc import Iterator
from importlib import import_module

import numba
from numba.core.dispatcher import Dispatcher

from benchmarks.speed.effort import Effort
from benchmarks.speed.report import NOTHING, Table
from stream_proc import dsp

_SCALAR = 0
_REGISTER_BITS = {"zmm": 512, "ymm": 256, "xmm": 128}
_ARITHMETIC = re.compile(
    r"^\s+v?(?:add|sub|addsub|mul|div|sqrt|min|max|cvtdq2|cvtsi2|fn?m(?:add|sub)+\d+)(?P<form>[ps])[sd]\s+(?P<operands>.*)",
    re.MULTILINE,
)


def measure(effort: Effort) -> Iterator[Table]:
    if platform.machine() not in ("x86_64", "AMD64"):
        yield Table("Vector instructions", "Only x86-64 assembly can be read.", ["Machine"], [[platform.machine()]])
        return
    rows = []
    for name, kernel in _kernels():
        counts = _arithmetic_by_bits(_assembly(kernel))
        packed = counts.total() - counts[_SCALAR]
        share = f"{packed / counts.total():.0%}" if counts else NOTHING
        rows.append([f"`{name}`", *(str(counts[bits]) for bits in (*_REGISTER_BITS.values(), _SCALAR)), share])
    yield Table(
        "Vector instructions",
        "Floating-point arithmetic, and conversion from integers, in each kernel's assembly, by register width. These "
        "are instructions written, not executed: a vectorised loop keeps a scalar copy for its last few cells, so the "
        "share understates it.",
        ["Kernel", *(f"{bits} bits" for bits in _REGISTER_BITS.values()), "Scalar", "Packed"],
        rows,
    )


def _kernels() -> Iterator[tuple[str, Dispatcher]]:
    """Everything in `dsp` made by `jit.kernel`. Their steps are inlined in them."""
    for found in pkgutil.walk_packages(dsp.__path__, f"{dsp.__name__}."):
        for name, value in vars(import_module(found.name)).items():
            if isinstance(value, Dispatcher) and value.__module__ == found.name:
                yield f"{found.name.removeprefix(f'{dsp.__name__}.')}.{name}", value


def _assembly(kernel: Dispatcher) -> str:
    """Code loaded from the cache cannot be inspected, so this compiles it again with the same options."""
    signature = kernel.nopython_signatures[0]
    return numba.jit(signature, **kernel.targetoptions)(kernel.py_func).inspect_asm(signature.args)


def _arithmetic_by_bits(assembly: str) -> Counter:
    return Counter(
        max(bits for register, bits in _REGISTER_BITS.items() if register in operands) if form == "p" else _SCALAR
        for form, operands in _ARITHMETIC.findall(assembly)
    )
