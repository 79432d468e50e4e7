"""A Numba type for one value of each of `LANES` units, held in vector registers.

Kernels read like scalar code on these values, and the loop over units is a vector instruction
by construction, not by the grace of an optimiser. LLVM cuts the vector to the machine's width;
several registers to a value hide the latency of each operation.

Values support `+ - * /` with each other and with scalars. Loads and stores are unchecked.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.core.typeconv import Conversion
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

LANES = 32
# AVX-512's registers hold eight values of `LANES` units, and those of other processors two. There,
# a loop that keeps more values takes the units a part at a time, or it would wait for memory.
_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
PART, SLIVER = (LANES, LANES) if "+avx512f" in _FEATURES else (LANES // 2, LANES // 4)
_BYTES_AHEAD = 2048


class Lanes(types.Type):
    """The type of `width` values side by side. A number converts to it, as that in every lane."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"Lanes{width}")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Number) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, types.Number) else None


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), kind.width))


def padded(count: int) -> int:
    """The least multiple of `LANES` that holds `count` units."""
    return -(-count // LANES) * LANES


def aligned(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    memory = np.zeros(size + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + size].reshape(shape)


def _constant(value: float, kind: Any) -> Any:
    return ir.Constant(kind, [value] * kind.count)


def _integers(kind: Any, bits: int = 64) -> Any:
    return ir.VectorType(ir.IntType(bits), kind.count)


def _call(builder: Any, name: str, *args: Any) -> Any:
    kind = args[0].type
    function = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(kind, [kind] * len(args)), f"llvm.{name}.v{kind.count}f64"
    )
    return builder.call(function, args)


@lower_cast(types.Number, Lanes)
def _widen(context: Any, builder: Any, kind: Any, lanes: Lanes, value: Any) -> Any:
    if kind == lanes:
        return value
    doubles, scalar = (
        context.get_value_type(lanes),
        context.cast(builder, value, kind, types.float64),
    )
    first = builder.insert_element(_constant(0.0, doubles), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _constant(0, _integers(doubles, 32)))


def _lanes_among(kinds: Any) -> Lanes:
    """The type of the first value that has lanes. Scalars alone stand for `LANES` units."""
    return next((kind for kind in kinds if isinstance(kind, Lanes)), Lanes(LANES))


def _operation(emit: Callable[..., Any], *kinds: Any, returns: Any = None) -> Any:
    """Signature and code of an intrinsic whose arguments are lanes, or scalars for all lanes."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = _lanes_among(signature.args)
        pairs = zip(signature.args, args, strict=True)
        return emit(builder, *(_widen(context, builder, kind, lanes, arg) for kind, arg in pairs))

    return (returns or _lanes_among(kinds))(*kinds), codegen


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


def _loader(width: int) -> Any:
    @intrinsic
    def load(typing: Any, array: Any, index: Any) -> Any:
        if array.layout != "C" or len(index) != array.ndim:
            return None
        whole = {types.float64: False, types.int64: True}[array.dtype]

        def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            doubles = context.get_value_type(signature.return_type)
            kind = _integers(doubles) if whole else doubles
            values = builder.load(_address(context, builder, signature, args, kind), align=8)
            return builder.sitofp(values, doubles) if whole else values

        return Lanes(width)(array, index), codegen

    return load


# So many consecutive values of a C-contiguous array, from an index tuple on, as floats.
load, load_part, load_sliver = _loader(LANES), _loader(PART), _loader(SLIVER)


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """The inverse of `load`. An int64 array takes the values truncated, if they fit 32 bits."""
    if array.layout != "C" or len(index) != array.ndim:
        return None
    whole = {types.float64: False, types.int64: True}[array.dtype]

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> None:
        values = _widen(context, builder, signature.args[2], _lanes_among([value]), args[2])
        if whole:
            # Only AVX-512 converts a vector to 64 bits in one go.
            values = builder.fptosi(values, _integers(values.type, 32))
            values = builder.sext(values, _integers(values.type))
        builder.store(values, _address(context, builder, signature, args, values.type), align=8)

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
def add_product(typing: Any, addend: Any, left: Any, right: Any) -> Any:
    """`addend + left * right`, rounded once at any width."""
    return _operation(lambda builder, c, a, b: _multiply_add(builder, a, b, c), addend, left, right)


@intrinsic
def if_less(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`then` where `left < right`, else `otherwise`."""

    def emit(builder: Any, a: Any, b: Any, x: Any, y: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), x, y)

    return _operation(emit, left, right, then, otherwise)


@intrinsic
def between(typing: Any, value: Any, low: Any, high: Any) -> Any:
    """Whether a number, or every lane of a value, lies strictly between two numbers."""
    if not isinstance(value, Lanes):
        signature = types.boolean(types.float64, types.float64, types.float64)
        return signature, lambda context, builder, _, args: _inside(builder, *args)

    def emit(builder: Any, *args: Any) -> Any:
        bits = builder.bitcast(_inside(builder, *args), ir.IntType(value.width))
        return builder.icmp_signed("==", bits, bits.type(-1))

    return _operation(emit, value, low, high, returns=types.boolean)


