"""The simulation designs of Franzén's thesis (2008), with the papers' priors made proper."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.optimize import linear_sum_assignment

import kronmix as km
from studies.designs import Simulated, draw_units, matching, with_gaps


class Deviants(NamedTuple):
    """A design with a deviant group, whose label is -1."""

    values: np.ndarray
    labels: np.ndarray
    model: object

    @property
    def share(self):
        return np.mean(self.labels == -1)


def _groups(rng, sizes, means, variances):
    labels = np.repeat(np.arange(len(sizes)), sizes)
    return draw_units(rng, labels, means, [np.diag(row) for row in variances])


def _last_is_deviant(labels):
    return np.where(labels == labels.max(), -1, labels)


def paper_one_first(seed):
    """Paper I, section 5.1. Under the paper's neutral prior, the wide group is a third cluster.

    The paper's two degrees of freedom are improper in three dimensions; three is the least whole
    number that is proper.
    """
    means, variances = [[4, 0, 2], [0, 1, -1], [0, 0, 0]], [[1, 1, 1], [1, 1, 1], [9, 9, 25]]
    y, labels = _groups(np.random.default_rng(seed), [100, 200, 50], means, variances)[:2]
    prior = km.models.Prior(
        mean=y.mean(0), mean_strength=1, covariance=np.cov(y.T), df=3, concentration=5
    )
    return Deviants(y, _last_is_deviant(labels), km.models.gaussian_mixture(y, 3, prior=prior))


def paper_one_second(seed):
    """Paper I, section 5.2. The paper's prior makes the fourth cluster the wide one."""
    means = [[1, 0, 0], [-1, -2, 0], [-2, 1, 1], [0, 0, 0]]
    variances = [[1, 1, 1], [4, 1, 1], [1, 1, 4], [9, 9, 9]]
    y, labels = _groups(np.random.default_rng(seed), [150, 150, 150, 50], means, variances)[:2]
    prior = km.models.Prior(
        mean=y.mean(0),
        mean_strength=1,
        covariance=np.multiply.outer([1.5, 1.5, 1.5, 5], np.eye(3)),
        df=10,
        concentration=[10, 10, 10, 5],
    )
    return Deviants(y, _last_is_deviant(labels), km.models.gaussian_mixture(y, 4, prior=prior))


def paper_two(seed):
    """Paper II, section 4: three clusters and twenty units spread over a cube.

    The deviant density is one over the volume of the data's ranges.
    """
    rng = np.random.default_rng(seed)
    means, variances = [[-1, -2, 0], [1, 0, -2], [2, 1, 2]], [[1, 2, 1], [1, 1, 2], [1, 1, 1]]
    y, labels = _groups(rng, [150, 100, 200], means, variances)[:2]
    y, labels = np.vstack([y, rng.uniform(-5, 5, (20, 3))]), np.append(labels, [-1] * 20)
    prior = km.models.Prior(
        mean=0, mean_strength=1, covariance=1, df=10, concentration=10, deviant_concentration=2
    )
    model = km.models.gaussian_mixture(y, 3, prior=prior, deviant="uniform")
    return Deviants(y, labels, model)


def deviant_share_draws(fit):
    """The draws of the deviant component's weight, or else of the widest cluster's."""
    widest = np.trace(fit.covariances["variable"].values, axis1=1, axis2=2).argmax()
    return fit.draws("weights").values[..., -1 if len(fit.weights) > fit.k else widest]


class WaveDesign(NamedTuple):
    """A longitudinal design: what was drawn at each wave, and the law of the paths."""

    waves: list[Simulated]
    weights: np.ndarray
    transitions: list[np.ndarray]

    @property
    def values(self):
        return [wave.values for wave in self.waves]

    @property
    def k(self):
        return [len(wave.means) for wave in self.waves]

    def best_labels(self):
        """(wave, unit): the classifier that knows the true parameters, by enumerating paths."""
        paths = np.array(list(itertools.product(*map(range, self.k)))).T
        scores = np.log(self.weights)[paths[0]]
        for t, matrix in enumerate(self.transitions):
            scores = scores + np.log(matrix)[paths[t], paths[t + 1]]
        for wave, states in zip(self.waves, paths, strict=True):
            scores = scores + wave.log_densities()[:, states]
        posterior = special.softmax(scores, axis=1)
        return [(posterior @ np.eye(k)[s]).argmax(1) for k, s in zip(self.k, paths, strict=True)]

    def correct(self, labels):
        """(wave, unit): whether each label is right, after each wave's best renaming."""
        pairs = zip(np.asarray(labels), (wave.labels for wave in self.waves), strict=True)
        return np.array([matching(found, truth)[truth] == found for found, truth in pairs])

    def priors(self):
        """Paper III's, whose five degrees of freedom are raised where six dimensions need six."""
        common = {"mean": 0, "mean_strength": 1, "covariance": 1, "concentration": 10}
        return [
            km.models.Prior(df=max(5, wave.values.shape[1]), transition_concentration=5, **common)
            for wave in self.waves
        ]


