import pickle

import arviz as az
import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_array_equal
from pymc.sampling.mcmc import assign_step_methods

import kronmix as km
from kronmix import _sample
from kronmix.kernels.runtime import threads
from kronmix.kernels.runtime.random import Stream
from kronmix.samplers import AllocationStep, ComponentStep, GibbsStep, MembershipStep
from kronmix.samplers.gibbs.sweep import Sweep
from kronmix.samplers.runs import chain
from kronmix.samplers.search.starts import start
from studies.designs import accuracy, separated, with_gaps
from tests.samplers.problems import PROBLEMS, WITH_COVARIATES

QUIET = {"quiet": True, "compute_convergence_checks": False}
DESIGN = separated(0, 60, (3, 2), 2, distance=8)


@pytest.mark.parametrize("name", PROBLEMS | WITH_COVARIATES)
def test_every_variable_has_exactly_one_step_and_none_is_left_to_nuts(name):
    model = (PROBLEMS | WITH_COVARIATES)[name]()
    separate = [kind(model) for kind in (AllocationStep, ComponentStep, MembershipStep)]
    for steps in (km.gibbs_steps(model), separate):
        assert sorted(v.name for s in steps for v in s.vars) == sorted(
            v.name for v in model.value_vars
        )
    assert not assign_step_methods(model, km.gibbs_steps(model))[1]


def test_pm_sample_needs_only_the_step_and_gives_the_same_chains_on_one_core_and_two():
    with km.models.matrix_mixture(DESIGN.values, 2):
        one, two = (
            pm.sample(
                200, tune=50, chains=4, cores=cores, step=km.gibbs_steps(), random_seed=1, **QUIET
            )
            for cores in (1, 2)
        )
    for name in one.posterior.data_vars:
        assert_array_equal(one.posterior[name], two.posterior[name])
    assert len(np.unique(one.posterior["means"][:, -1, 0, 0, 0])) == 4
    fit = km.Clustering(one)
    assert fit.converged
    assert accuracy(fit.labels, DESIGN.labels) == 1


@pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")
@pytest.mark.parametrize("builder", ["matrix_mixture", "longitudinal_mixture", "spatial_mixture"])
def test_pm_sample_and_km_sample_agree_from_one_state_and_generator(monkeypatch, builder):
    road = [[(i, i + 1) for i in range(59)]] * (builder == "spatial_mixture")
    values = with_gaps(0, DESIGN.values, 0.05)
    model = getattr(km.models, builder)(values, 2, *road, deviant="uniform")
    advance, began = GibbsStep.advance, []

    def noting(step):
        plan = {f"adaptation/{chain.PLAN}{name}": a for name, a in step.schedule.plan.items()}
        began.append(chain.state_record(step.sweep, 0) | plan)
        return advance(step)

    monkeypatch.setattr(GibbsStep, "advance", noting)
    monkeypatch.setattr(_sample, "prepare", lambda *_, **__: began[:1])
    run = {"draws": 30, "tune": 20, "chains": 1, "cores": 1, "random_seed": 1}
    steps = km.gibbs_steps(model, thin=2)
    theirs = km.Clustering(pm.sample(model=model, step=steps, **run, **QUIET)).idata
    ours = km.sample(model, thin=2, progressbar=False, **run).idata
    assert len(began) == 2 * 50
    assert_array_equal(ours.sample_stats["log_lik"], theirs.sample_stats["log_lik"])
    assert_array_equal(ours.allocations["allocation"], theirs.allocations["allocation"])
    for name, draws in ours.posterior.data_vars.items():
        # PyMC's trace has been through the transforms and back.
        np.testing.assert_allclose(draws, theirs.posterior[name], rtol=1e-9, atol=1e-12)


def test_a_step_survives_pickling_as_spawned_workers_need():
    model = PROBLEMS["gaps, uniform deviant"]()
    step = GibbsStep(model, thin=3)
    copy, point = pickle.loads(cloudpickle.dumps(step)), model.initial_point()
    step.rng, copy.rng = np.random.default_rng(1), np.random.default_rng(1)
    assert_array_equal(step.step(point)[0]["means"], copy.step(point)[0]["means"])


def test_a_step_starts_from_the_users_values_and_leaves_the_point_alone():
    model = km.models.matrix_mixture(DESIGN.values, 2)
    for labels in (DESIGN.labels, 1 - DESIGN.labels):
        point = model.initial_point() | {"allocation": labels, "means": DESIGN.means[labels[:2]]}
        step, before = GibbsStep(model), {key: value.copy() for key, value in point.items()}
        step.rng = np.random.default_rng(0)
        assert_array_equal(step.step(point)[0]["allocation"], labels)
        assert all(np.array_equal(point[key], before[key]) for key in point)


