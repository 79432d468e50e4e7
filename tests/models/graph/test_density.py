"""The PyMC models against scipy.stats, on the vectorised form."""

from functools import reduce

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, special, stats

import kronmix as km
from kronmix.data.schema.patterns import PATTERNED
from kronmix.kernels.runtime.random import Stream
from kronmix.models.graph.wishart import RootTransform
from kronmix.models.priors.scales import Scales
from kronmix.samplers.gibbs.sweep import Sweep
from kronmix.samplers.points import codec
from tests.kernels import naive
from tests.samplers.problems import (
    BY_CLUSTER,
    INTERPRETED,
    PROBLEMS,
    TIMES,
    WITH_COVARIATES,
    fixed_prior,
    some_covariates,
    tiny,
)

MODELS = PROBLEMS | {
    f"{shape}": tiny("matrix_mixture", shape) for shape in [(2, 3), (1, 3), (3, 1)]
}


def some_values(model):
    sweep = Sweep(model.kronmix.mixture, Stream(0))
    sweep.run(3)
    return {name: value for name, value in sweep.values().items() if name in model.named_vars}


def terms(model, values, name):
    point = {codec(model, n).key: codec(model, n).forward(value) for n, value in values.items()}
    return model.compile_logp(model[name], jacobian=False, sum=False, mode=INTERPRETED)(point)[0]


def covariance(cluster_set, values, c, data):
    """A cluster's full covariance, from the definition of each code."""
    factors = []
    for mode, size, structure in zip(
        cluster_set.modes, cluster_set.shape, cluster_set.structures, strict=True
    ):
        row = () if structure.shared else c
        precision = values.get(cluster_set.name(f"{mode}_precision"))
        precision = np.array(1.0) if precision is None else precision[row]
        factor = np.linalg.inv(precision if precision.ndim == 2 else precision * np.eye(size))
        if structure.form.name == "ar1":
            coefficient = values[cluster_set.name(f"{mode}_ar_coefficient")][row]
            factor = factor @ linalg.toeplitz(coefficient ** np.arange(size))
        elif structure.form in PATTERNED:
            own = [
                values[cluster_set.name(f"{mode}_{v.stem}")][row] for v in structure.form.variables
            ]
            times = data[mode].values.astype(float)
            factor = factor @ naive.pattern(structure.form.name, times, np.hstack(own))
        factors.append(factor)
    return reduce(np.kron, factors)


def log_densities(cluster_set, values, unit, data):
    parts = [
        (p, c)
        for p in (cluster_set, cluster_set.wide)[: 1 + (cluster_set.deviant == "normal")]
        for c in range(p.k)
    ]
    rows = [
        naive.log_density(unit, values[p.name("means")][c], covariance(p, values, c, data))
        for p, c in parts
    ]
    return rows + [-np.log(60) * np.sum(~np.isnan(unit))] * (cluster_set.deviant == "uniform")


