import pickle

import numpy as np
import pytest
import xarray as xr
from scipy.special import logsumexp

import kronmix as km
from kronmix.postprocess.trace import memory
from tests.postprocess.synthetic import anchored, case, markov, plain, quietly

LAYOUTS = {
    "matrix": plain(covariance=("AR1", "VVI"), deviant="normal"),
    "tensor": plain(shape=(2, 1, 3), covariance=("EII", "VVV", "AR1_shared")),
    "spatial": plain("spatial", deviant="uniform"),
    "custom": plain("custom"),
    "waves": markov(sizes=(2, 3, 1), deviant="uniform"),
    "shared": markov((2, 2, 2), shared_clusters=True, shared_transitions=True, deviant="normal"),
}


def overlapping(layout):
    example = case(layout, n=35, draws=2, gap=1.0, missing=0.3)
    example.y.values[0] = np.nan
    return example, quietly(example.marginalized(), relabel=None)


def marginals(paths, wave):
    """(draw, component) from (draw, *paths)."""
    return np.moveaxis(paths, wave + 1, 1).reshape(len(paths), paths.shape[wave + 1], -1).sum(-1)


@pytest.mark.parametrize("name", LAYOUTS)
def test_membership_and_log_likelihood_equal_sums_over_all_paths(name):
    example, fit = overlapping(LAYOUTS[name])
    membership = fit.membership.values.reshape(35, example.layout.n_waves, -1)
    log_lik = fit.idata.log_likelihood["y"]
    assert fit.labels["unit"].values[0] not in log_lik["unit"].values  # it has no observed cell
    log_lik = log_lik.reindex(unit=fit.labels["unit"].values, fill_value=0.0)
    assert log_lik.dims == ("chain", "draw", "unit")
    for unit in (0, 1, 34):
        paths = example.path_probabilities(unit)
        for wave, own in enumerate(map(example.layout.cluster_set, range(example.layout.n_waves))):
            columns = [*range(own.k), *[-1] * bool(own.deviant)]
            expected = marginals(paths, wave).mean(axis=0)
            np.testing.assert_allclose(membership[unit, wave, columns], expected, atol=1e-12)
        expected = [logsumexp(example.joint(at, unit)) for at in example.samples()]
        np.testing.assert_allclose(log_lik[..., unit].values.ravel(), expected, atol=1e-10)
    np.testing.assert_allclose(membership.sum(axis=-1), 1)


@pytest.mark.parametrize("name", ["matrix", "tensor", "waves", "shared"])
def test_the_log_density_is_the_log_of_the_mean_density_over_draws(name):
    example, fit = overlapping(LAYOUTS[name])
    found = fit.log_density(fit.data)
    assert found["unit"].values.tolist() == example.y["unit"].values.tolist()
    for unit in (0, 1, 34):
        by_draw = [logsumexp(example.joint(at, unit)) for at in example.samples()]
        assert found[unit].item() == pytest.approx(logsumexp(by_draw, b=1 / 4), abs=1e-10)


def test_a_uniform_deviant_adds_no_density_outside_its_box():
    example = case(plain(deviant="uniform"))
    example.y.values[0] = 51.0
    by_draw = [logsumexp(example.joint(at, 0)[:-1]) for at in example.samples()]
    found = quietly(example.groups).log_density(example.y)[0].item()
    assert found == pytest.approx(logsumexp(by_draw, b=1 / 6))


def test_the_log_densities_of_an_em_fit_add_up_to_its_log_likelihood():
    y = case(plain(), missing=0.1).y
    fit = km.em(y, 2, random_seed=1)
    assert fit.log_density(y).sum().item() == pytest.approx(fit.loglik)


def test_known_labels_hold_in_membership_but_not_in_prediction():
    example = case(plain())
    unit = example.labels[:, 0].argmin()
    example.groups["constant_data"]["known_labels"] = (
        "unit",
        np.where(np.arange(60) == unit, 2, -1),
    )
    fit = quietly(example.marginalized())
    assert fit.membership[unit, 2] == pytest.approx(1)
    assert fit.predict(example.y)[unit] == 0


