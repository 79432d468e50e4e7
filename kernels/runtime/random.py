"""NumPy's generators inside kernels, and the simple draws."""

import ctypes
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .compiled import kernel

# Gamma draws of tiny shape underflow to zero, whose logarithm would poison a chain.
SMALLEST_SHARE = 1e-100

_FUNCTIONS = ("next_uint64", "next_uint32", "next_double")


class Stream:
    """A NumPy generator, and a handle by which kernels draw from that same generator.

    Numba spends 10 µs on taking in a `Generator`, at every call. The handle is a plain array
    of the addresses in NumPy's documented ctypes interface, and stays valid while the stream lives.
    """

    def __init__(self, rng: np.random.Generator | int | None = None) -> None:
        self.handle = np.zeros(1 + len(_FUNCTIONS), dtype=np.uintp)
        self.use(np.random.default_rng(rng))

    def use(self, rng: np.random.Generator) -> None:
        """Draw from `rng` from now on, also in kernels that were bound earlier."""
        self.rng = rng
        interface = rng.bit_generator.ctypes
        functions = (ctypes.cast(getattr(interface, name), ctypes.c_void_p) for name in _FUNCTIONS)
        self.handle[:] = [interface.state_address, *(f.value or 0 for f in functions)]

    def __reduce__(self) -> tuple[type, tuple[np.random.Generator]]:
        # Addresses mean nothing in a copy or in another process.
        return Stream, (self.rng,)


@intrinsic
def generator(typing: Any, handle: Any) -> Any:
    """Inside a kernel, the `Generator` behind a stream's handle."""
    kind = types.NumPyRandomGeneratorType("NumPyRandomGeneratorType")

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        addresses = context.make_array(handle)(context, builder, args[0]).data
        bits_kind = types.NumPyRandomBitGeneratorType("bit_generator")
        bits = cgutils.create_struct_proxy(bits_kind)(context, builder)
        for position, name in enumerate(("state", *(f"fnptr_{name}" for name in _FUNCTIONS))):
            setattr(bits, name, builder.load(cgutils.gep(builder, addresses, position)))
        result = cgutils.create_struct_proxy(kind)(context, builder)
        result.bit_generator = bits._getvalue()
        return result._getvalue()

    return kind(handle), codegen


@kernel
def uniform(handle: np.ndarray) -> float:
    """One draw from [0, 1)."""
    return generator(handle).random()


@kernel
def fill_uniform(handle: np.ndarray, values: np.ndarray) -> None:
    """As `rng.random(out=values)` for a vector, which some builds of NumPy do at half the speed."""
    for i in range(len(values)):
        values[i] = uniform(handle)


@kernel
def normal(handle: np.ndarray) -> float:
    """One standard normal draw."""
    return generator(handle).standard_normal()


@kernel
def gamma(handle: np.ndarray, shape: float) -> float:
    """One gamma draw of rate one."""
    return max(generator(handle).standard_gamma(shape), SMALLEST_SHARE)


@kernel
def dirichlet(handle: np.ndarray, values: np.ndarray) -> None:
    """Replace the concentrations in `values` by a draw."""
    mass = 0.0
    for i in range(len(values)):
        values[i] = gamma(handle, values[i])
        mass += values[i]
    for i in range(len(values)):
        values[i] /= mass
