"""The likelihood of a mixture without each of its components, and the events that follow."""

import math

import numpy as np

from ..runtime.compiled import kernel
from ..runtime.lanes import LANES, exp, if_less, load, log, splat, store, total
from ..runtime.random import uniform


@kernel
def _leave_one_out(scores: np.ndarray, count: int) -> None:
    """Replace each of `count` rows (LANES,) by the log share that the others have of exp(scores).

    The largest score's row is computed afresh, since subtracting it could leave only rounding.
    """
    top, second = splat(-np.inf), splat(-np.inf)
    for c in range(count):
        score = load(scores, (c, 0))
        lesser = if_less(top, score, top, score)
        top, second = if_less(top, score, score, top), if_less(second, lesser, lesser, second)
    mass, rest = splat(0.0), splat(-1.0)
    for c in range(count):
        score = load(scores, (c, 0))
        mass += exp(score - top)
        rest += exp(if_less(second, score, 0.0, score - second))
    for c in range(count):
        score = load(scores, (c, 0))
        others = if_less(second, score, rest, mass - exp(score - top))
        store(scores, (c, 0), if_less(second, score, second - top, 0.0) + log(others / mass))


@kernel
def removal_gains(
    table: np.ndarray,
    logits: np.ndarray,
    present: np.ndarray,
    work: np.ndarray,
    gains: np.ndarray,
    count: int,
) -> None:
    """Write log L(without c) - log L for the first `count` rows, which must be two or more.

    A unit's weights are the softmax of its column of `logits`, and `table` holds log densities.
    `present` (padded units,) is one at real units and zero after them. `work` is (2, rows, LANES).
    """
    joint, prior = work[0], work[1]
    for c in range(count):
        gains[c] = 0.0
    for unit in range(0, len(present), LANES):
        for c in range(count):
            store(prior, (c, 0), load(logits, (c, unit)))
            store(joint, (c, 0), load(logits, (c, unit)) + load(table, (c, unit)))
        _leave_one_out(joint, count)
        _leave_one_out(prior, count)
        for c in range(count):
            gain = load(joint, (c, 0)) - load(prior, (c, 0))
            gains[c] += total(if_less(0.0, load(present, (unit,)), gain, 0.0))


@kernel
def next_event(handle: np.ndarray, log_rates: np.ndarray) -> tuple[int, float]:
    """The first of some competing events, and the wait for it. Rates overflow, hence the logs."""
    first, soonest = 0, math.inf
    for event in range(len(log_rates)):
        log_wait = math.log(-math.log1p(-uniform(handle))) - log_rates[event]
        if log_wait < soonest:
            first, soonest = event, log_wait
    return first, math.exp(soonest)
