"""`relate` and `quality`, on two clusters whose units are misclassified one time in seven."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import kronmix as km

pytestmark = pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")

QUIET = {"random_seed": 0, "progressbar": False, "cores": 1}
N = 4000
RNG = np.random.default_rng(0)
TRUTH = 1 * (RNG.random(N) < 0.4)
VALUES = RNG.normal(size=(N, 2)) + [2.07, 0] * TRUTH[:, None]
OUTCOME = pd.Series(10.0 * TRUTH + RNG.normal(size=N), name="score")


@pytest.fixture(scope="module")
def fit():
    return km.em(VALUES, 2, "EII", init=TRUTH, bootstrap=25, **QUIET)


def test_a_planted_difference_is_recovered_where_means_by_label_fall_short(fit):
    assert OUTCOME.groupby(fit.labels.values).mean().diff().iloc[1] < 7.5
    [(pair, found)] = fit.relate(OUTCOME[::-1], differences=True, prob=0.99).iterrows()
    assert pair == (1, 0)
    assert 8.5 < found["lower"] < 10 < found["upper"] < 11.5
    assert found["mean"] == pytest.approx(fit.relate(OUTCOME)["mean"].diff().iloc[1])


def test_with_certain_labels_it_gives_plain_means_and_their_intervals():
    sure = km.em(VALUES[:500] + 20 * TRUTH[:500, None], 2, "EII", init=TRUTH[:500], **QUIET)
    found, groups = sure.relate(OUTCOME[:500]), OUTCOME[:500].groupby(TRUTH[:500])
    assert_allclose(found["mean"], groups.mean())
    assert_allclose(found["upper"] - found["lower"], 3.29 * groups.sem(), rtol=0.1)


@pytest.mark.parametrize("outcome", [TRUTH[:60], np.where(TRUTH[:60], "ill", "well")])
def test_a_share_of_none_has_the_interval_of_jeffreys(outcome):
    sure = km.em(VALUES[:60] + 20 * TRUTH[:60, None], 2, "EII", init=TRUTH[:60], **QUIET)
    found, size = sure.relate(outcome).iloc[0], np.sum(TRUTH[:60] == 0)
    assert found["mean"] == found["lower"] == pytest.approx(0)
    assert found["upper"] == pytest.approx(stats.beta(0.5, size + 0.5).ppf(0.95), rel=0.25)


@pytest.mark.parametrize("outcome", [TRUTH == 1, TRUTH, np.where(TRUTH, "ill", "well")])
def test_shares_stay_between_zero_and_one(fit, outcome):
    found = fit.relate(outcome)
    assert ((found >= 0) & (found <= 1)).all(axis=None)
    assert_allclose(found["mean"].to_numpy().reshape(2, -1)[:, 0], [0, 1], atol=0.06)


def test_units_without_the_outcome_are_left_out_with_a_warning_and_without_bias(fit):
    # Who is asked depends on the data, so those units are another blend than the whole.
    with pytest.warns(km.ClusteringWarning, match="outcome is missing for"):
        found = fit.relate(OUTCOME.where(VALUES[:, 0] > 0))
    assert_allclose(found["mean"], [0, 10], atol=0.7)


def test_a_cluster_with_few_known_outcomes_gets_a_warning(fit):
    few = (fit.labels.values == 1).cumsum() <= 3
    with pytest.warns(km.ClusteringWarning, match="only 3 unit.*too narrow"):
        fit.relate(OUTCOME.where(few | (fit.labels.values == 0)))


def test_a_covariate_that_also_drives_the_outcome_does_not_bias_it():
    age = TRUTH + np.random.default_rng(1).normal(size=N)
    fit = km.em(VALUES, 2, "EII", covariates=age, init=TRUTH, bootstrap=0, **QUIET)
    assert_allclose(fit.relate(age)["mean"], [0, 1], atol=0.1)


@pytest.mark.parametrize(
    ("outcome", "message"),
    [
        (pd.DataFrame({"a": TRUTH, "b": TRUTH}), "one at a time"),
        (OUTCOME * np.nan, "missing for every unit"),
        (OUTCOME.astype(str), "neither numbers nor"),
        (OUTCOME.rename({0: N}), "which the data lacks"),
    ],
)
def test_a_bad_outcome_is_refused(fit, outcome, message):
    with pytest.raises(km.DataError, match=message):
        fit.relate(outcome)


def test_quality_follows_its_definitions(fit):
    chances, table = pd.DataFrame(fit.membership.values), fit.quality()
    by_label, shares = chances.groupby(fit.labels.values), chances.mean().to_numpy()
    sure = np.diag(by_label.mean())
    assert table["units"].tolist() == by_label.size().tolist()
    assert_allclose(table[["p_0", "p_1"]], by_label.mean())
    assert_allclose(table[["share", "mean_probability"]].T, [shares, sure])
    assert_allclose(np.log(table["odds"]), special.logit(sure) - special.logit(shares))
    entropy = 1 - stats.entropy(chances, base=2, axis=1).mean()
    assert_allclose([*table["entropy"], fit.table["entropy"].iloc[0]], entropy)
    assert fit.table["smallest"].iloc[0] == table["units"].min()
    assert_allclose(
        sure, pd.Series(fit.labels == TRUTH).groupby(fit.labels.values).mean(), atol=0.02
    )
