"""Tiny models with tails, transforms and intervals, and the joint check of their samplers."""

import warnings
from dataclasses import replace

import numpy as np
import pymc as pm

import kronmix as km
from kronmix.kernels.runtime.random import Stream
from kronmix.kernels.runtime.units import pack, unpack
from kronmix.models.graph.declare import declare
from kronmix.samplers.gibbs.latent import LatentValues
from kronmix.samplers.gibbs.sweep import Sweep
from kronmix.samplers.moves.schedule import Rates, Schedule, make_plan
from kronmix.samplers.unknown_k.population import resized
from tests.samplers.joint import paired_p_value, swap_data
from tests.samplers.problems import INTERPRETED, fixed_prior
from tests.samplers.unknown_k import varying

N_UNITS = len(varying.MAP)
PRIOR = fixed_prior(mean=4.0)
CONJUGATE = fixed_prior(mean=4.0, mean_strength=0.7)
BOX = km.Uniform(ranges=(0.5, 12))
RATING, LIMITS = km.Ordinal([3, 4, 5, 7]), km.Censored(lower=3.5, upper=6.0)
T, POWER = {"family": "t"}, {"transform": "power"}
MAP = {"neighbors": varying.MAP}


def recorded(shape, missing=0.0, observed_as=None, low=1.0, **_):
    rng = np.random.default_rng(0)
    values = rng.uniform(low, 8, (N_UNITS, *shape))
    for at, recording in (observed_as or {}).items():
        values[..., at] = recording.record(values[..., at])
    values[1:][rng.random(values[1:].shape) < missing] = np.nan
    return values


def tiny(builder, shape, missing=0.0, low=1.0, **options):
    def build(**more):
        with warnings.catch_warnings(action="ignore", category=km.ClusteringWarning):
            data = recorded(shape, missing, low=low, **options)
            return getattr(km.models, builder)(data, 2, **{"prior": PRIOR} | options | more)

    return build


def unknown_k(shape, missing=0.0, **options):
    return lambda: varying.mixture(
        recorded(shape, missing, **options), **{"prior": PRIOR} | options
    )


MIXED = {"observed_as": {0: RATING, 1: LIMITS}, "transform": {2: "power"}}
MODELS = {
    "t": tiny("matrix_mixture", (3, 2), **T),
    "t, gaps, deviant": tiny(
        "matrix_mixture", (3, 2), 0.3, deviant=BOX, covariance=("AR1", "EEE"), **T
    ),
    "t, pooled": tiny("matrix_mixture", (3, 2), prior=None, **T),
    "t, conjugate waves": tiny("longitudinal_mixture", (2, 2), 0.3, prior=CONJUGATE, **T),
    "box-cox": tiny("matrix_mixture", (3, 2), **POWER),
    "box-cox, pooled, deviant": tiny(
        "matrix_mixture", (2, 2), 0.3, low=5.0, prior=None, deviant=BOX, **POWER
    ),
    "yeo-johnson, t, tensors": tiny(
        "tensor_mixture", (2, 2, 2), 0.2, low=-3.0, prior=fixed_prior(), **POWER, **T
    ),
    "powers, conjugate waves": tiny(
        "longitudinal_mixture", (3, 2), 0.2, prior=CONJUGATE, shared_clusters=True, **POWER
    ),
    "ordinal": tiny("matrix_mixture", (3, 2), observed_as={0: RATING, 1: km.Ordinal([3, 5])}),
    "censored logs, tensors": tiny(
        "tensor_mixture",
        (2, 2, 2),
        0.2,
        prior=fixed_prior(mean=1.4),
        covariance=("AR1", "EEE", "VVV"),
        observed_as={0: LIMITS},
        transform="log",
    ),
    "all at once": tiny("matrix_mixture", (2, 3), 0.2, deviant="normal", **MIXED, **T),
    "all at once, waves": tiny("longitudinal_mixture", (2, 3), 0.2, prior=CONJUGATE, **MIXED, **T),
    "t, patterns, spline": tiny(
        "matrix_mixture", (4, 2), 0.2, covariance=("EXP_shared", "CS"), mean="spline", **T
    ),
    "t, pooled, a pattern, linear": tiny(
        "matrix_mixture", (3, 2), prior=None, covariance=("TOEP", "EEE"), mean="linear", **T
    ),
}
UNKNOWN_K = {
    "a pattern, linear": unknown_k((3, 2), covariance=("EXP", "VVV"), mean="linear"),
    "t, shared patterns, spline": unknown_k(
        (4, 2), 0.2, covariance=("TOEP_shared", "CS_shared"), mean="spline", prior=None, **T
    ),
    "conjugate patterns": unknown_k((3, 3), covariance=("CS_shared", "TOEP"), prior=CONJUGATE),
    "t": unknown_k((2, 2), **T),
    "t, conjugate, gaps": unknown_k((3,), 0.3, prior=CONJUGATE, **T),
    "a log and a power, deviant": unknown_k(
        (2, 2),
        0.2,
        deviant=BOX,
        prior=fixed_prior(mean=[1.4, 4.0]),
        transform={0: "log", 1: "power"},
    ),
    "all at once, on a map": unknown_k((2, 3), 0.2, **MIXED, **T, **MAP),
}


