import numpy as np
import pytest

from kronmix.kernels.measured import tails
from kronmix.samplers.gibbs import tails as student
from tests.samplers.joint import FALSE_ALARM
from tests.samplers.measured.tiny_models import (
    MODELS,
    UNKNOWN_K,
    joint_p_value,
    joint_p_value_over_k,
)
from tests.samplers.unknown_k.varying import BIRTH_DEATH_ALONE, MOVES, SPLIT_MERGE_ALONE

pytestmark = pytest.mark.thorough


@pytest.mark.parametrize("name", MODELS)
def test_the_sweep_keeps_the_joint_distribution(name):
    assert joint_p_value(MODELS[name]()) > FALSE_ALARM


@pytest.mark.parametrize(
    ("name", "moves"),
    [
        ("t", SPLIT_MERGE_ALONE),
        ("t, conjugate, gaps", MOVES),
        ("a log and a power, deviant", MOVES),
        ("all at once, on a map", MOVES),
        ("a pattern, linear", SPLIT_MERGE_ALONE),
        ("t, shared patterns, spline", MOVES),
        pytest.param("conjugate patterns", MOVES, marks=pytest.mark.slow),
    ],
)
def test_birth_death_keeps_the_joint_distribution(name, moves):
    assert joint_p_value_over_k(UNKNOWN_K[name](), moves) > FALSE_ALARM


def one_unit_too_many(sweep):
    (own,) = sweep.components
    gather = own.gather

    def miscounting(mode):
        gather(mode)
        own.mode_scatter.series[:] += own.cluster_set.n_cells // own.cluster_set.shape[mode]

    own.gather = miscounting


def weights_left_out(sweep):
    (own,) = sweep.components
    impute = own.impute

    def without():
        impute()
        own.densities[0].root_weights[:] = 1.0

    own.impute = without


def a_dropped_jacobian(sweep):
    update = sweep._latent_update.powers
    update.weighing.append(lambda: update.move.log_sums.fill(0.0))


def a_wrong_truncation(sweep):
    """Each rating reaches up to its level, and not to the midpoint."""
    (intervals,), stages = sweep.latent.intervals, sweep._latent_update._stages
    stages.insert(0, lambda: np.subtract(intervals.upper, 0.5, out=intervals.upper))
    stages.append(lambda: np.add(intervals.upper, 0.5, out=intervals.upper))


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        ("t", one_unit_too_many),
        ("t", weights_left_out),
        ("box-cox", a_dropped_jacobian),
        ("ordinal", a_wrong_truncation),
    ],
)
def test_the_joint_check_catches(name, spoil):
    assert joint_p_value(MODELS[name](), spoil) < FALSE_ALARM


def test_the_joint_check_catches_a_split_without_the_prior_of_its_tails(monkeypatch):
    weigh = student.StudentComponents.weigh_tails

    def forgetful(self, *args):
        result = weigh(self, *args)
        logs = np.log(self.tail_df - student.PRIOR.least)
        return result - sum(tails.excess_log_prior(student.PRIOR, log) for log in logs)

    monkeypatch.setattr(student.StudentComponents, "weigh_tails", forgetful)
    assert joint_p_value_over_k(UNKNOWN_K["t"](), SPLIT_MERGE_ALONE) < FALSE_ALARM


def test_the_joint_check_catches_a_newborn_without_the_jacobian():
    def spoil(sampler):
        sampler.process.newborn._jacobians.clear()

    mixture = UNKNOWN_K["a log and a power, deviant"]()
    assert joint_p_value_over_k(mixture, BIRTH_DEATH_ALONE, spoil, replications=2500) < FALSE_ALARM
