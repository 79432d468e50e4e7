"""What the scikit-learn classes share: parameters, input checks and fitting."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from joblib import Parallel, delayed
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from ..data.checks import check_count
from ..data.errors import DataError
from ..data.measurement.options import check_family, parse_measurement
from ..data.schema.families import CLUSTER_FAMILIES
from ..data.schema.trends import parse_mean
from .problem import Problem
from .search import Job, SearchResult
from .settings import Settings, as_seed

ARRAY_RULES = {"dtype": np.float64, "allow_nd": True, "ensure_all_finite": "allow-nan"}


class _NoMethod:
    """Stores the parameter `transform`, but hides it from `hasattr`.

    scikit-learn takes whatever has an attribute of that name for a transformer.
    """

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        raise AttributeError(
            'transform is a parameter, not a method. Use get_params()["transform"].'
        )

    def __set__(self, instance: Any, value: Any) -> None:
        vars(instance)["transform"] = value


class MixtureEstimator(BaseEstimator):
    """Base of `KroneckerMixture` and `MixtureDiscriminant`, which document the parameters."""

    unit_shape_: tuple[int, ...]
    transform = _NoMethod()

    def __init__(
        self,
        n_components: Any = 1,
        covariance: Any = "VVV",
        *,
        unit_shape: Sequence[int] | None = None,
        mean: str = "free",
        family: str = "normal",
        transform: Any = None,
        criterion: str = "bic",
        n_init: int | None = None,
        max_iter: int = 1000,
        tol: float = 1e-8,
        regularization: float | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.n_components = n_components
        self.covariance = covariance
        self.unit_shape = unit_shape
        self.mean = mean
        self.family = family
        self.transform = transform
        self.criterion = criterion
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.regularization = regularization
        self.n_jobs = n_jobs
        self.random_state = random_state

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters by name. None of them is an estimator, so `deep` changes nothing."""
        return {name: vars(self)[name] for name in self._get_param_names()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An estimator that an earlier release pickled lacks these.
        super().__setstate__({"family": "normal", "transform": None} | state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.three_d_array = True
        return tags

    def _settings(self) -> Settings:
        starts = None if self.n_init is None else check_count("n_init", self.n_init)
        seed = as_seed("random_state", self.random_state)
        return Settings(self.criterion, starts, self.max_iter, self.tol, self.regularization, seed)

    def _set_shape(self, X: np.ndarray) -> None:
        self._given_shape = X.shape[1:]
        shape = X.shape[1:] if self.unit_shape is None else self.unit_shape
        sizes = shape if isinstance(shape, Iterable) else [shape]
        self.unit_shape_ = tuple(check_count("unit_shape", size) for size in sizes)
        if not self.unit_shape_:
            raise DataError("unit_shape is empty. Give the size of each mode, such as (4, 2).")

    def _problem(self, X: np.ndarray) -> Problem:
        """The checked training data as a problem. Sets `unit_shape_`."""
        self._set_shape(X)
        trend = parse_mean(self.mean)
        values, heavy = self._as_units(X), CLUSTER_FAMILIES[check_family(self.family)].has_tails
        measurement = parse_measurement(xr.DataArray(values), self.get_params()["transform"])
        return Problem.of(values, None, measurement, has_tails=heavy).with_trend(trend)

    def _new_units(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return self._as_units(validate_data(self, X, reset=False, **ARRAY_RULES))

    def _as_units(self, X: np.ndarray) -> np.ndarray:
        shape = self.unit_shape_
        cells = math.prod(shape)
        # Axes of length one aside, the modes must be the unit's: a transposed unit is a mistake.
        modes = [[size for size in sizes if size != 1] for sizes in (X.shape[1:], shape)]
        if X.shape[1:] != (cells,) and modes[0] != modes[1]:
            raise DataError(
                f"X has units of shape {X.shape[1:]}, but the model's have the shape {shape}. "
                f"Give units of that shape or rows of {cells} cells, or change unit_shape."
            )
        return X.reshape(len(X), *shape)

    def _map(
        self, function: Callable[[Job], SearchResult], jobs: Sequence[Job]
    ) -> list[SearchResult]:
        return Parallel(self.n_jobs, prefer="threads")(map(delayed(function), jobs))
