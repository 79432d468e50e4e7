import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special, stats

import kronmix as km
from kronmix.postprocess.trace.estimates import PointEstimate
from tests.postprocess.synthetic import case, plain

TABLE = pd.DataFrame(
    {"k": [3, 4], "covariance": ["VVV, VVV"] * 2, "bic": [9.0, np.nan], "reason": ["", "collapsed"]}
)
SETTINGS = {"seed": 2**100, "converged": False}


@pytest.fixture(scope="module")
def estimates():
    rng = np.random.default_rng(0)
    roots = [np.eye(size) + 0.1 * rng.normal(size=(3, size, size)) for size in (2, 3)]
    covariances = [scale * r @ r.swapaxes(1, 2) for scale, r in zip((50, 0.02), roots, strict=True)]
    means = np.array([16.0, 0.0, 8.0])[:, None, None] * np.ones((2, 3))
    return {"weights": np.array([0.1, 0.5, 0.3, 0.1]), "means": means, "covariances": covariances}


@pytest.fixture(scope="module")
def fit(estimates):
    layout = plain(deviant="uniform")
    facts = {"loglik": -100.0, "n_parameters": 7, "table": TABLE, "settings": SETTINGS}
    return km.EMFit._from_estimates(case(layout).y, layout, PointEstimate(**estimates), **facts)


def test_estimates_come_largest_first_at_the_identified_scale(fit, estimates):
    assert fit.weights.to_series().to_dict() == {0: 0.5, 1: 0.3, 2: 0.1, -1: 0.1}
    assert fit.sizes.values.tolist() == [32, 16, 8, 4]
    year, crime = (factor.values[2] for factor in fit.covariances.values())
    assert np.trace(year) == pytest.approx(2)
    np.testing.assert_allclose(
        np.kron(year, crime), np.kron(*(c[0] for c in estimates["covariances"]))
    )
    assert (fit.k, fit.covariance, fit.transitions) == (3, ("VVV", "VVV"), [])
    assert fit.bic == pytest.approx(200 + 7 * np.log(60))


def test_membership_is_bayes_rule_at_the_estimates(fit, estimates):
    new = np.full(6, 2.3)
    scores = [
        stats.multivariate_normal.logpdf(new, mean.ravel(), np.kron(year, crime))
        for mean, year, crime in zip(estimates["means"], *estimates["covariances"], strict=True)
    ]
    expected = special.softmax(np.log(estimates["weights"]) + np.append(scores, -6 * np.log(80)))
    np.testing.assert_allclose(
        fit.predict_proba(new.reshape(2, 3))[0], expected[[1, 2, 0, 3]], atol=1e-15
    )


def test_the_table_and_the_settings_survive_saving(fit, tmp_path):
    loaded = km.load(fit.save(tmp_path / "em.nc"))
    pd.testing.assert_frame_equal(loaded.table, TABLE)
    assert loaded.settings == SETTINGS
    assert repr(loaded) == repr(fit)
    xr.testing.assert_equal(loaded.membership, fit.membership)


def test_an_em_fit_has_a_verdict_but_no_psrf(fit):
    assert fit.converged is False
    assert "max_iter" in fit.verdict
    with pytest.raises(km.DataError, match="no chains"):
        km.psrf(fit)


def test_parameters_have_no_intervals(fit):
    with pytest.raises(km.DataError, match="use sample"):
        fit.interval("means")


def test_an_em_result_needs_neither_pymc_nor_arviz(fit, tmp_path):
    code = (
        "import sys, kronmix as km; fit = km.load(sys.argv[1]); repr(fit); fit.imputed;"
        "fit.save(sys.argv[1]); print(sorted({'arviz', 'pymc'} & set(sys.modules)))"
    )
    command = [sys.executable, "-c", code, fit.save(tmp_path / "em.nc")]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "[]\n"
