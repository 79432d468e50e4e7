"""The search among a request's models, on a sample of units and on plausible hidden values."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..data.measurement.options import Measuring
from ..data.scales import sample_units
from ..estimators.selection import with_ridge
from ..estimators.stepwise.search import StepwiseSearch, TrialMapper
from ..estimators.stepwise.trials import ModelChoice, Trial
from ..models.mixture import specify
from . import hidden
from .request import ClusterRequest

# The search uses at most so many units and cells, but at least so many units for each cluster.
MOST_UNITS, MOST_CELLS, UNITS_A_CLUSTER = 2000, 300_000, 100
# With ratings or limits, the search is repeated on new hidden values at most so often.
MOST_REDRAWS = 3


def compare_models(request: ClusterRequest, seed: int, mapper: TrialMapper) -> list[Trial]:
    """All trials, the best first."""
    data, measurement = request.data, request.measurement
    most = max(min(MOST_UNITS, MOST_CELLS // data[0].size), UNITS_A_CLUSTER * request.ks[-1])
    units, rng = np.sort(sample_units(np.arange(len(data)), most)), np.random.default_rng(seed)

    def search(
        values: np.ndarray, earlier: Sequence[Trial] = (), ks: Sequence[int] = request.ks
    ) -> list[Trial]:
        space = replace(request.space(values, units), ks=ks)
        return with_ridge(
            lambda ridge: StepwiseSearch(space, seed, mapper, ridge).run(earlier), None, True
        )

    def redrawn(model: ModelChoice, labels: np.ndarray) -> np.ndarray:
        measuring = Measuring(
            model.family, request.transforms[model.transform], request.observed_as
        )
        arguments = (model.k, model.covariance, None, None, None, measuring)
        mixture = specify("search", data.isel(unit=units), *arguments, mean=model.mean)
        return hidden.drawn(mixture, np.where(labels < model.k, labels, -1), rng)

    if not measurement.has_intervals:
        return search(data.values[units])
    # Hidden values favour the model that drew them, and guessed ones clump at a floor. So they are
    # first drawn under the fewest clusters, and a further cluster must show itself in those.
    trials = search(hidden.guessed(data.values[units], measurement), ks=request.ks[:1])
    if len(request.ks) > 1:
        trials = search(redrawn(trials[0].model, trials[0].labels))
    for _ in range(MOST_REDRAWS):
        before = trials[0]
        trials = search(redrawn(before.model, before.labels), [before])
        if trials[0].model.k == before.model.k:
            break
    return trials
