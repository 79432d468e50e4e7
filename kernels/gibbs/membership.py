"""From a table of log densities to probabilities and labels.

Every membership law is a Markov chain over waves; a plain mixture has one wave. Nothing here
knows what the components are.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..runtime.compiled import inlined, kernel
from ..runtime.lanes import LANES, aligned, exp, if_less, load, log, padded, prefetch, splat, store
from ..runtime.random import dirichlet


class Law(NamedTuple):
    """Prior probabilities of a unit's labels. Axes are padded to the most components of a wave."""

    sizes: np.ndarray  # (waves,) components at each wave
    weights: np.ndarray  # (components,) at the first wave
    transitions: np.ndarray  # (waves - 1, components, components)
    local: np.ndarray  # (components, padded units) log weights by unit; or empty, for `weights`
    moves: np.ndarray  # (waves - 1, components, components, padded units) or empty, likewise


def uniform_law(sizes: Sequence[int], local_units: int = 0, moving_units: int = 0) -> Law:
    """Equal probabilities. So many units have weights, and transitions, of their own."""
    rows = np.array([(np.arange(max(sizes)) < size) / size for size in sizes])
    local = aligned(max(sizes), padded(local_units))
    local[:] = -np.log(sizes[0])
    transitions = np.repeat(rows[1:, None], max(sizes), axis=1)
    moves = aligned(*transitions.shape, padded(moving_units))
    moves[:] = transitions[..., None]
    return Law(np.array(sizes, dtype=np.int64), rows[0].copy(), transitions, local, moves)


def law_workspace(law: Law) -> np.ndarray:
    """Scratch for `draw_labels` and `smooth`: one slab per wave, and two more."""
    return aligned(len(law.sizes) + 2, len(law.weights), LANES)


@kernel
def _prepare(law: Law, work: np.ndarray) -> None:
    for c in range(law.sizes[0]):
        store(work, (len(law.sizes), c, 0), np.log(law.weights[c]))


@inlined
def _move(law: Law, t: int, source: int, target: int, unit: int) -> Any:
    """For one block, the probability of a step from wave t."""
    if law.moves.shape[3]:
        return load(law.moves, (t, source, target, unit))
    return splat(law.transitions[t, source, target])


@kernel
def _filter(
    table: np.ndarray, law: Law, unit: int, work: np.ndarray, log_lik: np.ndarray, scored: bool
) -> Any:
    """For one block, put each wave's probabilities given the waves so far into `work`.

    Those of the last wave are left undivided, and their sum is returned.
    """
    n_waves = len(law.sizes)
    mode_scatter, mass = splat(0.0), splat(0.0)
    for t in range(n_waves):
        size, top = law.sizes[t], splat(-np.inf)
        for c in range(size):
            score = load(table, (t, c, unit))
            if t == 0:
                score += (
                    load(law.local, (c, unit)) if law.local.size else load(work, (n_waves, c, 0))
                )
            store(work, (t, c, 0), score)
            top = if_less(top, score, score, top)
        mass = splat(0.0)
        for c in range(size):
            prefetch(table, (t, c, unit))
            share = exp(load(work, (t, c, 0)) - top)
            if t > 0:
                reach = splat(0.0)
                for b in range(law.sizes[t - 1]):
                    reach += _move(law, t - 1, b, c, unit) * load(work, (t - 1, b, 0))
                share *= reach
            store(work, (t, c, 0), share)
            mass += share
        if scored:
            mode_scatter += top + log(mass)
        if t < n_waves - 1:
            inverse = 1.0 / mass
            for c in range(size):
                store(work, (t, c, 0), load(work, (t, c, 0)) * inverse)
    if scored:
        store(log_lik, (unit,), mode_scatter)
    return mass


@kernel
def draw_labels(
    table: np.ndarray,
    law: Law,
    first: int,
    last: int,
    uniforms: np.ndarray,
    labels: np.ndarray,
    log_lik: np.ndarray,
    work: np.ndarray,
    scored: bool,
) -> None:
    """Forward filtering and backward sampling, for the blocks from `first` up to `last`.

    `table` is (waves, components, padded units); `uniforms` and `labels` are (waves, padded
    units). If `scored`, `log_lik` (padded units,) receives each unit's log likelihood, with the
    labels summed out.
    """
    n_waves = len(law.sizes)
    _prepare(law, work)
    for unit in range(first * LANES, last * LANES, LANES):
        _filter(table, law, unit, work, log_lik, scored)
        label = splat(0.0)
        for t in range(n_waves - 1, -1, -1):
            running = splat(0.0)
            for c in range(law.sizes[t]):
                share = load(work, (t, c, 0))
                if t < n_waves - 1:
                    onward = _move(law, t, c, 0, unit)
                    for later in range(1, law.sizes[t + 1]):
                        onward = if_less(label, later, onward, _move(law, t, c, later, unit))
                    share *= onward
                running += share
                store(work, (t, c, 0), running)
            threshold = load(uniforms, (t, unit)) * running
            label = splat(0.0)
            for c in range(law.sizes[t] - 1):
                label += if_less(threshold, load(work, (t, c, 0)), 0.0, 1.0)
            store(labels, (t, unit), label)


