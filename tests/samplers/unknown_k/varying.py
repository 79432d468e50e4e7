"""Checks of the sampler for an unknown k: its prior, exact answers and the joint distribution."""

import math
import warnings
from dataclasses import replace
from functools import cache, reduce

import numpy as np
from scipy import special, stats

import kronmix as km
from kronmix._birth_death import state_mixture
from kronmix.kernels.runtime.random import Stream
from kronmix.samplers.unknown_k.iteration import BirthDeath, Moves
from tests.samplers import exact
from tests.samplers.joint import paired_p_value, swap_data
from tests.samplers.problems import BOX, fixed_prior

K_MAX, K_RATE = 4, 2.5
MOVES = Moves(K_RATE, birth_rate=1.3, virtual_time=0.8, split_merge=True)
# In so short a time nothing is born and nothing dies, which leaves k to splits and merges.
SPLIT_MERGE_ALONE = MOVES._replace(virtual_time=1e-12)
BIRTH_DEATH_ALONE = MOVES._replace(split_merge=False)
K_PRIOR = stats.poisson.pmf(np.arange(1, K_MAX + 1), K_RATE)
K_PRIOR /= K_PRIOR.sum()
# A chain of four, an island and a detached pair.
MAP = {0: [1], 1: [0, 2], 2: [1, 3], 3: [2], 4: [], 5: [6], 6: [5]}


def mixture(data, **options):
    with warnings.catch_warnings(action="ignore", category=km.ClusteringWarning):
        return state_mixture(data, K_MAX, K_RATE, **options)


def tiny(shape, missing=0.0, covariance=None, neighbors=None, deviant=None, mean="free", **fields):
    """A mixture of seven units. Its prior stays as it is when they are swapped for others."""
    rng = np.random.default_rng(0)
    data = rng.uniform(-2, 2, (len(MAP), *shape))
    data[1:][rng.random(data[1:].shape) < missing] = np.nan
    state = km.models.Prior if "defaults" in fields else fixed_prior
    prior = state(deviant_concentration=0.6, **fields)
    model = {"covariance": covariance, "neighbors": neighbors, "mean": mean}
    return mixture(data, prior=prior, deviant=deviant, **model)


FIELD = {"neighbors": MAP, "field_scale_sd": 2.5, "max_spatial_strength": 4.0}
POOLED = {"defaults": "pooled"}
PROBLEMS = {
    "hierarchical matrices": lambda: tiny((2, 2), floor=0.2, hyper_df=4.5),
    "AR1": lambda: tiny((3, 2), covariance=("AR1", "VVV")),
    "scaled AR1, diagonal": lambda: tiny((3, 2), covariance=("AR1", "VVI"), ar_scale=True),
    "AR1, shared": lambda: tiny((3, 2), covariance=("AR1", "EEE")),
    "shared AR1": lambda: tiny((3, 2), covariance=("AR1_shared", "VVV")),
    "all shared": lambda: tiny((3, 2), covariance=("AR1_shared", "EII")),
    "both shared": lambda: tiny((2, 2), covariance="EEE"),
    "conjugate tensors": lambda: tiny(
        (2, 2, 2), covariance=("VVV", "VII", "EEI"), mean_strength=0.7
    ),
    "gaps, uniform deviant": lambda: tiny((2, 2), 0.3, deviant=BOX),
    "gaps, normal deviant": lambda: tiny((3,), 0.3, deviant="normal"),
    "spatial": lambda: tiny((2,), **FIELD),
    "spatial, gaps, deviant": lambda: tiny((2, 2), 0.3, deviant=BOX, **FIELD),
    "pooled": lambda: tiny((2, 2), **POOLED),
    "pooled AR1, diagonal": lambda: tiny((3, 2), covariance=("AR1", "VVI"), **POOLED),
    "pooled, shared": lambda: tiny((2, 2), covariance=("EEE", "VVV"), **POOLED),
    "pooled, gaps, deviant": lambda: tiny((2, 2), 0.3, deviant=BOX, **POOLED),
    "pooled, spatial": lambda: tiny((2,), **FIELD, **POOLED),
}
# `draw_state` does not know their priors, so `measured.tiny_models` has their joint check.
PATTERNS = {
    "EXP, linear": lambda: tiny((4, 2), covariance=("EXP", "VVV"), mean="linear", **POOLED),
    "shared TOEP, CS, spline": lambda: tiny(
        (5, 3), covariance=("TOEP_shared", "CS"), mean="spline"
    ),
}


