"""Independent searches for a candidate's highest maximum, until enough of them agree."""

import math

import numpy as np

from ..engine import Engine, Estimate
from ..search import ROUGH_TOL, Job, SearchResult, scored
from ..starts import Starts
from .annealing import Annealer
from .changes import Changes, Maximum

# Searches agree if their log likelihoods are this close.
AGREEMENT = 0.5
# The best maximum must be reached by the first number of searches, and by one more for each whose
# fresh starts fell short of it, up to the second number.
FEWEST_AGREEING, MOST_AGREEING = 3, 7
# While fewer than the first number have reached it, the budget is this many times as large.
PERSISTENCE = 4
# A search ends after this many changes in a row gain nothing. The second number is for the first
# search, and for all that follow a disagreement.
PATIENCE, LONG_PATIENCE = 30, 60
# After a disagreement, the best maximum gets small changes with this patience.
FINE_PATIENCE = 150
# A change that leads straight back says that the maximum is wide, and counts this many times.
RETURN_WEIGHT = 2
# Maxima closer than this are one, to the tolerance at which runs are compared.
LEAST_GAIN = 0.02
CROSSINGS = 10
FRESH_STARTS = 5
REHEATING_SWEEPS = 15
# A run goes on by stretches of so many iterations. It is given up when HOPE times the gain of its
# last stretch would not lift it to its rival.
STRETCH, HOPE = 3, 8
LAST_TEMPERATURE = 0.7
# What Python adds to an iteration and to a run, in the rough seconds of `iteration_cost`.
ITERATION_OVERHEAD, RUN_OVERHEAD = 2e-5, 3e-4


def _cooling(first: float, sweeps: int) -> np.ndarray:
    """Temperatures that fall by a constant ratio."""
    return first * (LAST_TEMPERATURE / first) ** (np.arange(sweeps) / max(sweeps - 1, 1))


# What follows a change: EM alone (None), or first transfers, warm at these temperatures, then cold.
SCHEDULES = (None, None, _cooling(1, 0), _cooling(1, 5), _cooling(2, 12))


def deepen(job: Job) -> SearchResult:
    """Improve on `job.quick`, the result of the quick search, within `job.budget`."""
    assert job.quick is not None
    assert job.quick.estimate is not None
    searches = DeepSearch(job)
    records, ends = searches.run(job.quick.estimate)
    engine, best = searches.engine, job.quick.estimate
    # A run can still collapse late, so the earlier records wait in line.
    for record in reversed(records[1:]):
        final = engine.resume(record.estimate, job.max_iter, job.tol)
        if final.objective > best.objective:
            best = final
            break
    return scored(engine, best)._replace(
        starts=job.quick.starts + searches.tried,
        failed_starts=job.quick.failed_starts + searches.failed,
        searches=len(ends),
        reached=max(1, sum(abs(end - best.objective) < AGREEMENT for end in ends)),
    )


