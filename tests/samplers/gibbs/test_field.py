import copy

import numpy as np
import pytest
from scipy import stats

import kronmix as km
from kronmix.kernels.runtime.random import Stream
from kronmix.kernels.spatial.field import UNTUNED, line_log_density
from kronmix.kernels.spatial.field_density import (
    SHARE,
    STRENGTH,
    log_likelihood,
    log_posterior,
    weigh,
)
from kronmix.kernels.spatial.laplacian import quadratic_forms
from kronmix.samplers import AllocationStep, ComponentStep, MembershipStep
from kronmix.samplers.gibbs.sweep import Sweep
from studies.spatial import grid, three_regions
from tests.samplers.gibbs.test_conditionals import Bench
from tests.samplers.joint import FALSE_ALARM, joint_p_value, paired_p_value
from tests.samplers.problems import BOX, INTERPRETED, fixed_prior, tiny

# A triangle with a tail of two, and an island.
MAP = {0: [1, 2], 1: [0, 2], 2: [0, 1, 3], 3: [2, 4], 4: [3], 5: []}
ESTIMATED = fixed_prior(field_scale_sd=3.0, max_spatial_strength=6.0, regular_concentration=2.5)
FIXED = fixed_prior(field_scale=2.0, max_spatial_strength=6.0)

