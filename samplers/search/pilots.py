"""Pilot runs of the whole model within one solution, from which the moves are tuned."""

from typing import NamedTuple

import numpy as np

from ...kernels.runtime.random import Stream
from ...models.mixture import Mixture
from ..gibbs.sweep import Sweep
from ..moves.charts import fit_chart, pieces_of
from ..moves.coordinates import Frame
from ..moves.regions import Regions, scouted_units
from ..moves.schedule import Schedule, planned_seconds
from .mass import log_mass
from .search import SEARCHING_PLAN, short_run
from .solutions import Solution

# Sweeps for each draw of a chart, and draws for each estimate of the mass.
CHART_THIN, DRAWS_PER_MASS = 2, 8
# The least and the greatest chance of transfers in a sweep, and the sweeps that choose it.
TRANSFER_RATES, TRANSFER_TRIALS = (0.05, 0.5), 30
# The same for merges with splits.
MERGE_SPLIT_RATES, MERGE_SPLIT_TRIALS = (0.01, 0.2), 100
# The two chances of a jump. The higher is for solutions within so many nats of the best, of which
# one was left less than so often while it was charted.
JUMP_RATES, RIVAL_MARGIN, FEWEST_EXITS = (0.05, 0.5), 6.0, 5
# Under `pm.sample`, a draw gets so many sweeps that the slowest variable remembers about this many
# draws, as batch means judge it. It gets at most so many sweeps, and so many seconds by formula.
REMEMBERED_DRAWS, BATCHES, BATCH_SWEEPS = 5, 12, 50
MOST_THIN, DRAW_SECONDS = 10, 0.005


def settle(
    mixture: Mixture, sweeps: int, job: tuple[np.ndarray, np.random.SeedSequence]
) -> Solution:
    """Where the whole model goes from labels (wave, unit), in about so many sweeps."""
    labels, seed = job
    sweep = Sweep(mixture, Stream(np.random.default_rng(seed)))
    sweep.start_from(labels)
    schedule = Schedule(sweep, SEARCHING_PLAN)
    schedule.run(sweeps // 3)
    return short_run(schedule, sweeps - sweeps // 3, 1 + sweeps // 8, scouted_units(mixture))


class Charted(NamedTuple):
    """A solution's chart, None if its draws were too few or flat, and a better mass."""

    arrays: Frame | None
    log_mass: float
    exits: int  # how often the sweeps left the solution unaided


def chart(
    mixture: Mixture,
    solutions: list[Solution],
    draws: int,
    job: tuple[int, np.random.SeedSequence],
) -> Charted:
    """Chart one of the solutions, from a run that is put back whenever it leaves."""
    number, seed = job
    sweep = Sweep(mixture, Stream(np.random.default_rng(seed)))
    schedule = Schedule(sweep, SEARCHING_PLAN)
    regions = Regions(mixture, np.stack([solution.shares for solution in solutions]))
    inside, kept, masses, logits = solutions[number].state, [], [], []
    sweep.load(inside)
    for _ in range(draws):
        schedule.run(CHART_THIN)
        place = regions.locate(sweep.membership.labels)
        if place.solution != number:
            sweep.load(inside)
            continue
        inside = sweep.values()
        shared = {name: inside[name] for name in inside.keys() - {"allocation", "field"}}
        kept.append(regions.renumbered(shared, sweep.dims, place))
        if (own := sweep.membership.logits()) is not None:
            logits.append(own[list(place.orders[0][: len(own)])])
        if len(kept) % DRAWS_PER_MASS == 0:
            masses.append(log_mass(sweep))
    exits = draws - len(kept)
    if exits > draws / 2:
        return Charted(None, solutions[number].log_mass, exits)
    stacked = {name: np.stack([one[name] for one in kept]) for name in kept[0]}
    try:
        with np.errstate(divide="raise", invalid="raise"):
            arrays = fit_chart(pieces_of(sweep), stacked)
    except (np.linalg.LinAlgError, FloatingPointError):
        return Charted(None, float(np.mean(masses)), exits)
    if logits:
        arrays["logits"] = np.mean(logits, axis=0)
    return Charted(arrays, float(np.mean(masses)), exits)


def transfer_rate(sweep: Sweep, trials: int = TRANSFER_TRIALS) -> float:
    """The chance of transfers in a sweep: high if they move more units than a plain draw does."""
    schedule, labels = Schedule(sweep), sweep.membership.allocation
    by_transfers = by_draws = 0
    for _ in range(trials):
        sweep.update_components()
        before = labels.copy()
        sweep.allocate()
        by_draws += int(np.sum(labels != before))
        sweep.update_components()
        before = labels.copy()
        schedule.transfers.run()
        by_transfers += int(np.sum(labels != before))
        sweep.fill_table()
        sweep.membership.advance()
    plain = by_draws * schedule.transfers.share_of_units
    return float(np.clip(2 * (1 - (plain + 1) / (by_transfers + 1)), *TRANSFER_RATES))


def merge_split_rate(sweep: Sweep, regions: Regions) -> float:
    """The chance of a merge with a split in a sweep: higher the more often one changes solution."""
    move, crossings = Schedule(sweep).merge_split, 0
    if not move.applies:
        return 0.0
    for _ in range(MERGE_SPLIT_TRIALS):
        sweep.update_components()
        before = regions.locate(sweep.membership.labels).solution
        crossings += move.run() and regions.locate(sweep.membership.labels).solution != before
        sweep.fill_table()
        sweep.membership.advance()
    return float(np.clip(5 * crossings / MERGE_SPLIT_TRIALS, *MERGE_SPLIT_RATES))


def jump_rate(charts: list[Charted]) -> float:
    """The chance of a jump in a sweep: high if a solution of real mass can be left no other way."""
    best = max(one.log_mass for one in charts)
    rivals = [one for one in charts if one.arrays and one.log_mass > best - RIVAL_MARGIN]
    trapped = len(rivals) > 1 and any(one.exits < FEWEST_EXITS for one in rivals)
    return JUMP_RATES[trapped]


def sweeps_for_a_draw(schedule: Schedule) -> int:
    """How many sweeps a draw needs, where the run cannot be lengthened afterwards."""
    sweep = schedule.sweep
    most = min(MOST_THIN, int(DRAW_SECONDS / planned_seconds(sweep.mixture, schedule.plan)))
    if most < 2 or schedule.jumps:
        return max(most, 1)  # a short run cannot tell how often jumps succeed
    views = [v for name, v in sweep.variables.items() if name not in ("allocation", "field")]
    draws = []
    for _ in range(BATCHES * BATCH_SWEEPS):
        schedule.run()
        draws.append(np.concatenate([view.ravel() for view in views]))
    batches = np.reshape(draws, (BATCHES, BATCH_SWEEPS, -1)).mean(axis=1)
    varies = np.ptp(draws, axis=0) > 0
    memory = BATCH_SWEEPS * np.max(batches.var(axis=0)[varies] / np.var(draws, axis=0)[varies])
    return int(np.clip(round(memory / REMEMBERED_DRAWS), 1, most))
