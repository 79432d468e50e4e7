"""Grid designs for the spatial mixture, and how much a map helps or harms on them.

`python -m studies.spatial grids`, `provinces` or `large` prints the documented figures.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

import kronmix as km
from studies.designs import draw_units

SHAPE = (3, 2)
# Between the means. The mixture without a map then has an adjusted Rand index near 0.5.
DISTANCE = 2.5
EQUAL = (1 / 3, 1 / 3, 1 / 3)
UNEQUAL = (0.7, 0.2, 0.1)


def grid(side):
    """The adjacency matrix of a square grid whose cells touch along their edges."""
    path = sparse.diags_array([np.ones(side - 1)] * 2, offsets=[-1, 1])
    return sparse.csr_array(sparse.kronsum(path, path))


def regions(side, shares=EQUAL):
    """Labels of contiguous regions: sectors around the grid's centre, with the given shares."""
    rows, columns = np.indices((side, side)).reshape(2, -1) - (side - 1) / 2
    ranks = np.arctan2(rows, columns).argsort(kind="stable").argsort()
    return np.searchsorted(np.cumsum(shares)[:-1] * side**2, ranks, side="right")


def three_regions(seed, side=20, shares=EQUAL, distance=DISTANCE):
    """3 x 2 matrices on `grid(side)`, with AR(1) occasions and means `distance` apart."""
    rng, (occasions, variables) = np.random.default_rng(seed), SHAPE
    lags = np.abs(np.subtract.outer(np.arange(occasions), np.arange(occasions)))
    covariance = np.kron(0.5**lags, np.eye(variables))
    corners = np.linalg.qr(rng.standard_normal((len(covariance), 3)))[0] * distance / np.sqrt(2)
    means = (np.linalg.cholesky(covariance) @ corners).T.reshape(3, *SHAPE)
    return draw_units(rng, regions(side, shares), means, [covariance] * 3)


def shuffled(seed, adjacency):
    """The same map with the units dealt out at random, so that it says nothing of their labels."""
    order = np.random.default_rng(seed).permutation(adjacency.shape[0])
    return adjacency[order][:, order]


MODELS = {
    "no map": lambda values, _: km.models.matrix_mixture(values, 3, covariance=("AR1", "VVV")),
    "map": lambda values, adjacency: km.models.spatial_mixture(values, 3, adjacency),
    "shuffled map": lambda values, adjacency: km.models.spatial_mixture(
        values, 3, shuffled(0, adjacency)
    ),
    "map, s = 1": lambda values, adjacency: km.models.spatial_mixture(
        values, 3, adjacency, prior=km.models.Prior(field_scale=1)
    ),
}


def sample(model, seed, **settings):
    """A fit without warnings: the tables hold its verdict."""
    with warnings.catch_warnings(action="ignore", category=km.ClusteringWarning):
        return km.sample(model, random_seed=seed, cores=1, progressbar=False, **settings)


def mixing(fit):
    """The verdict, and the PSRF and bulk ESS of ζ and s where the model has them."""
    table = fit.psrf()
    return {"converged": fit.converged, "thin": fit.settings["thin"]} | {
        f"{letter} {column}": table.loc[name, column]
        for letter, name in (("ζ", "spatial_strength"), ("s", "field_scale"))
        if name in table.index
        for column in ("psrf", "ess_bulk")
    }


def compare(seed, shares=EQUAL, models=tuple(MODELS), **settings):
    """Each model's adjusted Rand index and mixing on one data set of the 20 x 20 grid."""
    data, rows = three_regions(seed, shares=shares), {}
    for name in models:
        fit = sample(MODELS[name](data.values, grid(20)), seed, **settings)
        rows[name] = {"ari": adjusted_rand_score(data.labels, fit.labels)} | mixing(fit)
    return pd.DataFrame.from_dict(rows, orient="index")


def grids(seeds=range(5)):
    for shares in (EQUAL, UNEQUAL):
        table = pd.concat({seed: compare(seed, shares) for seed in seeds}, names=["seed", "model"])
        print(f"Shares {np.round(shares, 2)}", table.round(3).to_string(), sep="\n")
        print(table.groupby("model", sort=False)["ari"].agg(["mean", "min", "max"]).round(2))


def italian_data(folder):
    """The provinces' log premiums, GDP, bank deposits and agencies, and the file of their map."""
    variables = ["ppcd", "rgdp", "bank", "agen"]
    data = km.read_table(
        folder / "italy_insurance.csv", unit="unit", occasion="occasion", variables=variables
    )
    return np.log(data), folder / "italy_provinces.gal"


def italy(folder, k):
    data, neighbors = italian_data(folder)
    return km.models.spatial_mixture(data, k, neighbors)


def provinces():
    folder = Path(os.environ["KRONMIX_DATA"])
    rows = {k: mixing(sample(italy(folder, k), 0)) for k in (2, 3, 4)}
    print(pd.DataFrame.from_dict(rows, orient="index").rename_axis("k").round(3))


def large():
    """The default run on a 100 x 100 grid."""
    data = three_regions(0, side=100)
    fit = sample(MODELS["map"](data.values, grid(100)), 0)
    print(f"ARI {adjusted_rand_score(data.labels, fit.labels):.3f}", mixing(fit), fit.verdict)


if __name__ == "__main__":
    {study.__name__: study for study in (grids, provinces, large)}[sys.argv[1]]()
