"""Whether a saved run belongs to a mixture, though made by another release or processor.

Integers and names must agree exactly. Floats need to agree only up to rounding, since the defaults
of a prior, and the user's own logarithms, differ in their last bits between processors.
"""

import hashlib
import json
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..data.errors import warn
from ..data.schema.layout import Layout
from ..models.mixture import Mixture
from ..samplers.gibbs.sweep import Sweep
from ..samplers.runs.chain import section
from ..samplers.runs.watch import Record
from ..samplers.unknown_k.population import resized

# For a prior's numbers, which may have been through a matrix inverse.
PRIOR_TOLERANCE = 1e-8
# For sums over the data, as a share of the size of their terms.
SUM_TOLERANCE = 1e-13

Description = dict[str, Any]


def recognise(readings: Iterable[Mixture], matches: Callable[[Mixture], bool]) -> Mixture | None:
    """The first reading of a call that a saved run belongs to.

    The first of `readings` is the call as it is meant today. Any others are the same call under
    the defaults of earlier releases, and are built only if it comes to them.
    """
    for number, mixture in enumerate(readings):
        if matches(mixture):
            if number:
                warn(
                    "This run began under the default prior of an earlier kronmix, and goes on "
                    "under that prior. A new run would get today's default."
                )
            return mixture
    return None


def description(mixture: Mixture) -> Description:
    """All that the posterior depends on, in JSON values."""
    return {
        "layout": json.loads(mixture.layout.to_json()),
        "arrays": [_sketch(array) for array in mixture.fixed_arrays()],
    }


def describes(saved: Description, mixture: Mixture) -> bool:
    """Whether an earlier `description` is of this mixture."""
    arrays = [_sketch(array) for array in mixture.fixed_arrays()]
    return (
        len(arrays) == len(saved["arrays"])
        and all(map(_same_sketch, arrays, saved["arrays"]))
        and _same_layout(Layout.from_json(json.dumps(saved["layout"])), mixture)
    )


def has_digest(digest: str, mixture: Mixture) -> bool:
    """Whether the mixture is, to the last bit, the one of which format 1 kept only a digest."""
    return digest == _digest(mixture.layout.to_json(), mixture.fixed_arrays())


def explains(mixture: Mixture, record: Record | None) -> bool:
    """Whether a chain's state has the mixture's variables, and its last draw's log likelihood.

    This checks the data and the structure, but not the prior.
    """
    if not record or "state/allocation" not in record:
        return True
    state = section(record, "state")
    if "n_components" in mixture.layout.prior and "means" in state:
        mixture = resized(mixture, len(state["means"]))
    sweep = Sweep(mixture)
    if any(name not in sweep.variables for name in state) or any(
        sweep.variables[name].shape != value.shape for name, value in state.items()
    ):
        return False
    sweep.load(state)
    sweep.allocate()
    saved = record.get("draw/log_lik", np.empty(0))[-1:]
    return np.allclose(saved, sweep.membership.log_lik.sum(), rtol=1e-10, atol=1e-8)


def matches_first_fit(digest: str, layout: str, y: np.ndarray, mixture: Mixture) -> bool:
    """Whether a first-release result, which holds its layout and data, is of this mixture."""
    data, *others = mixture.fixed_arrays()
    return (
        _same_sketch(_sketch(data), _sketch(y))
        and _same_layout(Layout.from_json(layout), mixture)
        # Only the digest tells of the map. Saving may have changed the bits of a NaN in `y`.
        and any(digest == _digest(layout, [values, *others]) for values in (data, y))
    )


def _digest(text: str, arrays: Iterable[np.ndarray]) -> str:
    digest = hashlib.sha256(text.encode())
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def _sketch(array: np.ndarray) -> Description:
    """A digest of integers. Of floats, a digest of the gaps and a weighted sum of each variable."""
    shape = str(array.shape)
    if array.dtype.kind != "f":
        return {"digest": _digest(shape, [array.astype("<i8")]), "sums": [], "sizes": []}
    columns = array.reshape(-1, array.shape[-1]).T
    # Unequal weights notice a change of order. NumPy never changes a bit generator's raw stream.
    weights = 1 + np.random.PCG64(0).random_raw(columns.shape[1]) / 2.0**64
    sums, sizes = [], []
    for column in columns:
        terms = weights * np.nan_to_num(column) / (2 * len(column))
        sums.append(float(terms.sum()))
        sizes.append(float(np.abs(terms).sum()))
    return {"digest": _digest(shape, [np.isnan(array)]), "sums": sums, "sizes": sizes}


def _same_sketch(one: Description, other: Description) -> bool:
    if one["digest"] != other["digest"]:
        return False
    apart = np.abs(np.subtract(one["sums"], other["sums"]))
    return bool((apart <= SUM_TOLERANCE * np.array(one["sizes"])).all())


def _same_layout(saved: Layout, mixture: Mixture) -> bool:
    largest = max(abs(side.reduce(mixture.data.values, None)) for side in (np.fmin, np.fmax))
    one, other = (json.loads(layout.to_json()) for layout in (saved, mixture.layout))
    return _agree(one, other, "", SUM_TOLERANCE * largest)


def _agree(one: Any, other: Any, name: str, noise: float) -> bool:
    """Whether two JSON values agree up to rounding. `noise` is that of a mean of the data."""
    if one == other:
        return True
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_agree(one[k], other[k], k, noise) for k in one)
    left, right = _floats(one), _floats(other)
    if left is not None and right is not None and left.shape == right.shape:
        return bool((np.abs(left - right) <= _allowance(left, name, noise)).all())
    if isinstance(one, list) and isinstance(other, list) and len(one) == len(other):
        return all(_agree(a, b, name, noise) for a, b in zip(one, other, strict=True))
    return False


def _floats(value: Any) -> np.ndarray | None:
    try:
        array = np.array(value)
    except ValueError:  # lists of unequal lengths
        return None
    return array if array.dtype.kind == "f" else None


def _allowance(values: np.ndarray, name: str, noise: float) -> np.ndarray:
    """How far rounding can move each value. One that should be zero is all rounding."""
    if name == "centre":
        return noise + SUM_TOLERANCE * np.abs(values)
    is_matrix = name.endswith(("rate", "covariance", "correlation"))
    if is_matrix and values.ndim > 1 and values.shape[-1] == values.shape[-2]:
        roots = np.sqrt(np.abs(np.einsum("...ii->...i", values)))
        return PRIOR_TOLERANCE * roots[..., :, None] * roots[..., None, :]
    return PRIOR_TOLERANCE * np.abs(values)
