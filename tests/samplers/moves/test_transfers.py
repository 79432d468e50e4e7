import numpy as np
import pytest
from scipy import special

import kronmix as km
from kronmix.kernels.runtime.random import Stream
from kronmix.samplers import GibbsStep
from kronmix.samplers.gibbs.membership import Membership
from kronmix.samplers.gibbs.sweep import Sweep
from kronmix.samplers.moves.schedule import Rates, Schedule, make_plan
from tests.samplers import exact
from tests.samplers.joint import FALSE_ALARM, joint_p_value
from tests.samplers.moves.atlases import MODELS
from tests.samplers.problems import CONJUGATE, PROBLEMS, WITH_COVARIATES, tiny

SHARED = tiny("longitudinal_mixture", (3, 2), prior=CONJUGATE, shared_clusters=True)
TREND = PROBLEMS["EXP-VVV, linear"]


def with_transfers_alone(sweep, schedule):
    """Makes `schedule.run` a sweep in which only transfers draw the labels."""

    def run(sweeps=1):
        for _ in range(sweeps):
            sweep.update_components()
            schedule.transfers.run()
            sweep.membership.update()

    return run


def joint_p_value_of_transfers(model, spoil=lambda transfers: None):
    step = GibbsStep(model, thin=4)
    spoil(step.schedule.transfers)
    step.schedule.run = with_transfers_alone(step.sweep, step.schedule)
    return joint_p_value([step], 800, rounds=1)


@pytest.mark.parametrize(
    "build",
    [MODELS["map"], MODELS["waves"], SHARED, TREND, WITH_COVARIATES["covariates, shared waves"]],
)
@pytest.mark.thorough
def test_transfers_keep_the_joint_distribution(build):
    assert joint_p_value_of_transfers(build()) > FALSE_ALARM


@pytest.mark.thorough
def test_the_joint_check_catches_transfers_that_forget_the_distance_from_a_trend():
    def spoil(transfers):
        del transfers._sets[0]._waves[0][0]

    assert joint_p_value_of_transfers(TREND(), spoil) < FALSE_ALARM


def largest_error_on_paths(draws=4000):
    """Of the chances that two labels are equal, against enumeration, in standard errors."""
    states, joint = exact.enumerate_labels(exact.WAVES, 2, False)
    sweep = Sweep(exact.build("paths").kronmix.mixture, Stream(0))
    run = with_transfers_alone(sweep, Schedule(sweep))
    sweep.allocate()
    # A unit without a value at a wave is never transferred there.
    found = np.array(
        [
            run(2) or sweep.allocate() or run() or sweep.membership.allocation.T.copy()
            for _ in range(draws)
        ]
    )

    def together(labels):
        pairs = labels[..., :, None] == labels[..., None, :]
        return np.hstack(
            [pairs.reshape(len(labels), -1), pairs.all(axis=1).reshape(len(labels), -1)]
        )

    batches = together(found).reshape(40, draws // 40, -1).mean(axis=1)
    errors = batches.mean(axis=0) - special.softmax(joint) @ together(states)
    varies = batches.std(axis=0) > 0
    return np.abs(errors[varies] / (batches.std(axis=0, ddof=1)[varies] / np.sqrt(40))).max()


@pytest.mark.thorough
def test_transfers_give_the_enumerated_posterior_of_paths():
    assert largest_error_on_paths() < 4


@pytest.mark.thorough
def test_enumeration_catches_transfers_that_forget_the_transitions(monkeypatch):
    monkeypatch.setattr(Membership, "condition_on_other_waves", lambda *_: None)
    assert largest_error_on_paths() > 4


def test_units_of_known_class_are_never_transferred():
    values, known = np.random.default_rng(0).normal(size=(40, 2)), np.arange(40) % 4 - 2
    model = km.models.gaussian_mixture(values, 2, labels=known.clip(-1))
    sweep = Sweep(model.kronmix.mixture, Stream(0))
    schedule = Schedule(sweep, make_plan(Rates(transfers=1.0)))
    sweep.allocate()
    before = sweep.membership.allocation.copy()
    with_transfers_alone(sweep, schedule)(20)
    moved = sweep.membership.allocation != before
    assert moved[known < 0].any()
    assert not moved[known >= 0].any()
