"""A covariance form joins from outside the source, by its classes and registry rows alone."""

import re

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import kronmix as km
from kronmix.data.schema.forms import DIAGONAL
from kronmix.data.schema.structures import STRUCTURES
from kronmix.estimators.forms import M_STEPS, MStep
from kronmix.kernels.gibbs.pooling import draw_block_pooling
from kronmix.kernels.runtime.random import Stream
from kronmix.models.graph.declare import declared_in
from kronmix.samplers.gibbs import forms
from kronmix.samplers.gibbs.forms import SAMPLERS, CorrelationSampler
from kronmix.samplers.gibbs.sweep import Sweep
from kronmix.samplers.points import codec
from tests.samplers.joint import FALSE_ALARM, joint_p_value
from tests.samplers.problems import pooled

from .compound_symmetry import CODES, FORM, ROWS, correlation

QUIET = {"random_seed": 1, "progressbar": False, "cores": 1}
RHOS, SIZES = np.array([0.7, 0.2]), (200, 120)
ACROSS = np.array([[2.0, 0.6], [0.6, 1.0]])


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    for structure in CODES:
        monkeypatch.setitem(STRUCTURES, structure.code, structure)
    for registry, piece in ROWS:
        monkeypatch.setattr(registry, "rows", dict(registry.rows))
        registry[FORM] = piece


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    laws = [
        stats.matrix_normal(np.full((4, 2), 8.0 * c), correlation(rho, 4), ACROSS)
        for c, rho in enumerate(RHOS)
    ]
    return np.concatenate([law.rvs(n, rng) for law, n in zip(laws, SIZES, strict=True)])


def scipy_log_density(data, weights, means, over_time, across):
    laws = map(stats.matrix_normal, means, over_time, across)
    table = [[law.logpdf(unit) for unit in data] for law in laws]
    return logsumexp(np.log(weights)[:, None] + table, axis=0)


def assert_exchangeable(matrices):
    expected = correlation(matrices[:, :1, 1:2], matrices.shape[-1])
    np.testing.assert_allclose(matrices, expected, atol=1e-9)


def test_it_samples_saves_and_loads(data, tmp_path):
    model = km.models.matrix_mixture(data, 2, covariance=("XCH", "VVV"))
    fit = km.sample(model, draws=300, tune=100, chains=2, **QUIET)
    over_time = fit.covariances["occasion"].values
    assert fit.sizes.values.tolist() == list(SIZES)
    assert_exchangeable(over_time)
    np.testing.assert_allclose(over_time[:, 0, 1], RHOS, atol=0.08)
    assert {"occasion_rho[0]", "occasion_rho[1]"} <= set(fit.psrf().index)
    fit.save(tmp_path / "fit.nc")
    loaded = km.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(loaded.covariances["occasion"], over_time)
    np.testing.assert_array_equal(loaded.log_density(data[:5]), fit.log_density(data[:5]))


@pytest.mark.parametrize("codes", [("XCH", "VVV"), ("VVV", "XCH_shared"), ("AR1", "XCH")])
def test_the_sweep_and_the_model_have_scipys_density(data, codes):
    data = data[::8]
    model = km.models.matrix_mixture(data, 2, covariance=codes, marginalize=True)
    sweep = Sweep(declared_in(model).mixture, Stream(3))
    sweep.allocate()
    sweep.run(5)
    values = sweep.values()
    sweep.allocate()

    def covariances(mode, size):
        precision = values.get(f"{mode}_precision", np.ones(()))
        if precision.ndim == 3:
            return np.linalg.inv(precision)
        if f"{mode}_rho" in values:
            matrices = correlation(values[f"{mode}_rho"][..., None, None], size)
        else:
            lags = np.abs(np.subtract.outer(range(size), range(size)))
            matrices = values[f"{mode}_ar_coefficient"][:, None, None] ** lags
        return np.broadcast_to(matrices / precision[..., None, None], (2, size, size))

    factors = covariances("occasion", 4), covariances("variable", 2)
    expected = scipy_log_density(data, values["weights"], values["means"], *factors)
    np.testing.assert_allclose(sweep.membership.log_lik[: len(data)], expected)
    codecs = {rv.name: codec(model, rv.name) for rv in model.free_RVs}
    point = {one.key: one.forward(values[name]) for name, one in codecs.items()}
    (logp,) = model.logp(model["y"], sum=False)
    found = logp.eval(point, mode="FAST_COMPILE", on_unused_input="ignore")
    np.testing.assert_allclose(found, expected)


