"""The stages of a run that lengthens itself: how long the next is, and what it keeps of the last.

All of it follows from the draws and a formula for their cost, so a seed gives the same stages on
any machine, and a resumed run those of an unbroken one.
"""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ..postprocess.checks.verdict import Verdict
from ..samplers.runs.watch import STAGES, Record

# Tiny models would otherwise spend the budget on thousands of sweeps a draw.
MOST_THIN = 100
# A stage is this many times as long as the last. Chains that have barely moved cannot tell how much
# more they need, hence the upper limit.
LEAST_GROWTH, MOST_GROWTH, GROWTH_WHILE_APART = 2, 6, 4
# What is left of the budget is not worth a stage if it cannot lengthen the run by this factor.
WORTHWHILE = 1.4
# The run gives up on chains that were apart at the end of this many stages in a row.
STAGES_APART = 3
BLOCKS = 10


class Stage(NamedTuple):
    """A stage's plan, and the verdict on the one before that led to it."""

    thin: int
    kept: int = 0  # draws of each chain that it takes over
    apart_before: bool = False
    effective_before: int = 0


def stages_of(record: Record | None, first: Stage) -> list[Stage]:
    """The stages that a chain has entered. Records tell of them from the second on."""
    if record is None or STAGES not in record:
        return [first]
    return [Stage(a, b, bool(c), d) for a, b, c, d in record[STAGES].tolist()]


def longest_next(stages: Sequence[Stage], draws: int, tune: int, sweeps: float) -> int:
    """The largest thin of another stage, if a chain may make so many sweeps; 0 if there is none."""
    spent = tune * stages[0].thin + sum(max(draws - one.kept, 0) * one.thin for one in stages)
    room = min(int((sweeps - spent) // draws), MOST_THIN)
    return room if room >= WORTHWHILE * stages[-1].thin else 0


def is_stuck(stages: Sequence[Stage], verdict: Verdict) -> bool:
    """Whether the chains have stayed apart, with no sign that the last stage helped."""
    earlier = [stage.apart_before for stage in stages[1 - STAGES_APART :]]
    return verdict.apart and all(earlier) and verdict.effective < 2 * stages[-1].effective_before


def next_stage(last: Stage, verdict: Verdict, usable: int, room: int) -> Stage:
    """The stage after a failed one, whose last `usable` draws may be taken over."""
    growth = GROWTH_WHILE_APART if verdict.apart else verdict.shortfall
    thin = min(math.ceil(last.thin * min(max(growth, LEAST_GROWTH), MOST_GROWTH)), room)
    # Rather than leave too little of the budget for a further stage, this one takes it all.
    if room - thin < WORTHWHILE * thin and room < MOST_THIN:
        thin = room
    return Stage(thin, usable * last.thin // thin, verdict.apart, int(verdict.effective))


def settled_draws(log_lik: np.ndarray) -> int:
    """How many of the last draws (chain, draw) come after every chain's approach to its level.

    Only an opening stretch can count as an approach: a later visit to a lower level is a part of
    the posterior.
    """
    blocks = np.array_split(log_lik, min(BLOCKS, log_lik.shape[1]), axis=1)
    means = np.column_stack([block.mean(axis=1) for block in blocks])
    spread = np.median([block.std(axis=1) for block in blocks])
    late = means[:, -2:]
    level = (means >= late.min() - spread) & (means <= late.max() + spread)
    return sum(block.shape[1] for block in blocks[level.argmax(axis=1).max() :])


def entered(
    record: Record, stages: Sequence[Stage], tune: int, summed: Collection[str] = ()
) -> Record:
    """A chain's record at the start of the last stage: its draws thinned out, back from the last.

    Parameters
    ----------
    summed : the draws that count events since the draw before.
    """
    own, stage = stages_of(record, stages[0]), stages[-1]
    if len(own) >= len(stages):
        return record
    count, step = max(int(record["done"]) - tune, 0), stage.thin / own[-1].thin
    kept = min(stage.kept, count * own[-1].thin // stage.thin)
    ends = count - np.floor(step * np.arange(kept, -1, -1) + 0.5).astype(int)
    new = {key: a for key, a in record.items() if not key.startswith(("draw/", "summary/"))}
    for key in filter(lambda key: key.startswith("draw/"), record):
        if key.removeprefix("draw/") in summed:
            new[key] = np.diff(np.append(0, record[key].cumsum())[ends])
        else:
            new[key] = record[key][ends[1:] - 1]
    return new | {"done": record["done"] - count + kept, STAGES: np.array(stages, dtype=np.int64)}
