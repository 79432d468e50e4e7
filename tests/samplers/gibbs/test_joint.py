import numpy as np
import pytest

import kronmix as km
from kronmix.kernels.gibbs.precisions import SPREAD
from kronmix.kernels.gibbs.scale_trade import slide
from kronmix.kernels.runtime.compiled import bind
from kronmix.samplers import AllocationStep, ComponentStep, MembershipStep
from tests.samplers.joint import FALSE_ALARM, joint_p_value
from tests.samplers.problems import PROBLEMS, WITH_COVARIATES, miscount

MODELS = PROBLEMS | WITH_COVARIATES


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.thorough
def test_the_sweep_keeps_the_joint_distribution(name):
    assert joint_p_value(km.gibbs_steps(MODELS[name](), thin=4), rounds=1) > FALSE_ALARM


@pytest.mark.parametrize("name", ["gaps, uniform deviant", "waves"])
@pytest.mark.thorough
def test_the_separate_steps_keep_the_joint_distribution(name):
    model = MODELS[name]()
    steps = [kind(model) for kind in (AllocationStep, MembershipStep, ComponentStep)]
    assert joint_p_value(steps, rounds=2) > FALSE_ALARM


def one_degree_of_freedom(sweep):
    sweep.components[0].factors[-1].df[:] += 1


def a_determinant_in_the_ar_conditional(sweep):
    components = sweep.components[0]
    gather = components.gather

    def forgetful(mode):
        gather(mode)
        components.mode_scatter.series[:] *= mode > 0

    components.gather = forgetful


def the_jacobian_of_the_scale_move(sweep):
    # Scaling a matrix of width w has the Jacobian of w + 1 degrees of freedom.
    (own,) = sweep.components
    factors = [factor._replace(df=factor.df - factor.width - 1) for factor in own.factors]
    own._slides = [(bind(slide, own.stream.handle, *factors, own.normals, own.work[0]), 0)]


def the_integral_over_gaps(sweep):
    densities = sweep.components[0].densities[0]
    integrate = densities._integrate

    def without_the_correction():
        table = densities.table.copy()
        integrate()
        densities.table[:] = table

    densities._integrate = without_the_correction


def the_noise_of_imputations(sweep):
    (components,) = sweep.components
    (wave,), (densities,) = components.waves, components.densities
    components.impute = lambda: densities.fill(wave.filled, wave.labels)


def the_deviant_volume(sweep):
    advance, table = sweep.membership.advance, sweep.membership.table

    def with_a_smaller_box(scored):
        table[:, -1] += 10
        advance(scored)
        table[:, -1] -= 10

    sweep.membership.advance = with_a_smaller_box


def one_count_in_a_transition(sweep):
    sweep.membership.prior.transitions[0, 0, 0] += 1


def the_correlation_of_the_means(sweep):
    roots = sweep.components[0].mean_prior.roots
    roots[-1] = np.eye(len(roots[-1]))


def one_unit_in_the_pooling(sweep):
    (own,) = sweep.components
    series, draw = own.mode_scatter.series, own._ahead_of_draws[0][-1]

    def miscounting():
        series[:] += own.cluster_set.shape[1]
        regular = draw()
        series[:] -= own.cluster_set.shape[1]
        return regular

    own._ahead_of_draws[0][-1] = miscounting


def the_prior_of_the_common_coefficient(sweep):
    (own,) = sweep.components
    factor, common, rng = own.factors[0], own.modes[0].common, own.stream.rng

    def under_a_flat_prior():
        spread = factor.coefficient_prior[SPREAD] / np.sqrt(len(factor.coefficient))
        common.centre[0] = np.tanh(rng.normal(np.arctanh(factor.coefficient).mean(), spread))
        own.refresh_priors()
        return True

    own._ahead_of_draws[0].append(under_a_flat_prior)


def one_series_in_a_pattern(sweep):
    miscount(sweep.components[0], 0)


def the_means_in_the_smoothness(sweep):
    (own,) = sweep.components

    def from_the_prior():
        own.smoothness[0] = own.stream.rng.random()
        own.refresh_priors()

    own._draw_smoothness = from_the_prior


def the_wave_of_a_covariate(sweep):
    (regression,) = sweep.membership.regressions.values()
    regression.design[:] = regression.design[::-1].copy()


def the_sign_of_a_covariate(sweep):
    sweep.membership.regressions["weight_coefficients"].design[..., 1] *= -1


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        ("VVV-VVV", one_degree_of_freedom),
        ("VVV-VVV", the_jacobian_of_the_scale_move),
        ("AR1-VVV", a_determinant_in_the_ar_conditional),
        ("gaps, uniform deviant", the_integral_over_gaps),
        ("gaps, uniform deviant", the_noise_of_imputations),
        ("gaps, uniform deviant", the_deviant_volume),
        ("waves", one_count_in_a_transition),
        ("pooled VVV-VVI", the_correlation_of_the_means),
        ("pooled VVV-VVI", one_unit_in_the_pooling),
        ("pooled AR1-VVV, high floor", the_prior_of_the_common_coefficient),
        ("EXP-VVV, linear", one_series_in_a_pattern),
        ("pooled EXP_shared-VVI, spline", the_means_in_the_smoothness),
        ("covariates, deviant", the_sign_of_a_covariate),
        ("covariates, shared waves", the_wave_of_a_covariate),
    ],
)
@pytest.mark.thorough
def test_the_joint_check_catches_an_error_in(name, spoil):
    steps = km.gibbs_steps(MODELS[name](), thin=4)
    spoil(steps[0].sweep)
    with np.errstate(all="ignore"):
        assert joint_p_value(steps, rounds=1) < FALSE_ALARM
