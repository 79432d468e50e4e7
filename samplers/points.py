"""Between a PyMC point, whose values are unconstrained, and the natural values of a sweep."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import constant_fold
from scipy.special import expit, logit, softmax

from ..data.errors import DataError
from ..kernels.normal.roots import pack_roots
from ..models.graph.trends import TrendTransform
from ..models.graph.wishart import RootTransform

Map = Callable[[np.ndarray], np.ndarray]


class Codec(NamedTuple):
    """One variable's key in a point, and its transform in NumPy, which needs no compiling."""

    key: str
    forward: Map
    backward: Map


def codec(model: pm.Model, name: str) -> Codec:
    variable = model[name]
    key, transform = model.rvs_to_values[variable].name, model.rvs_to_transforms[variable]
    if transform is None:
        return Codec(key, np.ndarray.copy, np.asarray)
    if transform.name not in _TRANSFORMS:
        raise DataError(f"The Gibbs steps do not know the {transform.name} transform of {name}.")
    return Codec(key, *_TRANSFORMS[transform.name](transform, variable))


def _log(transform: Any, variable: Any) -> tuple[Map, Map]:
    return lambda value: np.asarray(np.log(value)), np.exp


def _log_odds(transform: Any, variable: Any) -> tuple[Map, Map]:
    return lambda value: np.asarray(logit(value)), expit


def _simplex(transform: Any, variable: Any) -> tuple[Map, Map]:
    def forward(value: np.ndarray) -> np.ndarray:
        logs = np.log(value)
        return logs[..., :-1] - logs.sum(axis=-1, keepdims=True) / logs.shape[-1]

    def backward(value: np.ndarray) -> np.ndarray:
        return softmax(np.concatenate([value, -value.sum(-1, keepdims=True)], axis=-1), axis=-1)

    return forward, backward


def _interval(transform: Any, variable: Any) -> tuple[Map, Map]:
    limits = transform.args_fn(*variable.owner.inputs)
    low, *rest = constant_fold([pt.as_tensor(limit) for limit in limits if limit is not None])
    if not rest:
        return lambda value: np.asarray(np.log(value - low)), lambda value: low + np.exp(value)
    (high,) = rest

    def forward(value: np.ndarray) -> np.ndarray:
        return np.asarray(np.log((value - low) / (high - value)))

    return forward, lambda value: low + (high - low) * expit(value)


def _root(transform: RootTransform, variable: Any) -> tuple[Map, Map]:
    size, n_entries = transform.size, len(transform.rows)

    def forward(value: np.ndarray) -> np.ndarray:
        packed = np.empty((*value.shape[:-2], n_entries))
        if not pack_roots(value.copy().reshape(-1, size, size), packed.reshape(-1, n_entries)):
            raise np.linalg.LinAlgError(f"{variable.name} is not positive definite.")
        return packed

    def backward(value: np.ndarray) -> np.ndarray:
        return transform.rebuild(value, np.exp)

    return forward, backward


def _trend(transform: TrendTransform, variable: Any) -> tuple[Map, Map]:
    return lambda value: np.ascontiguousarray(transform.forward(value)), transform.backward


_TRANSFORMS = {
    "log": _log,
    "logodds": _log_odds,
    "simplex": _simplex,
    "interval": _interval,
    "root": _root,
    "trend": _trend,
}