def _inside(builder: Any, value: Any, low: Any, high: Any) -> Any:
    above, below = builder.fcmp_ordered("<", low, value), builder.fcmp_ordered("<", value, high)
    return builder.and_(above, below)


@intrinsic
def nan_to_zero(typing: Any, value: Any) -> Any:
    """Zero in the lanes that hold NaN."""

    def emit(builder: Any, x: Any) -> Any:
        return builder.select(builder.fcmp_ordered("==", x, x), x, _constant(0.0, x.type))

    return _operation(emit, value)


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    """Square root of each lane."""

    return _operation(lambda builder, x: _call(builder, "sqrt", x), value)


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum over lanes, in a fixed order."""

    def emit(builder: Any, x: Any) -> Any:
        width = x.type.count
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
    value = _constant(coefficients[-1], x.type)
    for coefficient in coefficients[-2::-1]:
        value = _multiply_add(builder, value, x, _constant(coefficient, x.type))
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
        constant, integers = partial(_constant, kind=x.type), _integers(x.type)
        shifted = _multiply_add(builder, x, constant(1 / math.log(2)), constant(_ROUNDER))
        power = builder.fsub(shifted, constant(_ROUNDER))
        rest = _multiply_add(builder, power, constant(-_LOG2_HIGH), x)
        rest = _multiply_add(builder, power, constant(-_LOG2_LOW), rest)
        series = _polynomial(builder, rest, [1 / math.factorial(i) for i in range(13)])
        exponent = builder.add(builder.bitcast(shifted, integers), _constant(1023, integers))
        scale = builder.bitcast(builder.shl(exponent, _constant(52, integers)), x.type)
        vanishes = builder.fcmp_ordered("<", x, constant(-708.0))
        return builder.select(vanishes, constant(0.0), builder.fmul(series, scale))

    return _operation(emit, value)


@intrinsic
def log(typing: Any, value: Any) -> Any:
    """Logarithm of each lane, to rounding, for finite values above 1e-307. -inf below that."""

    def emit(builder: Any, x: Any) -> Any:
        constant, integers = partial(_constant, kind=x.type), _integers(x.type)
        # Split x into 2 ** power times a mantissa between 1 / sqrt 2 and sqrt 2.
        bits, shift = builder.bitcast(x, integers), _constant(52, integers)
        lowest = _constant(int(np.float64(math.sqrt(0.5)).view(np.int64)), integers)
        power = builder.ashr(builder.sub(bits, lowest), shift)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(power, shift)), x.type)
        one = constant(1.0)
        ratio = builder.fdiv(builder.fsub(mantissa, one), builder.fadd(mantissa, one))
        odd_terms = [2 / (2 * i + 1) for i in range(10)]
        series = builder.fmul(ratio, _polynomial(builder, builder.fmul(ratio, ratio), odd_terms))
        power = builder.sitofp(builder.trunc(power, _integers(x.type, 32)), x.type)
        result = _multiply_add(builder, power, constant(math.log(2)), series)
        result = builder.select(builder.fcmp_ordered("==", x, x), result, x)
        vanishes = builder.fcmp_ordered("<", x, constant(1e-307))
        return builder.select(vanishes, constant(-math.inf), result)

    return _operation(emit, value)


def _arithmetic_typer(context: Any) -> Any:
    def typer(left: Any, right: Any) -> Any:
        kinds = (left, right)
        lanes = _lanes_among(kinds)
        if lanes in kinds and all(
            kind == lanes or isinstance(kind, types.Number) for kind in kinds
        ):
            return lanes(*(kind if kind == lanes else types.float64 for kind in kinds))
        return None

    return typer


def _define_arithmetic(instruction: str, *operators: Callable[..., Any]) -> None:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        # `a + x * y` is fused here, as it is written, so that no optimiser gets to choose.
        # Batches of matrices are left unfused, and so round as a single matrix does.
        fuses = instruction == "fadd" and a.type.count >= PART
        for addend, product in ((a, b), (b, a)):
            if fuses and getattr(product, "opname", None) == "fmul":
                left, right = product.operands
                return _multiply_add(builder, left, right, addend)
        return getattr(builder, instruction)(a, b)

    _, codegen = _operation(emit)
    for python_operator in operators:
        type_callable(python_operator)(_arithmetic_typer)
        for kinds in ((Lanes, Lanes), (Lanes, types.float64), (types.float64, Lanes)):
            lower_builtin(python_operator, *kinds)(codegen)


_define_arithmetic("fadd", operator.add, operator.iadd)
_define_arithmetic("fsub", operator.sub, operator.isub)
_define_arithmetic("fmul", operator.mul, operator.imul)
_define_arithmetic("fdiv", operator.truediv, operator.itruediv)
