import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
import xarray as xr

import kronmix as km
from kronmix.postprocess.trace import memory
from tests.postprocess.synthetic import case, plain, quietly

pytestmark = pytest.mark.filterwarnings("ignore:PyTensor could not link")


@pytest.fixture(scope="module")
def model():
    return km.models.matrix_mixture(case(plain(k=2), n=90, gap=5.0, missing=0.1).y, 2)


@pytest.fixture(scope="module")
def fit(model):
    settings = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}
    with model:
        trace = pm.sample(400, tune=100, chains=3, cores=1, step=km.gibbs_steps(), **settings)
    return km.Clustering(trace)


def test_the_units_log_likelihoods_add_up_to_the_samplers_total(fit):
    total = fit.idata.log_likelihood["y"].sum("unit")
    np.testing.assert_allclose(total, fit.idata.sample_stats["log_lik"])


def test_loo_takes_the_unit_as_its_observation(fit):
    pareto_k = az.loo(fit.idata, pointwise=True).pareto_k
    assert pareto_k["unit"].values.tolist() == fit.labels["unit"].values.tolist()


@pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")
def test_loo_works_when_a_unit_has_no_observed_cell():
    values = np.random.default_rng(0).normal(size=(40, 2))
    values[1] = np.nan
    fit = km.sample(km.models.gaussian_mixture(values, 1), 200, tune=20, random_seed=0)
    assert np.isfinite(az.loo(fit.idata, pointwise=True).pareto_k).all()


def test_the_summary_has_the_users_names_and_no_false_alarm(fit):
    summary = az.summary(fit.idata)
    assert fit.converged
    assert {"means[1, year0, crime2]", "crime_cov[0, crime1, crime2]"} <= set(summary.index)
    assert not summary.index.str.startswith("allocation").any()
    assert summary["r_hat"].astype(float).max() <= 1.05


def test_traces_can_be_plotted(fit):
    az.plot_trace(fit.idata, var_names=["weights"])
    assert sum(len(axes.lines) for axes in plt.gcf().axes) >= 2 * 3
    plt.close("all")


def test_the_posterior_predictive_comes_from_the_posterior(model, fit):
    assert {rv.name for rv in model.free_RVs} - set(fit.idata.posterior) == {"allocation"}
    with model:
        trace = pm.sample_posterior_predictive(
            fit.idata.sel(draw=slice(0, 29)), random_seed=1, progressbar=False
        )
    by_draw = trace.posterior_predictive["y"].mean("unit").values.reshape(90, 2, 3)
    error = by_draw.std(axis=0) / np.sqrt(90)
    assert (np.abs(by_draw.mean(axis=0) - fit.moments()["mean"].values) < 4 * error).all()


def test_the_trace_of_a_fit_gives_the_same_fit(fit):
    again = km.Clustering(fit.idata)
    xr.testing.assert_equal(again.membership, fit.membership)
    xr.testing.assert_allclose(again.covariances["crime"], fit.covariances["crime"])


def test_dense_draws_of_a_large_diagonal_mode_are_left_out(monkeypatch):
    monkeypatch.setattr(memory, "MOST_UNASKED", 10_000)
    fit = quietly(case(plain(shape=(2, 30), covariance=("VVV", "VVI"))).groups)
    assert {"year_cov", "crime_cov"} & set(fit.idata.posterior) == {"year_cov"}
    assert fit.covariances["crime"].shape == (3, 30, 30)
