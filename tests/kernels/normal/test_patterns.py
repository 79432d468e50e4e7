import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from kronmix.data.schema.patterns import CS, EXP, TOEP, range_prior
from kronmix.kernels.normal import patterns
from tests.kernels import naive

each_form = pytest.mark.parametrize("form", [CS, TOEP, EXP], ids=lambda form: form.name)


def at_a_point(form, size, spread=1.0):
    """Uneven times, the pattern on them, and a random point with its values."""
    rng = np.random.default_rng(size)
    times = rng.uniform(0.1, 3, size).cumsum()
    pattern = patterns.pattern_of(form.name, times, form.lowest(size), range_prior(times))
    n_values, n_free = patterns.pattern_sizes(pattern)
    point = spread * rng.normal(size=n_free)
    return times, pattern, point, values_at(pattern, point, n_values)


def values_at(pattern, point, count):
    patterns.to_values(pattern, point, values := np.zeros(count))
    return values


@each_form
@pytest.mark.parametrize("size", [2, 3, 6, 25])
def test_entries_inverse_and_determinant_are_those_of_the_dense_matrix(form, size):
    times, pattern, _, values = at_a_point(form, size, spread=0.5)
    dense, inverse = naive.pattern(form.name, times, values), np.full((size, size), np.nan)
    log_det = patterns.invert_pattern(pattern, values, inverse)
    assert_allclose(inverse @ dense, np.eye(size), atol=1e-9)
    assert log_det == pytest.approx(np.linalg.slogdet(dense)[1])
    places = times if form.needs_times else np.arange(size)
    variables = {CS: [values[0]], TOEP: [values], EXP: [values[0], values[1:]]}[form]
    entries = form.entries(np, np.abs(np.subtract.outer(places, places)).ravel(), *variables)
    assert_allclose(entries.reshape(size, size), dense, atol=1e-12)


@each_form
def test_the_prior_of_a_point_is_scipys_times_the_jacobian(form):
    times, pattern, point, values = at_a_point(form, 5)
    steps = 1e-6 * np.eye(len(point))
    slopes = [
        values_at(pattern, point + step, len(values))
        - values_at(pattern, point - step, len(values))
        for step in steps
    ]
    jacobian = np.linalg.slogdet(np.array(slopes)[:, : len(point)] / 2e-6)[1]
    if form is EXP:
        median, spread = range_prior(times)
        prior = stats.lognorm.logpdf(values[0], spread, scale=median)
        prior += stats.dirichlet.logpdf(values[1:], np.ones(3))
    else:
        orders, lowest = np.arange(1, len(values) + 1), {CS: -0.25, TOEP: -1}[form]
        prior = stats.beta.logpdf(values, orders, orders, lowest, 1 - lowest).sum()
    assert patterns.log_slope(pattern, values) == pytest.approx(jacobian)
    assert patterns.pattern_log_prior(pattern, values) == pytest.approx(prior + jacobian)
    patterns.to_point(pattern, values, back := np.zeros(len(point)))
    assert_allclose(back, point)
