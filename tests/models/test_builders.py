import numpy as np
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import kronmix as km
from kronmix.models import (
    Prior,
    gaussian_mixture,
    longitudinal_mixture,
    matrix_mixture,
    tensor_mixture,
)

DATA = np.random.default_rng(0).normal(size=(20, 3, 4))
BUILDERS = [matrix_mixture, tensor_mixture, longitudinal_mixture]


def named(values):
    return xr.DataArray(values, {"v": list("abcd")}, ("state", "year", "v"))


def groups(model):
    return [cluster_set.groups for cluster_set in model.kronmix.mixture.layout.cluster_sets]


@pytest.mark.parametrize("builder", BUILDERS)
@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.where(DATA > 2, np.inf, DATA), {}, "infinit"),
        (DATA[:0], {}, "no unit"),
        (DATA, {"k": 21}, "k=21"),
        (DATA, {"k": 0}, "k=0"),
        (DATA, {"k": 2.5}, "k=2.5"),
        (DATA, {"covariance": "VEV"}, "covariance='VEV'"),
        (DATA, {"covariance": ("VVV",) * 3}, "covariance has 3"),
        (DATA, {"deviant": "wide"}, "deviant"),
        (DATA, {"labels": [0, 1]}, "labels"),
        (DATA, {"prior": {"df": 5}}, "prior is a dict"),
        (DATA, {"prior": Prior(mean=np.zeros(5))}, "prior.mean "),
        (DATA, {"prior": Prior(covariance=np.eye(3))}, "prior.covariance"),
        (DATA, {"prior": Prior(covariance=np.ones((4, 4)))}, "positive definite"),
        (DATA, {"prior": Prior(covariance={"time": 1})}, "'time'"),
        (DATA, {"prior": Prior(df=3)}, "prior.df.*above 3"),
        (DATA, {"prior": Prior(concentration=0)}, "prior.concentration"),
        (DATA, {"prior": Prior(mean_scale=1, mean_strength=1)}, "not both"),
        (DATA, {"prior": Prior(df=[5, 6], hierarchical=True)}, "hierarchical"),
        (DATA, {"prior": Prior(df=[5, 6]), "covariance": "EEE"}, "cannot differ by cluster"),
        (DATA, {"prior": Prior(hyper_df=9, hierarchical=False)}, "no effect"),
        (named(DATA * [1, 0, 1, 1]), {}, "'?b'?.* constant"),
        (named(np.dstack([DATA[..., :3], DATA[..., 0] + DATA[..., 2]])), {}, "collinear.*a.*c.*d"),
        (named(DATA).rename(v="y"), {}, "named 'y'"),
        (named(DATA).rename(year="y"), {}, "named 'y'"),
    ],
)
def test_bad_input_is_refused_by_name(builder, data, options, message):
    with pytest.raises(km.DataError, match=message):
        builder(data, **{"k": 2} | options)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA[:, 0], {}, "longitudinal model needs"),
        (DATA[:, :1], {}, "one wave"),
        (DATA, {"k": [2, 2]}, "2 entries for 3 waves"),
        (DATA, {"k": [2, 3, 2], "shared_transitions": True}, "one k for all waves"),
        ([DATA[:, 0], DATA[:, 1, :2]], {"shared_clusters": True}, "same variables"),
        (DATA, {"k": [2, 3, 3], "labels": np.full((20, 3), 2)}, "their wave lacks"),
    ],
)
def test_impossible_waves_are_refused(data, options, message):
    with pytest.raises(km.DataError, match=message):
        longitudinal_mixture(data, **{"k": 2} | options)


def test_a_builder_names_the_one_that_suits_the_data():
    with pytest.raises(km.DataError, match="matrix_mixture for matrices"):
        gaussian_mixture(DATA, 2)


def test_default_priors_follow_location_and_units_but_not_k():
    scale, shift = np.array([1e6, 1, 1e-6, 3]), np.array([5e6, -2, 0, 1e4])
    plain, moved = (
        matrix_mixture(data, k).kronmix.mixture.clusters[0].prior
        for data, k in ((DATA, 1), (DATA * scale + shift, 5))
    )
    assert_allclose(moved.location[4], plain.location[0] * scale + shift)
    assert_allclose(moved.cell_scales, plain.cell_scales * scale)
    for mode, units in enumerate([1, np.outer(scale, scale)]):
        before, after = plain.modes[mode], moved.modes[mode]
        assert (after.df[4], after.hyper_df) == (before.df[0], before.hyper_df)
        assert_allclose(after.hyper_rate * units, before.hyper_rate)
        assert_allclose(after.rate[4], before.rate[0] * units)


def test_only_clusters_with_the_same_prior_are_exchangeable():
    assert groups(matrix_mixture(DATA, 3)) == [(0, 0, 0)]
    assert groups(matrix_mixture(DATA, 3, prior=Prior(df=[5, 9, 5]))) == [(0, 1, 0)]
    assert groups(matrix_mixture(DATA, 3, prior=Prior(concentration=[2, 2, 1]))) == [(0, 0, 1)]
    assert groups(matrix_mixture(DATA, 3, labels={4: "ill"})) == [(0, 1, 1)]


def test_a_sticky_prior_keeps_clusters_exchangeable_unless_it_differs_by_cluster():
    prior = Prior(transition_concentration=1 + 4 * np.eye(2))
    assert groups(longitudinal_mixture(DATA, 2, prior=prior, shared_clusters=True)) == [(0, 0)]
    assert groups(longitudinal_mixture(DATA, 2, prior=prior)) == [(0, 0)] * 3
    uneven = Prior(transition_concentration=[[5, 1], [1, 3]])
    assert groups(longitudinal_mixture(DATA, 2, prior=uneven)) == [(0, 1)] * 3


def test_uneven_occasions_under_ar1_draw_a_warning():
    with pytest.warns(km.ClusteringWarning, match="unevenly spaced"):
        matrix_mixture(named(DATA).assign_coords(year=[1, 2, 10]), 2, covariance=("AR1", "VVV"))


def test_own_weights_must_be_probabilities_of_the_right_shape():
    for weights, message in (([0.5, 0.6], "sum to one"), (np.ones((5, 2)) / 2, "shape")):
        with pytest.raises(km.DataError, match=message):
            matrix_mixture(DATA, 2, weights=weights)


def test_a_model_holds_one_mixture():
    with matrix_mixture(DATA, 2), pytest.raises(km.DataError, match="no other mixture"):
        matrix_mixture(DATA, 3)
    assert pm.Model.get_context(error_if_none=False) is None


@pytest.mark.filterwarnings("error::DeprecationWarning", "error::FutureWarning")
def test_a_model_is_built_without_deprecated_calls_and_its_draws_follow_the_seed():
    y = matrix_mixture(DATA, 2)["y"]
    first, again, other = (pm.draw(y, 2, random_seed=s, mode="FAST_COMPILE") for s in (0, 0, 1))
    assert (first == again).all()
    assert (first != other).all()
    assert (first[0] != first[1]).all()
