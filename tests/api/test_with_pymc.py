"""Models and fits stay sound under what PyMC users do with them."""

import pickle

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import kronmix as km
from studies.designs import separated, with_gaps
from tests.kernels import naive
from tests.samplers.problems import INTERPRETED

pytestmark = pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")
VALUES = with_gaps(0, separated(0, 30, (2, 2), 2, distance=8).values, 0.1)
ROAD = [(i, i + 1) for i in range(29)]
RUN = {"draws": 20, "tune": 20, "chains": 2, "cores": 1, "random_seed": 0, "progressbar": False}
FITS = {
    "matrix": lambda y: km.sample(km.models.matrix_mixture(y, 2), **RUN),
    "longitudinal": lambda y: km.sample(km.models.longitudinal_mixture(y, 2), **RUN),
    "spatial": lambda y: km.sample(km.models.spatial_mixture(y, 2, ROAD), **RUN),
    "birth_death": lambda y: km.birth_death(y, k_max=3, **RUN).select(),
    "em": lambda y: km.em(y, 2, "EEE", random_seed=0),
}


@pytest.mark.parametrize("kind", FITS)
@pytest.mark.parametrize("wrap", [np.asarray, xr.DataArray])
def test_a_fit_owns_its_data(kind, wrap):
    values = VALUES.copy()
    fit = FITS[kind](wrap(values))
    values[:] = 0
    assert_array_equal(fit.data, VALUES)
    assert_array_equal(fit.imputed, FITS[kind](VALUES).imputed)


def test_a_model_owns_its_data():
    values = VALUES.copy()
    model = km.models.matrix_mixture(values, 2)
    values[:] = 0
    assert_array_equal(model.rvs_to_values[model["y"]].data, VALUES)
    assert_array_equal(km.sample(model, **RUN).means, FITS["matrix"](VALUES).means)


def test_known_labels_cannot_be_changed_behind_the_samplers_back():
    known = np.array([0, 1, *[-1] * 28])
    with km.models.matrix_mixture(VALUES, 2, labels=known):
        pm.set_data({"known_labels": known})
        with pytest.raises(km.DataError, match=r"known_labels cannot be changed.*builder again"):
            pm.set_data({"known_labels": known[::-1]})
        options = RUN | {"compute_convergence_checks": False}
        idata = pm.sample(step=km.gibbs_steps(), **options)
    assert_array_equal(idata.constant_data["known_labels"], known)
    assert_array_equal(km.Clustering(idata).labels[:2], [0, 1])


def test_a_random_state_seeds_a_run():
    model = km.models.matrix_mixture(VALUES, 2)
    one, same, other = (
        km.sample(model, **RUN | {"random_seed": np.random.RandomState(seed)}).means
        for seed in (1, 1, 2)
    )
    assert one.equals(same)
    assert not one.equals(other)


def test_pymc_computes_a_log_likelihood_and_ours_stays_for_loo():
    model = km.models.matrix_mixture(VALUES, 2)
    idata = km.sample(model, **RUN).idata
    options = {"model": model, "progressbar": False, "compile_kwargs": {"mode": INTERPRETED}}
    given_labels = pm.compute_log_likelihood(idata, extend_inferencedata=False, **options)["y"]
    draw = idata.posterior.isel(chain=1, draw=7)
    for unit, label in enumerate(idata.allocations["allocation"].values[1, 7]):
        covariance = np.kron(draw["occasion_cov"][label], draw["variable_cov"][label])
        expected = naive.log_density(VALUES[unit], draw["means"].values[label], covariance)
        assert_allclose(given_labels[1, 7, unit], expected)

    summed_out = idata.log_likelihood["y"].copy()
    pm.compute_log_likelihood(idata, **options)
    xr.testing.assert_equal(idata.log_likelihood["y"], summed_out)
    assert (summed_out < given_labels).any()
    for copy in (idata, idata.copy(), pickle.loads(pickle.dumps(idata))):
        assert "allocation" not in copy.posterior
        assert len(az.summary(copy, var_names=["weights"])) == 2


def test_divergences_enter_the_verdict():
    model = km.models.matrix_mixture(VALUES, 2)
    fit = km.sample(model, **RUN | {"draws": 1000, "tune": 200, "thin": 5})
    idata = fit.idata.copy()
    idata["sample_stats"]["diverging"] = xr.zeros_like(idata["sample_stats"]["log_lik"], bool)
    assert km.Clustering(idata).converged
    idata["sample_stats"]["diverging"].values[1, 5:8] = True
    assert not km.Clustering(idata).converged
    assert "NUTS diverged in 3 of 2,000 draws" in km.Clustering(idata).verdict


@pytest.mark.thorough
@pytest.mark.pymc
def test_target_accept_reaches_nuts_whose_divergences_are_reported():
    with pm.Model() as model:
        width = pm.HalfCauchy("width", 1)
        logit = pm.Normal("logit", 0, width, shape=4).sum()
        weights = pm.math.softmax(logit * np.array([0.0, 1.0]))
        km.models.matrix_mixture(VALUES, 2, weights=weights)
    options = RUN | {"draws": 1000, "tune": 150, "chains": 1}
    bold, careful = (km.sample(model, target_accept=rate, **options) for rate in (0.1, 0.99))
    steps = [fit.idata.sample_stats["step_size"].values[0, -1] for fit in (bold, careful)]
    assert steps[0] > 3 * steps[1]
    assert "NUTS diverged" in bold.verdict


@pytest.mark.thorough
@pytest.mark.pymc
def test_thinning_under_nuts_drops_no_divergence(monkeypatch):
    sample = pm.sample

    def diverging_once(*args, **options):
        idata = sample(*args, **options)
        flags = idata["sample_stats"]["diverging"].values
        flags[:] = False
        flags[0, 4] = True
        return idata

    monkeypatch.setattr(pm, "sample", diverging_once)
    model = km.models.gaussian_mixture(np.nan_to_num(VALUES[:, 0, :1]), 2, marginalize=True)
    fit = km.sample(model, thin=3, target_accept=0.7, **RUN | {"chains": 1})
    assert np.flatnonzero(fit.idata.sample_stats["diverging"]).tolist() == [1]
