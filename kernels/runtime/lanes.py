"""A Numba type for one value of each of `LANES` units, held in vector registers.

Kernels read like scalar code on these values, and the loop over units is a vector instruction
by construction, not by the grace of an optimiser. LLVM cuts the vector to the machine's width;
several registers to a value hide the latency of each operation.

Values support `+ - * /` with each other and with scalars. Loads and stores are unchecked.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 32
_BYTES_AHEAD = 2048

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"Lanes{LANES}")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


_lanes = _Lanes()


def padded(count: int) -> int:
    """The least multiple of `LANES` that holds `count` units."""
    return -(-count // LANES) * LANES


def aligned(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    memory = np.zeros(size + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + size].reshape(shape)


def _constant(value: float, kind: Any = _DOUBLES) -> Any:
    return ir.Constant(kind, [value] * LANES)


def _call(builder: Any, name: str, *args: Any) -> Any:
    kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(args))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
    return builder.call(function, args)


def _widen(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _lanes:
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_constant(0.0), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _constant(0, ir.VectorType(ir.IntType(32), LANES)))


def _operation(emit: Callable[..., Any], *kinds: Any, returns: Any = _lanes) -> Any:
    """Signature and code of an intrinsic whose arguments are lanes, or scalars for all lanes."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = zip(signature.args, args, strict=True)
        return emit(builder, *(_widen(context, builder, kind, arg) for kind, arg in pairs))

    return returns(*kinds), codegen


def _address(context: Any, builder: Any, signature: Any, args: Any, kind: Any) -> Any:
    if isinstance(kind, ir.VectorType):
        # Loops over lanes are short and already vectors; unrolled eightfold, they only get slower.
        builder.function.attributes.add("optsize")
    array_kind, index_kind = signature.args[:2]
    array = context.make_array(array_kind)(context, builder, args[0])
    index = [
        context.cast(builder, value, item_kind, types.intp)
        for value, item_kind in zip(cgutils.unpack_tuple(builder, args[1]), index_kind, strict=True)
    ]
    pointer = cgutils.get_item_pointer(context, builder, array_kind, array, index)
    return builder.bitcast(pointer, kind.as_pointer())


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """`LANES` consecutive values of a C-contiguous float64 array, from an index tuple on."""
    if array.layout != "C" or array.dtype != types.float64 or len(index) != array.ndim:
        return None

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args, _DOUBLES), align=8)

    return _lanes(array, index), codegen


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """The inverse of `load`. An int64 array takes the values truncated."""
    if array.layout != "C" or len(index) != array.ndim:
        return None
    kind = {types.float64: _DOUBLES, types.int64: _INTEGERS}[array.dtype]

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> None:
        values = _widen(context, builder, signature.args[2], args[2])
        if kind is _INTEGERS:
            values = builder.fptosi(values, kind)
        builder.store(values, _address(context, builder, signature, args, kind), align=8)

    return types.none(array, index, value), codegen


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask the cache for what `load` would read a little further on. Past the end, that is harmless.

    A kernel reads a dozen rows at once, which is more than the processor foresees by itself.
    """

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer, number = _address(context, builder, signature, args, ir.IntType(8)), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, number, number, number])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for ahead in range(_BYTES_AHEAD, _BYTES_AHEAD + 8 * LANES, 64):
            # The flags say: for reading, into every level, data.
            builder.call(function, [builder.gep(pointer, [number(ahead)]), *map(number, (0, 3, 1))])

    return types.none(array, index), codegen


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """One scalar in every lane."""
    return _operation(lambda builder, x: x, value)


@intrinsic
def if_less(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`then` where `left < right`, else `otherwise`."""

    def emit(builder: Any, a: Any, b: Any, x: Any, y: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), x, y)

    return _operation(emit, left, right, then, otherwise)


