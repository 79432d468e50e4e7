"""The search: a scan over k under a few plain models, then steps along one axis at a time."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...data.schema.trends import TRENDS
from ..problem import Problem
from ..selection import NoFitError
from .trials import FITTED, ModelChoice, Trial, TrialPlan, run_trial

# A scan over k ends after so many numbers in a row that were no better.
PATIENCE = 2
MOST_ROUNDS = 5
# A step must lower the score by this much.
LEAST_GAIN = 0.5
# A cluster needs this many units, or else it is a few outliers. One that the user did not ask for
# also needs this share.
SMALLEST_COUNT, SMALLEST_SHARE = 5, 0.025
TOO_SMALL = "a cluster is too small"

TrialMapper = Callable[[Callable[[TrialPlan], Trial], Sequence[TrialPlan]], Iterable[Trial]]


@dataclass(frozen=True)
class ModelSpace:
    """The values that each axis may take. One that the user fixed has a single value.

    Attributes
    ----------
    problems : the data under each transform, by its name.
    covariances : by mode, its codes. The first two are the plain shared one and its counterpart.
    """

    ks: Sequence[int]
    families: Sequence[str]
    problems: Mapping[str, Problem]
    means: Sequence[str]
    covariances: Sequence[Sequence[str]]

    def neighbours(self, model: ModelChoice) -> list[list[ModelChoice]]:
        """For each axis but k, the models that differ from this one on that axis alone."""
        axes: dict[str, Any] = {
            "family": self.families,
            "transform": self.problems,
            "mean": self.means,
        }
        found = [[model._replace(**{axis: one}) for one in values] for axis, values in axes.items()]
        for mode, codes in enumerate(self.covariances):
            before, after = model.covariance[:mode], model.covariance[mode + 1 :]
            found.append([model._replace(covariance=(*before, code, *after)) for code in codes])
        return [[other for other in axis if other != model] for axis in found]

    def plain_models(self, transform: str) -> list[list[ModelChoice]]:
        """Where the scans begin: with shared covariances, and with each cluster's own."""
        lines = [mean for mean in self.means if mean in ("free", "linear")] or self.means[:1]
        codes = [tuple(one[: number + 1][-1] for one in self.covariances) for number in (0, 1)]
        # Heavy tails come first, since normal clusters would spend their number on outliers.
        return [
            [ModelChoice(self.ks[0], self.families[-1], transform, mean, own) for mean in lines]
            for own in dict.fromkeys(codes)
        ]