@pytest.mark.parametrize("name", ["matrix", "waves", "shared"])
def test_predicting_the_fitted_units_gives_their_membership(name):
    _, fit = overlapping(LAYOUTS[name])
    backwards = {"crime": slice(None, None, -1)}
    data = [w.isel(backwards) for w in fit.data] if name == "waves" else fit.data.isel(backwards)
    xr.testing.assert_allclose(fit.predict_proba(data), fit.membership)
    xr.testing.assert_equal(fit.predict(data), fit.labels)


def test_waves_to_predict_may_come_as_a_list_but_must_all_be_there():
    example, fit = overlapping(markov())
    waves = list(example.y.values.swapaxes(0, 1))
    np.testing.assert_allclose(fit.predict_proba(waves), fit.membership)
    with pytest.raises(km.DataError, match="2 wave"):
        fit.predict(waves[:2])


def test_a_unit_far_out_has_finite_probabilities_and_is_deviant():
    far = np.full((2, 3), 1000.0)
    assert quietly(case(plain()).groups).predict_proba(far).sum() == pytest.approx(1)
    assert quietly(case(plain(deviant="uniform")).groups).predict(far).item() == -1


def test_deviant_units_are_listed_with_their_probabilities():
    example = case(plain(deviant="uniform"), draws=50, stray=0.2)
    fit = quietly(example.groups)
    expected = (example.posterior["allocation"] == 3).mean(["chain", "draw"]).to_series()
    assert set(fit.deviants.index) == set(expected.index[example.labels[:, 0] == 3])
    assert fit.deviants.is_monotonic_decreasing
    np.testing.assert_allclose(fit.deviants, expected[fit.deviants.index])
    assert "deviant      4" in repr(fit)
    assert quietly(case(plain()).groups).deviants.empty


def test_labels_at_unobserved_waves_are_flagged():
    example = case(markov())
    example.y.values[:30, 2] = np.nan
    example.y.values[40, 1, 0] = np.nan
    observed = quietly(example.groups).labels["observed"]
    assert observed.sum("unit").to_series().to_dict() == {2000: 60, 2001: 60, 2002: 30}


def test_shares_and_intervals_follow_the_draws_of_the_transitions():
    example = case(markov(deviant="uniform"), draws=30)
    fit, posterior = quietly(example.groups), example.posterior
    second = xr.dot(
        posterior["weights"].rename(component_0="c"),
        posterior["transition_0"].rename(component_0="c"),
        dim="c",
    )
    np.testing.assert_allclose(
        fit.shares.sel(wave=2001, cluster=[0, 1, -1]), second.mean(["chain", "draw"])
    )
    assert fit.shares.sel(wave=2001, cluster=2) == 0
    interval = fit.interval("transitions", prob=0.8)[1]
    assert interval.dims == ("bound", "source", "target")
    assert interval["source"].values.tolist() == [0, 1, -1]
    np.testing.assert_allclose(
        interval, posterior["transition_1"].quantile([0.1, 0.9], ["chain", "draw"])
    )
    assert [means.shape for means in fit.means] == [(3, 2), (2, 2), (3, 2)]


def test_local_weights_are_the_mean_softmax_of_the_field():
    example, fit = overlapping(LAYOUTS["spatial"])
    expected = np.mean([example.first_weights(at, 4) for at in example.samples()], axis=0)
    np.testing.assert_allclose(fit.local_weights.sel(unit="u4"), expected)
    np.testing.assert_allclose(fit.weights, fit.local_weights.mean("unit"))