def without_likelihood(model):
    """With no cell observed, the posterior is the prior."""
    return replace(model, data=model.data * np.nan)


def sampler_of(model, moves, spoil=None, seed=0):
    sampler = BirthDeath(model, moves, Stream(seed))
    if spoil is not None:
        spoil(sampler)
    return sampler


def counts(sampler):
    """The numbers of components and of occupied clusters."""
    k = sampler.population.k
    return k, len({*sampler.population.sweep.membership.allocation.tolist()} - {k})


def shares_p_value(draws, expected, batches=25):
    """Bonferroni p-value for the shares of the values 0, 1, ..., from the means of batches."""
    hits = np.equal.outer(draws, np.arange(len(expected)))[:, expected > 0.02]
    means = hits.reshape(batches, -1, hits.shape[1]).mean(axis=1)
    return stats.ttest_1samp(means, expected[expected > 0.02]).pvalue.min() * hits.shape[1]


def chain(sampler, length):
    """(iteration, 2) `counts`, after a short burn-in."""
    return np.array([(sampler.iterate(), counts(sampler))[1] for _ in range(100 + length)])[100:]


def enumerated(data, deviant, concentration):
    """The exact posteriors of the numbers of components and of occupied clusters, from 0 on."""
    joint = np.zeros((K_MAX + 1, K_MAX + 1))
    for k in range(1, K_MAX + 1):
        states, log_joint = exact.enumerate_labels([data], k, deviant)
        old, new = (np.array([a] * k + [0.5] * deviant) for a in (1.0, concentration))
        log_joint += [exact.log_polya(z, new) - exact.log_polya(z, old) for (z,) in states]
        occupied = [len({*state[0].tolist()} - {k}) for state in states]
        joint[k] = K_PRIOR[k - 1] * np.bincount(occupied, np.exp(log_joint), K_MAX + 1)
    return joint.sum(axis=1) / joint.sum(), joint.sum(axis=0) / joint.sum()


def _wishart(rng, df, rate):
    """Independent blocks, by Bartlett's decomposition."""
    blocks, width, _ = rate.shape
    triangle = np.tril(rng.standard_normal(rate.shape), -1)
    triangle += np.eye(width) * np.sqrt(rng.chisquare(df - np.arange(width), (blocks, 1, width)))
    root = np.linalg.cholesky(np.linalg.inv(rate)) @ triangle
    return root @ root.mT


def _draw_normals(rng, components, prior):
    """Set the components from their prior. Returns a function that draws one cluster's unit."""
    k = components.cluster_set.k
    for sampler, mode in zip(components.modes, prior.modes, strict=True):
        factor, growth = sampler.factor, 1.0
        if mode.pooled_df:
            sampler.pooling.degree[0] = degree = rng.random()
            growth = mode.pooled_df.at(degree) / mode.df[0]
        if factor.hyper_df:
            factor.hyper[:] = growth * _wishart(rng, mode.hyper_df, mode.hyper_rate)
        for c in range(k * factor.scaled):
            rate = growth * mode.rate[c] + factor.hyper
            factor.value[c] = _wishart(rng, growth * mode.df[c], rate)
        factor.coefficient[:] = rng.uniform(-1, 1, k) * factor.autoregressive
        if factor.autoregressive and mode.pooled_spread:
            sampler.common.centre[0] = centre = rng.uniform(-1, 1)
            sampler.common.degree[0] = degree = rng.random()
            spread = mode.pooled_spread.at(degree)
            factor.coefficient[:] = np.tanh(rng.normal(math.atanh(centre), spread, k))
    components.refresh()
    normals, roots = components.normals, []
    for c in range(k):
        modes = [normals.precisions[m, c, :size, :size] for m, size in enumerate(normals.shape)]
        roots.append(np.linalg.cholesky(np.linalg.inv(reduce(np.kron, modes))))
        noise = rng.standard_normal(len(roots[c]))
        if prior.strength is None:
            if prior.mode_roots:
                noise = reduce(np.kron, prior.mode_roots) @ noise
            noise *= prior.cell_scales.ravel()
        else:
            noise = roots[c] @ noise / math.sqrt(prior.strength[c])
        normals.means[c] = prior.location[c].ravel() + noise
    return lambda c: normals.means[c] + roots[c] @ rng.standard_normal(len(roots[c]))