class StepwiseSearch:
    """Searches a space. The result depends on the seed, and not on `mapper`.

    Attributes
    ----------
    trials : the best trial of each model so far.
    """

    def __init__(self, space: ModelSpace, seed: int, mapper: TrialMapper, ridge: float) -> None:
        self.space, self.seed, self.mapper, self.ridge = space, seed, mapper, ridge
        self.trials: dict[ModelChoice, Trial] = {}
        self._batches, self._problems = 0, dict[tuple[str, ...], Problem]()
        self._powers = np.zeros(0)  # those of the data as one cluster
        self._n_units = next(iter(space.problems.values())).n_seen

    def run(self, earlier: Sequence[Trial] = ()) -> list[Trial]:
        """All trials, the best first. It goes on from `earlier` ones of nearly the same data."""
        if earlier:
            starts = [min(self._try([(one.model, (one,)) for one in earlier]), key=self._rank)]
        else:
            groups = self.space.plain_models(self._first_transform())
            self._scan([model for group in groups for model in group])
            starts = [self._best_like(group) for group in groups]
        for start in starts:
            if start.status == FITTED:
                self._climb(start)
        self._confirm()
        ranked = sorted(self.trials.values(), key=self._rank)
        if not math.isfinite(ranked[0].score):
            raise NoFitError(
                f"No model could be fitted to the data ({ranked[0].status}). Give more units or a "
                "smaller k."
            )
        return [one._replace(status=TOO_SMALL) if self._is_small(one) else one for one in ranked]

    def _is_small(self, trial: Trial) -> bool:
        fewest = min(SMALLEST_COUNT, self._n_units // (2 * self.space.ks[0] + 2))
        if trial.model.k > self.space.ks[0]:
            fewest = max(fewest, math.ceil(SMALLEST_SHARE * self._n_units))
        return trial.status == FITTED and trial.smallest < fewest

    def _rank(self, trial: Trial) -> tuple[bool, float]:
        # At one cluster, many models are one. Rounding must not choose among those.
        return trial.status != FITTED or self._is_small(trial), round(trial.score, 1)

    def _first_transform(self) -> str:
        """The best for the data as one cluster, or as the fewest that known classes allow."""
        (first, *_), *_ = self.space.plain_models("")
        k = first.k if next(iter(self.space.problems.values())).known.max() >= 0 else 1
        models = [first._replace(k=k, transform=name) for name in self.space.problems]
        found = min(self._try([(model, ()) for model in models], fits_powers=True), key=self._rank)
        self.trials = {model: one for model, one in self.trials.items() if model.k in self.space.ks}
        self._powers = found.powers
        return found.model.transform

    def _scan(self, models: Sequence[ModelChoice]) -> None:
        """Raise k under each model until that no longer pays."""
        idle = dict.fromkeys(models, 0)
        for k in self.space.ks:
            going = [model for model in models if idle[model] <= PATIENCE]
            found = self._try([self._at_k(model, k) for model in going], explores=True)
            for model, trial in zip(going, found, strict=True):
                idle[model] = 0 if trial is self._best_like([model]) else idle[model] + 1

    def _at_k(
        self, model: ModelChoice, k: int, *more: Trial
    ) -> tuple[ModelChoice, tuple[Trial, ...]]:
        nearby = [self.trials.get(model._replace(k=k + step)) for step in (-1, 0, 1)]
        return model._replace(k=k), (*filter(None, nearby), *more)

    def _best_like(self, models: Sequence[ModelChoice]) -> Trial:
        """Among these models, at any k."""
        kinds = {model[1:] for model in models}
        return min((one for one in self.trials.values() if one.model[1:] in kinds), key=self._rank)

    def _climb(self, best: Trial) -> None:
        for _ in range(MOST_ROUNDS):
            before = best
            best = self._step_in_k(self._step_in_structure(best))
            if best.score > before.score - LEAST_GAIN:
                return

    def _confirm(self) -> None:
        """Start the winner from its k's best partition, lest it only missed a tiny cluster."""
        confirmed = set()
        while (best := min(self.trials.values(), key=self._rank)).model not in confirmed:
            confirmed.add(best.model)
            same_k = (one for one in self.trials.values() if one.model.k == best.model.k)
            if (lowest := min(same_k, key=lambda one: one.score)).score < best.score:
                self._try([(best.model, (best, lowest))])

    def _step_in_structure(self, best: Trial) -> Trial:
        """Try each neighbour from the best partition, and then the better ones together."""
        axes = self.space.neighbours(best.model)
        transforms = [(model, (best,)) for model in [best.model, *axes[1]]]
        best = self._try(transforms, fits_powers=True)[0]
        self._try([(model, (best,)) for axis in axes[:1] + axes[2:] for model in axis])
        leaders = [min(map(self.trials.__getitem__, axis), key=self._rank) for axis in axes if axis]
        leaders = sorted(
            (one for one in leaders if self._rank(one) < self._rank(best)), key=self._rank
        )
        origin, best = best.model, leaders[0] if leaders else best
        for leader in leaders[1:]:
            model = _with_change(best.model, origin, leader.model)
            best = min(
                best, *self._try([(model, (best, leader))], fits_powers=True), key=self._rank
            )
        return best

    def _step_in_k(self, best: Trial) -> Trial:
        """Search anew at this k and those beside it, and go on while that pays."""
        ks, done = [best.model.k + step for step in (-1, 0, 1, 2)], set[int]()
        while ks := [k for k in ks if k in self.space.ks and k not in done]:
            at_each = [self._at_k(best.model, k, *self._leader_at(k)) for k in ks]
            best = min(best, *self._try(at_each, explores=True, powers=best.powers), key=self._rank)
            done, ks = done | set(ks), [best.model.k - 1, best.model.k + 1]
        return best

    def _leader_at(self, k: int) -> list[Trial]:
        return sorted((one for one in self.trials.values() if one.model.k == k), key=self._rank)[:1]

    def _try(
        self,
        requests: Sequence[tuple[ModelChoice, tuple[Trial, ...]]],
        explores: bool = False,
        fits_powers: bool = False,
        powers: np.ndarray | None = None,
    ) -> list[Trial]:
        """Fit models from the given origins. Returns each one's best trial so far."""
        self._batches += 1
        plans = []
        for model, given in requests:
            origins, problem = tuple(o for o in given if o.status == FITTED), self._problem(model)
            offered = [powers, *(one.powers for one in origins), self._powers]
            suited = [one for one in offered if one is not None and len(one) == len(problem.powers)]
            problem = problem.at(suited[0]) if suited else problem
            seed = (self.seed, self._batches)
            plans.append(
                TrialPlan(model, problem, origins, explores, fits_powers, seed, self.ridge)
            )
        for trial in self.mapper(run_trial, plans):
            known = self.trials.setdefault(trial.model, trial)
            # A model is judged by its best solution, since the sampler would find that one too.
            self.trials[trial.model] = min(known, trial, key=lambda one: round(one.score, 1))
        return [self.trials[model] for model, _ in requests]

    def _problem(self, model: ModelChoice) -> Problem:
        key = (model.family, model.transform, model.mean)
        if key not in self._problems:
            problem = replace(self.space.problems[model.transform], has_tails=model.family == "t")
            self._problems[key] = problem.with_trend(TRENDS[model.mean])
        return self._problems[key]


def _with_change(model: ModelChoice, before: ModelChoice, after: ModelChoice) -> ModelChoice:
    """A model with the change that leads from `before` to `after`."""

    def changed(own: Sequence[Any], old: Sequence[Any], new: Sequence[Any]) -> list[Any]:
        return [c if b != c else a for a, b, c in zip(own, old, new, strict=True)]

    codes = changed(model.covariance, before.covariance, after.covariance)
    return ModelChoice(*changed(model, before, after))._replace(covariance=tuple(codes))
