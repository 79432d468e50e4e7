"""From the model arguments of `km.em` to a problem, and from its solution to a layout."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .data.checks import check_data
from .data.covariates.design import read_designs
from .data.deviant import parse_deviant
from .data.errors import DataError
from .data.labels import encode_labels
from .data.measurement.options import check_family, parse_measurement
from .data.schema.families import CLUSTER_FAMILIES, DEVIANTS
from .data.schema.layout import ClusterSet, Layout
from .data.schema.trends import check_no_trend, parse_mean
from .data.times import mode_times
from .estimators.candidates import Candidate
from .estimators.engine import Estimate
from .estimators.problem import Linking, Problem
from .postprocess.trace.estimates import PointEstimate

NO_INTERVALS = (
    "EM does not support ordinal, binary or censored variables in observed_as. Sample a model "
    "from km.models, or use km.birth_death."
)


@dataclass(frozen=True)
class ModelOptions:
    """The arguments of `km.em` that all candidates share."""

    mean: str = "free"
    labels: Any = None
    deviant: Any = None
    family: str = "normal"
    transform: Any = None
    observed_as: Any = None
    covariates: Any = None
    transition_covariates: Any = None
    longitudinal: bool = False
    shared_clusters: bool = False
    shared_transitions: bool = False

    def unit_shape(self, array: xr.DataArray) -> tuple[int, ...]:
        """The shape of what a cluster describes. It refuses what does not suit the array."""
        if not self.longitudinal:
            if (
                self.shared_clusters
                or self.shared_transitions
                or self.transition_covariates is not None
            ):
                raise DataError(
                    "shared_clusters, shared_transitions and transition_covariates are for a model "
                    "whose labels move. Add longitudinal=True."
                )
            return array.shape[1:]
        check_no_trend(self.mean)
        if array.ndim < 3 or array.shape[1] < 2:
            raise DataError(
                f"longitudinal=True needs (unit, occasion, variable) with two or more occasions, "
                f"but data has the shape {array.shape}."
            )
        return array.shape[2:]


class StatedProblem(NamedTuple):
    """A problem, and the fields of its layout that no candidate changes."""

    problem: Problem
    cluster_fields: dict[str, Any]
    layout_fields: dict[str, Any]

    def layout(self, candidate: Candidate) -> Layout:
        linking = self.problem.linking or Linking()
        sets, count = [], linking.n_cluster_sets
        for number, known in enumerate(np.split(self.problem.known, count)):
            labelled = set(np.unique(known).tolist())
            sets.append(
                ClusterSet(
                    k=candidate.k,
                    covariance=candidate.codes,
                    groups=tuple(c + 1 if c in labelled else 0 for c in range(candidate.k)),
                    scaled=candidate.scaled,
                    suffix=f"_{number}" * (count > 1),
                    **self.cluster_fields,
                )
            )
        return Layout(builder="em", cluster_sets=tuple(sets), **self.layout_fields)

    @property
    def known_labels(self) -> np.ndarray | None:
        """(unit), or (unit, wave); None if no class is known."""
        known, n_waves = self.problem.known, self.problem.n_waves
        if not (known >= 0).any():
            return None
        return known.reshape(n_waves, -1).T if n_waves > 1 else known


def state_problem(
    array: xr.DataArray, candidates: Sequence[Candidate], options: ModelOptions, regularized: bool
) -> StatedProblem:
    """Check the options and the data against all candidates."""
    trend, first_mode = parse_mean(options.mean), 1 + bool(options.longitudinal)
    modes, shape = array.dims[first_mode:], array.shape[first_mode:]
    waves = array.get_index(array.dims[1]) if options.longitudinal else None
    kind, bounds = parse_deviant(options.deviant, array)
    if kind is not None and DEVIANTS[kind].em_refusal:
        raise DataError(DEVIANTS[kind].em_refusal)
    bounds = tuple(tuple(side[: int(np.prod(shape))]) for side in bounds)
    known, classes = encode_labels(options.labels, array.get_index("unit"), candidates[0].k, waves)
    models = [candidate.structures for candidate in candidates]
    times = mode_times([array.get_index(mode) for mode in modes], models, trend)
    heavy = CLUSTER_FAMILIES[check_family(options.family)].has_tails
    measurement = parse_measurement(
        array, options.transform, options.observed_as, no_intervals=NO_INTERVALS
    )
    latent = array.copy(deep=False, data=measurement.first_latent(array.values))
    check_data(latent, models, regularized=regularized)
    designs, fields = read_designs(
        (options.covariates, options.transition_covariates), array, waves
    )

    values, linking = array.values, Linking(designs=designs) if fields else None
    fields["membership"] = "covariates" if fields else "dirichlet"
    if waves is not None:
        shared = (bool(options.shared_clusters), bool(options.shared_transitions))
        values, known = np.concatenate(values.swapaxes(0, 1)), known.T.ravel()
        linking = Linking(len(waves), *shared, designs)
        fields |= {"membership": "markov", "wave_dim": str(waves.name), "n_waves": len(waves)}
        fields["shared_transitions"] = linking.shared_transitions
    problem = Problem.of(values, known, measurement, bounds=bounds, has_tails=heavy, times=times)
    cluster_fields: dict[str, Any] = {"modes": tuple(map(str, modes)), "shape": shape}
    cluster_fields |= {
        "classes": classes,
        "deviant": kind,
        "bounds": bounds,
        "family": options.family,
    }
    cluster_fields |= {"mean": trend.name, "times": times, **measurement.saved()}
    return StatedProblem(
        replace(problem.with_trend(trend), linking=linking), cluster_fields, fields
    )


def as_point(estimate: Estimate) -> PointEstimate:
    weights, *transitions = estimate.law or [estimate.weights[None]]
    shapes = (estimate.means, estimate.covariances, estimate.tail_df)
    return PointEstimate(weights[0], *shapes, estimate.powers, transitions)
