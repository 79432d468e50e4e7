import numpy as np
import pytest
import xarray as xr
from scipy import stats

from kronmix.postprocess.summaries import imputation
from tests.postprocess.synthetic import case, markov, plain, quietly


def conditional(example, at, wave, component, values):
    """Mean and covariance of the missing cells."""
    gap, normal = np.isnan(values), example.normal(at, wave, component)
    if normal is None:
        return np.full(gap.sum(), 10.0), np.eye(gap.sum()) * 80**2 / 12
    mean, covariance = normal
    slope = covariance[gap][:, ~gap] @ np.linalg.inv(covariance[~gap][:, ~gap])
    spread = covariance[gap][:, gap] - slope @ covariance[~gap][:, gap]
    return mean[gap] + slope @ (values - mean)[~gap], spread


def exact_moments(example, unit, wave):
    values = example.layout.waves(example.y.values)[wave][unit].ravel()
    paths = example.path_probabilities(unit)
    first = second = 0.0
    for at, chances in zip(example.samples(), paths, strict=True):
        for component, chance in enumerate(np.moveaxis(chances, wave, 0)):
            mean, covariance = conditional(example, at, wave, component, values)
            first = first + chance.sum() * mean / len(paths)
            second = second + chance.sum() * (covariance + np.outer(mean, mean)) / len(paths)
    return np.isnan(values), first, second - np.outer(first, first)


def incomplete(layout):
    example = case(layout, n=34, draws=2, gap=1.0, missing=0.2)
    cells = example.y.values.reshape(34, -1)
    cells[0], cells[1, ::2], cells[33, :3] = np.nan, np.nan, np.nan
    return example, quietly(example.marginalized(), relabel=None)


def by_wave(result):
    if isinstance(result, list):
        return result
    return [result] if "wave" not in result.dims else list(result.transpose("wave", ...))


LAYOUTS = [
    plain(covariance=("AR1", "VVV"), deviant="normal"),
    plain("spatial", deviant="uniform"),
    markov((2, 2)),
    markov((2, 3), sizes=(2, 3)),
]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_imputed_values_are_means_of_the_conditional_normals(layout):
    example, fit = incomplete(layout)
    for wave, filled in enumerate(by_wave(fit.imputed)):
        original = layout.waves(example.y.values)[wave]
        np.testing.assert_array_equal(np.where(np.isnan(original), np.nan, filled), original)
        for unit in (0, 1, 33):
            gap, mean, _ = exact_moments(example, unit, wave)
            np.testing.assert_allclose(filled[unit].values.ravel()[gap], mean, atol=1e-10)


@pytest.mark.parametrize("layout", LAYOUTS[:3])
def test_completed_data_sets_have_the_exact_mean_and_covariance(layout):
    example, fit = incomplete(layout)
    count = 2000
    sets = by_wave(fit.completed(count, random_seed=1))[0]
    for unit in (0, 1):
        gap, mean, covariance = exact_moments(example, unit, 0)
        offsets = sets[:, unit].values.reshape(count, -1)[:, gap] - mean
        products = offsets[:, :, None] * offsets[:, None] - covariance
        for errors in (offsets, products):
            assert (np.abs(errors.mean(axis=0)) < 4.5 * errors.std(axis=0) / count**0.5).all()


def test_a_unit_with_no_cell_is_drawn_with_the_kronecker_covariance():
    example = case(plain(k=1), n=4001, chains=1, draws=1, noise=0.5)
    example.y.values[1:] = np.nan
    cells = quietly(example.groups).completed(1, random_seed=0)[0, 1:].values.reshape(4000, 6)
    mean, covariance = example.normal((0, 0), 0, 0)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (cells - mean).T)
    np.testing.assert_allclose(white @ white.T / 4000, np.eye(6), atol=4 * np.sqrt(2 / 4000))


def test_intervals_are_quantiles_of_the_conditional_normal_in_batches_of_any_size(monkeypatch):
    monkeypatch.setattr(imputation, "MOST_UNASKED", 8 * 1000 * 6 * 2)
    example = case(plain(k=1), n=5, chains=1, draws=1)
    example.y.values[1:, 0, 1] = np.nan
    interval = quietly(example.groups).interval("imputed", prob=0.9)
    np.testing.assert_array_equal(interval[:, 0], example.y[[0, 0]])
    for unit in range(1, 5):
        _, mean, variance = exact_moments(example, unit, 0)
        levels = stats.norm.cdf(interval[:, unit, 0, 1], mean[0], np.sqrt(variance[0, 0]))
        np.testing.assert_allclose(levels, [0.05, 0.95], atol=4 * np.sqrt(0.05 * 0.95 / 1000))


def test_completed_data_sets_repeat_with_their_seed_only():
    _, fit = incomplete(plain())
    xr.testing.assert_identical(fit.completed(2, random_seed=1), fit.completed(2, random_seed=1))
    assert not fit.completed(2, random_seed=1).equals(fit.completed(2, random_seed=2))


def test_complete_data_comes_back_as_it_is():
    example = case(plain())
    xr.testing.assert_identical(quietly(example.groups).imputed, example.y)
