"""Covariates on the weights and on the transitions, from the call to the results."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import special, stats

import kronmix as km
from tests.kernels import naive

pytestmark = pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")

QUIET = {"random_seed": 0, "progressbar": False, "cores": 1}
SHORT = {"draws": 60, "tune": 100, "chains": 2, "thin": 3} | QUIET
SHARED = {"shared_clusters": True, "shared_transitions": True}
N, YEARS = 300, [2001, 2003, 2005]
IDS = pd.Index([f"p{number}" for number in range(N)], name="unit")


def simulate():
    """The old and the treated begin in the higher cluster more often; stress moves people up."""
    rng = np.random.default_rng(0)
    people = pd.DataFrame(
        {"age": rng.normal(50, 10, N), "arm": rng.choice(["control", "treated"], N)}, IDS
    )
    stress = rng.normal(3, 2, (N, 3))
    logits = -1.5 + 0.1 * (people["age"] - 50) + 1.0 * (people["arm"] == "treated")
    paths = [rng.random(N) < special.expit(logits.to_numpy())]
    for t in (1, 2):
        up = special.expit(np.where(paths[-1], 1.0, -2.0) + 0.6 * (stress[:, t] - 3))
        paths.append(rng.random(N) < up)
    values = 2.2 * np.transpose(paths)[..., None] + rng.normal(size=(N, 3, 2))
    values[5, 1], values[6, 2, 0] = np.nan, np.nan
    data = xr.DataArray(values, {"unit": IDS, "occasion": YEARS, "variable": ["a", "b"]})
    index = pd.MultiIndex.from_product([IDS, YEARS], names=["unit", "occasion"])
    return data, people, pd.DataFrame({"stress": stress.ravel()}, index)


DATA, PEOPLE, STRESS = simulate()
# In another order than the data's, so that only their ids can match them.
GIVEN = {"covariates": PEOPLE[::-1], "transition_covariates": STRESS.sample(frac=1, random_state=0)}


def model(**changes):
    return km.models.longitudinal_mixture(DATA, 2, **GIVEN | SHARED | changes)


@pytest.fixture(scope="module")
def sampled():
    return km.sample(model(), **SHORT)


@pytest.fixture(scope="module")
def estimated():
    return km.em(DATA, 2, longitudinal=True, bootstrap=40, starts=3, **GIVEN, **SHARED, **QUIET)


@pytest.fixture(params=["sampled", "estimated"])
def fit(request):
    return request.getfixturevalue(request.param)


def path_densities(means, covariances, effects, moves, unit):
    """The joint density of a unit with each path, from effects in the covariates' own units."""
    person = [1, PEOPLE["age"].iloc[unit], PEOPLE["arm"].iloc[unit] == "treated"]
    weights = special.softmax([0, effects[0] @ person])
    steps = [
        special.softmax(moves @ [1, x], axis=1) for x in STRESS.loc[IDS[unit], "stress"].iloc[1:]
    ]
    tables = [
        [naive.log_density(wave, *cluster) for cluster in zip(means, covariances, strict=True)]
        for wave in DATA.values[unit]
    ]
    return naive.path_weights(tables, weights, steps)


def test_effects_are_in_the_covariates_own_units_and_near_the_truth(fit):
    assert fit.means[1, 0] > fit.means[0, 0]
    first, later = fit.effects.loc[1], fit.transition_effects.loc["all"]
    assert first.index.tolist() == ["intercept", "age", "arm[treated]"]
    assert later.index.tolist()[1::2] == [(0, 1, "stress"), (1, 0, "stress")]
    for table, truth in ((first, [-6.5, 0.1, 1.0]), (later, [-3.8, 0.6, 0.8, -0.6])):
        errors = (table["upper"] - table["lower"]) / 3.29
        assert (np.abs(table["mean"] - truth) < 3 * errors).all()
        assert_allclose(table["odds_ratio"], np.exp(table["mean"]))
    assert first.loc["age", "lower"] > 0 > later.loc[(1, 0, "stress"), "upper"]


def test_the_bootstrap_and_the_posterior_agree_on_the_standard_errors(sampled, estimated):
    assert_allclose(*(one.standard_errors("effects") for one in (sampled, estimated)), rtol=0.4)


def test_the_likelihood_of_em_follows_from_its_reported_effects_and_is_at_a_peak(estimated):
    moves = np.zeros((2, 2, 2))
    moves[[0, 1], [1, 0]] = estimated.transition_effects["mean"].to_numpy().reshape(2, 2)
    clusters = (estimated.means.values, estimated.covariances["variable"].values)
    effects = estimated.effects["mean"].to_numpy()[None]
    joint = np.array([[*path_densities(*clusters, effects, moves, j).values()] for j in range(N)])
    assert estimated.loglik == pytest.approx(np.log(joint.sum(axis=1)).sum())
    assert estimated.n_parameters == 2 * (2 + 3) + 3 + 2 * 2
    assert_allclose(estimated.log_density(DATA, **GIVEN), np.log(joint.sum(axis=1)))
    # At a peak, the expected moves up match the fitted ones in their sums of each covariate.
    chances = (joint / joint.sum(axis=1, keepdims=True)).reshape(N, 2, 2, 2)
    steps = np.stack([chances.sum(axis=3), chances.sum(axis=1)], axis=1)
    design = np.stack([np.ones((N, 2)), STRESS["stress"].to_numpy().reshape(N, 3)[:, 1:]], axis=-1)
    fitted = special.softmax(np.einsum("abx,ntx->ntab", moves, design), axis=-1)
    surplus = steps - steps.sum(axis=-1, keepdims=True) * fitted
    assert np.abs(np.einsum("ntab,ntx->abx", surplus, design)).max() < 0.05


