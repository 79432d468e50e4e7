"""Trends and patterns on real times, from the call to the coefficients."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import special, stats

import kronmix as km
from studies.designs import draw_units
from tests.kernels import naive

pytestmark = pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")

QUIET = {"random_seed": 0, "progressbar": False, "cores": 1}
SHORT = {"draws": 150, "tune": 100, "chains": 1, "thin": 2} | QUIET
DAYS = np.array([0, 7, 14, 42, 90, 180])
# (cluster, term, variable)
TRUTH = np.array([[[1.0, 2.0], [0.01, 0.0]], [[6.0, -3.0], [-0.02, 0.005]]])
LINES = np.vander(DAYS, 2, increasing=True)
OVER_TIME = naive.pattern("exponential", DAYS, [30.0, 0.4, 0.45, 0.15])
COVARIANCE = np.kron(OVER_TIME, [[1.0, 0.3], [0.3, 0.5]])
DESIGN = draw_units(
    np.random.default_rng(0), 1 * (np.arange(200) >= 120), LINES @ TRUTH, [COVARIANCE] * 2
)
MODEL = {"covariance": ("EXP_shared", "EEE"), "mean": "linear"}


def at(occasions):
    return xr.DataArray(DESIGN.values, {"occasion": occasions}, ("unit", "occasion", "variable"))


DATED = at(pd.Timestamp("2020-02-20") + pd.to_timedelta(DAYS, "D"))


@pytest.fixture(scope="module")
def sampled():
    return km.sample(km.models.matrix_mixture(DATED, 2, **MODEL), **SHORT)


@pytest.fixture(scope="module")
def estimated():
    return km.em(DATED, 2, **MODEL, starts=2, bootstrap=150, **QUIET)


@pytest.fixture(params=["sampled", "estimated"])
def fit(request):
    return request.getfixturevalue(request.param)


def test_coefficients_and_their_errors_are_those_of_generalised_least_squares(fit):
    design = np.kron(LINES, np.eye(2))
    weighted = np.linalg.solve(COVARIANCE, design).T
    spread = np.linalg.inv(weighted @ design)
    averages = [DESIGN.values[DESIGN.labels == c].mean(axis=0).ravel() for c in (0, 1)]
    expected = (averages @ (spread @ weighted).T).reshape(2, 2, 2)
    errors = np.sqrt(spread.diagonal() / [[120], [80]]).reshape(2, 2, 2)
    assert fit.coefficients["term"].values.tolist() == ["intercept", "slope"]
    assert (np.abs(fit.coefficients.values - expected) < 0.4 * errors).all()
    assert_allclose(fit.standard_errors("coefficients"), errors, rtol=0.3)
    lower, upper = fit.interval("coefficients").values
    assert_allclose((lower + upper) / 2 / errors, expected / errors, atol=0.6)
    assert_allclose(upper - lower, 3.29 * errors, rtol=0.3)
    assert_allclose(LINES @ fit.coefficients.values, fit.means, atol=1e-9)


def test_the_correlation_over_real_time_is_recovered(fit):
    assert_allclose(fit.covariances["occasion"][0], OVER_TIME, atol=0.07)


def test_the_density_of_new_units_is_scipys_averaged_over_the_draws(sampled):
    draws = {name: array.values[0] for name, array in sampled.idata["posterior"].data_vars.items()}
    across, densities = sampled.draws("covariances")["variable"].values[0, :, 0], []
    for at_draw, weights in enumerate(draws["weights"]):
        own = [draws["occasion_decay_range"][at_draw], *draws["occasion_variance_share"][at_draw]]
        factors = naive.pattern("exponential", DAYS, own), across[at_draw]
        means = draws["means"][at_draw]
        densities.append(
            weights @ [stats.matrix_normal.pdf(DESIGN.values[:2], m, *factors) for m in means]
        )
    assert_allclose(sampled.log_density(DATED[:2]), np.log(np.mean(densities, axis=0)))


def test_a_saved_fit_keeps_its_coefficients_and_intervals(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = km.load(tmp_path / "fit.nc")
    xr.testing.assert_allclose(again.interval("coefficients"), fit.interval("coefficients"))
    assert_allclose(again.log_density(DATED[:3]), fit.log_density(DATED[:3]))


@pytest.mark.parametrize(
    ("data", "days"),
    [
        (at(DAYS / 7 + 52), 7),
        (at(DAYS.astype(str)), 1),
        (at(DATED["occasion"].dt.strftime("%Y-%m-%d").values), 1),
        (DATED[:, ::-1], 1),
    ],
    ids=["weeks", "numbers as text", "dates as text", "backwards"],
)
def test_a_slope_is_per_unit_of_time_since_the_earliest_occasion(estimated, data, days):
    other = km.em(data, 2, **MODEL, init=DESIGN.labels, **QUIET)
    assert other.loglik == pytest.approx(estimated.loglik, abs=1e-4)
    assert_allclose(other.coefficients / [[1], [days]], estimated.coefficients, atol=1e-4)


def test_a_curvature_multiplies_the_square_of_time():
    fit = km.em(DATED + 1e-3 * DAYS[:, None] ** 2, 1, "EII", mean="quadratic", **QUIET)
    averages = DESIGN.values.mean(axis=0) + 1e-3 * DAYS[:, None] ** 2
    assert_allclose(fit.coefficients[0], np.polyfit(DAYS, averages, 2)[::-1])


def test_a_sampled_spline_follows_a_curve_and_straightens_on_a_line():
    bent, widths = 2 * special.expit((DAYS[:, None] - 30) / 8), []
    for curve in (0 * bent, bent):
        model = km.models.matrix_mixture(DATED + curve, 2, **MODEL | {"mean": "spline"})
        fit = km.sample(model, **SHORT)
        assert_allclose(fit.means, LINES @ TRUTH + curve, atol=0.35)
        widths.append(np.ptp(fit.draws("means").diff("occasion")[..., 3, :].values, axis=1).mean())
    assert widths[0] < 0.8 * widths[1]


def test_uneven_times_that_count_as_even_steps_get_a_warning():
    with pytest.warns(km.ClusteringWarning, match="EXP"):
        km.models.matrix_mixture(DATED, 2, covariance=("TOEP", "VVV"))
    with pytest.warns(km.ClusteringWarning, match="one step apart"):
        km.models.matrix_mixture(at([f"day {day}" for day in DAYS]), 2, **MODEL)


@pytest.mark.filterwarnings("error::kronmix.ClusteringWarning")
@pytest.mark.parametrize("code", ["EXP", "CS"])
def test_uneven_occasions_need_no_warning_under(code):
    layout = km.models.matrix_mixture(DATED, 2, covariance=(code, "VVV")).kronmix.mixture.layout
    assert layout.cluster_set(0).covariance[0] == code


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATED[:, [0, 2, 1, 3]], MODEL, "not distinct times in order"),
        (DATED[:, :2], {"mean": "spline"}, "three or more occasions"),
        (DATED[:, :1], {"covariance": ("CS", "VVV")}, "CS"),
        (DATED, {"mean": "cubic"}, "not known"),
        (DATED, {"mean": "linear", "prior": km.models.Prior(mean_strength=1)}, "conjugate"),
    ],
)
def test_what_cannot_follow_the_times_is_refused(data, options, message):
    with pytest.raises(km.DataError, match=message):
        km.models.matrix_mixture(data, 2, **options)
