"""The methods on the grid of planted designs, with and without the true number of clusters."""

import numpy as np

from kronmix.models import Prior
from studies.defaults.grid import GRID
from studies.defaults.methods import (
    CONCENTRATIONS,
    PRIORS,
    agreement,
    by_bic,
    k_means,
    likeliest_k,
    sampled,
)
from studies.pages import table
from studies.reproduce.common import listed

LARGEST_K = 7
# Where the concentration should matter: few units, one cluster, or a small one.
DELICATE = ("growth", "one cluster of vectors", "levels, weak", "trends, weak", "a cluster of 5%")


def by_design(header, cells, names, seeds):
    """A table with a row for each design. `cells` makes its figures from the data sets by seed."""
    rows = []
    for name in names:
        data = {seed: GRID[name].draw(seed) for seed in range(seeds)}
        label = name + " †" * GRID[name].developed_on
        rows.append((label, len(data[0].values), len(data[0].means), *cells(data)))
    return table(("design", "n", "k", *header), rows)


def known_k(names=GRID, seeds=3):
    """The mean adjusted Rand index."""

    def agreements(seed, design):
        values, k = design.values, len(design.means)
        found = [sampled(values, k, prior, seed).labels for prior in PRIORS.values()]
        found += [by_bic(values, k, seed).labels, k_means(values, k, seed)]
        return [agreement(design, labels) for labels in (design.best_labels(), *found)]

    def cells(data):
        return [f"{mean:.2f}" for mean in np.mean([agreements(*one) for one in data.items()], 0)]

    several = [name for name in names if len(GRID[name].draw(0).means) > 1]
    return by_design(("oracle", *PRIORS, "EM with BIC", "k-means"), cells, several, seeds)


def _likeliest(data, priors):
    """For each prior, birth-death's likeliest k in each data set."""
    return [
        listed([likeliest_k(one.values, prior, seed) for seed, one in data.items()])
        for prior in priors
    ]


def unknown_k(names=GRID, seeds=3):
    """The number of clusters that each method chooses."""

    def cells(data):
        chosen = [by_bic(one.values, range(1, LARGEST_K + 1), seed).k for seed, one in data.items()]
        return [*_likeliest(data, PRIORS.values()), listed(chosen)]

    return by_design((*PRIORS, "EM with BIC"), cells, names, seeds)


def concentrations(names=DELICATE, seeds=4):
    """The likeliest k under the default prior with each Dirichlet concentration."""
    priors = [Prior(concentration=value) for value in CONCENTRATIONS]
    header = [f"α = {value}" for value in CONCENTRATIONS]
    return by_design(header, lambda data: _likeliest(data, priors), names, seeds)
