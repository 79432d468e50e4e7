"""The parameters that results report, each as draws, as a mean or as an interval."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ...data.covariates.design import in_own_units, term_names
from ...data.errors import DataError
from ...data.schema.layout import WEIGHT_COEFFICIENTS
from ...data.schema.trends import POLYNOMIAL_TERMS, along_first_mode
from ...data.schema.variables import COVARIANCE
from ..trace.axes import Axes
from ..trace.families import cluster_draws
from ..trace.memory import check_size
from ..trace.parameters import Parameters
from . import measured


class Reduction(NamedTuple):
    """What is made of the draws: a function of (draw, ...), and the axes that replace the first."""

    apply: Callable[[np.ndarray], np.ndarray]
    front: dict[str, Any]


MEAN = Reduction(lambda values: values.mean(axis=0), {})
SPREAD = Reduction(lambda values: values.std(axis=0, ddof=1), {})


def bounds(prob: float) -> Reduction:
    """The limits of the central interval that holds `prob`."""
    if not (isinstance(prob, float | np.floating) and 0 < prob < 1):
        raise DataError(f"prob={prob!r} is not a probability. Give one such as 0.9.")
    tails = [(1 - prob) / 2, (1 + prob) / 2]
    return Reduction(lambda v: np.quantile(v, tails, axis=0), {"bound": ["lower", "upper"]})


class Quantities:
    """Each public method is one quantity. A model with clusters per wave gives lists."""

    NAMES: tuple[str, ...] = ("weights", "shares", "transitions", "means", "covariances")
    NAMES += ("profiles", "tail_df", "powers", "level_probabilities")
    NAMES += ("coefficients", "effects", "transition_effects")

    def __init__(self, parameters: Parameters, axes: Axes, reduction: Reduction = MEAN) -> None:
        self._parameters, self._axes, self._reduction = parameters, axes, reduction

    def named(self, name: str, also: tuple[str, ...] = ()) -> Any:
        if name not in self.NAMES:
            known = ", ".join(map(repr, self.NAMES + also))
            raise DataError(f"{name!r} is not a quantity of a fit. Use one of {known}.")
        return getattr(self, name)()

    def _label(self, values: np.ndarray, name: str, axes: dict[str, Any]) -> xr.DataArray:
        return self._axes.array(self._reduction.apply(values), self._reduction.front | axes, name)

    def _by_cluster_set(self, build: Callable[[int], Any]) -> Any:
        results = [build(wave) for wave in range(len(self._parameters.cluster_sets))]
        return results if len(results) > 1 else results[0]

    def weights(self) -> xr.DataArray:
        axes = {"cluster": self._axes.components(0)}
        return self._label(self._parameters.weights, "weights", axes)

    def shares(self) -> xr.DataArray:
        axes = self._axes
        if axes.wave_dim is None:
            return self.weights().rename("shares")
        values = axes.aligned(self._parameters.shares)
        return self._label(
            values, "shares", {axes.wave_dim: axes.waves, "cluster": axes.components()}
        )

    def transitions(self) -> list[xr.DataArray]:
        numbers = self._axes.components
        return [
            self._label(
                values, "transition", {"source": numbers(step), "target": numbers(step + 1)}
            )
            for step, values in enumerate(self._parameters.transitions)
        ]

    def means(self) -> Any:
        def build(wave: int) -> xr.DataArray:
            axes = {"cluster": self._axes.clusters(wave)} | self._axes.modes(wave)
            return self._label(self._parameters.clusters(wave).means, "means", axes)

        return self._by_cluster_set(build)

    def coefficients(self) -> xr.DataArray:
        clusters = self._parameters.clusters(0)
        cluster_set, (_, *others) = clusters.cluster_set, self._axes.modes(0).items()
        if cluster_set.trend.is_free:
            raise DataError('Free means have no coefficients. Fit with mean="linear", say.')
        to_terms = cluster_set.trend.coefficient_map(cluster_set.times_of(0))
        values = along_first_mode(to_terms, clusters.means, len(cluster_set.modes))
        terms = {
            "term_" if "term" in dict(others) else "term": [*POLYNOMIAL_TERMS[: len(to_terms)]]
        }
        axes = {"cluster": self._axes.clusters(0)} | terms | dict(others)
        return self._label(values, "coefficients", axes)

    def effects(self) -> xr.DataArray:
        if not (covariates := self._parameters.layout.covariates):
            raise DataError("The weights have no effects to report. Fit with covariates=.")
        values = in_own_units(self._parameters.coefficients[WEIGHT_COEFFICIENTS], covariates)
        axes = {"cluster": self._axes.components(0)[1:], "term": term_names(covariates)}
        return self._label(values[:, 1:] - values[:, :1], "effects", axes)

    def transition_effects(self) -> list[xr.DataArray]:
        """For each matrix. A row's reference target has the effect zero."""
        layout, numbers, found = self._parameters.layout, self._axes.components, []
        if not (covariates := layout.transition_covariates):
            raise DataError("The transitions have no effects. Fit with transition_covariates=.")
        for step in range(1 if layout.shared_transitions else layout.n_waves - 1):
            name = layout.transition_coefficients(step)[0]
            values = in_own_units(self._parameters.coefficients[name], covariates)
            sources = np.arange(values.shape[1])
            # Where each wave numbers its own clusters, staying means nothing.
            values = values - values[:, sources, sources * layout.one_labelling][:, :, None]
            axes = {"source": numbers(step), "target": numbers(step + 1)}
            found.append(self._label(values, "effects", axes | {"term": term_names(covariates)}))
        return found

    def profiles(self) -> Any:
        def build(wave: int) -> xr.DataArray:
            axes = {"cluster": self._axes.clusters(wave)} | self._axes.modes(wave)
            return self._label(measured.profiles(self._parameters, wave), "profiles", axes)

        return (
            self.means() if self._parameters.measurement.is_plain else self._by_cluster_set(build)
        )

    def tail_df(self) -> Any:
        def build(wave: int) -> xr.DataArray:
            df, axes = cluster_draws(self._parameters, wave).tail_df, self._axes.clusters(wave)
            # Quantiles of infinities would be NaN.
            found = self._label(np.nan_to_num(df, posinf=0.0), "tail_df", {"cluster": axes})
            return found.where(found > 0, np.inf)

        return self._by_cluster_set(build)

    def powers(self) -> xr.DataArray:
        *_, last = self._axes.modes(0).items()
        values = self._parameters.measurement.all_powers(self._parameters.powers)
        return self._label(values, "powers", dict([last]))

    def level_probabilities(self) -> Any:
        levels = measured.all_levels(self._parameters)

        def build(wave: int) -> xr.DataArray:
            *rows, (last, names) = self._axes.modes(wave).items()
            axes = {"cluster": self._axes.clusters(wave), **dict(rows)}
            axes[last] = names[list(self._parameters.measurement.ratings)]
            axes["level_" if "level" in axes else "level"] = levels
            values = measured.level_probabilities(self._parameters, wave)
            return self._label(values, "level_probabilities", axes)

        return self._by_cluster_set(build)

    def covariances(self) -> Any:
        def build(wave: int) -> dict[str, xr.DataArray]:
            modes = self._axes.modes(wave)
            return {mode: self._covariance(wave, at, mode) for at, mode in enumerate(modes)}

        return self._by_cluster_set(build)

    def _covariance(self, wave: int, position: int, mode: str) -> xr.DataArray:
        clusters, name = self._parameters.clusters(wave), COVARIANCE.of(mode)
        axes = {"cluster": self._axes.clusters(wave)} | self._axes.square(wave, [mode])
        if self._reduction is MEAN:
            return self._axes.array(clusters.mean_covariances[position].copy(), axes, name)
        shape = (self._parameters.count, *map(len, axes.values()))
        check_size(f"The draws of {name}", shape, "Summarise its parameters in fit.idata instead.")
        return self._label(clusters.covariance(position), name, axes)
