import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from kronmix.data.covariances import _expected_scatter, mode_covariances
from kronmix.data.scales import cell_centre, variable_spread
from studies.designs import with_gaps
from tests.kernels import naive

OVER_TIME = linalg.toeplitz(0.8 ** np.arange(4))
ACROSS = np.array([[4.0, 1.2, 0], [1.2, 1, -0.3], [0, -0.3, 0.5]])
VALUES = stats.matrix_normal(np.arange(12.0).reshape(4, 3), OVER_TIME, ACROSS, seed=0).rvs(4000)


def factors(values):
    return mode_covariances(values, cell_centre(values), variable_spread(values))


def ratios(found, truth=(OVER_TIME, ACROSS)):
    """The least and the greatest variance in any direction, as a multiple of the true one."""
    return linalg.eigvalsh(np.kron(*found), np.kron(*truth))[[0, -1]]


def test_the_factors_are_those_of_the_data():
    for found in factors(VALUES):
        assert_allclose(ratios(found), 1, atol=0.15)
        assert found[0].diagonal().mean() == pytest.approx(1)


def test_no_unit_or_series_has_to_be_complete():
    values = VALUES.copy()
    for unit, one in enumerate(values):
        one[unit % 4] = one[:, unit % 3] = np.nan
    assert_allclose(ratios(factors(values).whole), 1, atol=0.25)


def test_the_expected_scatter_is_that_of_the_conditional_normals():
    series, expected = with_gaps(0, VALUES[:30, :, 0], 0.4), np.zeros((4, 4))
    series[:, 0] = VALUES[:30, 0, 0]
    gaps = np.isnan(series)
    for one, gap in zip(series.copy(), gaps, strict=True):
        one[gap], doubt = naive.conditional(one, np.zeros(4), OVER_TIME)
        expected += np.outer(one, one)
        expected[np.ix_(gap, gap)] += doubt
    found = _expected_scatter(np.nan_to_num(series), gaps, np.linalg.inv(OVER_TIME))
    assert_allclose(found, expected)


def test_only_the_last_factor_follows_the_units_and_none_the_location():
    values, scale = with_gaps(0, VALUES[:200], 0.2), np.array([1e6, 1, 1e-6])
    values[0] += 50
    for plain, moved in zip(factors(values), factors((values + 1e4) * scale), strict=True):
        assert_allclose(moved[0], plain[0], atol=1e-9)
        assert_allclose(moved[1] / np.outer(scale, scale), plain[1], atol=1e-9)


def spoilt(where, value):
    values = VALUES[:50].copy()
    values[where] = value
    return values


@pytest.mark.parametrize(
    "values",
    [
        pytest.param(spoilt(np.s_[:, 0], 0), id="a constant occasion"),
        pytest.param(spoilt(np.s_[:], 7), id="all constant"),
        pytest.param(spoilt(np.s_[:, 2], np.nan), id="an occasion never seen"),
        pytest.param(spoilt(np.s_[..., 1], np.nan), id="a variable never seen"),
        pytest.param(spoilt(np.s_[:, 1], VALUES[:50, 0]), id="a repeated occasion"),
        pytest.param(VALUES[:1], id="one unit"),
        pytest.param(VALUES[:100].reshape(5, 120, 2), id="more occasions than series"),
        pytest.param(with_gaps(0, VALUES[:100].reshape(5, 120, 2), 0.3), id="and gaps"),
    ],
)
def test_the_factors_are_well_conditioned_whatever_the_data(values):
    whole, robust = factors(values)
    for factor in (*whole, *robust):
        assert np.array_equal(factor, factor.T)
        assert 0 < 1e-5 * np.linalg.eigvalsh(factor)[-1] < np.linalg.eigvalsh(factor)[0]


@pytest.mark.parametrize("where", [np.s_[:80], np.s_[:80, :, 0], np.s_[:80, 1, 2]])
def test_far_units_widen_the_whole_factors_and_narrow_them_nowhere(where):
    values = VALUES.copy()
    values[where] += 1000
    whole, robust = factors(values)
    assert 0.3 < ratios(robust)[0] < ratios(robust)[1] < 6
    assert ratios(whole, robust)[0] > 0.9
    # The far units are a fiftieth of all, so a fitting covariance has them at a square of 50.
    offset = (values[0] - VALUES[0]).ravel()
    assert offset @ np.linalg.solve(np.kron(*whole), offset) < 60