PROBLEMS = {
    "estimated scale": tiny("spatial_mixture", (1,), k=3, neighbors=MAP, prior=ESTIMATED),
    "fixed scale": tiny("spatial_mixture", (1,), neighbors=MAP, prior=FIXED),
    "gaps, deviant": tiny(
        "spatial_mixture", (2,), missing=0.3, neighbors=MAP, prior=ESTIMATED, deviant=BOX
    ),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_sweep_keeps_the_joint_distribution(name):
    steps = km.gibbs_steps(PROBLEMS[name](), thin=6)
    steps[0].sweep.membership.period = 2  # as on a large map, so that both kinds of sweep run
    assert joint_p_value(steps, replications=1000, rounds=1) > FALSE_ALARM


def test_the_membership_step_alone_keeps_the_joint_distribution():
    model = PROBLEMS["gaps, deviant"]()
    steps = [MembershipStep(model, thin=4), AllocationStep(model), ComponentStep(model)]
    assert joint_p_value(steps, replications=1000, rounds=1) > FALSE_ALARM


def the_determinant(membership):
    membership.fields.series.coefficients[:] = 0


def one_count_in_the_deviant_share(membership):
    membership.prior = membership.prior._replace(deviant_share=(2.0, 2.5))


@pytest.mark.parametrize(
    ("name", "spoil"),
    [("fixed scale", the_determinant), ("gaps, deviant", one_count_in_the_deviant_share)],
)
def test_the_joint_check_catches_an_error_in(name, spoil):
    steps = km.gibbs_steps(PROBLEMS[name](), thin=4)
    spoil(steps[0].sweep.membership)
    assert joint_p_value(steps, replications=400, rounds=1) < FALSE_ALARM


def default_prior_p_value(side, replications, spoil=None):
    """The joint check of the membership alone, under the default priors with their large s and ζ.

    Each unit is one normal number, whose mean is twice its label.
    """
    rng, n, units = np.random.default_rng(0), side**2, np.arange(side**2)
    model = km.models.spatial_mixture(rng.normal(size=n), 3, grid(side))
    sweep = Sweep(model.kronmix.mixture, Stream(rng))
    membership, prior = sweep.membership, sweep.mixture.field
    fields, states = membership.fields, []
    if spoil:
        spoil(membership)

    def features():
        strength, scale, _ = fields.scalars
        size, roughness = quadratic_forms(fields.graph, fields.values)
        overall = [strength, scale, scale**2 / strength, size, strength * roughness]
        own = [part[membership.allocation, units] for part in (membership.law.local, table)]
        spreads = [fields.values.mean(axis=0).std(), fields.values.std(axis=0).mean()]
        return [*overall, *spreads, *np.sum(own, axis=1), *fields.values[:, 0]]

    table = membership.table[0, :, :n]
    for _ in range(replications):
        strength, scale = rng.uniform(0, prior.laplacian.max_strength), rng.normal(0, prior.scale)
        field = prior.laplacian.draw(rng, strength, 3)
        labels = (abs(scale) * field + rng.gumbel(size=field.shape)).argmax(axis=0)
        table[:] = -np.square(rng.normal(2 * labels) - 2 * np.arange(3)[:, None]) / 2
        drawn = {"spatial_strength": strength, "field_scale": abs(scale), "field": field}
        sweep.load(drawn | {"allocation": labels})
        states.append(features())
        for _ in range(4):
            membership.advance()
        states.append(features())
    return paired_p_value(np.array(states[::2]), np.array(states[1::2]))


@pytest.mark.parametrize(
    ("side", "replications"), [(4, 2000), pytest.param(8, 40_000, marks=pytest.mark.slow)]
)
def test_the_moves_keep_the_joint_distribution_under_the_default_priors(side, replications):
    assert default_prior_p_value(side, replications) > FALSE_ALARM


def a_twentieth_of_the_determinant(membership):
    membership.fields.series.coefficients[:] *= 0.95


def labels_drawn_before_the_field(membership):
    advance, allocate = membership.advance, membership.allocate
    membership.allocate = lambda scored=True: None
    membership.advance = lambda scored=True: (allocate(scored), advance(scored))


@pytest.mark.parametrize("spoil", [a_twentieth_of_the_determinant, labels_drawn_before_the_field])
def test_the_check_under_the_default_priors_catches(spoil):
    assert default_prior_p_value(4, 1000, spoil) < FALSE_ALARM


def check_conditionals(bench):
    """Each variable's density ratio given the labels, against the model's."""
    membership = bench.sweep.membership
    fields, k = membership.fields, membership.k

    def score():
        membership.weigh_labels()
        return log_posterior(fields, fields.values, k, fields.scalars[STRENGTH])

    def share_score():
        return stats.beta.logpdf(fields.scalars[SHARE], *membership.share_conditional())

    for name in membership.variables:
        bench.check([name], share_score if name == "deviant_share" else score)


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_conditionals_match_the_model(name):
    check_conditionals(Bench(PROBLEMS[name]()))


def test_the_check_of_the_conditionals_catches_a_dropped_determinant():
    bench = Bench(PROBLEMS["fixed scale"]())
    membership = bench.sweep.membership
    # The model shares the array of coefficients, and must keep its determinant.
    series = membership.fields.series._replace(coefficients=np.zeros(1))
    membership.fields = membership.fields._replace(series=series)
    with pytest.raises(AssertionError, match="spatial_strength"):
        check_conditionals(bench)


@pytest.mark.parametrize("name", ["estimated scale", "gaps, deviant"])
def test_the_density_along_each_line_matches_the_model_with_the_labels_summed_out(name):
    bench = Bench(PROBLEMS[name]())
    bench.joint = PROBLEMS[name](marginalize=True).compile_logp(jacobian=False, mode=INTERPRETED)
    del bench.sweep.variables["allocation"], bench.first["allocation"]
    membership, t = bench.sweep.membership, -0.3
    fields, names = membership.fields, ("spatial_strength", "field_scale", "field")
    for line in [(1, 0, 0), (0, 1, 0), (2, 1, -1)]:
        bench.sweep.load(bench.first)
        bench.sweep.fill_table()
        weigh(membership.table[0], fields)
        along = (fields, membership.k, quadratic_forms(fields.graph, fields.values), line)
        claimed = line_log_density(*along, t) - line_log_density(*along, 0.0)
        before, powers = bench.logp(), dict(zip(names, line, strict=True))
        bench.sweep.load({n: bench.first[n] * np.exp(t * power) for n, power in powers.items()})
        jacobian = t * sum(power * bench.first[n].size for n, power in powers.items())
        assert claimed == pytest.approx(bench.logp() - before + jacobian, abs=1e-7)


@pytest.fixture(scope="module")
def on_a_grid():
    data = three_regions(0, side=6).values
    return km.models.spatial_mixture(data, 3, grid(6), deviant="uniform").kronmix.mixture


def running(mixture, seed, sweeps):
    sweep = Sweep(mixture, Stream(seed))
    sweep.membership.period, sweep.membership.tuning = 3, True
    sweep.allocate()
    sweep.run(sweeps)
    return sweep


def test_the_gradient_is_that_of_the_likelihood(on_a_grid):
    fields = running(on_a_grid, 0, 20).membership.fields
    step = 1e-6 * np.random.default_rng(0).normal(size=fields.values.shape)
    change = np.subtract(*(log_likelihood(fields, fields.values + s, 3.0) for s in (step, -step)))
    log_likelihood(fields, fields.values, 3.0)
    assert change / 2 == pytest.approx(3.0 * np.sum(fields.gradient * step), rel=1e-5)


def test_a_new_field_follows_the_prior(on_a_grid):
    sweep = Sweep(on_a_grid, Stream(0))
    sweep.load({"spatial_strength": 1.5})
    precision = np.eye(36) + 1.5 * on_a_grid.field.laplacian.matrix.toarray()
    white = [sweep.membership.draw_field() for _ in range(4000)] @ np.linalg.cholesky(precision)
    assert np.abs(white.T @ white / 4000 - np.eye(36)).max() < 4.5 * np.sqrt(2 / 4000)


def test_variables_adaptation_and_generator_are_the_whole_state(on_a_grid):
    original, resumed = running(on_a_grid, 0, 20), running(on_a_grid, 1, 7)
    resumed.stream.use(copy.deepcopy(original.stream.rng))
    resumed.load(original.values())
    for name, value in original.membership.adaptation.items():
        resumed.membership.adaptation[name][...] = value
    original.run(10)
    resumed.run(10)
    np.testing.assert_equal(resumed.values(), original.values())


def test_reset_restores_a_fresh_state(on_a_grid):
    used, fresh = running(on_a_grid, 0, 20).membership, Sweep(on_a_grid).membership
    used.reset()
    for part in ("variables", "adaptation", "law"):
        np.testing.assert_equal(getattr(used, part), getattr(fresh, part))


def test_the_moves_adapt_only_while_tuning(on_a_grid):
    sweep = running(on_a_grid, 0, 20)
    tuned = sweep.membership.mover.tuned.copy()
    assert (tuned != UNTUNED).all()
    sweep.membership.tuning = False
    sweep.run(20)
    assert (sweep.membership.mover.tuned == tuned).all()


def test_with_one_cluster_strength_and_scale_follow_their_priors():
    model = tiny("spatial_mixture", (1,), k=1, neighbors=MAP, prior=ESTIMATED)()
    sweep, draws = Sweep(model.kronmix.mixture, Stream(0)), []
    for _ in range(1000):
        sweep.run(15)
        draws.append(sweep.membership.fields.scalars.copy())
    strength, scale, _ = np.transpose(draws)
    assert stats.kstest(strength, stats.uniform(0, 6).cdf).pvalue > FALSE_ALARM
    assert stats.kstest(scale, stats.halfnorm(0, 3).cdf).pvalue > FALSE_ALARM
