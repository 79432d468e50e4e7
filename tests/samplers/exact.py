"""Exact posteriors of tiny conjugate models, by enumerating all labels."""

import itertools
from functools import cache

import numpy as np
from scipy import special

import kronmix as km

STRENGTH, DF, VARIANCE, LIMIT = 0.5, 3.5, 0.6, 4.0
PRIOR = km.models.Prior(
    mean=0, mean_strength=STRENGTH, covariance=VARIANCE, df=DF, deviant_concentration=0.5
)
BOX = km.Uniform(ranges=(-LIMIT, LIMIT))

# Only the second variable has gaps, which keeps the marginal likelihood in closed form.
COMPLETE = np.array([[-1.5, -1.0], [-1.0, -1.6], [1.2, 0.8], [0.1, 0.3], [2.5, -2.0]])
GAPPED = np.where([[0, 0], [0, 1], [0, 0], [0, 1], [0, 0]], np.nan, COMPLETE)
WAVES = [GAPPED[:3], np.array([[0.9, 1.3], [np.nan, np.nan], [-1.0, 0.2]])]


def log_marginal_complete(rows, df, strength=STRENGTH):
    """Normal-inverse-Wishart marginal likelihood (Murphy 2007)."""
    n, d = rows.shape
    total = rows.sum(axis=0)
    rate = DF * VARIANCE * np.eye(d)
    updated = rate + rows.T @ rows - np.outer(total, total) / (strength + n)
    return (
        special.multigammaln((df + n) / 2, d)
        - special.multigammaln(df / 2, d)
        + df / 2 * np.linalg.slogdet(rate)[1]
        - (df + n) / 2 * np.linalg.slogdet(updated)[1]
        + d / 2 * (np.log(strength / (strength + n)) - n * np.log(np.pi))
    )


def log_marginal(rows):
    """The first variable of all rows, times the second given the first where it is observed."""
    first, both = rows[~np.isnan(rows[:, 0]), :1], rows[~np.isnan(rows[:, 1])]
    regression = log_marginal_complete(both, DF) - log_marginal_complete(both[:, :1], DF - 1)
    return log_marginal_complete(first, DF - 1) + regression


def log_polya(labels, concentration):
    counts = np.bincount(labels, minlength=len(concentration))
    log_beta = [
        special.gammaln(a).sum() - special.gammaln(a.sum())
        for a in (concentration + counts, concentration)
    ]
    return log_beta[0] - log_beta[1]


def enumerate_labels(waves, k, deviant):
    """All labellings (labelling, wave, unit), and the log joint density of each with the data."""
    concentration = np.array([1.0] * k + [0.5] * deviant)
    n = len(waves[0])

    @cache
    def log_lik(t, labels):
        labels, values = np.array(labels), waves[t]
        cells = np.count_nonzero(~np.isnan(values[labels == k]))
        return sum(log_marginal(values[labels == c]) for c in range(k)) - cells * np.log(2 * LIMIT)

    states = np.array(list(itertools.product(range(len(concentration)), repeat=n * len(waves))))
    states = states.reshape(-1, len(waves), n)
    joint = [
        log_polya(state[0], concentration)
        + sum(log_lik(t, tuple(labels)) for t, labels in enumerate(state))
        + sum(
            log_polya(after[before == c], concentration)
            for before, after in itertools.pairwise(state)
            for c in range(len(concentration))
        )
        for state in states
    ]
    return states, np.array(joint)


CASES = {
    "plain": ([COMPLETE], False),
    "deviant": ([COMPLETE], True),
    "gaps": ([GAPPED], False),
    "gaps and deviant": ([GAPPED], True),
    "paths": (WAVES, False),
    "paths and deviant": (WAVES, True),
}


def build(name, k=2):
    waves, deviant = CASES[name]
    options = {"prior": PRIOR, "deviant": BOX if deviant else None}
    if len(waves) > 1:
        return km.models.longitudinal_mixture(waves, k, **options)
    return km.models.gaussian_mixture(waves[0], k, **options)