@pytest.mark.parametrize(
    "add",
    [
        lambda model: pm.Potential("order", -pt.square(model["means"]).sum()),
        lambda model: pm.Normal("order", model["means"].sum(), observed=1.0),
        lambda model: pm.Normal(
            "order", pm.Deterministic("total", model["variable_precision"].sum())
        ),
    ],
    ids=["potential", "likelihood", "child"],
)
def test_a_step_refuses_a_variable_that_a_users_term_depends_on(add):
    with km.models.matrix_mixture(DESIGN.values, 2) as model:
        add(model)
        for refusing in (km.gibbs_steps, ComponentStep):
            with pytest.raises(km.DataError, match="'order' depends on it"):
                refusing()
        assert [v.name for v in AllocationStep().vars] == ["allocation"]


def test_steps_refuse_models_that_they_cannot_know():
    model = km.models.matrix_mixture(DESIGN.values, 2)
    for other in (pm.Model(), pm.do(model, {"weights": [0.5, 0.5]})):
        with pytest.raises(km.DataError, match="builder"):
            km.gibbs_steps(other)
    with pytest.raises(km.DataError, match="marginalize"):
        km.gibbs_steps(km.models.matrix_mixture(DESIGN.values, 2, marginalize=True))


@pytest.mark.thorough
@pytest.mark.pymc
def test_weights_from_a_regression_under_nuts_keep_our_other_steps():
    """The clusters are so far apart that the slope's posterior is that of a logistic regression."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=80)
    labels = (rng.random(80) < 1 / (1 + np.exp(-1.5 * x))).astype(int)
    data = rng.normal(size=(80, 2, 2)) + 10 * labels[:, None, None]
    with pm.Model():
        logits = pm.Normal("slope", 0, 2) * np.outer(x, [0, 1])
        model = km.models.matrix_mixture(
            data, 2, weights=pt.special.softmax(logits, axis=1), labels={0: labels[0]}
        )
    assert list(assign_step_methods(model, km.gibbs_steps(model))[1]) == [pm.NUTS]
    fit = km.sample(model, 600, tune=200, chains=2, cores=1, random_seed=0, progressbar=False)
    assert_array_equal(fit.labels, labels)
    grid = np.linspace(-2, 6, 2000)
    log_density = -(grid**2) / 8 - np.logaddexp(0, -np.outer(grid, x * (2 * labels - 1))).sum(1)
    expected = np.average(grid, weights=np.exp(log_density))
    error = az.mcse(fit.idata, var_names="slope")["slope"].item()
    assert fit.idata.posterior["slope"].mean().item() == pytest.approx(expected, abs=4 * error)


def test_draws_do_not_depend_on_the_number_of_threads(monkeypatch):
    monkeypatch.setattr(threads, "CHUNK_CELLS", 256)
    data = with_gaps(0, separated(0, 2000, (3, 2), 3).values, 0.05)
    mixture = km.models.matrix_mixture(data, 3, deviant="normal").kronmix.mixture
    states = []
    for count in (1, 2, 3):
        sweep = Sweep(mixture, Stream(0), threads=count)
        assert len(sweep.components[0].densities[0]._calls) > 3
        start(sweep)
        sweep.run(5)
        states.append(np.concatenate([value.ravel() for value in sweep.values().values()]))
    assert_array_equal(states[0], states[1])
    assert_array_equal(states[0], states[2])


def test_starts_are_wider_apart_than_the_posterior():
    design = separated(0, 2000, (3,), 2, distance=10)
    sweep = Sweep(km.models.gaussian_mixture(design.values, 2).kronmix.mixture, Stream(0))
    errors = []
    for _ in range(10):
        start(sweep)
        errors.append(np.sort(sweep.variables["means"], axis=0) - np.sort(design.means, axis=0))
    assert 2 < np.std(errors, axis=0).mean() * np.sqrt(1000) < 5


def test_beside_other_steps_each_chain_tunes_anew():
    model = km.models.matrix_mixture(DESIGN.values, 2)
    steps = [kind(model) for kind in (AllocationStep, ComponentStep, MembershipStep)]
    tuning = []

    def note(**_):
        tuning.append(steps[-1].sweep.membership.tuning)

    pm.sample(2, tune=2, chains=2, cores=1, step=steps, model=model, callback=note, **QUIET)
    assert tuning == [True, True, False, False] * 2


def test_thinning_keeps_every_third_draw_with_its_own_log_likelihood():
    model = PROBLEMS["VVV-VVV"]()
    thinned, every = (Sweep(model.kronmix.mixture, Stream(0)) for _ in range(2))
    thinned.run(3)
    for _ in range(3):
        every.run()
    np.testing.assert_equal(thinned.values(), every.values())
    assert_array_equal(thinned.membership.log_lik, every.membership.log_lik)
    assert every.membership.log_lik.all()