def test_paths_follow_each_unit_s_own_weights_and_transitions(sampled):
    parts = [sampled.draws("means"), sampled.draws("covariances")["variable"]]
    parts += [sampled.draws("effects"), sampled.draws("transition_effects")[0]]
    draws = list(zip(*(np.concatenate(part.values) for part in parts), strict=True))
    found = sampled.paths(top=8, units=IDS[[3, 5]])
    for row, unit in enumerate((3, 5)):
        joint = np.array([[*path_densities(*draw, unit).values()] for draw in draws])
        expected = (joint / joint.sum(axis=1, keepdims=True)).mean(axis=0)
        numbers = found["path"].values[row] @ [4, 2, 1]
        assert_allclose(found["probability"][row], expected[numbers], atol=1e-9)


def test_new_units_are_matched_to_their_covariates_by_id(fit):
    some = DATA.isel(unit=[7, 5, 200])
    everyone = fit.predict_proba(DATA, **GIVEN)
    # A sampled membership counts the labels that were drawn.
    assert np.abs(everyone - fit.membership).mean() < 0.01
    expected = everyone.isel(unit=[7, 5, 200])
    assert_allclose(fit.predict_proba(some, **GIVEN), expected, atol=1e-9)
    own = {**PEOPLE.to_xarray(), **STRESS.to_xarray()}
    named = some.assign_coords({name: one.sel(unit=some["unit"]) for name, one in own.items()})
    assert_allclose(fit.predict_proba(named), expected, atol=1e-9)
    older = fit.predict_proba(some, **GIVEN | {"covariates": PEOPLE.assign(age=90.0)})
    assert (older[:, 0, 1].values > expected[:, 0, 1].values).all()


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        (None, "Give those of the new units too"),
        (PEOPLE[["age"]], "lacks.*arm"),
        (PEOPLE.assign(arm="placebo"), "placebo.*knows only"),
        (PEOPLE.assign(age="old"), "must hold numbers"),
        (PEOPLE.drop("p1"), "missing for 1 unit.*p1"),
    ],
)
def test_new_units_need_the_covariates_of_the_fit(estimated, covariates, message):
    with pytest.raises(km.DataError, match=message):
        estimated.predict(DATA[:3], **GIVEN | {"covariates": covariates})


def test_a_saved_fit_keeps_its_effects_and_predictions(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = km.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(again.effects, fit.effects)
    pd.testing.assert_frame_equal(again.transition_effects, fit.transition_effects)
    assert_allclose(again.predict_proba(DATA[:4], **GIVEN), fit.predict_proba(DATA[:4], **GIVEN))


def test_a_fit_is_extended_under_its_own_covariates_only(sampled):
    longer = km.sample(model(), 80, extend=sampled, **QUIET).draws("effects")
    assert_allclose(longer[:, :60], sampled.draws("effects"), atol=1e-9)
    assert stats.ks_2samp(longer[:, :60, 0, 1], longer[:, 60:, 0, 1], axis=None).pvalue > 1e-3
    shuffled = PEOPLE.set_axis(np.roll(IDS, 1))
    with pytest.raises(km.DataError, match="extend"):
        km.sample(model(covariates=shuffled), 80, extend=sampled, **QUIET)


def test_pm_sample_gives_the_same_effects(sampled):
    with model():
        quiet = {"quiet": True, "compute_convergence_checks": False, "cores": 1}
        idata = pm.sample(
            100, tune=100, chains=1, step=km.gibbs_steps(thin=3), random_seed=0, **quiet
        )
    gap = km.Clustering(idata).effects["mean"] - sampled.effects["mean"]
    assert (np.abs(gap) < 0.6 * sampled.standard_errors("effects").values.ravel()).all()


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ({}, 3 * 10 + 1 + 2 * 2),
        (GIVEN, 3 * 10 + 3 + 2 * 2 * 2),
        ({"covariates": PEOPLE, "shared_clusters": True, "family": "t"}, 12 + 3 + 2 * 2),
        ({"transition_covariates": STRESS, "deviant": "uniform"} | SHARED, 10 + 2 + 3 * 2 * 2),
        ({"transform": "power", "shared_transitions": True}, 3 * 10 + 2 + 1 + 2),
    ],
    ids=["by wave", "by wave, covariates", "t", "deviant", "powers"],
)
def test_longitudinal_em_counts_its_parameters_and_reports_the_fit_that_it_scored(options, count):
    fit = km.em(DATA, 2, longitudinal=True, starts=1, max_iter=30, bootstrap=0, **options, **QUIET)
    given = {name: options.get(name) for name in GIVEN}
    assert fit.n_parameters == count
    assert fit.log_density(DATA, **given).sum().item() == pytest.approx(fit.loglik)


def test_an_effect_that_decides_the_cluster_gets_a_warning():
    values = np.random.default_rng(0).normal(size=(60, 2)) + 8 * (np.arange(60) < 20)[:, None]
    with pytest.warns(km.ClusteringWarning, match="no finite estimate"):
        km.em(values, 2, covariates=np.arange(60) < 20, bootstrap=0, starts=2, **QUIET)


def test_birth_death_refuses_covariates_by_name():
    with pytest.raises(km.DataError, match="does not support covariates"):
        km.birth_death(DATA, covariates=PEOPLE)