class DeepSearch:
    """Each search changes its own best partition over and over, and keeps what is higher."""

    def __init__(self, job: Job) -> None:
        self.job, self.tried, self.failed = job, 0, 0
        self.rng = np.random.default_rng([*job.seed.generate_state(4), 1])
        self.engine = Engine(job.problem, job.candidate, job.ridge, job.searching)
        self.starts = Starts(job.problem)
        self.annealer = Annealer(self.engine, self.rng)
        self.changes = Changes(self.starts, job.candidate.k, self.annealer.floor, self.rng)
        self._rough = max(job.tol, ROUGH_TOL)
        self._budget = PERSISTENCE * job.budget

    @property
    def spent(self) -> bool:
        work = self.engine.iterations * (self.engine.cost + ITERATION_OVERHEAD)
        return work + self.tried * RUN_OVERHEAD >= self._budget

    def run(self, quick: Estimate) -> tuple[list[Maximum], list[float]]:
        """Ever higher maxima from `quick` on, and the height at which each search ended.

        A search's end is crossed with the best so far, but no search sees another's result.
        """
        self.engine.score(quick)
        records = [self._maximum(quick)]
        records.append(self._improve(records[0], LONG_PATIENCE))
        beginnings, ends = [quick.objective], [records[-1].height]
        while True:
            bar = records[-1].height - AGREEMENT
            lower = sum(end < bar for end in ends)
            rugged = sum(beginning < bar for beginning in beginnings)
            reached = len(ends) - lower
            self._budget = self.job.budget * (PERSISTENCE if reached < FEWEST_AGREEING else 1)
            if self.spent or reached >= min(FEWEST_AGREEING + rugged, MOST_AGREEING):
                break
            first = self._fresh()
            beginnings.append(-math.inf if first is None else first.height)
            if first is None:
                ends.append(-math.inf)
                continue
            found = self._improve(first, LONG_PATIENCE if lower else PATIENCE)
            ends.append(found.height)
            best = self._combine(records[-1], found)
            if best.height > records[-1].height:
                records.append(best)
        return records, ends

    def _fresh(self) -> Maximum | None:
        """The best of one fresh start of each kind."""
        best = None
        for labels in self.starts.draw(self.job.candidate.k, FRESH_STARTS, self.rng):
            best = self._try(labels, self._schedule(), best) or best
        return best

    def _improve(self, best: Maximum, patience: int, finely: bool = False) -> Maximum:
        """Change a maximum, or only reheat it (None), until `patience` runs out.

        `finely` leaves out the large changes, and tries many more of the cheap small ones.
        """
        changes, idle = self.changes, 0
        large = [changes.split, changes.split, changes.reshuffle, changes.seed]
        kinds = [changes.shift] * 12 if finely else [*large, changes.shift, changes.shift]
        while idle < patience and not self.spent:
            change = [*kinds, None][self.rng.integers(len(kinds) + 1)]
            schedule: np.ndarray | None
            if change is None:
                labels = best.labels
                schedule = _cooling(changes.temperature(best), REHEATING_SWEEPS)
            else:
                labels = change(best)
                # Transfers would only undo a small shift.
                schedule = None if change == changes.shift else self._schedule()
            found = self._try(labels, schedule, best, nearby=True)
            if found is None:
                idle += 1
            elif found.height > best.height + LEAST_GAIN:
                best, idle = found, 0
            else:
                idle += 1 if change == changes.shift else RETURN_WEIGHT
        return best

    def _combine(self, one: Maximum, other: Maximum) -> Maximum:
        """The higher of two maxima, or a higher one yet: if they differ, cross and change them."""
        other, one = sorted([other, one], key=lambda maximum: maximum.height)
        best = one
        if one.height - other.height > LEAST_GAIN:
            for turn in range(CROSSINGS):
                parents = (best, other) if turn % 2 else (other, best)
                if not self.spent:
                    best = self._try(self.changes.cross(*parents), self._schedule(), best) or best
        if best.height <= other.height + AGREEMENT:
            return best
        return self._improve(self._improve(best, PATIENCE), FINE_PATIENCE, finely=True)

    def _schedule(self) -> np.ndarray | None:
        return SCHEDULES[self.rng.integers(len(SCHEDULES))]

    def _try(
        self,
        labels: np.ndarray,
        schedule: np.ndarray | None,
        rival: Maximum | None,
        nearby: bool = False,
    ) -> Maximum | None:
        """The maximum that the labels lead to, unless the run fails or ends below its rival.

        `nearby` says that the labels are a change of the rival's.
        """
        engine, most = self.engine, self.job.max_iter
        bar = -math.inf if rival is None else rival.height - LEAST_GAIN
        self.tried += 1
        origin = rival.estimate if rival and nearby else None
        if schedule is None:
            engine.reset(labels, origin)
        elif not self.annealer.anneal(labels, schedule, origin):
            self.failed += 1
            return None
        run = engine.climb(0, min(2 if schedule is None else 1, most), self._rough)
        while not (run.failed or run.converged) and run.iterations < most:
            before = run.objective
            run = engine.climb(run.iterations, min(run.iterations + STRETCH, most), self._rough)
            if run.objective + HOPE * (run.objective - before) < bar:
                break
            if rival and run.objective < rival.height and self._has_returned(rival):
                return rival
        self.failed += run.failed
        return None if run.failed or run.objective < bar else self._maximum(run)

    def _has_returned(self, maximum: Maximum) -> bool:
        return np.array_equal(self.engine.shares.argmax(axis=0), maximum.labels)

    def _maximum(self, estimate: Estimate) -> Maximum:
        """The estimate, which the engine has just evaluated, with its partition."""
        labels = self.engine.shares.argmax(axis=0)
        return Maximum(estimate, labels, self.annealer.scores(labels))
