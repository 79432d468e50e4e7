"""The log predictive density of a quarter of each real panel's units, given the other three."""

import numpy as np

import kronmix as km
from kronmix.models import Prior
from studies.defaults.methods import CONCENTRATIONS, PRIORS, by_bic, k_means, sampled
from studies.pages import table
from studies.panels import PANELS, panel
from studies.reproduce.common import count, em

K = 4


def from_k_means(values, seed):
    """k-means has no density, so each of its clusters gets the normal that suits it best."""
    return em(values, K, seed=seed, labels=k_means(values, K, seed))


def under(prior):
    return lambda values, seed: sampled(values, K, prior, seed)


def score(name, method, splits):
    """The mean log density of a held-out unit; NaN if the method finds no fit for some split."""
    data, scores = panel(name), []
    for seed in range(splits):
        held, kept = np.split(np.random.default_rng(seed).permutation(len(data)), [len(data) // 4])
        try:
            fit = method(data[kept], seed)
        except km.DataError as error:
            print(f"No fit of {name}: {error}")
            return np.nan
        scores.append(fit.log_density(data[held]).mean())
    return np.mean(scores)


def _table(methods, names, splits):
    """The scores (panel, method), and their table with each panel's best in bold."""
    scores = np.array([[score(name, one, splits) for one in methods.values()] for name in names])

    def cell(value, best):
        text = "no fit" if np.isnan(value) else f"{value:.2f}"
        return f"**{text}**" if value == best else text

    rows = [
        (name, " × ".join(map(str, panel(name).shape)), *(cell(v, np.nanmax(row)) for v in row))
        for name, row in zip(names, scores, strict=True)
    ]
    return scores, table(("panel", "shape", *methods), rows)


def held_out(names=PANELS, splits=4):
    methods = {name: under(prior) for name, prior in PRIORS.items()}
    methods |= {
        "EM with BIC": lambda values, seed: by_bic(values, K, seed),
        "k-means": from_k_means,
    }
    scores, text = _table(methods, names, splits)
    ahead = count(scores[:, 0] > scores[:, 1])
    return f"{text}\n\nThe default is ahead of the classic prior on {ahead} panels."


def concentrations(names=PANELS, splits=1):
    methods = {f"α = {value}": under(Prior(concentration=value)) for value in CONCENTRATIONS}
    return _table(methods, names, splits)[1]