def as_if_exact(mixture):
    """The same model, whose predictive draws are not yet rounded or cut off."""
    sets = tuple(replace(one.cluster_set, recordings=()) for one in mixture.clusters)
    clusters = tuple(
        one._replace(cluster_set=s) for one, s in zip(mixture.clusters, sets, strict=True)
    )
    return replace(mixture, clusters=clusters, layout=replace(mixture.layout, cluster_sets=sets))


def prior_draws(mixture, count, seed):
    """Pairs of variables and true values, without those in which a power has stopped bending.

    A choice that looks at the data alone changes no posterior.
    """
    model, pairs = declare(as_if_exact(mixture)), []
    *draws, values = pm.draw(
        [*model.free_RVs, model["y"]], count, random_seed=seed, mode=INTERPRETED
    )
    values[:, np.isnan(mixture.data.values)] = np.nan
    for i, true in enumerate(values):
        learned = mixture.measurement.learned.items()
        if not any(((true[..., at] < p.low) | (true[..., at] > p.high)).any() for at, p in learned):
            pairs.append(({v.name: d[i] for v, d in zip(model.free_RVs, draws, strict=True)}, true))
    return pairs


def put(sweeps, sweep, variables, true):
    """Give sweeps that share their latent values new data, and one of them the state behind it."""
    mixture, latent = sweep.mixture, sweep.latent
    data = mixture.data.copy(data=mixture.measurement.record(true))
    for one in sweeps:
        swap_data(one, data.values)
    fresh, hidden = (
        LatentValues(replace(mixture, data=data)),
        mixture.measurement.forward(true, mixture.measurement.pilots),
    )
    for name in ("intervals", "transformed"):
        for old, new in zip(getattr(latent, name), getattr(fresh, name), strict=True):
            for array, values in zip(old, new, strict=True):
                if isinstance(array, np.ndarray):
                    array[:] = values
    for t, wave in enumerate(mixture.layout.waves(hidden)):
        latent.packed[t].blocks[:] = pack(wave).blocks
        if latent.log_jacobians[t] is not None:
            latent.log_jacobians[t][:] = fresh.log_jacobians[t]
    sweep.load(variables)


def latent_features(sweep):
    cells = np.concatenate([np.nan_to_num(unpack(u.blocks, u)).ravel() for u in sweep.packed])
    return np.append(cells, [cells.sum(), np.square(cells - cells.mean()).sum()])


def features(sweep):
    """Every variable and latent value, and how well each unit fits under its label."""
    sweep.fill_table()
    fits = np.take_along_axis(sweep.membership.table, sweep.membership.labels[:, None], axis=1)
    parts = [*sweep.variables.values(), fits[:, 0, :N_UNITS]]
    return np.concatenate(
        [*map(np.ravel, parts), [*map(np.sum, parts)], latent_features(sweep)]
    ).round(10)


def joint_p_value(model, spoil=None, replications=1200):
    """Whether sweeps, transfers and merges with splits keep the joint law, as in `joint`."""
    sweep, before, after = Sweep(model.kronmix.mixture, Stream(0)), [], []
    schedule = Schedule(sweep, make_plan(Rates(transfers=0.5, merge_splits=0.5)))
    if spoil is not None:
        spoil(sweep)
    for variables, true in prior_draws(sweep.mixture, replications, seed=0):
        put([sweep], sweep, variables, true)
        before.append(features(sweep))
        schedule.run(4)
        after.append(features(sweep))
    assert len(before) > replications / 4
    count = sum(np.size(view) for view in sweep.variables.values())
    assert (np.array(before) != after).any(axis=0)[:count].all(), "a variable never moved"
    return paired_p_value(np.array(before), np.array(after))


def joint_p_value_over_k(mixture, moves, spoil=None, replications=1000):
    """The same for iterations of birth-death."""
    sampler, before, after = varying.sampler_of(mixture, moves, spoil), [], []
    population = sampler.population
    sweeps = [population.sweep_of(k) for k in range(1, varying.K_MAX + 1)]
    counts = np.random.default_rng(0).multinomial(replications, varying.K_PRIOR)
    for k, count in enumerate(counts.tolist(), start=1):
        for variables, true in prior_draws(resized(mixture, k), count, seed=k):
            population.sweep = sweeps[k - 1]
            put(sweeps, population.sweep, variables, true)
            for found in (before, after):
                for _ in range(3 * (found is after)):
                    sampler.iterate()
                latent = latent_features(population.sweep).round(10)
                found.append(np.append(varying.features(sampler), latent))
    before, after = np.array(before), np.array(after)
    assert (before[:, 0] != after[:, 0]).mean() > 0.05, "k hardly ever moved"
    return paired_p_value(before, after)
