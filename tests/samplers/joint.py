"""Geweke's joint-distribution test, in the form with independent replications.

Parameters and data are drawn from the PyMC model. If a step is right, the parameters that it
returns have the same joint distribution with the data as those it was given. Replications are
independent, so the standard errors are exact (Gandy and Scott 2020).
"""

import numpy as np
import pymc as pm
from scipy import stats

from kronmix.kernels.normal.tables import uniform_log_density
from kronmix.kernels.runtime.units import pack
from kronmix.samplers.points import codec
from tests.samplers.problems import INTERPRETED

FALSE_ALARM = 1e-3


def prior_draws(model, replications, seed):
    """Replications of (point, data), with the gaps of the model's own data."""
    names = [variable.name for variable in model.free_RVs]
    *draws, data = pm.draw(
        [*model.free_RVs, model["y"]], replications, random_seed=seed, mode=INTERPRETED
    )
    data[:, np.isnan(model.kronmix.mixture.data.values)] = np.nan
    codecs = [codec(model, name) for name in names]
    return [
        ({c.key: c.forward(np.asarray(v[i])) for c, v in zip(codecs, draws, strict=True)}, data[i])
        for i in range(replications)
    ]


def swap_data(sweep, data):
    """Put other values in the observed cells."""
    layout = sweep.mixture.layout
    for t, values in enumerate(layout.waves(data)):
        sweep.packed[t].blocks[:] = pack(values).blocks
        if layout.cluster_set(t).deviant == "uniform":
            low, high = np.array(layout.cluster_set(t).bounds)
            flat = values.reshape(len(values), -1)
            inside = ~((flat < low) | (flat > high)).any(axis=1)
            density = np.where(inside, uniform_log_density(values, (low, high)), -np.inf)
            sweep.membership.table[t, layout.cluster_set(t).k, : len(values)] = density
    for components in sweep.components:
        for wave in components.waves:
            if wave.filled is not wave.units.blocks:
                wave.filled[:] = np.nan_to_num(wave.units.blocks)


def features(step, point):
    """Every coordinate of the point, and how well each unit fits under its label."""
    sweep = step.sweep
    sweep.load({name: c.backward(point[c.key]) for name, c in step._codecs.items()})
    sweep.fill_table()
    table, n = sweep.membership.table, sweep.mixture.n_units
    fits = np.take_along_axis(table, sweep.membership.labels[:, None], axis=1)[:, 0, :n]
    sizes = [np.sum(value) for value in point.values()]
    parts = [*map(np.ravel, point.values()), sizes, fits.ravel(), [fits.sum()]]
    if sweep.mixture.designs.arrays:
        # Apart, coefficients and labels would keep their laws under the wrong covariates too.
        chances = label_log_chances(sweep.membership)
        parts += [chances.ravel(), chances.sum(axis=1)]
    return np.concatenate(parts)


def label_log_chances(membership):
    """(wave, unit): the log probability of each label given the one before, under covariates."""
    law, units = membership.law, np.arange(membership.n_units)
    labels = membership.labels[:, units]
    first = law.local[labels[0], units] if law.local.size else np.log(law.weights[labels[0]])
    later = [np.log(moves[labels[t], labels[t + 1], units]) for t, moves in enumerate(law.moves)]
    return np.array([first, *later])


def paired_p_value(before, after):
    """Bonferroni p-value for no change in the location or the spread of any column."""
    ranks = stats.rankdata(np.concatenate([before, after]), axis=0) / (2 * len(before)) - 0.5
    scores = np.hstack([ranks, ranks**2])
    change = scores[len(before) :] - scores[: len(before)]
    change = change[:, change.std(axis=0) > 1e-12]
    z = change.mean(axis=0) / stats.sem(change, axis=0)
    return 2 * stats.norm.sf(np.abs(z).max()) * len(z)


def joint_p_value(steps, replications=1500, rounds=4, seed=0):
    """Run the steps in turn, `rounds` times for each replication."""
    rng = np.random.default_rng(seed)
    before, after = [], []
    for step in steps:
        step.stop_tuning()
    for point, data in prior_draws(steps[0].model, replications, seed):
        for step in steps:
            swap_data(step.sweep, data)
            step.rng = rng
        before.append(features(steps[0], point))
        for step in steps * rounds:
            point, _ = step.step(point)
        after.append(features(steps[0], point))
    before, after = np.array(before), np.array(after)
    n_coordinates = sum(np.size(value) for value in point.values())
    assert (before != after).any(axis=0)[:n_coordinates].all(), "a variable never moved"
    return paired_p_value(before, after)
