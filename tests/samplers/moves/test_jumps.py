import itertools

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import kronmix as km
from kronmix.kernels.runtime.random import Stream
from kronmix.samplers import GibbsStep
from kronmix.samplers.gibbs.sweep import Sweep
from kronmix.samplers.moves.jumps import Jumps
from tests.samplers import exact
from tests.samplers.joint import FALSE_ALARM, joint_p_value
from tests.samplers.moves.atlases import FURTHER_MODELS, MODELS, arbitrary_plan
from tests.samplers.problems import INTERPRETED


def step_with_jumps(name, everywhere=False):
    model = (MODELS | FURTHER_MODELS)[name]()
    step = GibbsStep(model)
    step.plan = arbitrary_plan(model, everywhere)
    return step


def ratio_error(name):
    """A jump's log ratio less that of the PyMC model's prior, with a numerical Jacobian."""
    step = step_with_jumps(name, everywhere=True)
    step.rng = np.random.default_rng(0)
    sweep, model = step.sweep, step.model
    step.schedule.follow(step.plan)
    sweep.allocate()
    sweep.run(20)
    jumps, codecs = step.schedule.jumps, dict(step._codecs)
    del codecs["allocation"]
    log_prior = model.compile_logp([model[name] for name in codecs], mode=INTERPRETED)
    values, here = sweep.values(), jumps.regions.locate(sweep.membership.labels)
    there = here._replace(solution=1 - here.solution)
    shapes = {name: c.forward(values[name]).shape for name, c in codecs.items()}

    def flat(state):
        return np.concatenate([c.forward(np.asarray(state[n])).ravel() for n, c in codecs.items()])

    def point(vector):
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes.values()])
        parts = zip(shapes.items(), np.split(vector, ends[:-1]), strict=True)
        return {name: part.reshape(shape) for (name, shape), part in parts}

    def jumped(vector):
        state = {name: codecs[name].backward(part) for name, part in point(vector).items()}
        sweep.load(state)
        return flat(state | jumps.propose(state, here, there)[0])

    def model_prior(vector):
        unconstrained = {codecs[name].key: part for name, part in point(vector).items()}
        return log_prior(unconstrained | {"allocation": values["allocation"]})

    before = flat(values)
    columns = [jumped(before + e) - jumped(before - e) for e in 1e-6 * np.eye(len(before))]
    expected = np.linalg.slogdet(np.array(columns) / 2e-6)[1]
    expected += model_prior(jumped(before)) - model_prior(before)
    expected += np.log(jumps.aims[here.solution] / jumps.aims[there.solution])

    sweep.load(values)
    proposal, claimed = jumps.propose(values, here, there)
    claimed -= sweep.log_prior()
    sweep.load(proposal)
    back, _ = jumps.propose(sweep.values(), there, here)
    for variable, value in back.items():
        np.testing.assert_allclose(value, values[variable], rtol=1e-7, atol=1e-10)
    return claimed + sweep.log_prior() - expected


@pytest.mark.parametrize("name", MODELS | FURTHER_MODELS)
@pytest.mark.thorough
def test_a_jump_undoes_itself_and_has_the_ratio_of_the_model(name):
    assert abs(ratio_error(name)) < 1e-4


def without_the_jacobian(monkeypatch):
    propose = Jumps.propose
    monkeypatch.setattr(Jumps, "propose", lambda *args: (propose(*args)[0], 0.0))


def test_the_check_of_the_ratio_catches_a_dropped_jacobian(monkeypatch):
    without_the_jacobian(monkeypatch)
    assert abs(ratio_error("pooled")) > 1e-2


def joint_p_value_of_jumps(name, tries=14):
    """A sweep, then jumps alone, which no Gibbs draw can cover up for. Also counts those made.

    Beside the usual features, chains must end in either region as often as they began there.
    """
    step, made, changes = step_with_jumps(name), [], []

    def region():
        return step.schedule.jumps.regions.locate(step.sweep.membership.labels).solution

    def run(_):
        step.sweep.run()
        began = region()
        for _ in range(tries):
            made.append(step.schedule.jumps.run())
        changes.append(region() - began)

    step.schedule.run = run
    usual = joint_p_value([step], 600, rounds=1)
    balance = stats.binomtest(changes.count(1), np.count_nonzero(changes)).pvalue
    return 2 * min(usual, balance), sum(made)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.thorough
