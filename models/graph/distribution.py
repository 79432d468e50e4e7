"""The bridge from a distribution written as a small class to a PyMC random variable."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.tensor.random.op import RandomVariable

# PyMC 6 compiles with Numba, and says so whenever a draw goes through NumPy. Ours are meant to.
warnings.filterwarnings("ignore", message="Numba will use object mode to run _WholeArray")


class Distribution(ABC):
    """The distribution of one whole array of fixed shape. Nothing broadcasts."""

    shape: tuple[int, ...]
    dtype = "float64"

    @abstractmethod
    def draw(self, rng: np.random.Generator, *parameters: np.ndarray) -> np.ndarray:
        """One draw, from NumPy values."""

    @abstractmethod
    def logp(self, value: Any, *parameters: Any) -> Any:
        """Symbolic log density: one term for each cluster or each unit."""

    @abstractmethod
    def typical(self, *parameters: Any) -> Any:
        """A symbolic point of positive density, from which samplers may start."""

    def declare(self, name: str, parameters: Sequence[Any], dims: Sequence[Any], **how: Any) -> Any:
        """Add the variable to the model in context. `how` goes to `Model.register_rv`."""
        tensors = [pt.as_tensor(parameter) for parameter in parameters]
        ranks = [*(tensor.ndim for tensor in tensors), len(self.shape)]
        *inputs, output = (
            "(" + ",".join(f"a{i}_{axis}" for axis in range(rank)) + ")"
            for i, rank in enumerate(ranks)
        )
        label = type(self).__name__
        op = _WholeArray(
            self, name=label, signature=f"{','.join(inputs)}->{output}", dtype=self.dtype
        )
        # PyTensor 3 deprecates a plain call of the op, and PyTensor 2 lacks what replaces it.
        _, variable = op.make_node(pytensor.shared(np.random.default_rng()), None, *tensors).outputs
        return pm.modelcontext(None).register_rv(variable, name, dims=tuple(dims), **how)


class _WholeArray(RandomVariable):
    __props__ = (*RandomVariable.__props__, "distribution")  # type: ignore[assignment]

    def __init__(self, distribution: Distribution, **properties: Any) -> None:
        super().__init__(**properties)
        self.distribution = distribution
        self._print_name = (self.name, f"\\operatorname{{{self.name}}}")

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> Any:
        return [pt.constant(size, dtype="int64") for size in self.distribution.shape]

    def rng_fn(self, rng: np.random.Generator, *args: Any) -> np.ndarray:  # type: ignore[override]
        *parameters, size = args
        if size:
            raise NotImplementedError(f"{self.name} is drawn whole, and takes no size.")
        return self.distribution.draw(rng, *parameters)


@_logprob.register(_WholeArray)
def _logp(op: _WholeArray, values: Any, rng: Any, size: Any, *parameters: Any, **_: Any) -> Any:
    return op.distribution.logp(values[0], *parameters)


@_support_point.register(_WholeArray)
def _typical(op: _WholeArray, variable: Any, rng: Any, size: Any, *parameters: Any) -> Any:
    return pt.broadcast_to(op.distribution.typical(*parameters), op.distribution.shape)
