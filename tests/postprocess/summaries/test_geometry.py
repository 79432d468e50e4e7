import numpy as np
import pandas as pd
import pytest

import kronmix as km
from tests.postprocess.synthetic import case, markov, plain, quietly


def one_draw(layout, **options):
    example = case(layout, chains=1, draws=1, stray=0.0, **options)
    return example, quietly(example.groups)


@pytest.mark.parametrize(
    "layout",
    [plain(deviant="uniform"), plain(shape=(2, 3, 2), deviant="normal"), markov(sizes=(2, 3, 1))],
)
def test_moments_are_those_of_the_mixture_over_all_draws(layout):
    example = case(layout)
    fit, at = quietly(example.groups), int(layout.n_waves > 1)
    cells = layout.cluster_set(at).n_cells
    first, second = 0.0, 0.0
    for draw in example.samples():
        shares = example.first_weights(draw, 0)
        shares = shares @ example.posterior["transition_0"].values[draw] if at else shares
        for component, share in enumerate(shares / 6):
            box = np.full(cells, 10.0), np.eye(cells) * 80**2 / 12
            mean, covariance = example.normal(draw, at, component) or box
            first += share * mean
            second += share * (covariance + np.outer(mean, mean))
    result = fit.moments(wave=2001 if at else None)
    np.testing.assert_allclose(result["mean"].values.ravel(), first)
    np.testing.assert_allclose(
        result["covariance"].values.reshape(cells, cells), second - np.outer(first, first)
    )


def test_a_projection_maps_the_vectorised_normal():
    example, fit = one_draw(plain())
    change = np.array([-1.0, 1.0])
    scores = pd.DataFrame([[1.0, 2, 3], [0, 1, -1]], ["a", "b"], ["crime2", "crime0", "crime1"])
    result = fit.project({"year": change, "crime": scores})
    whole = np.kron(change, scores.sort_index(axis=1))
    mean, covariance = example.normal((0, 0), 0, 1)
    assert result["crime"].values.tolist() == ["a", "b"]
    np.testing.assert_allclose(result["means"][1].values.ravel(), whole @ mean)
    np.testing.assert_allclose(
        np.kron(result["year_cov"].values[1], result["crime_cov"].values[1]),
        whole @ covariance @ whole.T,
    )
    for matrices, message in [
        ({"month": change}, "'year', 'crime'"),
        ({"crime": change}, "3 columns"),
        ({"crime": scores.rename(columns={"crime0": "x"})}, "'crime0'"),
    ]:
        with pytest.raises(km.DataError, match=message):
            fit.project(matrices)


def test_mahalanobis_distances_follow_the_trace_formula():
    _, fit = one_draw(plain())
    weights = fit.weights.values[[0, 2]] / fit.weights.values[[0, 2]].sum()
    rows, columns = (np.tensordot(weights, f.values[[0, 2]], 1) for f in fit.covariances.values())
    gap = fit.means.values[0] - fit.means.values[2]
    expected = np.trace(np.linalg.inv(rows) @ gap @ np.linalg.inv(columns) @ gap.T)
    distances = fit.mahalanobis().values
    assert distances[0, 2] == distances[2, 0] == pytest.approx(expected)
    assert not np.diag(distances).any()


@pytest.mark.parametrize("standardize", [False, True])
def test_explained_variance_in_both_layouts(standardize):
    example, fit = one_draw(plain(deviant="normal"), gap=2.0, missing=0.1)
    frame = pd.DataFrame(example.y.values.reshape(60, -1))
    total = frame.var(ddof=0).to_numpy()
    unit = total if standardize else 1.0
    weights = example.first_weights((0, 0), 0)
    model = [w * np.diag(example.normal((0, 0), 0, c)[1]) for c, w in enumerate(weights)]
    groups = frame.groupby(example.labels[:, 0])
    labels = groups.var(ddof=0) * groups.count() / frame.count()
    result = fit.explained_variance(standardize=standardize)
    for row, within in {"model": np.array(model), "labels": labels.to_numpy()}.items():
        shares = (within / unit).sum(axis=1) / (total / unit).sum()
        np.testing.assert_allclose(result.loc[row], [1 - shares[:3].sum(), 1 - shares.sum()])


def test_halving_a_normal_sample_explains_two_over_pi():
    example = case(plain(k=2, shape=(1,)), n=20_000, chains=1, draws=1, gap=0.0)
    example.posterior["allocation"].values[:] = example.y.values[:, 0] > 0
    explained = quietly(example.groups).explained_variance().loc["labels", "deviant_explained"]
    assert explained == pytest.approx(2 / np.pi, abs=0.01)
