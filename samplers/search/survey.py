"""Tuning: from independent searches to the chains' starts, and the plan of their moves.

Only the searches' results are pooled. So how many of them reached a solution is honest evidence of
whether a better one may have been missed, while every chain can jump to all that were found.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from ...kernels.runtime.random import Stream
from ...models.mixture import Mixture
from ..gibbs.cost import sweep_seconds
from ..gibbs.sweep import Sweep
from ..moves.regions import Regions, scouted_units
from ..moves.schedule import Plan, Rates, Schedule, make_plan
from . import pilots
from .search import short_run
from .solutions import Solution, distinct, same
from .starts import Scope, scopes_of, search, start_near, whole_labels

# Takes a label for the progress bar, a function and its jobs. Gives the answers in the jobs' order.
JobRunner = Callable[[str, Callable[[Any], Any], Sequence[Any]], list[Any]]

# Solutions are followed up if they are within so many nats of the best, this many at most.
CANDIDATE_MARGIN, MOST_CANDIDATES = 25.0, 8
# Of those, these get jumps. The margin allows for the error of the estimated masses.
CHARTED_MARGIN, MOST_CHARTS = 12.0, 6
# The chains start in turn in the solutions within this margin, to show that they can cross.
STARTING_MARGIN = 3.0
# The lengths of the pilot runs, and their most seconds by the formula of a sweep's cost.
SETTLING_SWEEPS, SETTLING_SECONDS = 210, 0.5
CHART_DRAWS, FEWEST_CHART_DRAWS, CHART_SECONDS = 1500, 150, 1.5


class Finding(NamedTuple):
    """A solution of the whole model, and the searches that reached it."""

    solution: Solution
    reached_by: frozenset[int]


class Survey(NamedTuple):
    """What tuning found. The best finding comes first."""

    findings: list[Finding]
    searches: int
    plan: Plan

    def home_of(self, chain: int) -> Solution:
        """The solution in which a chain starts."""
        solutions = [one.solution for one in self.findings]
        close = [
            one for one in solutions if one.log_mass >= solutions[0].log_mass - STARTING_MARGIN
        ]
        return close[chain % len(close)]


def run_here(label: str, function: Callable[[Any], Any], jobs: Sequence[Any]) -> list[Any]:
    return [function(job) for job in jobs]


def survey(
    mixture: Mixture,
    seed: np.random.SeedSequence,
    searches: int,
    effort: float = 1.0,
    run_jobs: JobRunner = run_here,
) -> Survey:
    """Search, pool and tune. `effort` scales every budget, and is one for a run of usual length."""
    scopes, cost = scopes_of(mixture), sweep_seconds(mixture)
    found = run_jobs("Searching", partial(_one_search, scopes, effort), seed.spawn(searches))
    candidates = _candidates(found)
    if len(candidates[0][1]) == 1 < searches:
        # What only one search found, all may have missed in a better form.
        found += run_jobs(
            "Searching on", partial(_one_search, scopes, effort), seed.spawn(searches)
        )
        candidates = _candidates(found)
    sweeps = SETTLING_SWEEPS if len(candidates) > 1 else SETTLING_SWEEPS / 10
    sweeps = max(2, int(effort * min(sweeps, SETTLING_SECONDS / cost)))
    starts = [whole_labels(mixture, scopes, parts) for parts, _ in candidates]
    jobs = list(zip(starts, seed.spawn(len(starts)), strict=True))
    settled = run_jobs("Comparing solutions", partial(pilots.settle, mixture, sweeps), jobs)
    findings = _merged(settled, [reached_by for _, reached_by in candidates])

    sweep = Sweep(mixture, Stream(np.random.default_rng(seed.spawn(1)[0])))
    sweep.load(findings[0].solution.state)
    trials = int(effort * min(pilots.TRANSFER_TRIALS, SETTLING_SECONDS / 3 / cost))
    rates = Rates(transfers=pilots.transfer_rate(sweep, trials))
    draws = int(min(effort * CHART_DRAWS, CHART_SECONDS / (pilots.CHART_THIN * cost)))
    bar = findings[0].solution.log_mass - CHARTED_MARGIN
    worthy = sum(one.solution.log_mass >= bar for one in findings[:MOST_CHARTS])
    can_jump = all(mode.knows_its_prior for own in sweep.components for mode in own.modes)
    # Interval cells are fitted to the solution at hand, so no jump given them could succeed.
    can_jump &= not sweep.latent.cells
    if worthy == 1 or draws < FEWEST_CHART_DRAWS or not can_jump:
        return Survey(findings, len(found), make_plan(rates))

    solutions = _numbered_alike(sweep, [one.solution for one in findings[:worthy]])
    numbered = list(enumerate(seed.spawn(worthy)))
    charts = run_jobs("Tuning jumps", partial(pilots.chart, mixture, solutions, draws), numbered)
    for number, (solution, charted) in enumerate(zip(solutions, charts, strict=True)):
        findings[number] = findings[number]._replace(
            solution=solution._replace(log_mass=charted.log_mass)
        )
    regions = Regions(mixture, np.stack([solution.shares for solution in solutions]))
    plan = _plan(
        rates._replace(merge_splits=pilots.merge_split_rate(sweep, regions)), solutions, charts
    )
    return Survey(sorted(findings, key=_lower_mass), len(found), plan)


def start_in(sweep: Sweep, solution: Solution) -> None:
    """Start a chain wide of a solution, unless that would lead it out of the solution."""
    labels = solution.state["allocation"].reshape(sweep.mixture.n_units, -1).T
    start_near(sweep, labels)
    units = scouted_units(sweep.mixture)
    if len(units) == sweep.mixture.n_units:
        wide, schedule = sweep.values(), Schedule(sweep)
        schedule.run(5)
        stays = same(short_run(schedule, 10, 1, units), solution)
        sweep.load(wide if stays else solution.state)


def _one_search(
    scopes: list[Scope], effort: float, seed: np.random.SeedSequence
) -> list[list[Solution]]:
    return search(scopes, Stream(np.random.default_rng(seed)), effort)


def _candidates(found: list[list[list[Solution]]]) -> list[tuple[list[Solution], frozenset[int]]]:
    """The best solution of every set of clusters, then the same with each runner-up in turn."""
    pools = [
        distinct([one for pool in by_search for one in pool], CANDIDATE_MARGIN, MOST_CANDIDATES)
        for by_search in zip(*found, strict=True)
    ]
    best = [pool[0] for pool in pools]
    choices = [best] + [
        [*best[:number], rival, *best[number + 1 :]]
        for number, pool in enumerate(pools)
        for rival in pool[1:]
    ]
    choices.sort(key=lambda parts: -sum(part.log_mass for part in parts))

    def reached_by(parts: list[Solution]) -> frozenset[int]:
        return frozenset(
            number
            for number, own in enumerate(found)
            if all(
                any(same(part, one) for one in pool) for part, pool in zip(parts, own, strict=True)
            )
        )

    return [(parts, reached_by(parts)) for parts in choices[:MOST_CANDIDATES]]


def _merged(settled: list[Solution], reached_by: list[frozenset[int]]) -> list[Finding]:
    """Candidates that settled in one solution, as one finding. The best comes first."""
    findings: list[Finding] = []
    for new in sorted(map(Finding, settled, reached_by), key=_lower_mass):
        for number, old in enumerate(findings):
            if same(new.solution, old.solution):
                findings[number] = old._replace(reached_by=old.reached_by | new.reached_by)
                break
        else:
            findings.append(new)
    return findings


def _lower_mass(finding: Finding) -> float:
    return -finding.solution.log_mass


def _numbered_alike(sweep: Sweep, solutions: list[Solution]) -> list[Solution]:
    """Number all solutions' clusters like the first's, so that a jump leaves most in place."""
    regions, result = Regions(sweep.mixture, solutions[0].shares[None]), []
    for solution in solutions:
        place = regions.nearest(solution.shares)
        state = regions.renumbered(solution.state, sweep.dims, place)
        labels = state["allocation"].reshape(sweep.mixture.n_units, -1).T
        state["allocation"] = regions.relabelled(labels, place).T.reshape(state["allocation"].shape)
        shares = solution.shares.copy()
        for wave, rows in enumerate(shares):
            order = list(place.orders[wave % len(place.orders)])
            rows[:, : len(order)] = rows[:, order]
        result.append(Solution(solution.log_mass, shares, state))
    return result


def _plan(rates: Rates, solutions: list[Solution], charts: list[pilots.Charted]) -> Plan:
    rows = [
        charted.arrays | {"shares": solution.shares, "log_mass": np.array(charted.log_mass)}
        for solution, charted in zip(solutions, charts, strict=True)
        if charted.arrays is not None
    ]
    if len(rows) < 2:
        return make_plan(rates)
    atlas = {name: np.stack([row[name] for row in rows]) for name in rows[0]}
    # The masses are rough, so the aims are far flatter than they are.
    atlas["aims"] = softmax(atlas.pop("log_mass") / 4)
    return make_plan(rates._replace(jumps=pilots.jump_rate(charts)), atlas)
