"""Up to `FEW` small matrices side by side, one in each lane of a vector register.

Factorising a small matrix is mostly waiting for square roots and quotients, and a batch waits
once for all. `batched` shows an array's last axis as lanes, so the functions of `linalg` serve
a batch as they serve one matrix. Lanes that are not needed must still hold valid numbers.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload
from numba.np.arrayobj import populate_array

from .compiled import inlined, kernel
from .lanes import Lanes, log, sqrt

FEW = 8
# Stirling's series is exact to rounding from here on. Its terms are in 1/x, 1/x³ and so on.
_STIRLING_FROM = 10
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)


@intrinsic
def batched(typing: Any, array: Any) -> Any:
    """An array (..., FEW), as an array (...) whose entries have `FEW` lanes."""
    if array.layout != "C" or array.dtype != types.float64:
        return None
    kind = types.Array(Lanes(FEW), array.ndim - 1, "C", aligned=False)

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source = context.make_array(array)(context, builder, args[0])
        result = context.make_array(kind)(context, builder)
        populate_array(
            result,
            data=builder.bitcast(source.data, result.data.type),
            shape=cgutils.unpack_tuple(builder, source.shape)[:-1],
            strides=cgutils.unpack_tuple(builder, source.strides)[:-1],
            itemsize=8 * FEW,
            meminfo=None,
        )
        return result._getvalue()

    return kind(array), codegen


@inlined
def log_gamma(x: Any) -> Any:
    """`math.lgamma` of each lane, for values from 1e-290 to 1e30."""
    passed = x
    for step in range(1, _STIRLING_FROM):
        passed *= x + step
    far = x + _STIRLING_FROM
    inverse = 1.0 / far
    series = 0.0
    for coefficient in _STIRLING[::-1]:
        series = series * (inverse * inverse) + coefficient
    return (far - 0.5) * log(far) - far + 0.5 * math.log(math.tau) + series * inverse - log(passed)


def _extend(function: Callable[..., Any], on_lanes: Any) -> None:
    """Let kernels call a function of `math` on lanes."""

    def call(x: Any) -> Any:
        return on_lanes(x)

    @overload(function, jit_options={"_nrt": False})
    def choose(x: Any) -> Any:
        return call if isinstance(x, Lanes) else None


_extend(math.sqrt, sqrt)
_extend(math.log, log)
_extend(math.lgamma, log_gamma)


@kernel
def set_identities(matrices: np.ndarray, size: int) -> None:
    """Put the identity in each lane of an array (size, size, FEW)."""
    lanes = batched(matrices)
    for i in range(size):
        for j in range(size):
            lanes[i, j] = 1.0 if i == j else 0.0
