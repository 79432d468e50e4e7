"""Values that a trace must record, and that the model was built around."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor.sharedvar import TensorSharedVariable

from ...data.errors import DataError


class _FixedData(TensorSharedVariable):
    def set_value(self, new_value: Any, borrow: bool = False) -> None:
        if not np.array_equal(new_value, self.get_value(borrow=True)):
            raise DataError(
                f"{self.name} cannot be changed, since the priors, the density and the samplers "
                "were all built from it. Call the builder again with the new values."
            )


def declare_constant(name: str, values: np.ndarray, dims: Sequence[str]) -> None:
    """As `pm.Data`, but `pm.set_data` is refused."""
    kind = pt.TensorType(values.dtype, (None,) * values.ndim)
    variable = _FixedData(type=kind, value=values.copy(), strict=False, name=name)
    pm.modelcontext(None).register_data_var(variable, dims=tuple(dims))