def draw_waves(seed, n, weights, transitions, means, variances=None):
    rng, transitions = np.random.default_rng(seed), [np.array(q) for q in transitions]
    labels = [rng.choice(len(weights), n, p=weights)]
    for matrix in transitions:
        labels.append((rng.random((n, 1)) > matrix.cumsum(axis=1)[labels[-1], :-1]).sum(axis=1))
    variances = variances or [np.ones(np.shape(wave)) for wave in means]
    waves = [
        draw_units(rng, z, centres, [np.diag(row) for row in spread])
        for z, centres, spread in zip(labels, means, variances, strict=True)
    ]
    return WaveDesign(waves, np.array(weights), transitions)


def paper_three_first(seed):
    """Paper III, section 4.1: two waves of 1,100 units."""
    means = [[[3, 0, 1], [-1, 0, 2], [-1, -2, -1], [1, 2, 3]], np.outer([1, -1, -2], np.ones(4))]
    variances = [[[0.25, 1, 1], [1, 0.5, 1], [1, 1, 1], [1, 1, 1]], np.ones((3, 4))]
    transition = [[0.7, 0.2, 0.1], [0.2, 0.5, 0.3], [0.2, 0.2, 0.6], [0.3, 0.3, 0.4]]
    return draw_waves(seed, 1100, [0.18, 0.23, 0.27, 0.32], [transition], means, variances)


def paper_three_second(seed, n=2000, stretch=1.0):
    """Paper III, section 4.2: three waves. `stretch` moves the means apart."""
    first = [
        [-3, -1, -3, -3],
        [-1, 0, -1, -1],
        [1, 0, 1, 1],
        [2, -1, 2, -1],
        [0, 2, 2, 0],
        [4, 3, 2, 1],
    ]
    third = [[-1] * 6, [0, 2, 0, 1, 0, 2], [1] * 6, [3, 2, 1, 0, -1, -2], [-2, -1, 0, -1, -2, -3]]
    means = [stretch * np.array(m) for m in (first, np.outer([-2, 0, -1, 1], np.ones(5)), third)]
    tenths = [
        [[5, 2, 1, 2], [1, 4, 1, 4], [1, 4, 3, 2], [3, 2, 2, 3], [6, 1, 1, 2], [2, 4, 2, 2]],
        [[5, 2, 1, 1, 1], [3, 1, 2, 1, 3], [1, 6, 1, 1, 1], [2, 2, 2, 2, 2]],
    ]
    weights = [0.10, 0.15, 0.20, 0.10, 0.15, 0.30]
    return draw_waves(seed, n, weights, [np.array(q) / 10 for q in tenths], means)


def paper_four(seed, stretch):
    """Like Paper IV, which gives its sizes but not its means: Paper III's, times `stretch`."""
    return paper_three_second(seed, n=1000, stretch=stretch)


def mean_error(fit, design):
    """Mean squared error of the cluster means over all waves, after the best renaming."""
    errors = []
    for estimate, wave in zip(fit.means, design.waves, strict=True):
        squares = np.square(estimate.values[:, None] - wave.means).mean(axis=-1)
        errors.append(squares[linear_sum_assignment(squares)].mean())
    return np.mean(errors)


def missing_study(seed, rate, stretch, **run):
    """Paper IV: our error against mean filling and dropping units, and our intervals' coverage.

    Dropping leaves too few units to fit at the higher rates; its error is then infinite.
    """
    design = paper_four(seed, stretch)
    gapped = [with_gaps([seed, t], wave, rate) for t, wave in enumerate(design.values)]
    complete = ~np.isnan(np.hstack(gapped)).any(axis=1)

    def fitted(waves):
        model = km.models.longitudinal_mixture(waves, design.k, prior=design.priors())
        return km.sample(model, random_seed=seed, progressbar=False, **run)

    fit = fitted(gapped)
    row = {
        "ours": mean_error(fit, design),
        "accuracy": design.correct(fit.labels.values.T).mean(),
        "converged": fit.converged,
    }
    if rate == 0:
        return row
    filled = [np.where(np.isnan(wave), np.nanmean(wave, axis=0), wave) for wave in gapped]
    row["mean filling"] = mean_error(fitted(filled), design)
    enough = complete.sum() >= max(design.k)
    row["dropping"] = (
        mean_error(fitted([w[complete] for w in gapped]), design) if enough else np.inf
    )
    inside = [
        ((bounds.values[0] <= truth) & (truth <= bounds.values[1]))[np.isnan(wave)]
        for bounds, truth, wave in zip(
            fit.interval("imputed", 0.9), design.values, gapped, strict=True
        )
    ]
    return row | {"coverage": np.concatenate(inside).mean()}
