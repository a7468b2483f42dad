"""Sixteen neighbouring complex64 samples as one value inside a kernel.

The compiler will not vectorise an FFT butterfly, because it cannot prove that the rows are distinct.
With `load`, `store`, `+`, `-` and `*` (by a float32 or complex64) on this type, it has no choice. LLVM
splits the vector to suit the processor. Nothing here checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), 2 * LANES)
_FLAGS = ("contract",)
intrinsic: Any = extending.intrinsic  # its first argument is for the compiler, which a type checker cannot know


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order))


def _repeat(builder: Any, even: Any, odd: Any) -> Any:
    pair = ir.Constant(_VECTOR, ir.Undefined)
    for place, value in enumerate((even, odd)):
        pair = builder.insert_element(pair, value, ir.IntType(32)(place))
    return _shuffle(builder, pair, [0, 1] * LANES)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The samples from flat `index` on, of a contiguous complex64 array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=4)

    return _lanes(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=4)

    return types.void(array, types.intp, _lanes), generate


@intrinsic
def _add(_: Any, left: Any, right: Any) -> Any:
    return _lanes(left, right), lambda context, builder, signature, values: builder.fadd(*values, flags=_FLAGS)


@intrinsic
def _subtract(_: Any, left: Any, right: Any) -> Any:
    return _lanes(left, right), lambda context, builder, signature, values: builder.fsub(*values, flags=_FLAGS)


@intrinsic
def _multiply(_: Any, left: Any, right: Any) -> Any:
    def scale(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fmul(values[0], _repeat(builder, values[1], values[1]), flags=_FLAGS)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, factor = values[0], cgutils.create_struct_proxy(types.complex64)(context, builder, values[1])
        swapped = _shuffle(builder, vector, [place ^ 1 for place in range(2 * LANES)])
        by_real = builder.fmul(vector, _repeat(builder, factor.real, factor.real), flags=_FLAGS)
        by_imag = builder.fmul(swapped, _repeat(builder, builder.fneg(factor.imag), factor.imag), flags=_FLAGS)
        return builder.fadd(by_real, by_imag, flags=_FLAGS)

    return (_lanes(left, right), scale) if right == types.float32 else (_lanes(left, types.complex64), generate)


def _define(operation: Callable[[Any, Any], Any], implementation: Any) -> None:
    @overload(operation, jit_options={"forceinline": True})
    def choose(left: Any, right: Any) -> Any:
        def apply(left: Any, right: Any) -> Any:
            return implementation(left, right)

        return apply if left == _lanes else None


_define(operator.add, _add)
_define(operator.sub, _subtract)
_define(operator.mul, _multiply)
