"""A call of `km.cluster`, and the models and EM problems that it stands for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from .. import models
from ..data.deviant import parse_deviant
from ..data.labels import encode_labels
from ..data.measurement.options import parse_measurement
from ..data.measurement.scheme import Measurement
from ..data.schema.structures import STRUCTURES
from ..data.schema.trends import TRENDS
from ..data.times import mode_times
from ..estimators.problem import Problem
from ..estimators.stepwise.search import ModelSpace
from ..estimators.stepwise.trials import ModelChoice

BUILDERS = {2: "gaussian_mixture", 3: "matrix_mixture"}


@dataclass(frozen=True)
class ClusterRequest:
    """The data, the values that each axis may take, and the arguments that pass through.

    Attributes
    ----------
    transforms : the values of `transform`, by their names in the search.
    given : the builder's other arguments that are not None.
    """

    data: xr.DataArray
    ks: Sequence[int]
    families: Sequence[str]
    transforms: Mapping[str, Any]
    means: Sequence[str]
    covariances: Sequence[Sequence[str]]
    observed_as: Any
    given: Mapping[str, Any]

    @property
    def builder(self) -> str:
        if "neighbors" in self.given:
            return "spatial_mixture"
        return BUILDERS.get(self.data.ndim, "tensor_mixture")

    @property
    def measurement(self) -> Measurement:
        return parse_measurement(self.data, next(iter(self.transforms.values())), self.observed_as)

    @property
    def plainest(self) -> ModelChoice:
        transform, codes = next(iter(self.transforms)), tuple(one[0] for one in self.covariances)
        return ModelChoice(self.ks[0], self.families[0], transform, self.means[0], codes)

    def chosen(self, model: ModelChoice) -> dict[str, Any]:
        """The builder's arguments that the search or the noticing set."""
        arguments = {"covariance": model.covariance, "mean": model.mean, "family": model.family}
        measured = {"transform": self.transforms[model.transform], "observed_as": self.observed_as}
        return arguments | {name: value for name, value in measured.items() if value is not None}

    def build(self, model: ModelChoice) -> pm.Model:
        with pm.Model(model=None):
            builder = getattr(models, self.builder)
            return builder(self.data, model.k, **self.chosen(model), **self.given)

    def space(self, values: np.ndarray, units: np.ndarray) -> ModelSpace:
        """The search of `values`, which stand for these units with no value left in an interval."""
        data, ks = self.data.isel(unit=units).copy(data=values), self.ks
        known = encode_labels(self.given.get("labels"), self.data.get_index("unit"), ks[0])[0]
        # EM has only the uniform deviant, which stands in for the normal one.
        deviant = self.given.get("deviant")
        bounds = parse_deviant("uniform" if isinstance(deviant, str) else deviant, data)[1]
        models_of_time = [
            [
                STRUCTURES[next((c for c in codes if "EXP" in c), codes[0])]
                for codes in self.covariances
            ]
        ]
        trend = max((TRENDS[mean] for mean in self.means), key=lambda one: one.n_polynomial)
        times = mode_times([data.get_index(dim) for dim in data.dims[1:]], models_of_time, trend)
        problems = {
            name: Problem.of(
                values, known[units], self._exact(data, transform), bounds=bounds, times=times
            )
            for name, transform in self.transforms.items()
        }
        return ModelSpace(ks, self.families, problems, self.means, self.covariances)

    def _exact(self, data: xr.DataArray, transform: Any) -> Measurement:
        """The transforms as the builder would apply them: a single word leaves the ratings out."""
        transforms = parse_measurement(self.data, transform, self.observed_as).transforms
        return Measurement(transforms, Measurement.plain(data.shape[-1]).recordings)
