"""A run from its first records to its result. Under thin="auto" it goes on until that can pass."""

from collections.abc import Callable, Collection, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ..postprocess.checks.verdict import Ending, Judged, Verdict, could_pass
from ..samplers.runs.watch import Record, Watch
from .chains import Run
from .crew import Crew
from .stages import Stage, entered, is_stuck, longest_next, next_stage, settled_draws, stages_of

Fit = TypeVar("Fit", bound=Judged)


class Recipe(NamedTuple, Generic[Fit]):
    """What a run needs to know of its sampler.

    Attributes
    ----------
    runner : gives the function that runs a chain with a given thin.
    result : makes the result of records, without a warning. It may empty them of their draws.
    sweeps : the budget, in sweeps over all chains.
    summed : the draws that count events since the draw before.
    revised : gives the records that enter a stage, from those of the last and its number.
    """

    runner: Callable[[int], Callable[[Watch], Record]]
    result: Callable[[list[Record]], Fit]
    sweeps: float
    summed: Collection[str] = ()
    revised: Callable[[list[Record], int], list[Record]] | None = None


def run_to_the_end(
    run: Run, crew: Crew, recipe: Recipe[Fit], first: Sequence[Record | None]
) -> Fit:
    """Run the chains on from these records, stage by stage. The result has not warned yet."""
    stages = max((stages_of(record, Stage(run.thin)) for record in first), key=len)
    fit: Fit | None = None
    with run.board() as board:
        while True:
            run.thin = stages[-1].thin
            first = [one and entered(one, stages, run.tune, recipe.summed) for one in first]
            history = np.array(stages, dtype=np.int64) if len(stages) > 1 else None
            records = run.execute(recipe.runner(run.thin), crew, board, first, history)
            if not run.is_whole(records):
                break
            room = longest_next(stages, run.draws, run.tune, recipe.sweeps / run.chains)
            # A checkpoint may hold more draws than this call asks for. Those are not thinned out.
            exact = all(record["done"] == run.tune + run.draws for record in records)
            if not (run.lengthens and exact and could_pass(run.chains, run.draws)):
                return recipe.result(records)
            fit = recipe.result([dict(record) if room else record for record in records])
            if ending := _ending(stages, fit._verdict, room):
                return fit._ended(ending)
            if board.stopped:
                break
            usable = _usable_draws(records, fit._verdict)
            stages.append(next_stage(stages[-1], fit._verdict, usable, room))
            first = recipe.revised(records, len(stages)) if recipe.revised else records
    if fit is None:
        return recipe.result(run.longest(records))
    run.warn_interrupted(f"The result is the last whole stage, with thin={fit.settings['thin']}.")
    return fit._ended("interrupted")


def _ending(stages: list[Stage], verdict: Verdict, room: int) -> Ending | None:
    """Why the run ends with this stage, if it does."""
    if verdict.converged:
        return "converged"
    if not verdict.shortfall or is_stuck(stages, verdict):
        return "no progress"
    return None if room else "budget"


def _usable_draws(records: list[Record], verdict: Verdict) -> int:
    """The last draws of each chain that the next stage may take over. The rest was more tuning."""
    # A stray chain that finds its way would be spoilt by them, and sums cannot be thinned out.
    if verdict.apart or any(key.startswith("summary/") for key in records[0]):
        return 0
    return settled_draws(np.stack([record["draw/log_lik"] for record in records]))
