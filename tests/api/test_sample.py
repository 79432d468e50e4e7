import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import kronmix as km
from kronmix import _sample
from studies import franzen
from studies.designs import accuracy, separated, viroli, with_gaps
from tests.kernels import naive
from tests.samplers.problems import INTERPRETED

DESIGN = separated(0, 90, (3, 2), 3, distance=7)
IGNORE_CAUTIONS = pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")


def run(model, draws=300, **options):
    defaults = {"tune": 100, "chains": 2, "cores": 1, "random_seed": 0, "progressbar": False}
    return km.sample(model, draws, **defaults | options)


@pytest.mark.thorough
def test_the_papers_simulation_converges_and_classifies_like_the_oracle():
    passed = 0
    for seed in range(10):
        design = viroli(seed)
        fit = km.sample(
            km.models.matrix_mixture(design.values, 3), random_seed=seed, progressbar=False
        )
        psrf = fit.psrf().filter(like="means", axis=0)["psrf"]
        shortfall = accuracy(design.best_labels(), design.labels) - accuracy(
            fit.labels, design.labels
        )
        passed += len(psrf) == 45 and psrf.max() <= 1.03 and shortfall <= 0.02
    assert passed >= 9


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::UserWarning")
def test_arviz_and_predictive_sampling_work_with_the_users_names():
    coords = {
        "plot": [f"p{i}" for i in range(90)],
        "year": [1999, 2000, 2001],
        "trait": ["oil", "size"],
    }
    model = km.models.matrix_mixture(xr.DataArray(DESIGN.values, coords, list(coords)), 3)
    fit = run(model)
    assert any(
        "means[" in row and "1999" in row and "oil" in row for row in az.summary(fit.idata).index
    )
    assert az.plot_trace(fit.idata, var_names=["means", "weights"]) is not None
    plt.close("all")
    assert az.loo(fit.idata).n_data_points == 90
    options = {"random_seed": 0, "compile_kwargs": {"mode": INTERPRETED}}
    new = pm.sample_posterior_predictive(fit.idata, model, progressbar=False, **options)
    replicas = new.posterior_predictive["y"]
    assert list(replicas["unit"][:2]) == ["p0", "p1"]
    assert_allclose(replicas.mean(("chain", "draw", "unit")), DESIGN.values.mean(axis=0), atol=0.15)
    assert_allclose(replicas.std(("chain", "draw", "unit")), DESIGN.values.std(axis=0), rtol=0.1)
    assert list(pm.sample_prior_predictive(3, model, **options).prior["trait"]) == ["oil", "size"]


@pytest.mark.parametrize("builder", ["matrix_mixture", "longitudinal_mixture"])
@pytest.mark.parametrize(
    "change",
    [
        lambda y: (y + 10_000).astype(np.float32),
        lambda y: np.round(100 * y + 10_000).astype(np.int32),
        lambda y: y * [1e6, 1e-6],
    ],
    ids=["float32", "integers", "units"],
)
@IGNORE_CAUTIONS
def test_location_type_and_units_do_not_change_the_partition(builder, change):
    values = np.random.default_rng(0).normal(size=(90, 3, 2)) + 12 * DESIGN.labels[:, None, None]
    plain, changed = (
        run(getattr(km.models, builder)(y, 3)).labels for y in (values, change(values))
    )
    for first, second in zip(
        *(labels.values.reshape(90, -1).T for labels in (plain, changed)), strict=True
    ):
        assert accuracy(first, second) == accuracy(first, DESIGN.labels) == 1


@IGNORE_CAUTIONS
@pytest.mark.parametrize("deviant", [None, "uniform", "normal"])
def test_one_unit_a_thousand_deviations_out(deviant):
    design = separated(0, 41, (20, 20), 2, distance=25)
    design.values[0] += 1000
    fit = run(km.models.matrix_mixture(design.values, 2, deviant=deviant), 60, tune=20)
    assert_allclose(fit.membership.sum("cluster"), 1)
    if deviant:
        assert list(fit.deviants.index) == [0]
        assert accuracy(fit.labels[1:], design.labels[1:]) == 1


@IGNORE_CAUTIONS
@pytest.mark.parametrize("shape", [(6,), (3, 2)])
def test_tied_ratings_draw_a_warning_and_no_cluster_of_zero_variance(shape):
    ratings = np.random.default_rng(0).integers(1, 6, size=(200, *shape))
    ratings[:60] = 5
    with pytest.warns(km.ClusteringWarning, match="ties"):
        model = km.models.tensor_mixture(ratings, 2)
    assert run(model).covariances["variable"].values.diagonal(axis1=1, axis2=2).min() > 1e-5


@IGNORE_CAUTIONS
def test_a_variable_that_is_constant_within_a_cluster_leaves_the_posterior_proper():
    values = separated(0, 200, (3, 2), 2, distance=10).values
    values[::2, :, 0] = 0
    fit = run(km.models.matrix_mixture(values, 2), 1000, thin=1)
    assert np.isfinite(fit.covariances["variable"]).all()
    assert any("variance" in caution for caution in fit.cautions)


def test_equal_means_with_different_covariances_stay_apart():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(200, 3, 2)) * np.where(np.arange(200) < 120, 1, 5)[:, None, None]
    fit = run(km.models.matrix_mixture(values, 2), chains=4)
    assert fit.converged
    assert_allclose(fit.covariances["variable"][:, 0, 0], [1, 25], rtol=0.25)