def test_jumps_keep_the_joint_distribution(name):
    p_value, made = joint_p_value_of_jumps(name)
    assert p_value > FALSE_ALARM
    assert made > 100


@pytest.mark.thorough
def test_the_joint_check_catches_a_dropped_jacobian(monkeypatch):
    without_the_jacobian(monkeypatch)
    assert joint_p_value_of_jumps("conjugate by cluster")[0] < FALSE_ALARM


# Three units at each corner of a rectangle. Two clusters take its columns, or else its rows.
CORNERS = np.repeat([[-40, -38], [-40, 38], [40, -38], [40, 38]], 3, axis=0)
RECTANGLE = CORNERS + 0.1 * np.random.default_rng(0).standard_normal(CORNERS.shape)
STRENGTH = 1e-4
PRIOR = km.models.Prior(mean=0, mean_strength=STRENGTH, covariance=exact.VARIANCE, df=exact.DF)


def by_columns(labels):
    return labels[..., 1] == labels[..., 4]


@pytest.fixture(scope="module")
def share_of_columns():
    states = np.array([(0, *rest) for rest in itertools.product((0, 1), repeat=11)])
    joint = [
        exact.log_polya(z, np.ones(2))
        + sum(exact.log_marginal_complete(RECTANGLE[z == c], exact.DF, STRENGTH) for c in (0, 1))
        for z in states
    ]
    share = special.softmax(joint)[by_columns(states)].sum()
    assert 0.6 < share < 0.8
    return share


def distance_in_standard_errors(labels, share):
    """From batch means of the draws (chain, draw, unit)."""
    batches = by_columns(np.asarray(labels)).reshape(20, -1).mean(axis=1)
    assert stats.sem(batches) < 0.025
    return abs(batches.mean() - share) / stats.sem(batches)


def rectangle_draws():
    model = km.models.gaussian_mixture(RECTANGLE, 2, prior=PRIOR)
    fit = km.sample(model, 1000, chains=2, thin=2, cores=1, random_seed=0, progressbar=False)
    return fit.idata["allocations"]["allocation"]


def test_plain_gibbs_stays_in_one_of_two_far_solutions():
    sweep = Sweep(km.models.gaussian_mixture(RECTANGLE, 2, prior=PRIOR).kronmix.mixture, Stream(0))
    sweep.start_from((CORNERS[None, :, 1] > 0).astype(int))
    assert not any(sweep.run() or by_columns(sweep.membership.allocation) for _ in range(4000))


@pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")
def test_two_far_solutions_get_their_exact_shares(share_of_columns):
    assert distance_in_standard_errors(rectangle_draws(), share_of_columns) < 3.5


@pytest.mark.thorough
@pytest.mark.pymc
def test_they_get_them_under_pm_sample_too(share_of_columns):
    with km.models.gaussian_mixture(RECTANGLE, 2, prior=PRIOR):
        quiet = {"quiet": True, "compute_convergence_checks": False}
        steps = km.gibbs_steps(thin=2)
        idata = pm.sample(1000, tune=50, chains=2, cores=1, step=steps, random_seed=0, **quiet)
    assert distance_in_standard_errors(idata.posterior["allocation"], share_of_columns) < 3.5


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")
def test_the_exact_shares_expose_an_error_in_the_ratio(share_of_columns, monkeypatch):
    propose = Jumps.propose

    def leaning(self, values, here, there):
        proposal, log_ratio = propose(self, values, here, there)
        return proposal, log_ratio + 0.7 * np.sign(there.solution - here.solution)

    monkeypatch.setattr(Jumps, "propose", leaning)
    assert distance_in_standard_errors(rectangle_draws(), share_of_columns) > 3.5