def test_the_generic_draw_has_the_exact_posterior_of_scale_and_correlation():
    data = stats.multivariate_normal(cov=2 * correlation(0.5, 3), seed=1).rvs(8)
    prior = km.models.Prior(mean=0.0, mean_scale=1e-6, covariance=1.0, df=4, hierarchical=False)
    model = km.models.gaussian_mixture(data, 1, covariance="XCH", prior=prior)
    sweep, draws = Sweep(declared_in(model).mixture, Stream(2)), []
    sweep.allocate()
    for _ in range(3000):
        sweep.run()
        draws.append([sweep.variables[f"variable_{stem}"].item() for stem in ("rho", "precision")])
    rhos, precisions = np.linspace(0.005, 0.995, 100), np.linspace(0.02, 4, 200)
    scaled = np.sqrt(precisions)[:, None, None] * data
    normals = [stats.multivariate_normal(cov=correlation(rho, 3)) for rho in rhos]
    heights = np.array([normal.logpdf(scaled).sum(axis=-1) for normal in normals])
    heights += data.size / 2 * np.log(precisions) + stats.gamma(2, scale=0.5).logpdf(precisions)
    mass = np.exp(heights - logsumexp(heights))
    exact = [mass.sum(axis=1) @ rhos, mass.sum(axis=0) @ precisions]
    errors = stats.sem(np.reshape(draws, (30, -1, 2)).mean(axis=1))
    assert (np.abs(np.mean(draws, axis=0) - exact) < 4 * errors).all()


@pytest.mark.thorough
def test_its_pooled_scales_keep_the_joint_distribution_unless_an_error_is_planted(monkeypatch):
    def p_value():
        model = pooled("gaussian_mixture", (3,), covariance="XCH")()
        assert "variable_pooling" in model.named_vars
        return joint_p_value(km.gibbs_steps(model, thin=2), replications=800, rounds=1)

    def bind_with_twice_the_scatter(_, *arguments):
        scatter = arguments[-2].scatter

        def draw():
            scatter[:] *= 2
            succeeded = draw_block_pooling(*arguments)
            scatter[:] /= 2
            return succeeded

        return draw

    def bind(kernel, *arguments):
        chosen = bind_with_twice_the_scatter if kernel is draw_block_pooling else plain_bind
        return chosen(kernel, *arguments)

    assert p_value() > FALSE_ALARM
    plain_bind = forms.bind
    monkeypatch.setattr(forms, "bind", bind)
    assert p_value() < FALSE_ALARM


def test_it_fits_by_em_saves_and_loads(data, tmp_path):
    models = [("XCH", "VVV"), ("XCH_shared", "VVV"), ("AR1", "VVV")]
    km.em(data, 2, models, starts=2, **QUIET).save(tmp_path / "fit.nc")
    fit = km.load(tmp_path / "fit.nc")
    over_time, across = (fit.covariances[mode].values for mode in ("occasion", "variable"))
    assert (fit.covariance, fit.n_parameters) == (("XCH", "VVV"), 1 + 2 * (8 + 1 + 3))
    assert_exchangeable(over_time)
    np.testing.assert_allclose(over_time[:, 0, 1], RHOS, atol=0.08)
    expected = scipy_log_density(data, fit.weights.values, fit.means.values, over_time, across)
    assert fit.loglik == pytest.approx(expected.sum())


@pytest.mark.parametrize("codes", [("VVI", "VVV"), ("AR1", "EEI")])
def test_em_from_python_equals_the_compiled_loop(data, codes):
    counts = []

    class Variances(MStep):
        def maximise(self, scatter, count):
            counts.append(count)
            return np.diag(count / np.diag(scatter))

    data = np.where(np.random.default_rng(1).random(data.shape) < 0.1, np.nan, data)
    compiled = km.em(data, 2, codes, starts=2, **QUIET)
    M_STEPS[DIAGONAL] = Variances
    fit = km.em(data, 2, codes, starts=2, **QUIET)
    assert counts
    assert fit.loglik == pytest.approx(compiled.loglik, rel=1e-10)
    for mode, factor in compiled.covariances.items():
        np.testing.assert_allclose(fit.covariances[mode], factor, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("registry", [registry for registry, _ in ROWS], ids=lambda r: r.layer)
@pytest.mark.parametrize("verb", [km.em, km.models.matrix_mixture])
def test_a_half_registered_form_is_refused_with_the_layer_that_lacks_it(data, verb, registry):
    del registry[FORM]
    with pytest.raises(km.DataError, match=f"'exchangeable'.*{re.escape(registry.layer)}"):
        verb(data, 2, covariance=("XCH", "VVV"))


def test_a_class_that_lacks_a_method_cannot_be_registered():
    class Unfinished(CorrelationSampler):
        def own_arrays(self):
            return {}

    with pytest.raises(TypeError, match="lacks draw_own, inverse_correlation, reset_own"):
        SAMPLERS[FORM] = Unfinished


def test_birth_death_refuses_it_by_name(data):
    with pytest.raises(km.DataError, match="birth_death does not support covariance='XCH'"):
        km.birth_death(data, covariance=("XCH", "VVV"), **QUIET)


def test_the_names_of_its_variables_are_reserved(data):
    array = km.models.matrix_mixture(data, 2).kronmix.mixture.data
    with pytest.raises(km.DataError, match="a name that the results need"):
        km.em(array.rename(variable="occasion_rho"), 2)
