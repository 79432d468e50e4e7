"""Sampling the winner, and what to try next if its chains do not converge."""

import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from .._sample import BUDGET_SECONDS, sample
from ..data.errors import ClusteringWarning, warn
from ..estimators.stepwise.trials import FITTED, Trial
from ..models.graph.declare import declared_in
from ..postprocess.checks.verdict import ENDED
from ..postprocess.results.clustering import Clustering
from ..runs.stages import MOST_THIN
from ..samplers.moves.schedule import planned_seconds
from .request import ClusterRequest

UNCONVERGED = "its chains did not converge"
MOST_ATTEMPTS = 3
# Each has at most this share of the last one's clusters, so that few attempts go a long way.
FEWER_CLUSTERS = 0.8
# A longer run is at least so many times as long, and may spend so many times the usual budget.
LEAST_GROWTH, LONGER_BUDGETS = 3, 4


class RunPlan(NamedTuple):
    """A model, and the arguments of `km.sample` that decide its draws."""

    trial: Trial
    run: Mapping[str, Any]


class FinishedRun(NamedTuple):
    """An attempt's fit, and the warnings that are held back until it is chosen."""

    attempt: RunPlan
    fit: Clustering
    said: list[warnings.WarningMessage]


def sample_best(
    request: ClusterRequest,
    trials: Sequence[Trial],
    run: Mapping[str, Any],
    place: Mapping[str, Any],
    checkpoint: Any,
) -> tuple[FinishedRun, list[Trial]]:
    """The first fit that converges, or else the best model's; and the trials, its own first.

    `place` has the arguments of `km.sample` that do not change the draws.
    """
    done: list[FinishedRun] = []
    attempt: RunPlan | None = RunPlan(trials[0], run)
    while attempt is not None:
        folder = checkpoint and Path(checkpoint) / f"attempt-{len(done)}"
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always", ClusteringWarning)
            model = request.build(attempt.trial.model)
            fit = sample(model, checkpoint=folder, **attempt.run, **place)
        done.append(FinishedRun(attempt, fit, said))
        if len(done) == MOST_ATTEMPTS or not _gave_up(fit):
            break
        seconds = planned_seconds(declared_in(model).mixture, {})
        attempt = (
            _fewer_clusters(attempt, trials)
            or _longer(attempt, fit, seconds)
            or _more_shared(attempt, trials)
        )
    kept = done[-1]
    if not kept.fit.converged:
        kept = [one for one in done if one.attempt.trial is trials[0]][-1]
    for one in kept.said:
        warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
    if kept.attempt.trial is not trials[0]:
        warn(
            "The chains of the model with the lowest BIC did not converge, so a simpler model "
            "was sampled. See fit.choice."
        )
    failed = {one.attempt.trial.model for one in done}
    others = [
        one._replace(status=UNCONVERGED) if one.model in failed else one
        for one in trials
        if one is not kept.attempt.trial
    ]
    return kept, [kept.attempt.trial, *others]


def _gave_up(fit: Clustering) -> bool:
    """A run that was short by the user's wish says nothing of its model."""
    return fit.settings.get(ENDED) in ("budget", "no progress")


def _fewer_clusters(failed: RunPlan, trials: Sequence[Trial]) -> RunPlan | None:
    # One cluster always converges, and would hide that the data hold more.
    most = FEWER_CLUSTERS * failed.trial.model.k
    return _first_fitted(failed, [one for one in trials if 1 < one.model.k <= most])


def _longer(failed: RunPlan, fit: Clustering, sweep_seconds: float) -> RunPlan | None:
    """The same model, if its chains agree on the solution and lack only length."""
    verdict, run, thin = fit._verdict, failed.run, fit.settings["thin"]
    if verdict.apart or not verdict.shortfall:
        return None
    tune = math.ceil(run["tune"] / LEAST_GROWTH)  # as it is thinned too
    for_each_thin = sweep_seconds * run["chains"] * (tune + run["draws"])
    affordable = int(LONGER_BUDGETS * BUDGET_SECONDS / for_each_thin)
    longer = min(thin * math.ceil(max(verdict.shortfall, LEAST_GROWTH)), affordable, MOST_THIN)
    if longer < LEAST_GROWTH * thin:
        return None
    return failed._replace(run={**run, "tune": tune, "thin": longer})


def _more_shared(failed: RunPlan, trials: Sequence[Trial]) -> RunPlan | None:
    def n_own(trial: Trial) -> int:
        return sum(not structure.shared for structure in trial.model.candidate.structures)

    same_k = [one for one in trials if one.model.k == failed.trial.model.k]
    return _first_fitted(failed, [one for one in same_k if n_own(one) < n_own(failed.trial)])


def _first_fitted(failed: RunPlan, trials: Sequence[Trial]) -> RunPlan | None:
    return next((failed._replace(trial=one) for one in trials if one.status == FITTED), None)