@pytest.mark.parametrize("name", ["spatial", "waves"])
def test_sharing_probabilities_average_over_draws_and_leave_out_the_deviant(name):
    example, fit = overlapping(LAYOUTS[name])
    at, wave = (1, 2001) if name == "waves" else (0, None)
    a, b = (marginals(example.path_probabilities(unit), at)[:, :-1] for unit in (9, 3))
    shared = (a * b).sum(axis=1).mean()
    result = fit.co_clustering(["u9", "u3"], wave=wave)
    np.testing.assert_allclose(result, [[1, shared], [shared, 1]])
    xr.testing.assert_allclose(
        fit.co_clustering(wave=wave).sel(unit=["u9", "u3"], unit_bis=["u9", "u3"]), result
    )


@pytest.mark.parametrize("name", ["waves", "shared"])
def test_the_likeliest_paths_are_those_of_a_full_enumeration(name):
    example, fit = overlapping(LAYOUTS[name])
    result = fit.paths(top=3, units=["u0", "u5", "u34"])
    ks = [example.layout.cluster_set(wave).k for wave in range(3)]
    for row, unit in enumerate((0, 5, 34)):
        exact = example.path_probabilities(unit).mean(axis=0)
        best = np.argsort(-exact, axis=None)[:3]
        paths = np.column_stack(np.unravel_index(best, exact.shape))
        np.testing.assert_array_equal(result["path"][row], np.where(paths == ks, -1, paths))
        np.testing.assert_allclose(result["probability"][row], exact.ravel()[best])


def test_all_paths_add_up_to_one_and_respect_known_labels():
    example = case(markov((2, 2)), n=5, gap=1.0)
    known = np.full((5, 2), -1)
    known[0, 1] = 1
    example.groups["constant_data"]["known_labels"] = (("unit", "wave"), known)
    result = quietly(example.marginalized()).paths(top=10)
    assert result.sizes["rank"] == 4
    np.testing.assert_allclose(result["probability"].sum("rank"), 1)
    assert result["probability"][0, 2:].sum() == 0


def test_past_the_budget_nothing_grows_with_units_times_draws(monkeypatch):
    example = case(plain("custom"), n=90, missing=0.1, stray=0.0)
    fit, whole = quietly(anchored(example, example.groups)), quietly(example.groups)
    assert "log_likelihood" not in fit.idata
    xr.testing.assert_allclose(fit.imputed, whole.imputed, atol=1e-6)
    xr.testing.assert_allclose(fit.co_clustering(), whole.co_clustering(), atol=1e-6)
    monkeypatch.setattr(memory, "MOST_UNASKED", 1000)
    monkeypatch.setattr(memory, "MOST_ASKED", 2000)
    assert "log_likelihood" not in whole.idata
    for request in (
        whole.co_clustering,
        whole.completed,
        lambda: whole.draws("covariances") and quietly(case(markov()).groups).paths(),
    ):
        with pytest.raises(km.DataError, match=r"would take .* GB \(.* values\)"):
            request()
    assert whole.co_clustering(["u1", "u2"]).shape == (2, 2)


def test_bad_requests_name_their_cause():
    fit, waves = quietly(case(plain()).groups), quietly(case(markov()).groups)
    for request, message in [
        (lambda: fit.interval("sizes"), "'sizes' is not a quantity"),
        (lambda: fit.interval("means", 95), "prob=95"),
        (lambda: fit.co_clustering(["nobody"]), "'nobody'"),
        (lambda: fit.co_clustering([]), "at least one"),
        (lambda: fit.moments(wave=1), "no waves"),
        (lambda: fit.completed(0), "m=0"),
        (lambda: fit.predict(np.zeros((4, 3, 3))), "shape"),
        (fit.paths, "longitudinal"),
        (waves.co_clustering, "2000, 2001, 2002"),
    ]:
        with pytest.raises(km.DataError, match=message):
            request()


def test_a_result_can_be_sent_to_another_process():
    fit = quietly(case(plain()).groups)
    xr.testing.assert_identical(pickle.loads(pickle.dumps(fit)).labels, fit.labels)
