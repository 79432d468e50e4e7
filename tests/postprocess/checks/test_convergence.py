import warnings

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import kronmix as km
from kronmix.postprocess.checks.diagnostics import statistics
from tests.postprocess.synthetic import SAMPLE, case, markov, plain, quietly, switched


def series(rng, correlation, shape):
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], rng.normal(size=shape))


@pytest.mark.parametrize("shape", [(4, 300), (2, 51), (3, 8), (2, 4)])
def test_statistics_equal_those_of_arviz(shape):
    rng = np.random.default_rng(0)
    values = np.stack([series(rng, c, shape) for c in (0, 0.5, 0.95, 0.999, -0.7, 0.3, 0.3, 0.3)])
    values[-1] = values[-1].round()
    values[-2, 0] += 2
    values[-3, 0] *= 4
    data = xr.Dataset({"x": (("scalar", *SAMPLE), values)})
    expected = [
        az.rhat(data, method="identity"),
        az.rhat(data, method="rank"),
        az.ess(data, method="bulk"),
        az.ess(data, method="tail", prob=(0.05, 0.95)),
    ]
    np.testing.assert_allclose(statistics(values).T, [e["x"] for e in expected], rtol=1e-8)


def test_chains_with_permuted_labels_converge_after_relabelling_only():
    trace = switched(case(markov(), chains=4, draws=200), by_draw=False)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        table = km.psrf(trace)
    assert table["psrf"].max() < 1.02
    assert {"transition_0[2, 1]", "transition_1[1, 2]"} <= set(table.index)
    with pytest.warns(km.ClusteringWarning, match="relabel='allocations'"):
        raw = km.Clustering(trace, relabel=None)
    assert raw.psrf().filter(like="transition", axis=0)["psrf"].max() > 2
    assert "another partition" not in raw.verdict


def test_the_table_has_each_identified_scalar_once():
    layout = plain(k=2, shape=(3, 2, 2), covariance=("AR1", "EEI", "VVV"))
    names = quietly(case(layout, draws=10).groups).psrf().index
    assert names.is_unique
    assert names.str.split("[").str[0].value_counts().to_dict() == {
        "means": 24,
        "crime_cov": 6,
        "weights": 2,
        "site_ar_coefficient": 2,
        "year_cov": 2,
    }
    assert {"year_cov[year1, year1]", "crime_cov[1, crime0, crime1]"} <= set(names)


def test_a_constant_is_marked_and_does_not_spoil_the_verdict():
    fit = km.Clustering(case(plain(k=1, shape=(1, 3)), chains=4, draws=200).groups)
    table = fit.psrf()
    assert list(table.index[table["constant"]]) == ["weights[0]", "year_cov[0, year0, year0]"]
    assert table.notna().all(axis=None)
    assert fit.converged


def test_a_chain_in_another_partition_is_named():
    example = case(plain(), chains=4, draws=200)
    posterior, rng = example.posterior, np.random.default_rng(0)
    posterior["allocation"].values[2] = np.where(example.labels[:, 0], 1, 2 * (np.arange(60) % 2))
    log_lik = rng.normal(size=(4, 200)) - 50 * (np.arange(4) == 2)[:, None]
    trace = switched(example) | {"sample_stats": xr.Dataset({"log_lik": (SAMPLE, log_lik)})}
    message = r"Chain 2 sits in another partition than chain\(s\) 0, 1, 3.* lower.*smaller k"
    with pytest.warns(km.ClusteringWarning, match=message):
        fit = km.Clustering(trace)
    assert not fit.converged
    assert km.Clustering(fit.idata.sel(chain=[0, 1, 3])).converged


def test_a_chain_whose_deviant_took_over_a_cluster_is_named():
    example = case(plain(k=2, deviant="normal"), chains=3, draws=20)
    allocation = example.posterior["allocation"].values
    allocation[1] = np.array([0, 2, 1])[allocation[1]]
    assert "Chain 1 sits in another partition" in quietly(example.groups).verdict


@pytest.mark.parametrize(("correlation", "healthy"), [(0.6, True), (0.99, False)])
def test_the_verdict_tells_slow_mixing_from_chance_among_hundreds_of_parameters(
    correlation, healthy
):
    example = case(plain(k=1, shape=(1,)), chains=4, draws=500)
    many = series(np.random.default_rng(0), correlation, (300, 4, 500))
    example.posterior["many"] = (("many_dim", *SAMPLE), many)
    fit = quietly(example.groups)
    assert fit.psrf()["r_hat"].max() > 1.01
    assert fit.converged is healthy
    assert ("thin=" in fit.verdict) is not healthy


def test_one_chain_is_judged_by_its_halves():
    example = case(plain(), chains=1, draws=1000)
    assert "One chain cannot show" in km.Clustering(example.groups).verdict
    example.posterior["means"].values[0, 500:] += 0.2
    fit = quietly(example.groups)
    assert fit.psrf()["psrf"].max() > 2
    assert not fit.converged


def test_too_few_draws_frozen_chains_and_broken_draws_do_not_pass():
    assert "too few" in quietly(case(plain(), draws=3).groups).verdict
    example = case(plain(), chains=4, draws=200)
    example.posterior["frozen"] = (SAMPLE, np.arange(4.0).repeat(200).reshape(4, 200))
    fit = quietly(example.groups)
    assert not fit.converged
    assert "They disagree on frozen" in fit.verdict
    example.posterior["frozen"].values[0, 0] = np.nan
    assert "'frozen' are not finite" in quietly(example.groups).verdict