@pytest.mark.parametrize("marginalize", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_each_units_likelihood_is_that_of_the_vectorised_normal(name, marginalize):
    model = MODELS[name](marginalize=marginalize)
    mixture, values = model.kronmix.mixture, some_values(model)
    layout, expected = mixture.layout, []
    steps = [values[layout.transition(t)[0]] for t in range(layout.n_waves - 1)]
    for j in range(mixture.n_units):
        tables = [
            log_densities(layout.cluster_set(t), values, w[j], mixture.data)
            for t, w in enumerate(mixture.waves)
        ]
        if marginalize:
            expected.append(
                np.log(sum(naive.path_weights(tables, values["weights"], steps).values()))
            )
        else:
            path = np.atleast_1d(values["allocation"][j])
            expected.append(sum(table[c] for table, c in zip(tables, path, strict=True)))
    assert_allclose(terms(model, values, "y"), expected, rtol=1e-8, atol=1e-9)


def test_with_covariates_each_unit_has_its_own_weights_and_transitions():
    model = WITH_COVARIATES["covariates, waves"](marginalize=True)
    mixture, values = model.kronmix.mixture, some_values(model)
    first = stats.zscore(some_covariates(6)["dose"].to_numpy())
    # A step reads the covariates of the wave that it reaches.
    later = stats.zscore(some_covariates(6, 3)["dose"].to_numpy().reshape(6, 3)[:, 1:], axis=None)
    expected = []
    for j in range(6):
        tables = [
            log_densities(mixture.layout.cluster_set(t), values, w[j], mixture.data)
            for t, w in enumerate(mixture.waves)
        ]
        weights = special.softmax(values["weight_coefficients"] @ [1, first[j]])
        steps = [
            special.softmax(values[f"transition_coefficients_{t}"] @ [1, dose], axis=1)
            for t, dose in enumerate(later[j])
        ]
        expected.append(np.log(sum(naive.path_weights(tables, weights, steps).values())))
    assert_allclose(terms(model, values, "y"), expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("name", "times", "degree"),
    [
        ("CS-TOEP_shared-EXP, constant", np.arange(2), 0),
        ("EXP-VVV, linear", TIMES[:4], 1),
        ("TOEP-CS_shared, quadratic", np.arange(4), 2),
    ],
)
def test_a_trend_has_the_prior_of_free_means_projected_on_its_polynomials(name, times, degree):
    model = PROBLEMS[name]()
    values, powers = some_values(model), np.vander(times, degree + 1)
    means = values["means"].reshape(2, -1)
    projection = np.kron(powers @ np.linalg.pinv(powers), np.eye(means.shape[1] // len(times)))
    centre = np.full(means.shape[1], 0.4)
    normal = stats.multivariate_normal(centre, 1.3**2 * projection, allow_singular=True)
    assert_allclose(means @ projection, means, atol=1e-12)
    assert_allclose(terms(model, values, "means"), normal.logpdf(means))


def test_the_curves_of_a_spline_have_the_prior_of_an_integrated_random_walk():
    model = tiny("matrix_mixture", (5, 1), uneven=True, mean="spline")()
    values, powers = some_values(model), np.vander(TIMES, 2)
    low, high = np.minimum.outer(TIMES, TIMES), np.maximum.outer(TIMES, TIMES)
    line = powers @ np.linalg.pinv(powers)
    curves = (np.eye(5) - line) @ (low**2 * (3 * high - low)) @ (np.eye(5) - line)
    by = 100 * (0.003 / 100) ** values["mean_smoothness"]
    whole = 1.3**2 * (line + by**2 * 5 * curves / curves.trace())
    expected = stats.multivariate_normal(np.full(5, 0.4), whole).logpdf(values["means"][..., 0])
    assert_allclose(terms(model, values, "means"), expected)


def test_the_conjugate_prior_is_normal_wishart_with_fractional_degrees_of_freedom():
    model, prior = PROBLEMS["conjugate by cluster"](), BY_CLUSTER
    values = some_values(model)
    for c, precision in enumerate(values["variable_precision"]):
        wishart = stats.wishart(prior.df[c], np.linalg.inv(prior.df[c] * prior.covariance[c]))
        normal = stats.multivariate_normal(
            prior.mean[c], np.linalg.inv(precision) / prior.mean_strength[c]
        )
        assert_allclose(terms(model, values, "variable_precision")[c], wishart.logpdf(precision))
        assert_allclose(terms(model, values, "means")[c], normal.logpdf(values["means"][c]))


def test_the_pooled_prior_is_the_hierarchy_of_the_manual():
    model = PROBLEMS["pooled AR1-VVV, high floor"]()
    values, data = some_values(model), model.kronmix.mixture.data.values
    scales = Scales.of(data)
    over_time, across = scales.covariances
    normal = stats.matrix_normal(scales.centre, over_time, 2 * across)  # twice, for eight cells
    assert_allclose(terms(model, values, "means"), normal.logpdf(values["means"]))

    # Two variables; twice the data is 48 series of them, and 24 series of occasions.
    df, guess = 4 * (48 / 4) ** values["variable_pooling"], scales.robust_covariances[1]
    hyper = values["variable_precision_rate"]
    expected = stats.wishart(3, df * guess / 3).logpdf(hyper)
    assert_allclose(terms(model, values, "variable_precision_rate"), expected)
    wishart = stats.wishart(df, np.linalg.inv(hyper + 0.3 * df * guess))
    expected = wishart.logpdf(values["variable_precision"].T)
    assert_allclose(terms(model, values, "variable_precision"), expected)

    coefficients, spread = values["occasion_ar_coefficient"], 0.1 ** values["occasion_ar_pooling"]
    normal = stats.norm(np.arctanh(values["occasion_ar_centre"]), spread)
    expected = normal.logpdf(np.arctanh(coefficients)) - np.log(1 - coefficients**2)
    assert_allclose(terms(model, values, "occasion_ar_coefficient"), expected)


def test_the_preset_is_virolis_hierarchy():
    data = np.random.default_rng(0).normal(size=(30, 3, 5))
    model = km.models.matrix_mixture(data, 2, prior=km.models.Prior.viroli(data, 2))
    values, alpha, g = some_values(model), 1 + 3 * 2, 3 / 2
    occasions, variables = np.ptp(data, axis=(0, 2)), np.ptp(data, axis=(0, 1))
    h, hyper = np.diag(100 * g / (alpha * occasions**2)), values["occasion_precision_rate"] / 2
    # Our rate is twice the paper's hyper-matrix, which has six free entries.
    expected = stats.wishart(2 * g, np.linalg.inv(2 * h)).logpdf(hyper) - 6 * np.log(2)
    assert_allclose(terms(model, values, "occasion_precision_rate"), expected)
    wishart = stats.wishart(2 * alpha, np.linalg.inv(2 * hyper))
    assert_allclose(
        terms(model, values, "occasion_precision"), wishart.logpdf(values["occasion_precision"].T)
    )
    centre = np.full((3, 5), (data.min() + data.max()) / 2)
    normal = stats.matrix_normal(centre, np.diag(occasions**2), np.diag(variables**2))
    assert_allclose(terms(model, values, "means").sum(axis=(1, 2)), normal.logpdf(values["means"]))


def test_the_root_transform_is_a_bijection_with_the_stated_jacobian():
    transform, free = RootTransform(3), pt.vector()
    matrix = transform.backward(free)
    outputs = [matrix, transform.forward(matrix), transform.log_jac_det(free)]
    evaluate = pytensor.function([free], outputs, mode=INTERPRETED)
    at, lower = np.random.default_rng(0).normal(size=6), np.tril_indices(3)
    slopes = [(evaluate(at + h)[0] - evaluate(at - h)[0])[lower] / 2e-6 for h in 1e-6 * np.eye(6)]
    assert_allclose(evaluate(at)[1], at)
    assert_allclose(evaluate(at)[2], np.linalg.slogdet(slopes)[1], rtol=1e-6)


@pytest.mark.parametrize(
    "name", ["scaled AR1-EEI", "waves", "pooled VII-EEE-AR1", "CS-TOEP_shared-EXP, constant"]
)
def test_numpy_transforms_are_those_of_the_model(name):
    model = PROBLEMS[name]()
    for variable_name, value in some_values(model).items():
        variable, ours = model[variable_name], codec(model, variable_name)
        if (transform := model.rvs_to_transforms[variable]) is not None:
            theirs = transform.forward(pt.as_tensor(value), *variable.owner.inputs)
            assert_allclose(ours.forward(value), theirs.eval(mode=INTERPRETED))
        assert_allclose(ours.backward(ours.forward(value)), value)


def test_known_classes_rule_out_the_other_clusters():
    model = tiny("gaussian_mixture", (2,))(labels=[1, None, None, None, None, 0])
    values = some_values(model)
    assert np.isfinite(model.compile_logp(mode=INTERPRETED)(model.initial_point()))
    values["allocation"][:] = 0
    assert np.isfinite(terms(model, values, "y")).tolist() == [False] + [True] * 5


@pytest.mark.parametrize(("k", "r", "p", "draws"), [(3, 3, 3, 3), (2, 4, 3, 5)])
def test_prior_draws_have_the_right_dims_and_moments(k, r, p, draws):
    """Priors so tight that every draw of the data must show them."""
    means = 10.0 * np.arange(k * r * p).reshape(k, r, p)
    guess = {"occasion": linalg.toeplitz(0.6 ** np.arange(r)), "variable": np.arange(1.0, p + 1)}
    firm = {"occasion": 1e8, "variable": 1e8}
    prior = fixed_prior(mean=means, mean_scale=1e-6, covariance=guess, df=firm, hierarchical=False)
    data = np.random.default_rng(0).normal(size=(3000, r, p))
    model = km.models.matrix_mixture(data, k, prior=prior)
    idata = pm.sample_prior_predictive(
        draws, model, random_seed=0, compile_kwargs={"mode": INTERPRETED}
    )
    sizes = {"chain": 1, "draw": draws, "cluster": k, "occasion": r, "occasion_bis": r}
    assert list(idata.prior["occasion_precision"].sizes.items()) == list(sizes.items())
    assert idata.prior_predictive["y"].dims == ("chain", "draw", "unit", "occasion", "variable")
    residuals = idata.prior_predictive["y"].values - means[idata.prior["allocation"].values]
    root = np.linalg.cholesky(np.kron(guess["occasion"], np.diag(guess["variable"])))
    white = np.linalg.solve(root, residuals.reshape(-1, r * p).T)
    assert_allclose(white.mean(axis=1), 0, atol=4 / np.sqrt(white.shape[1]))
    assert_allclose(np.cov(white), np.eye(r * p), atol=4 * np.sqrt(2 / white.shape[1]))
