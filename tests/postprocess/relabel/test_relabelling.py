import itertools

import numpy as np
import pytest
import xarray as xr

import kronmix as km
from kronmix.postprocess.relabel.matching import best_orders
from tests.postprocess.synthetic import SAMPLE, anchored, case, markov, plain, quietly, switched

LAYOUTS = {
    "matrix": plain(covariance=("AR1", "VVI"), deviant="normal"),
    "spatial": plain("spatial", deviant="uniform"),
    "custom": plain("custom"),
    "waves": markov(sizes=(2, 3, 1), deviant="uniform"),
    "shared clusters": markov((3, 3, 3), shared_clusters=True),
    "shared transitions": markov((3, 3, 3), shared_transitions=True, deviant="normal"),
}


def posterior(fit):
    return fit._draws.posterior


@pytest.mark.parametrize("method", ["allocations", "stephens"])
@pytest.mark.parametrize("name", LAYOUTS)
def test_relabelling_undoes_switching_in_every_variable(name, method):
    example = case(LAYOUTS[name], draws=8)
    trace = switched(example)
    before = trace["posterior"].copy(deep=True)
    fit, unswitched = quietly(trace, relabel=method), quietly(example.groups, relabel=None)
    xr.testing.assert_allclose(posterior(fit), posterior(unswitched))
    xr.testing.assert_equal(fit.membership, unswitched.membership)
    xr.testing.assert_identical(trace["posterior"], before)


@pytest.mark.parametrize("method", ["allocations", "stephens", "trace", "weight"])
def test_every_method_works_without_allocations(method):
    example = case(plain(), draws=20)
    trace = switched(example)
    trace["posterior"] = trace["posterior"].drop_vars("allocation")
    fit = quietly(trace, relabel=method)
    np.testing.assert_array_equal(fit.draws("means"), example.posterior["means"])
    np.testing.assert_array_equal(fit.labels, example.labels[:, 0])


def test_the_trace_ordering_uses_the_quadratic_form_of_the_mean():
    example = case(plain(covariance=("AR1", "VVV")), draws=5, gap=0.0, noise=0.3)
    means = example.posterior["means"].values.reshape(2, 5, 3, 6, 1)
    keys = (means * np.linalg.solve(example.covariances["means"], means)).sum(axis=(-1, -2))
    orders = quietly(example.groups, relabel="trace")._draws.groups["relabelling"]["order"].values
    ranks = np.argsort(np.take_along_axis(keys, orders, axis=-1), axis=-1)
    assert len(np.unique(orders.reshape(10, 3), axis=0)) > 1
    assert len(np.unique(ranks.reshape(10, 3), axis=0)) == 1


@pytest.mark.parametrize("method", ["allocations", "stephens"])
def test_clusters_with_equal_means_and_different_covariances_stay_apart(method):
    example = case(plain(k=2, shape=(4,)), draws=20, gap=0.0)
    example.posterior["crime_precision"].values[:, :, 1] /= 100
    example.y.values[example.labels[:, 0] == 1] *= 10
    variances = quietly(switched(example), relabel=method).draws("covariances")["crime"]
    assert (variances[:, :, 1, 0, 0] > 10 * variances[:, :, 0, 0, 0]).all()


def test_clusters_come_largest_first_within_their_groups_only():
    example = case(plain(k=4, groups=(0, 1, 0, 1)))
    reverse = example.posterior.isel(cluster=slice(None, None, -1))
    reverse = reverse.assign(allocation=3 - reverse["allocation"]).assign_coords(cluster=range(4))
    fit = quietly(example.groups | {"posterior": reverse})
    assert fit.means.mean(["year", "crime"]).round().values.tolist() == [8, 0, 24, 16]


def test_equally_large_clusters_follow_their_first_units():
    example = case(plain(k=2), stray=0.0)
    example.posterior["allocation"].values[:] = np.arange(60) < 30
    for seed in range(4):
        assert quietly(switched(example, seed=seed)).labels[0] == 0


