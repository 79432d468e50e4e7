"""EM with patterns and trends on uneven times, against a dense model written out in raw numbers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import kronmix as km
from kronmix.data.schema.structures import STRUCTURES
from kronmix.data.schema.trends import TRENDS
from kronmix.estimators.candidates import list_candidates
from studies.designs import draw_units
from tests.kernels import naive
from tests.samplers.problems import TIMES, at_uneven_times

QUIET = {"random_seed": 0, "progressbar": False, "cores": 1}
pytestmark = pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")


class Dense:
    """Two clusters. Each mode's code is a pattern, EEE or VVV; only the last has a scale."""

    def __init__(self, codes, times, terms):
        self.structures, self.times = [STRUCTURES[code] for code in codes], times
        self.basis = np.vander(times[0] / times[0][-1], terms)
        supply = iter(np.zeros(200))
        self.parameters(supply)
        self.size = 200 - len(list(supply))

    def parameters(self, numbers):
        """Weights, and the means and covariances of the vectorised unit."""
        numbers = iter(numbers)

        def take(*shape):
            return np.fromiter(numbers, float, int(np.prod(shape))).reshape(shape)

        weights = special.softmax([0, take()])
        means = self.basis @ take(2, self.basis.shape[1], len(self.times[1]))
        first, last = (
            [self._factor(one.form.name, times, mode, take) for _ in range(2 - one.shared)]
            for mode, (one, times) in enumerate(zip(self.structures, self.times, strict=True))
        )
        return weights, means, np.array([np.kron(first[c], last[c]) for c in (0, -1)])

    @staticmethod
    def _factor(form, times, is_last, take):
        size = len(times)
        if form == "full":
            root = np.eye(size)
            root[np.tril_indices(size)] += take(size * (size + 1) // 2) / 3
            return root @ root.T
        if form == "exponential":
            values = [2 * np.exp(take()), *special.softmax([take(), 0, take()])]
        elif form == "compound":
            values = [1 - special.expit(take()) * size / (size - 1)]
        else:
            values = np.tanh(take(size - 1) / 2)
        return naive.pattern(form, times, values) * (np.exp(take()) if is_last else 1)

    def log_likelihood(self, numbers, values):
        table = [
            np.log(weight) + stats.multivariate_normal.logpdf(values, mean.ravel(), covariance)
            for weight, mean, covariance in zip(*self.parameters(numbers), strict=True)
        ]
        return special.logsumexp(table, axis=0).sum()


EVEN = np.arange(5.0)


@pytest.mark.parametrize("mean", ["constant", "linear"])
@pytest.mark.parametrize("times", [EVEN[:2], EVEN[:3], TIMES[:3], EVEN[:4], TIMES], ids=str)
@pytest.mark.parametrize(
    "codes", [("EXP", "VVV"), ("EXP_shared", "EEE"), ("EEE", "EXP"), ("EXP", "EXP_shared")], ids=str
)
def test_the_parameter_count_of_exp_is_the_rank_of_the_jacobian(codes, times, mean):
    terms = TRENDS[mean].n_polynomial
    dense = Dense(codes, [times, times], terms)
    point = np.random.default_rng(0).uniform(-0.5, 0.5, dense.size)

    def image(numbers):
        return np.concatenate([part.ravel() for part in dense.parameters(numbers)])

    slopes = [(image(point + h) - image(point - h)) / 2e-5 for h in 1e-5 * np.eye(dense.size)]
    shape = (len(times),) * 2
    [candidate] = list_candidates(2, codes, (100, *shape))
    count = candidate.n_parameters(shape, terms, False, [times, times])
    assert count == np.linalg.matrix_rank(slopes, tol=1e-7)


@pytest.mark.parametrize(
    ("codes", "mean"),
    [
        (("EXP", "VVV"), "linear"),
        (("EXP_shared", "VVV"), "quadratic"),
        (("EXP", "CS_shared"), "constant"),
        (("TOEP_shared", "EXP"), "linear"),
    ],
    ids=str,
)
def test_em_reaches_the_maximum_that_a_general_optimiser_finds(codes, mean):
    shape, rng = (5, 4 if "EXP" in codes[1] else 2), np.random.default_rng(0)
    dense = Dense(codes, [TIMES[:size] for size in shape], TRENDS[mean].n_polynomial)
    truth = rng.uniform(-0.7, 0.7, dense.size)
    _, means, covariances = dense.parameters(truth)
    design = draw_units(rng, np.arange(300) % 2, means, covariances)
    flat = design.values.reshape(300, -1)
    best = optimize.minimize(lambda x: -dense.log_likelihood(x, flat) / 300, truth, tol=1e-6)
    fit = km.em(at_uneven_times(design.values), 2, codes, mean=mean, init=design.labels, **QUIET)
    assert fit.converged
    assert fit.n_parameters == dense.size
    assert fit.loglik == pytest.approx(-300 * best.fun, abs=1e-3)


def test_the_criterion_gives_a_spline_the_terms_that_a_curve_needs_and_a_line_none():
    rng, times = np.random.default_rng(0), np.array([0, 1, 2, 4, 6, 9, 12, 15, 18, 24.0])
    noise = at_uneven_times(rng.normal(size=(200, 1, 1))).isel(occasion=[0] * 10)
    noise = noise.copy(data=0.3 * rng.normal(size=noise.shape)).assign_coords(occasion=times)
    for curve, terms in ((times / 10, range(2, 3)), (np.sin(times / 5), range(4, 9))):
        fit = km.em(noise + curve[:, None], 1, "EII", mean="spline", **QUIET)
        assert fit.settings["spline_terms"] in terms
        assert fit.n_parameters == fit.settings["spline_terms"] + 1
        assert_allclose(fit.means[0, :, 0], curve, atol=0.08)