def _draw_weights(rng, sweep):
    """Set the weights or fields from their prior. Returns probabilities (unit, component)."""
    model, variables = sweep.mixture, sweep.variables
    if model.field is None:
        variables["weights"][:] = rng.dirichlet(model.clusters[0].concentration)
        return np.tile(variables["weights"], (model.n_units, 1))
    strength = rng.uniform(0, model.field.laplacian.max_strength)
    scale = abs(rng.normal()) * model.field.scale
    root = np.linalg.cholesky(np.eye(model.n_units) + strength * _dense(model.field.laplacian))
    fields = np.linalg.solve(root.T, rng.standard_normal(variables["field"].shape).T)
    variables["spatial_strength"][...], variables["field_scale"][...] = strength, scale
    variables["field"][:] = fields.T
    weights = special.softmax(scale * fields, axis=1)
    if "deviant_share" not in variables:
        return weights
    variables["deviant_share"][...] = share = rng.beta(*model.field.deviant_share)
    return np.column_stack([(1 - share) * weights, np.full(len(weights), share)])


@cache
def _dense(laplacian):
    return laplacian.matrix.toarray()


def draw_state(rng, population):
    """Put the population at a draw of k, parameters, labels and data from the model."""
    k = 1 + rng.choice(K_MAX, p=K_PRIOR)
    population.sweep = sweep = population.sweep_of(k)
    normals = sweep.mixture.clusters[0].normals()
    draw = [_draw_normals(rng, c, n[1]) for c, n in zip(sweep.components, normals, strict=True)]
    draw.append(lambda _: rng.uniform(*normals[0][0].bounds))
    chances = _draw_weights(rng, sweep)
    labels = (rng.random((len(chances), 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
    given = sweep.mixture.data.values
    data = np.reshape([draw[0](c) if c < k else draw[1](0) for c in labels], given.shape)
    for other in range(1, K_MAX + 1):
        swap_data(population.sweep_of(other), np.where(np.isnan(given), np.nan, data))
    sweep.load(sweep.values() | {"allocation": labels})


def features(sampler):
    """Quantities that need no labels: counts, shared parameters, and those of the first unit."""
    population = sampler.population
    sweep, k = population.sweep, population.k
    sweep.fill_table()
    labels = sweep.membership.allocation
    fits = sweep.membership.table[0, labels, np.arange(len(labels))]
    result = [[*counts(sampler), labels[0] == labels[1], (labels == k).sum(), fits[0], fits.sum()]]
    result.append([np.sum(labels == labels[0]), np.bincount(labels).max()])
    for name, value in sweep.variables.items():
        if name in population.own:
            result += [value[labels[0] % k] * (labels[0] < k), value[:k].mean(axis=0)]
            result.append([value[:k].mean(), np.square(value[:k]).mean()])
        elif name != "allocation":
            result.append(value)
    # Ranks would tell apart two roundings of one number, such as a mean weight of 1 / k.
    return np.concatenate([np.ravel(part) for part in result]).round(10)


def joint_p_value(sampler, replications, rounds=3, seed=1):
    """Whether iterations keep the joint law of k, parameters and data, as in `joint`."""
    rng, before, after = np.random.default_rng(seed), [], []
    for _ in range(replications):
        draw_state(rng, sampler.population)
        before.append(features(sampler))
        for _ in range(rounds):
            sampler.iterate()
        after.append(features(sampler))
    before, after = np.array(before), np.array(after)
    assert (before[:, 0] != after[:, 0]).mean() > 0.05, "k hardly ever moved"
    return paired_p_value(before, after)