def test_a_cluster_with_known_members_keeps_its_number_and_its_name():
    example = case(plain(classes=("rare",)), stray=0.0)
    allocation = example.posterior["allocation"]
    allocation.values[:] = 2 - allocation.values
    known = np.where(example.labels[:, 0] == 2, 0, -1)
    example.groups["constant_data"]["known_labels"] = ("unit", known)
    fit = quietly(example.groups)
    assert fit.sizes.values.tolist() == [9, 34, 17]
    assert fit.means["class_name"].values.tolist() == ["rare", "", ""]


def test_users_variables_move_with_the_clusters_and_others_stay():
    example, rng = case(plain(deviant="uniform")), np.random.default_rng(0)
    example.groups["posterior"] = example.posterior.assign(
        slope=((*SAMPLE, "covariate", "component"), rng.normal(size=(2, 3, 2, 4))),
        pairs=((*SAMPLE, "cluster", "cluster_bis"), rng.normal(size=(2, 3, 3, 3))),
        other=((*SAMPLE, "three"), rng.normal(size=(2, 3, 3))),
    )
    extra = xr.Dataset({"state": (("chain", "cluster"), rng.normal(size=(2, 3)))})
    fit = quietly(switched(example) | {"resume": extra})
    for name in ("slope", "pairs", "other"):
        xr.testing.assert_equal(posterior(fit)[name], example.posterior[name])
    xr.testing.assert_identical(fit._draws.groups["resume"], extra)


def test_the_samplers_own_numbering_can_be_recovered_even_after_a_second_pass():
    trace = switched(case(markov((3, 3, 3), shared_clusters=True), draws=6))
    again = quietly(quietly(trace, relabel="weight")._draws.groups)
    np.testing.assert_array_equal(
        again.draws("transitions", relabelled=False)[1], trace["posterior"]["transition_1"]
    )


@pytest.mark.parametrize("layout", [plain(deviant="uniform"), plain("custom"), markov()])
def test_running_summaries_are_matched_through_the_anchors(layout):
    example = case(layout, n=120, chains=4, draws=10)
    fit, whole = quietly(anchored(example, switched(example))), quietly(example.groups)
    xr.testing.assert_allclose(fit.membership, whole.membership, atol=1e-6)
    xr.testing.assert_allclose(fit.local_weights, whole.local_weights, atol=1e-6)
    xr.testing.assert_allclose(quietly(fit._draws.groups).membership, fit.membership)


def test_a_tiny_cluster_among_many_units_is_still_matched():
    example = case(plain(k=4, shape=(1,)), n=12_000, draws=5, stray=0.0)
    labels = np.arange(12_000) % 3 == 0
    example.posterior["allocation"].values[:] = np.r_[2, 2, 3, labels[3:]]
    fit = quietly(switched(example))
    np.testing.assert_array_equal(fit.draws("means"), example.posterior["means"])


def test_the_best_order_equals_the_best_of_all_allowed_permutations():
    gains, groups = np.random.default_rng(0).normal(size=(50, 5, 5)), np.array([0, 1, 0, 0, 1])
    allowed = [p for p in itertools.permutations(range(5)) if (groups[list(p)] == groups).all()]
    expected = [max(allowed, key=lambda p: gain[range(5), p].sum()) for gain in gains]
    np.testing.assert_array_equal(best_orders(gains, groups), expected)


def test_unusable_traces_and_arguments_are_refused_by_name():
    example = case(plain())
    lacking = example.groups | {"posterior": example.posterior.drop_vars("year_precision")}
    done = quietly(example.groups)._draws.groups
    for trace, message in [
        (np.zeros(3), "A trace is needed"),
        ({"posterior": example.posterior}, "does not describe a kronmix model"),
        (example.groups | {"posterior": xr.Dataset()}, "no posterior draws"),
        (lacking, "lacks the variable 'year_precision'"),
        (done | {"posterior": done["posterior"].isel(draw=[0])}, "different draws"),
    ]:
        with pytest.raises(km.DataError, match=message):
            km.Clustering(trace)
    with pytest.raises(km.DataError, match="relabel='ecr'"):
        km.Clustering(example.groups, relabel="ecr")
