import itertools
from functools import reduce

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kronmix as km
from tests.postprocess.synthetic import case, markov, plain, quietly

RUN = {"draws": 200, "tune": 200, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
pytestmark = pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")


def dense(fit, at, parts, seen):
    """The three measures of each part in one draw, from whole covariance matrices."""
    k = fit.k
    weights = fit.draws("weights").values[at][:k]
    means = fit.draws("means").values[at].reshape(k, -1)
    factors = [factor.values[at] for factor in fit.draws("covariances").values()]
    variances = np.array([np.diag(reduce(np.kron, own)) for own in zip(*factors, strict=True)])
    pairs = [list(pair) for pair in itertools.combinations(range(k), 2)]

    def distance(without):
        total = 0.0
        for pair in pairs:
            kept = np.setdiff1d(np.flatnonzero(seen[pair].all(axis=0)), without)
            pooled = reduce(np.kron, [np.average(f[pair], 0, weights[pair]) for f in factors])
            gap = np.subtract(*means[pair])[kept]
            total += weights[pair].prod() * gap @ np.linalg.solve(pooled[kept][:, kept], gap)
        return total

    def of_cell(cell):
        own = weights * seen[:, cell]
        between = np.cov(means[:, cell], aweights=own, ddof=0)
        logs = [abs(np.log(np.divide(*variances[pair, cell]))) / 2 for pair in pairs]
        log_ratio = np.average(logs, weights=[own[pair].prod() for pair in pairs])
        return between / (between + np.average(variances[:, cell], weights=own)), log_ratio

    rows = []
    for part in parts:
        between, log_ratio = np.mean([of_cell(c) for c in part if seen[:, c].sum() > 1], axis=0)
        rows.append([between, 1 - distance(part) / distance([]), np.exp(log_ratio)])
    return rows


@pytest.mark.parametrize("unseen", [False, True])
@pytest.mark.parametrize(
    "layout",
    [
        plain(covariance=("AR1", "VVV"), deviant="uniform"),
        plain(shape=(2, 2, 3), covariance=("VVV", "AR1_shared", "VVI"), deviant="normal"),
        plain("spatial", shape=(4,)),
    ],
)
def test_the_measures_equal_those_from_dense_matrices(layout, unseen):
    example = case(layout, gap=1.0, noise=0.3, stray=0.0)
    shape = layout.cluster_set(0).shape
    cells = np.arange(np.prod(shape)).reshape(shape)
    seen = np.ones((3, cells.size), dtype=bool)
    if unseen:
        seen[1, [0, -1]] = False
        example.y.values.reshape(60, -1)[np.outer(example.labels[:, 0] == 1, ~seen[1])] = np.nan
    fit = quietly(example.groups, relabel=None)
    slices = [cells.take(i, m).ravel() for m, size in enumerate(shape) for i in range(size)]
    for parts, by_cell in [(slices, False), (cells.reshape(-1, 1), True)]:
        by_draw = np.array([dense(fit, at, parts, seen) for at in example.samples()])
        expected = np.stack([by_draw.mean(0), *np.quantile(by_draw, [0.25, 0.75], axis=0)], -1)
        found = fit.separation(cells=by_cell, prob=0.5)
        np.testing.assert_allclose(found, expected.reshape(len(parts), -1), atol=1e-10)


def trends(n=240):
    """Classes that start alike and drift apart in `signal`. Errors are AR(1) along the visits."""
    rng = np.random.default_rng(0)
    root = np.linalg.cholesky(0.5 ** np.abs(np.subtract.outer(range(5), range(5))))
    values = root @ rng.normal(size=(n, 5, 4))
    values[..., 1] += np.outer(np.arange(n) % 2, 1.5 * np.arange(5))
    names = ["noise_a", "signal", "noise_b", "noise_c"]
    return xr.DataArray(values, {"visit": range(1, 6), "lab": names}, ("unit", "visit", "lab"))


@pytest.mark.parametrize("method", ["em", "sample"])
def test_a_trend_shows_in_its_variable_and_at_the_late_visits(method):
    if method == "em":
        fit = km.em(trends(), 2, ("AR1", "VVV"), random_seed=1)
    else:
        fit = km.sample(km.models.matrix_mixture(trends(), 2, covariance=("AR1", "VVV")), **RUN)
    table = fit.separation()
    assert ("lower" in table["lost"]) == (method == "sample")
    labs, visits = (table.loc[mode].xs("mean", axis=1, level=1) for mode in ("lab", "visit"))
    truth = 1 - 1 / (1 + (1.5 * np.arange(5)) ** 2 / 4)
    assert labs.loc["signal", "between"] == pytest.approx(truth.mean(), abs=0.05)
    assert labs.loc["signal", "lost"] > 0.95
    assert labs.drop("signal")[["between", "lost"]].max(axis=None) < 0.03
    np.testing.assert_allclose(visits["between"], truth / 4, atol=0.03)
    assert visits["lost"].idxmax() == 5
    assert table["spread_ratio", "mean"].max() < 1.2


def test_a_copy_is_not_missed_and_a_variable_that_reveals_the_noise_is():
    rng, group = np.random.default_rng(0), np.arange(600) % 2
    noise = rng.normal(size=(4, 600))
    columns = {"first": 6 * group + noise[0], "copy": 6 * group + noise[0] + 0.1 * noise[1]}
    columns |= {"masked": 3 * group + noise[2] + 0.3 * noise[3], "mask": noise[2]}
    table = km.em(pd.DataFrame(columns), 2, "EEE", random_seed=1).separation().loc["variable"]
    between, lost = table["between", "mean"], table["lost", "mean"]
    assert between["copy"] > 0.85
    assert lost["mask"] > 0.5
    assert max(lost["copy"], between["mask"]) < 0.02


def test_clusters_that_differ_in_spread_alone_show_in_the_ratio():
    values = np.random.default_rng(0).normal(size=(1000, 3))
    values[:500, 2] *= 10
    table = km.em(values, 2, "VVI", random_seed=1).separation().xs("mean", axis=1, level=1)
    np.testing.assert_allclose(table["spread_ratio"], [1, 1, 10], rtol=0.2)
    assert table["between"].max() < 0.02


def test_the_table_does_not_depend_on_a_variables_units():
    tables = [
        km.em(trends() * scale, 2, random_seed=1).separation() for scale in (1, [1e-6, 1, 1e6, 5])
    ]
    np.testing.assert_allclose(*tables, atol=1e-4)


def test_neither_an_empty_cluster_nor_an_unobserved_visit_counts():
    example = case(plain(), stray=0.0)
    example.y.values[:, 0] = np.nan
    example.posterior["allocation"].values[:, 1:] %= 2
    before = quietly(example.groups, relabel=None).separation()
    example.posterior["means"].values[:, 1:, 2] += 100
    example.posterior["means"].values[:, :, 1, 0] += 100
    pd.testing.assert_frame_equal(quietly(example.groups, relabel=None).separation(), before)
    assert before.index[before.isna().any(axis=1)].tolist() == [("year", "year0")]


def test_each_wave_has_its_own_rows():
    example = case(markov(ks=(2, 1, 3), sizes=(2, 2, 3)))
    example.posterior["means_2"].values[..., 0] = 0.0
    fit = quietly(example.groups)
    table = fit.separation()
    assert table.index.names == ["wave", "axis", "name"]
    np.testing.assert_array_equal(table.loc[2002], fit.separation(wave=2002))
    assert table.loc[2001].isna().all(axis=None)
    assert (table.loc[2002]["between", "mean"] > 0.9).tolist() == [False, True, True]
    with pytest.raises(km.DataError, match="one cluster"):
        fit.separation(wave=2001)
