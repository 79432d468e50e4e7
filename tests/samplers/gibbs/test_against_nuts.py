"""Gibbs and NUTS share only the declaration of the model, so they check each other."""

from functools import partial

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import kronmix as km
from kronmix.samplers.gibbs.components import Components
from studies.designs import separated, with_gaps
from tests.samplers.joint import FALSE_ALARM

VALUES = separated(0, 45, (3, 2), 2, distance=6).values
VALUES[1::6] = VALUES[1::6] - VALUES[1::2].mean(axis=0) + VALUES[::2].mean(axis=0)  # unequal sizes
GAPPED = np.concatenate([with_gaps(0, VALUES[:6], 0.3), VALUES[6:]])
WAVES = np.stack([VALUES[:, :, 0], np.roll(VALUES[:, :, 0], 2, 0)], axis=1)
WAVES += 6 * (np.arange(45) % 3 == 0)[:, None, None]
DOSES = np.random.default_rng(0).normal(size=(45, 2)) + (np.arange(45) % 3 == 0)[:, None]
DOSED = {"covariates": {"dose": DOSES[:, 0]}, "transition_covariates": {"dose": DOSES}}
TREND = {"covariance": ("EXP_shared", "VVV"), "mean": "spline", "covariates": DOSES[:, 0]}


def posterior_means(model, draws):
    """The posterior mean of every identified scalar, and its Monte Carlo error."""
    idata = km.sample(model, draws, tune=200, chains=1, random_seed=0, progressbar=False).idata
    names = sorted(name for name in idata.posterior.data_vars if "precision" not in name)
    posterior = xr.Dataset({name: idata.posterior[name] for name in names})
    # Intervals of effects rest on the coefficients' spread as well.
    for name in [name for name in names if "coefficients" in name]:
        posterior[f"{name} squared"] = posterior[name] ** 2
    names, means, errors = [*posterior], posterior.mean(("chain", "draw")), az.mcse(posterior)
    return [np.concatenate([one[n].values.ravel() for n in names]) for one in (means, errors)]


def p_value(one, other):
    """Bonferroni p-value for equal posterior means."""
    error = np.hypot(one[1], other[1])
    z = (one[0] - other[0])[error > 1e-12] / error[error > 1e-12]
    return 2 * stats.norm.sf(np.abs(z).max()) * len(z)


def count_one_unit_too_many(monkeypatch):
    gather = Components.gather

    def miscounting(components, mode):
        gather(components, mode)
        components.mode_scatter.series[:] += (
            components.cluster_set.n_cells // components.cluster_set.shape[mode]
        )

    monkeypatch.setattr(Components, "gather", miscounting)


@pytest.mark.parametrize(
    ("builder", "data", "options"),
    [
        pytest.param("matrix_mixture", VALUES, {"covariance": ("AR1", "VVV")}, id="AR1"),
        pytest.param("matrix_mixture", VALUES, {}, id="unstructured", marks=pytest.mark.slow),
        pytest.param(
            "matrix_mixture",
            GAPPED,
            {"covariance": ("EEE", "VVI"), "deviant": "uniform"},
            id="gaps",
            marks=pytest.mark.slow,
        ),
        pytest.param("longitudinal_mixture", WAVES, {}, id="waves", marks=pytest.mark.slow),
        pytest.param("longitudinal_mixture", WAVES, DOSED, id="covariates", marks=pytest.mark.slow),
        pytest.param("matrix_mixture", VALUES, TREND, id="trend", marks=pytest.mark.slow),
    ],
)
@pytest.mark.thorough
@pytest.mark.pymc
def test_posterior_means_agree_unless_an_error_is_planted(monkeypatch, builder, data, options):
    # One test makes both comparisons, since parallel test workers would each compile NUTS.
    build = partial(getattr(km.models, builder), data, 2, **options)
    nuts = posterior_means(build(marginalize=True), 1000)
    assert p_value(posterior_means(build(), 8000), nuts) > FALSE_ALARM
    count_one_unit_too_many(monkeypatch)
    assert p_value(posterior_means(build(), 8000), nuts) < FALSE_ALARM