@kernel
def smooth(
    table: np.ndarray,
    law: Law,
    first: int,
    last: int,
    probabilities: np.ndarray,
    log_lik: np.ndarray,
    work: np.ndarray,
) -> None:
    """Like `draw_labels`, but writes each label's probability given all of the unit's waves."""
    n_waves = len(law.sizes)
    ahead = work[n_waves + 1]
    _prepare(law, work)
    for unit in range(first * LANES, last * LANES, LANES):
        inverse = 1.0 / _filter(table, law, unit, work, log_lik, True)
        for c in range(law.sizes[-1]):
            store(probabilities, (n_waves - 1, c, unit), load(work, (n_waves - 1, c, 0)) * inverse)
        for t in range(n_waves - 2, -1, -1):
            for c in range(law.sizes[t + 1]):
                reach = splat(0.0)
                for b in range(law.sizes[t]):
                    reach += _move(law, t, b, c, unit) * load(work, (t, b, 0))
                ratio = load(probabilities, (t + 1, c, unit)) / reach
                store(ahead, (c, 0), if_less(0.0, reach, ratio, 0.0))
            for b in range(law.sizes[t]):
                support = splat(0.0)
                for c in range(law.sizes[t + 1]):
                    support += _move(law, t, b, c, unit) * load(ahead, (c, 0))
                store(probabilities, (t, b, unit), load(work, (t, b, 0)) * support)


@kernel
def smooth_steps(
    table: np.ndarray, law: Law, probabilities: np.ndarray, steps: np.ndarray, work: np.ndarray
) -> None:
    """From the probabilities of `smooth`, write those of each step, shaped like `law.moves`."""
    _prepare(law, work)
    for unit in range(0, table.shape[2], LANES):
        _filter(table, law, unit, work, table[0, 0], False)
        for t in range(len(steps)):
            for c in range(law.sizes[t + 1]):
                reach = splat(0.0)
                for b in range(law.sizes[t]):
                    reach += _move(law, t, b, c, unit) * load(work, (t, b, 0))
                ratio = if_less(0.0, reach, load(probabilities, (t + 1, c, unit)) / reach, 0.0)
                for b in range(law.sizes[t]):
                    joint = _move(law, t, b, c, unit) * load(work, (t, b, 0))
                    store(steps, (t, b, c, unit), joint * ratio)


@kernel
def pin(table: np.ndarray, known: np.ndarray) -> None:
    """Rule out all other components, for each row (wave, unit, label) of `known`."""
    for row in range(len(known)):
        for c in range(table.shape[1]):
            if c != known[row, 2]:
                table[known[row, 0], c, known[row, 1]] = -np.inf


@kernel
def law_conditional(labels: np.ndarray, n_units: int, prior: Law, shared: bool, law: Law) -> None:
    """Write into `law` the Dirichlet concentrations of its weights and rows, given the labels.

    `prior` holds the prior concentrations. A `shared` transition matrix is the first one.
    """
    for c in range(len(law.weights)):
        law.weights[c] = prior.weights[c]
        for t in range(len(law.transitions)):
            for later in range(len(law.weights)):
                law.transitions[t, c, later] = prior.transitions[t, c, later]
    for unit in range(n_units):
        law.weights[labels[0, unit]] += 1.0
    for t in range(len(law.transitions)):
        counts = law.transitions[0 if shared else t]
        for unit in range(n_units):
            counts[labels[t, unit], labels[t + 1, unit]] += 1.0


@kernel
def draw_law(
    handle: np.ndarray, labels: np.ndarray, n_units: int, prior: Law, shared: bool, law: Law
) -> None:
    """Draw the weights and transition matrices given the labels."""
    law_conditional(labels, n_units, prior, shared, law)
    dirichlet(handle, law.weights[: law.sizes[0]])
    for t in range(len(law.transitions)):
        for c in range(law.sizes[t]):
            if shared and t > 0:
                for later in range(law.sizes[t + 1]):
                    law.transitions[t, c, later] = law.transitions[0, c, later]
            else:
                dirichlet(handle, law.transitions[t, c, : law.sizes[t + 1]])