@intrinsic
def nan_to_zero(typing: Any, value: Any) -> Any:
    """Zero in the lanes that hold NaN."""

    def emit(builder: Any, x: Any) -> Any:
        return builder.select(builder.fcmp_ordered("==", x, x), x, _constant(0.0))

    return _operation(emit, value)


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    """Square root of each lane."""

    return _operation(lambda builder, x: _call(builder, "sqrt", x), value)


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum over lanes, in a fixed order."""

    def emit(builder: Any, x: Any) -> Any:
        width = LANES
        while width > 1:
            width //= 2
            mask = ir.VectorType(ir.IntType(32), width)
            low, high = (
                builder.shuffle_vector(x, x, ir.Constant(mask, list(range(start, start + width))))
                for start in (0, width)
            )
            x = builder.fadd(low, high)
        return builder.extract_element(x, ir.IntType(32)(0))

    return _operation(emit, value, returns=types.float64)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    value = _constant(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = _multiply_add(builder, value, x, _constant(coefficient))
    return value


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return _call(builder, "fmuladd", a, b, c)


# log 2 in two parts: the first has so few bits that its product with an exponent is exact.
_LOG2_HIGH = 726817 / 2**20
_LOG2_LOW = 4.7493250390316726e-07
# Added to a small number, this leaves the nearest integer in the lowest bits.
_ROUNDER = 1.5 * 2.0**52


@intrinsic
def exp(typing: Any, value: Any) -> Any:
    """e to the power of each lane, to rounding, for values up to 709. Zero below -708."""

    def emit(builder: Any, x: Any) -> Any:
        shifted = _multiply_add(builder, x, _constant(1 / math.log(2)), _constant(_ROUNDER))
        power = builder.fsub(shifted, _constant(_ROUNDER))
        rest = _multiply_add(builder, power, _constant(-_LOG2_HIGH), x)
        rest = _multiply_add(builder, power, _constant(-_LOG2_LOW), rest)
        series = _polynomial(builder, rest, [1 / math.factorial(i) for i in range(13)])
        exponent = builder.add(builder.bitcast(shifted, _INTEGERS), _constant(1023, _INTEGERS))
        scale = builder.bitcast(builder.shl(exponent, _constant(52, _INTEGERS)), _DOUBLES)
        vanishes = builder.fcmp_ordered("<", x, _constant(-708.0))
        return builder.select(vanishes, _constant(0.0), builder.fmul(series, scale))

    return _operation(emit, value)


@intrinsic
def log(typing: Any, value: Any) -> Any:
    """Logarithm of each lane, to rounding, for finite values above 1e-307. -inf below that."""

    def emit(builder: Any, x: Any) -> Any:
        # Split x into 2 ** power times a mantissa between 1 / sqrt 2 and sqrt 2.
        bits, shift = builder.bitcast(x, _INTEGERS), _constant(52, _INTEGERS)
        lowest = _constant(int(np.float64(math.sqrt(0.5)).view(np.int64)), _INTEGERS)
        power = builder.ashr(builder.sub(bits, lowest), shift)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(power, shift)), _DOUBLES)
        one = _constant(1.0)
        ratio = builder.fdiv(builder.fsub(mantissa, one), builder.fadd(mantissa, one))
        odd_terms = [2 / (2 * i + 1) for i in range(10)]
        series = builder.fmul(ratio, _polynomial(builder, builder.fmul(ratio, ratio), odd_terms))
        power = builder.sitofp(power, _DOUBLES)
        result = _multiply_add(builder, power, _constant(math.log(2)), series)
        result = builder.select(builder.fcmp_ordered("==", x, x), result, x)
        vanishes = builder.fcmp_ordered("<", x, _constant(1e-307))
        return builder.select(vanishes, _constant(-math.inf), result)

    return _operation(emit, value)


def _arithmetic_typer(context: Any) -> Any:
    def typer(left: Any, right: Any) -> Any:
        kinds = (left, right)
        if _lanes in kinds and all(isinstance(kind, _Lanes | types.Number) for kind in kinds):
            return _lanes(*(kind if kind == _lanes else types.float64 for kind in kinds))
        return None

    return typer


def _define_arithmetic(instruction: str, *operators: Callable[..., Any]) -> None:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        # `a + x * y` is fused here, as it is written, so that no optimiser gets to choose.
        for addend, product in ((a, b), (b, a)):
            if instruction == "fadd" and getattr(product, "opname", None) == "fmul":
                left, right = product.operands
                return _multiply_add(builder, left, right, addend)
        return getattr(builder, instruction)(a, b)

    _, codegen = _operation(emit)
    for python_operator in operators:
        type_callable(python_operator)(_arithmetic_typer)
        for kinds in ((_Lanes, _Lanes), (_Lanes, types.float64), (types.float64, _Lanes)):
            lower_builtin(python_operator, *kinds)(codegen)


_define_arithmetic("fadd", operator.add, operator.iadd)
_define_arithmetic("fsub", operator.sub, operator.isub)
_define_arithmetic("fmul", operator.mul, operator.imul)
_define_arithmetic("fdiv", operator.truediv, operator.itruediv)
