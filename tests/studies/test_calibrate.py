import numpy as np
import pandas as pd
import pytest
from pymc import logp
from scipy import stats

from studies.calibrate import __main__ as command
from studies.calibrate.cases import CASES
from studies.calibrate.quantities import quantities
from studies.calibrate.ranks import FALSE_ALARM, fractional_rank, lag_one, p_values
from studies.calibrate.simulation import DRAWS, INTERPRETED, Outcome, data_sets, replicate

pytestmark = pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")


def smallest_p(truths, draws):
    rng = np.random.default_rng(1)
    ranks = [fractional_rank(rng, *pair) for pair in zip(truths, draws, strict=True)]
    return min(p_values(ranks).values())


def test_ranks_of_exchangeable_values_are_uniform_despite_ties():
    values = np.random.default_rng(0).poisson(0.3, (3000, DRAWS + 1))
    assert smallest_p(values[:, 0], values[:, 1:]) > FALSE_ALARM


@pytest.mark.parametrize(("shift", "scale"), [(0.5, 1), (0, 0.6), (0, 1.6)])
def test_a_shifted_narrow_or_wide_posterior_sets_off_the_alarm(shift, scale):
    values = np.random.default_rng(0).normal(size=(200, DRAWS + 1))
    assert smallest_p(values[:, 0], shift + scale * values[:, 1:]) < FALSE_ALARM


def test_autocorrelation_tells_a_random_walk_from_independent_draws():
    steps = np.random.default_rng(0).normal(size=(200, DRAWS))
    assert abs(lag_one(steps)) < 0.1
    assert lag_one(steps.cumsum(axis=1)) > 0.6


@pytest.mark.parametrize("name", ["matrix-ar1", "tensor", "spline-exp", "birth-death-trend"])
def test_the_log_likelihood_is_that_of_the_model(name):
    case = CASES[name]
    state, _, data = next(data_sets(case, np.random.default_rng(0)))
    model = case.model(data, state["means"].shape[1])
    layout = model.kronmix.mixture.layout
    given = {model[one.name]: state[one.name][0] for one in model.free_RVs}
    density = logp(model["y"], data, warn_rvs=False).sum()
    expected = density.eval(given, mode=INTERPRETED, on_unused_input="ignore")
    assert quantities(state, [data], layout)["log likelihood"][0] == pytest.approx(expected)


@pytest.mark.parametrize("name", ["gaussian", "birth-death"])
def test_quantities_ignore_the_numbering_of_the_clusters(name):
    case, rng = CASES[name], np.random.default_rng(0)
    state, _, data = next(one for one in data_sets(case, rng) if one[0]["means"].shape[1] > 1)
    k = state["means"].shape[1]
    order = np.append(np.roll(np.arange(k), 1), k)
    renamed = {
        key: value if key.endswith("_rate") or value.ndim < 2 else value[:, order[: value.shape[1]]]
        for key, value in state.items()
        if key != "allocation"
    } | {"allocation": order.argsort()[state["allocation"]]}
    layout = case.model(data, k).kronmix.mixture.layout
    before, after = (pd.DataFrame(quantities(one, [data], layout)) for one in (state, renamed))
    pd.testing.assert_frame_equal(before, after)


@pytest.mark.parametrize(
    "name",
    ["longitudinal-shared", "pooled", "censored", "transition-covariates", "birth-death-spatial"],
)
def test_a_replication_gives_finite_draws_of_every_quantity(name):
    case, rng = CASES[name], np.random.default_rng(0)
    found = replicate(case, rng, *next(data_sets(case, rng)))
    assert np.isfinite([[truth, *draws] for truth, draws in found.values()]).all()
    assert len(np.unique(found["log likelihood"][1])) == DRAWS


def outcome_with(p):
    ranks = pd.DataFrame({"log likelihood": stats.uniform.rvs(size=7, random_state=0)})
    return Outcome(ranks, pd.DataFrame({"log likelihood": [p, 1.0]}), pd.Series([0.0]))


@pytest.mark.parametrize(
    ("name", "p", "verdict"), [("tensor", 1e-4, "FAILS"), ("planted-df", 0.5, "MISSED")]
)
def test_an_alarm_or_a_missed_error_fails_the_command(docs, monkeypatch, name, p, verdict):
    monkeypatch.setattr(command, "calibrate", lambda *_: outcome_with(p))
    with pytest.raises(SystemExit, match=name):
        command.main([name])
    assert verdict in (docs / "validation.md").read_text(encoding="utf-8")


def test_a_named_case_rewrites_only_its_own_row(docs, monkeypatch):
    def rows():
        lines = (docs / "validation.md").read_text(encoding="utf-8").splitlines()
        return {line for line in lines if line.startswith("|")}

    before = rows()
    monkeypatch.setattr(command, "calibrate", lambda *_: outcome_with(0.5))
    command.main(["matrix"])
    assert [line.split()[1] for line in before ^ rows()] == ["`matrix`"] * 2
