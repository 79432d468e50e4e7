import numpy as np
import pytest

from kronmix.data.schema.structures import STRUCTURES
from kronmix.data.schema.trends import TRENDS
from kronmix.estimators.candidates import list_candidates
from kronmix.estimators.engine import TINY_RIDGE, Engine
from kronmix.estimators.problem import Problem
from kronmix.kernels.em.covariance import FORMS, best_precision
from kronmix.kernels.em.loop import has_converged
from kronmix.kernels.em.patterns import PRIOR_WEIGHT
from kronmix.kernels.normal.autoregressive import ar1_log_likelihood, ar1_traces
from tests.estimators.mixtures import MOVABLE, log_likelihood, moved, products, simulate

WIDTH = 12.0


def make_engine(shape, codes, hard, ridge=0.0, n=90):
    """A hard problem has gaps, a blank unit, deviant units, known labels and linear means."""
    rng = np.random.default_rng(1)
    values, truth = simulate(rng, n, shape)
    more = {}
    if hard:
        values[-6:] = rng.uniform(-WIDTH / 2, WIDTH / 2, (6, *shape))
        values[rng.random(values.shape) < 0.15] = values[20] = np.nan
        more = {
            "known": np.where(np.arange(n) < 8, truth, -1),
            "bounds": np.outer([-WIDTH / 2, WIDTH / 2], np.ones(values[0].size)),
            "basis": TRENDS["linear"].basis(np.arange(shape[0]) ** 2),
        }
    [candidate] = list_candidates(2, codes, values.shape)
    return Engine(Problem.of(values, **more), candidate, ridge), truth


def objectives(engine, start):
    estimate = engine.start(start, 1, 0.0)
    path = [estimate.objective]
    for iteration in range(2, 25):
        estimate = engine.resume(estimate, iteration, 0.0)
        path.append(estimate.objective)
    assert not estimate.failed
    return np.array(path)


@pytest.mark.parametrize("hard", [False, True])
@pytest.mark.parametrize("mode", range(3))
@pytest.mark.parametrize("code", STRUCTURES)
def test_likelihood_never_falls(code, mode, hard):
    codes = ["VVV", "EEE", "VVI"]
    codes[mode] = code
    engine, _ = make_engine((3, 2, 4), tuple(codes), hard)
    path = objectives(engine, np.random.default_rng(0).integers(2, size=90))
    # What rises is the likelihood times a trace of a prior, which keeps the shares of EXP off zero.
    assert np.diff(path).min() > (-PRIOR_WEIGHT if code.startswith("EXP") else -1e-9)
    assert path[-1] > path[0] + 1


@pytest.mark.parametrize("codes", ["VVV", ("AR1", "EEI"), ("EEE", "AR1")])
def test_penalised_likelihood_never_falls_under_a_large_ridge(codes):
    engine, truth = make_engine((3, 4), codes, hard=True, ridge=0.2)
    assert np.diff(objectives(engine, truth)).min() > -1e-9


CASES = [((3, 2), (code, "VVV"), False) for code in MOVABLE]
CASES += [((2, 3), ("EEE", code), False) for code in MOVABLE]
CASES += [((3, 2), ("AR1", "VVV"), True), ((3, 3), ("VVV", "AR1_shared"), True)]
CASES += [((3, 2, 2), ("EEE", "VVI", "VVV"), True), ((4,), "VVV", True)]
CASES += [((1, 3), "VVV", False), ((3, 1), "VVV", False), ((1, 3), "AR1", False)]
CASES += [((3, 1), "AR1", False)]


@pytest.mark.parametrize(("shape", "codes", "hard"), CASES, ids=str)
def test_estimate_is_a_maximum_of_the_vectorised_likelihood(shape, codes, hard):
    engine, truth = make_engine(shape, codes, hard, n=70)
    problem = engine.problem
    estimate = engine.start(truth, 5000, 1e-13)
    fitted = estimate.weights, estimate.means, [np.linalg.inv(p) for p in estimate.precisions]
    widths = np.full(problem.values[0].size, WIDTH) if hard else None

    def height(step, seed):
        steps = iter(step * np.random.default_rng(seed).normal(size=200))
        parameters = moved(fitted, engine.candidate, problem.basis, steps)
        return log_likelihood(problem.values, *parameters, widths=widths, known=problem.known)

    top = height(0.0, 0)
    assert estimate.converged
    assert engine.score(estimate).sum() == pytest.approx(top, abs=1e-8)
    # Any slope above about 0.01 would lift one side of a step this small.
    for seed in range(2):
        assert max(height(1e-5, seed), height(-1e-5, seed)) < top


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize(("spread", "lagged"), [(1.0, 0.5), (0.05, -0.1), (30.0, 0.99), (1.0, 0.0)])
def test_ar1_step_finds_the_global_maximum(scaled, spread, lagged):
    """With a small spread and no scale, the likelihood has a peak on each side of zero."""
    count, size = 20.0, 4
    lags = np.abs(np.subtract.outer(range(size), range(size)))
    scatter = count * spread * lagged**lags
    precision = np.eye(size)
    assert best_precision(FORMS.index("ar1"), scaled, scatter.copy(), count, precision, size)
    found = 0.5 * (count * np.linalg.slogdet(precision)[1] - np.sum(precision * scatter))
    scale, traces = 1 / spread if scaled else 1.0, ar1_traces(scatter, size)
    grid = [ar1_log_likelihood(b, scale, traces, count, size) for b in np.linspace(-1, 1, 2001)]
    assert found >= max(grid) + 0.5 * count * size * np.log(scale) - 1e-9


def test_default_ridge_leaves_a_healthy_fit_as_it_is():
    runs = [make_engine((3, 4), "VVV", False, ridge) for ridge in (0.0, TINY_RIDGE)]
    exact, ridged = (products(engine.start(truth, 30, 0.0).covariances) for engine, truth in runs)
    np.testing.assert_allclose(ridged, exact, atol=1e-8)


def test_ridge_adds_its_share_of_each_variable_s_variance():
    values = np.random.default_rng(0).normal(size=(50, 3)) * [1.0, 1e3, 1e-3]
    problem = Problem.of(values)
    engine = Engine(problem, list_candidates(1, "VVV", values.shape)[0], 0.25)
    [[covariance]] = engine.start(np.zeros(50, int), 1, 0.0).covariances
    expected = np.cov(values.T, ddof=0) + 0.25 * np.diag(problem.spread**2)
    np.testing.assert_allclose(covariance, expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("trail", "stops"),
    [
        ([0.0, 2e-4, 3e-4], True),
        ([0.0, 1.01e-4, 2.01e-4], False),  # small gains, but a hundred times as much is to come
        ([0.0, 1e-6, 3e-6], False),  # leaving a saddle
        ([0.0, 1e-6, 2e-6], False),
        ([-5.0, -5.0, -5.0], True),
        ([0.0, 1.0, 0.5], False),
        ([np.nan, 1.0, 1.0], False),
    ],
)
def test_aitken_rule_stops_only_when_the_limit_is_near(trail, stops):
    assert has_converged(np.array(trail), 1e-3) == stops
