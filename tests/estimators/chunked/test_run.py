"""EM in chunks makes the steps of EM in memory."""

import numpy as np
import pytest

import kronmix as km
from studies.designs import separated, with_gaps

da = pytest.importorskip("dask.array")
pytestmark = pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")

N = 700
QUIET = {"random_seed": 0, "progressbar": False, "cores": 1}
RNG = np.random.default_rng(0)
DESIGN = separated(0, N, (5, 2), 3, distance=4)
# Sorted by cluster, as a scene is by land cover, so that chunks differ from each other.
ORDER = np.argsort(DESIGN.labels, kind="stable")
VALUES = (DESIGN.values / np.sqrt(RNG.chisquare(8, (N, 1, 1)) / 8))[ORDER]
START = np.where(RNG.random(N) < 0.3, RNG.integers(3, size=N), DESIGN.labels[ORDER])
GAPPY = with_gaps(1, VALUES, 0.15)
GAPPY[:40], GAPPY[40:300, 2] = np.nan, np.nan
CHUNKS = ((40, 1, 0, 259, 400), (2, 3), 2)

MODELS = {
    "full": (VALUES, {}),
    "vectors": (VALUES[:, 0], {"covariance": "EEE"}),
    "three modes": (
        np.stack([GAPPY[:, :3], GAPPY[:, 2:] ** 2], 2),
        {"covariance": ("AR1", "VII", "VVV")},
    ),
    "gaps and a ridge": (GAPPY, {"covariance": ("EEI", "VVI"), "regularization": 0.1}),
    "line": (GAPPY, {"covariance": ("AR1_shared", "VVV"), "mean": "linear"}),
    "compound symmetry": (VALUES, {"covariance": ("CS", "VVV"), "mean": "constant"}),
    "toeplitz": (GAPPY, {"covariance": ("TOEP_shared", "EEE")}),
    "exponential": (GAPPY, {"covariance": ("EXP", "VVV"), "mean": "quadratic"}),
    "t": (GAPPY, {"family": "t"}),
    "t with one scale": (VALUES, {"family": "t", "covariance": "EEE", "mean": "linear"}),
    "deviant and logarithms": (np.exp(GAPPY / 4), {"deviant": "uniform", "transform": "log"}),
}


def in_chunks(values, sample_size, **options):
    chunks = CHUNKS if values.shape == VALUES.shape else (300, *values.shape[1:])
    return km.em(da.from_array(values, chunks), 3, sample_size=sample_size, **QUIET | options)


def assert_same_fit(chunked, whole, rtol):
    np.testing.assert_allclose(chunked.weights, whole.weights, atol=rtol)
    np.testing.assert_allclose(chunked.means, whole.means, atol=rtol)
    np.testing.assert_allclose(chunked.tail_df, whole.tail_df, rtol=rtol)
    for mode, factor in whole.covariances.items():
        np.testing.assert_allclose(chunked.covariances[mode], factor, atol=rtol)


@pytest.mark.parametrize("name", MODELS)
def test_far_from_the_maximum_the_iterations_are_those_in_memory(name):
    values, model = MODELS[name]
    options = model | {"init": START, "max_iter": 4, "tol": 0}
    chunked, whole = in_chunks(values, N, **options), km.em(values, 3, **QUIET | options)
    # EXP's own Newton steps magnify rounding: shuffling the units in memory moves it by 1e-8.
    slack = 100 if name == "exponential" else 1
    assert chunked.loglik == pytest.approx(whole.loglik, rel=1e-9 * slack)
    assert chunked.bic == pytest.approx(whole.bic, rel=1e-9 * slack)
    assert_same_fit(chunked, whole, 1e-6 * slack)


@pytest.mark.parametrize("family", ["normal", "t"])
def test_from_a_small_sample_it_converges_to_the_maximum_of_all_units(family):
    values, options = with_gaps(1, VALUES, 0.1), {"covariance": "EEE", "family": family}
    whole = km.em(values, 3, init=START, **QUIET | options)
    chunked = in_chunks(values, 250, starts=5, **options)
    assert chunked.converged
    assert chunked.loglik == pytest.approx(whole.loglik, rel=1e-8)
    np.testing.assert_allclose(np.sort(chunked.weights), np.sort(whole.weights), atol=1e-3)


def test_it_stops_at_the_same_iteration():
    options = {"covariance": "EEE", "init": START}
    chunked, whole = in_chunks(VALUES, 200, **options), km.em(VALUES, 3, **QUIET | options)
    assert chunked.settings["iterations"] == whole.settings["iterations"]
    assert chunked.loglik == pytest.approx(whole.loglik, rel=1e-12)


def test_a_start_may_have_its_deviants_in_one_chunk_and_may_be_lazy():
    start = np.where(np.arange(N) < 30, -1, START)
    options = {"deviant": "uniform", "max_iter": 2, "tol": 0}
    chunked = in_chunks(VALUES, 200, init=da.from_array(start, 333), **options)
    whole = km.em(VALUES, 3, init=start, **QUIET | options)
    assert chunked.loglik == pytest.approx(whole.loglik, rel=1e-12)


def test_values_far_from_zero_lose_no_digits():
    options = {"init": START, "max_iter": 3, "tol": 0}
    far, near = (in_chunks(VALUES + shift, 200, **options) for shift in (1e7, 0.0))
    assert far.loglik == pytest.approx(near.loglik, rel=1e-9)


def test_powers_and_a_splines_terms_are_the_samples_and_the_likelihood_is_of_all_units():
    values = np.exp(VALUES / 4)
    options = {"covariance": "EII", "transform": "power", "mean": "spline", "tol": 1e-5}
    chunked = in_chunks(values, 200, init=START, **options)
    start = START[chunked.data["unit"].values]
    sample = km.em(chunked.data, 3, init=start, **QUIET | options)
    np.testing.assert_allclose(chunked.powers, sample.powers)
    assert chunked.settings["spline_terms"] == sample.settings["spline_terms"]
    assert chunked.loglik == pytest.approx(float(chunked.log_density(values).sum()), rel=1e-10)
    assert chunked.loglik > float(sample.log_density(values).sum())


def test_a_collapse_that_the_sample_does_not_show_is_an_error():
    values, options = DESIGN.values.copy(), {"covariance": "VII", "starts": 5}
    ids = in_chunks(values, 100, max_iter=1, **options).data["unit"].values
    values[np.setdiff1d(np.arange(N), ids)[::2]] = values[ids].mean(axis=0)
    with pytest.raises(km.DataError, match="failed on all units: a covariance became singular"):
        in_chunks(values, 100, **options)
