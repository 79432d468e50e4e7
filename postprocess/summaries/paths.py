"""Each unit's likeliest paths through the clusters of a Markov model."""

import numpy as np
from scipy.special import softmax

from ..trace.draws import Draws
from ..trace.memory import evenly_spaced, pieces
from ..trace.scoring import Scorer

# Candidates are found under averaged parameters, which may rank paths a little differently
# from the posterior. So more are found than were asked for.
SPARE_PATHS = 12
AVERAGED_DRAWS = 100


def likeliest_paths(draws: Draws, units: np.ndarray, top: int) -> tuple[np.ndarray, np.ndarray]:
    """Paths (unit, rank, wave) as positions, and their posterior probabilities (unit, rank)."""
    count = 2 * top + SPARE_PATHS
    paths, probabilities = [], []
    for part in pieces(len(units), count * draws.n_positions * len(draws.waves), most=2**23):
        scorer = draws.scorer(units[part])
        candidates, possible = _candidates(scorer, count)
        chances = _probabilities(scorer, candidates, draws.spaced) * possible
        best = np.argsort(-chances, axis=1, kind="stable")[:, :top]
        paths.append(np.take_along_axis(candidates, best[..., None], axis=1))
        probabilities.append(np.take_along_axis(chances, best, axis=1))
    return np.concatenate(paths), np.concatenate(probabilities)


def _candidates(scorer: Scorer, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The best paths by the list Viterbi algorithm, and whether known labels allow each."""
    parameters, sizes, n = scorer.parameters, scorer.law.sizes, scorer.n_units
    emissions = [np.zeros((n, size)) for size in sizes]
    for draw in evenly_spaced(parameters.count, AVERAGED_DRAWS):
        for total, table in zip(emissions, scorer.load(draw).table, strict=True):
            total += softmax(table[: total.shape[1], :n], axis=0).T
    with np.errstate(divide="ignore"):
        emissions = [np.log(total) for total in emissions]
        steps = [np.log(matrix.mean(axis=0)) for matrix in parameters.transitions]
        # (unit, last label, rank): the best paths that end in each label.
        scores = (np.log(parameters.weights.mean(axis=0)) + emissions[0])[..., None]
    origins = []
    for step, emission in zip(steps, emissions[1:], strict=True):
        extended = (scores[:, None] + step.T[:, :, None]).reshape(n, step.shape[1], -1)
        best = np.argsort(-extended, axis=2, kind="stable")[..., :count]
        origins.append(best)
        scores = np.take_along_axis(extended, best, axis=2) + emission[..., None]
    ends = np.argsort(-scores.reshape(n, -1), axis=1, kind="stable")[:, :count]
    possible = np.isfinite(np.take_along_axis(scores.reshape(n, -1), ends, axis=1))
    labels = []
    for origin in reversed(origins):
        labels.append(ends // origin.shape[2])
        ends = np.take_along_axis(origin.reshape(n, -1), ends, axis=1)
    return np.stack([ends, *reversed(labels)], axis=-1), possible


def _probabilities(scorer: Scorer, paths: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """The probability of each path given the unit's data, averaged over the draws."""
    law, by_wave = scorer.law, np.moveaxis(paths, -1, 0)
    waves, units = np.arange(len(by_wave))[:, None, None], np.arange(len(paths))[:, None]
    cells = np.ravel_multi_index((waves, by_wave, units), scorer.table.shape)
    # Views of the law, which `load` changes in place. Without covariates all units read column 0.
    steps = law.moves if law.moves.size else law.transitions[..., None]
    columns = units if law.moves.size else 0 * units
    moves = np.ravel_multi_index((waves[:-1], by_wave[:-1], by_wave[1:], columns), steps.shape)
    total = np.zeros(paths.shape[:2])
    with np.errstate(divide="ignore"):
        for draw in draws:
            joint = scorer.load(draw).table.take(cells).sum(axis=0)
            first = (
                law.local[by_wave[0], units] if law.local.size else np.log(law.weights)[by_wave[0]]
            )
            joint += first + np.log(steps).take(moves).sum(0)
            total += np.exp(joint - scorer.log_likelihood()[:, None])
    return total / len(draws)
