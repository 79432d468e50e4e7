import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from kronmix.kernels.measured.boxes import Boxes, pack_exact
from kronmix.kernels.measured.tables import TailDensities
from kronmix.kernels.measured.truncated import truncated_normal
from kronmix.kernels.normal.density import standard_normals
from kronmix.kernels.normal.tables import Densities, set_parameters
from kronmix.kernels.runtime.compiled import kernel
from kronmix.kernels.runtime.lanes import LANES, load, store
from kronmix.kernels.runtime.random import Stream

INTERVALS = [
    (-np.inf, np.inf),
    (-1, 2),
    (-2, 1),
    (0.5, 0.6),
    (3, np.inf),
    (-np.inf, -8),
    (60, 61),
    (-900, -899.5),
    (-70, 0.1),
]


@kernel
def apply(lower, upper, chances, draws, log_masses):
    draw, log_mass = truncated_normal(load(lower, (0,)), load(upper, (0,)), load(chances, (0,)))
    store(draws, (0,), draw)
    store(log_masses, (0,), log_mass)


@pytest.mark.parametrize(("lower", "upper"), INTERVALS)
def test_draws_are_scipys_quantiles_even_far_out(lower, upper):
    chances, (draws, log_masses) = special.expit(np.linspace(-14, 14, LANES)), np.zeros((2, LANES))
    apply(np.full(LANES, float(lower)), np.full(LANES, float(upper)), chances, draws, log_masses)
    law = stats.truncnorm(lower, upper)
    assert_allclose(np.sort(draws), law.ppf(chances), rtol=1e-8, atol=1e-8)
    assert_allclose(
        log_masses, stats.norm.logpdf(draws) - law.logpdf(draws), rtol=1e-10, atol=1e-10
    )


@pytest.mark.parametrize("df", [None, 4.0])
def test_the_estimate_for_a_box_is_scipys_probability(df):
    rng, normals = np.random.default_rng(0), standard_normals(1, (2, 2))
    factors = [np.array([[1.0, 0.6], [0.6, 1.5]]), np.array([[2.0, -0.7], [-0.7, 1.0]])]
    mean, scale = rng.normal(size=4), np.kron(*factors)
    set_parameters(normals, mean, [np.linalg.inv(factor) for factor in factors])
    # The first unit has intervals only. The second has an exact cell and a missing one as well.
    lower = np.array([[-np.inf, -0.5, 0.5, -1.0], [0.0, -np.inf, 0.5, -np.inf]])
    upper = np.array([[0.3, 1.0, np.inf, 2.0], [0.0, np.inf, 1.5, 0.0]])
    units = pack_exact(np.full((2, 2, 2), 1.7), (lower == upper).reshape(2, 2, 2))
    densities = (
        Densities(units, normals) if df is None else TailDensities(units, normals, np.array([df]))
    )
    boxes, stream = Boxes(densities, (lower, upper), 4), Stream(0)
    found = np.exp([boxes.compute(stream)[0, :2].copy() for _ in range(200)])

    def probability(mean, scale, df, unit, cells):
        law = (
            stats.multivariate_normal(mean, scale)
            if df is None
            else stats.multivariate_t(mean, scale, df, seed=0)
        )
        more = {} if df is None else {"maxpts": 50_000}
        return law.cdf(upper[unit, cells], lower_limit=lower[unit, cells], **more)

    slope, error = scale[2:, 0] / scale[0, 0], 1.7 - mean[0]
    rest = scale[2:, 2:] - np.outer(slope, scale[0, 2:])
    first = (stats.norm if df is None else stats.t(df)).pdf(error / scale[0, 0] ** 0.5) / scale[
        0, 0
    ] ** 0.5
    if df is not None:
        rest *= (df + error**2 / scale[0, 0]) / (df + 1)
    expected = [
        probability(mean, scale, df, 0, slice(None)),
        first * probability(mean[2:] + slope * error, rest, df and df + 1, 1, slice(2, None)),
    ]
    assert (np.abs(found.mean(axis=0) - expected) < 4 * stats.sem(found) + 2e-5).all()
    assert (stats.sem(found) < 0.01 * found.mean(axis=0)).all()