def test_with_no_complete_unit_imputations_follow_the_conditional_normal():
    rng, covariance = np.random.default_rng(0), 0.05 * np.eye(3) + 0.95
    values = rng.multivariate_normal(np.zeros(3), covariance, 900)
    values[np.arange(900), np.arange(900) % 3] = np.nan
    fit = run(km.models.gaussian_mixture(values, 1), thin=3)
    centres, variances = zip(
        *(naive.conditional(y, np.zeros(3), covariance) for y in values), strict=True
    )
    assert_allclose(fit.imputed.values[np.isnan(values)], np.ravel(centres), atol=0.15)
    low, high = fit.interval("imputed", 0.9).values[:, np.isnan(values)]
    assert np.mean(high - low) == pytest.approx(2 * 1.645 * np.sqrt(variances[0].item()), rel=0.1)


@IGNORE_CAUTIONS
def test_trailing_gaps_change_no_likelihood_and_an_inner_gap_advances_the_chain():
    rng = np.random.default_rng(0)
    labels = (np.arange(150)[:, None] + np.arange(8)) % 2  # every unit alternates
    values = rng.normal(size=(150, 8, 2)) + 8 * labels[..., None]
    values[0, 1:] = values[1, 3:] = values[2, 1] = np.nan
    shared = {"shared_clusters": True, "shared_transitions": True}
    fit = run(km.models.longitudinal_mixture(values, 2, **shared))
    assert fit.labels[2, 0] == fit.labels[2, 2] != fit.labels[2, 1]
    assert fit.labels["observed"].sum("occasion")[:3].values.tolist() == [1, 3, 7]

    draw = fit.idata.posterior.isel(chain=0, draw=0)
    pairs = list(zip(draw["means"].values, draw["variable_cov"].values, strict=True))
    for unit, seen in ((0, 1), (1, 3)):
        tables = [[naive.log_density(y, *pair) for pair in pairs] for y in values[unit, :seen]]
        paths = naive.path_weights(
            tables, draw["weights"].values, [draw["transition"].values] * (seen - 1)
        )
        assert_allclose(fit.idata.log_likelihood["y"][0, 0, unit], np.log(sum(paths.values())))


@IGNORE_CAUTIONS
@pytest.mark.parametrize("sharing", [{}, {"shared_clusters": True}, {"shared_transitions": True}])
def test_transitions_are_recovered_and_relabelled_on_both_axes(sharing):
    matrix, means = np.array([[0.9, 0.1], [0.3, 0.7]]), [[[0, 0], [5, 5]]] * 3
    design = franzen.draw_waves(0, 600, [0.7, 0.3], [matrix] * 2, means)
    fit = run(km.models.longitudinal_mixture(design.values, 2, **sharing), chains=4)
    assert fit.converged
    assert_allclose([q.values for q in fit.transitions], [matrix] * 2, atol=0.1)


def test_known_classes_name_the_clusters_and_are_kept():
    known = {0: "small", 1: "big", 5: "big"}  # unit 5 is really of the third cluster
    fit = run(km.models.matrix_mixture(DESIGN.values, 3, labels=known))
    assert fit.labels[[0, 1, 5, 3, 4, 2]].values.tolist() == [1, 0, 0, 1, 0, 2]


@pytest.mark.parametrize("builder", ["matrix_mixture", "longitudinal_mixture"])
@IGNORE_CAUTIONS
def test_past_the_budget_running_summaries_give_the_same_answers(monkeypatch, builder):
    values = (
        np.random.default_rng(0).normal(size=(2500, 2, 2))
        + 3 * (np.arange(2500) % 3 == 0)[:, None, None]
    )
    model = getattr(km.models, builder)(with_gaps(0, values, 0.02), 2)
    whole = run(model, 100)
    monkeypatch.setattr(_sample, "UNIT_DRAWS_BUDGET", 1000)
    summarised = run(model, 100)
    assert summarised.idata.allocations.sizes["anchor"] == 2000
    assert_allclose(summarised.membership, whole.membership, atol=1e-6)
    assert_allclose(summarised.psrf()["psrf"], whole.psrf()["psrf"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 0}, "draws=0"),
        ({"thin": 1.5}, "thin=1.5"),
        ({"cores": 0}, "cores=0"),
        ({"random_seed": -1}, "random_seed"),
        ({"target_accept": 1.5}, "target_accept=1.5"),
        ({"target_accept": 0.9}, "NUTS, which draws nothing"),
        ({"executor": "dask"}, "executor"),
        ({"extend": "fit.nc"}, "extend needs"),
        ({"draws": 10**11}, "GB.*fewer draws"),
    ],
)
def test_bad_settings_are_refused_before_sampling(options, message):
    with pytest.raises(km.DataError, match=message):
        run(km.models.matrix_mixture(DESIGN.values, 2), **options)


@IGNORE_CAUTIONS
@pytest.mark.parametrize(("n", "k", "shape"), [(30, 1, (2, 2)), (4, 4, (2, 2)), (30, 2, (1, 1))])
def test_the_smallest_problems_run(n, k, shape):
    fit = run(km.models.matrix_mixture(np.random.default_rng(0).normal(size=(n, *shape)), k), 50)
    assert_array_equal(fit.means.shape, (k, *shape))
    assert np.isfinite(fit.means).all()


@pytest.mark.parametrize(
    ("table", "variables", "sizes"),
    [
        ("soybean.csv", ["yield", "protein"], 58),
        ("landsat.csv", [f"band{i}" for i in (1, 2, 3, 4)], 845),
    ],
)
@IGNORE_CAUTIONS
def test_real_tables_run(real_data, table, variables, sizes):
    data = km.read_table(real_data / table, variables=variables)
    fit = run(km.models.matrix_mixture(data, 3))
    assert fit.sizes.sum() == sizes
    assert fit.sizes.min() > 5
