"""One case of the calibration: draw parameters and data from the prior, fit, and rank the truth."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.compile.mode import Mode
from scipy import stats

import kronmix as km
from kronmix.data.arrays import as_array
from kronmix.models.graph.declare import declare
from kronmix.samplers.gibbs import latent
from kronmix.samplers.gibbs.powers import TransformedWave
from studies.calibrate.quantities import quantities
from studies.calibrate.ranks import FALSE_ALARM, fractional_rank, lag_one, p_values

REPLICATIONS = 200
DRAWS, TUNE = 24, 6
RUN = {"draws": DRAWS, "tune": TUNE, "chains": 1, "cores": 1, "progressbar": False}
K_RATE, K_MAX = 2.0, 5
# Tiny graphs are evaluated a few times: interpreting them beats compiling them.
INTERPRETED = Mode(linker="py", optimizer=None)


@dataclass(frozen=True)
class Case:
    """A builder with two clusters, fitted by `km.sample`.

    `shape` is that of the data, and `missing` the chance of a gap in a cell. The arguments in
    `error` replace the true ones in the fit alone. `times` are those of the occasions.
    """

    builder: str
    shape: tuple[int, ...]
    prior: km.models.Prior
    thin: int
    options: dict = field(default_factory=dict)
    missing: float = 0.0
    error: dict = field(default_factory=dict)
    times: tuple[float, ...] = ()

    @property
    def is_planted(self):
        return bool(self.error)

    def admits(self, data):
        """A uniform deviant needs all observed cells inside its box."""
        low, high = getattr(self.options.get("deviant"), "ranges", (-np.inf, np.inf))
        return not ((data <= low) | (data >= high)).any()

    def timed(self, data):
        return as_array(data).assign_coords(occasion=list(self.times)) if self.times else data

    def model(self, data, k, **changes):
        arguments = {"prior": self.prior} | self.options | changes
        return getattr(km.models, self.builder)(self.timed(data), k, **arguments)

    def prior_draws(self, rng, count):
        """Pairs of variables by name, with a first axis of length one, and complete data."""
        return self._draws_given(rng, count, 2)

    def placeholder(self, rng):
        """Data for the model whose prior is drawn from."""
        return rng.uniform(-1, 1, self.shape)

    def _draws_given(self, rng, count, k):
        model = self.model(self.placeholder(rng), k)
        prior = pm.sample_prior_predictive(
            count, model=model, random_seed=rng, compile_kwargs={"mode": INTERPRETED}
        )
        variables = _first_chain(prior["prior"])
        return [
            ({name: values[[i]] for name, values in variables.items()}, data)
            for i, data in enumerate(prior["prior_predictive"]["y"].values[0])
        ]

    def fit(self, rng, data):
        """The fit, and its draws by name."""
        fit = km.sample(self.model(data, 2, **self.error), thin=self.thin, random_seed=rng, **RUN)
        return fit, _first_chain(fit.idata["posterior"], fit.idata["allocations"])


class HeldDefault(Case):
    """The default prior of one data set with correlated cells, held fixed for all the others."""

    def model(self, data, k, **changes):
        noise = np.random.default_rng(0).normal(size=self.shape)
        mixture = super().model(noise.cumsum(axis=1).cumsum(axis=-1), k, **changes).kronmix.mixture
        return declare(replace(mixture, data=mixture.data.copy(data=data)))


class Measured(Case):
    """Transforms and recordings, with what they take from the data held fixed for all data sets."""

    def placeholder(self, rng=None):
        values = np.random.default_rng(0).uniform(1, 8, self.shape)
        for at, recording in self.options.get("observed_as", {}).items():
            values[..., at] = recording.record(values[..., at])
        return values

    @cached_property
    def _powers(self):
        return super().model(self.placeholder(), 2).kronmix.mixture.measurement.learned

    def admits(self, data):
        """The sampler needs all observed cells within the range in which a power bends."""
        outside = [
            (data[..., at] < power.low) | (data[..., at] > power.high)
            for at, power in self._powers.items()
        ]
        return not np.any(outside)

    def model(self, data, k, **changes):
        mixture = super().model(self.placeholder(), k, **changes).kronmix.mixture
        return declare(replace(mixture, data=mixture.data.copy(data=data)))


class DroppedJacobian(Measured):
    """The powers are drawn as if a transform did not change the density."""

    is_planted = True

    def fit(self, rng, data):
        def spoilt(units, parts, log_sums, fixed_jacobian):
            return TransformedWave(units, parts, 0 * log_sums, fixed_jacobian)

        with mock.patch.object(latent, "TransformedWave", spoilt):
            return super().fit(rng, data)


class UnknownK(Case):
    """The builder's model with a Poisson number of components, fitted by `km.birth_death`."""

    def prior_draws(self, rng, count):
        chances = stats.poisson(K_RATE).pmf(np.arange(1, K_MAX + 1))
        pairs = [
            (variables | {"n_components": np.array([k])}, data)
            for k, times in enumerate(rng.multinomial(count, chances / chances.sum()), start=1)
            if times
            for variables, data in self._draws_given(rng, int(times), k)
        ]
        return [pairs[i] for i in rng.permutation(count)]

    def fit(self, rng, data):
        arguments = {"prior": self.prior, "k_rate": K_RATE} | self.options | self.error
        start, data = int(rng.integers(1, K_MAX + 1)), self.timed(data)
        run = km.birth_death(
            data, k_max=K_MAX, k_start=start, thin=self.thin, random_seed=rng, **arguments, **RUN
        )
        groups = (run.idata[name] for name in ("posterior", "clusters", "allocations"))
        return run, _first_chain(*groups)


def _first_chain(*groups):
    return {name: array.values[0] for group in groups for name, array in group.data_vars.items()}


def data_sets(case, rng):
    """Endless triples of true variables, complete data and data with gaps.

    Those that the case does not admit are passed over. A choice that looks at the data alone
    changes no posterior, and so leaves the ranks uniform.
    """
    while True:
        for variables, complete in case.prior_draws(rng, 100):
            gaps = rng.random(case.shape) < case.missing
            # Half the units stay whole, and the last cell is always there to be imputed.
            gaps[: len(gaps) // 2] = False
            gaps.flat[-1] = case.missing > 0
            if case.admits(data := np.where(gaps, np.nan, complete)):
                yield variables, complete, data


def replicate(case, rng, variables, complete, data):
    """By quantity, its true value and its posterior draws."""
    fit, posterior = case.fit(rng, data)
    given = (fit.layout.waves(data), fit.layout, fit.idata["constant_data"])
    truth, draws = (quantities(state, *given) for state in (variables, posterior))
    if case.missing and isinstance(fit, km.Clustering):
        truth["a missing cell"] = complete.reshape(1, -1)[:, -1]
        draws["a missing cell"] = fit.completed(DRAWS, rng).values.reshape(DRAWS, -1)[:, -1]
    return {name: (float(truth[name][0]), values.astype(float)) for name, values in draws.items()}


class Outcome(NamedTuple):
    """What a case gave. The frames have a column per quantity."""

    ranks: pd.DataFrame  # a row per replication
    p_values: pd.DataFrame  # a row per test
    autocorrelation: pd.Series

    @property
    def p_value(self):
        """The smallest of all, times their number (Bonferroni)."""
        return min(1.0, self.p_values.values.min() * self.p_values.size)

    @property
    def alarm(self):
        return not self.p_value >= FALSE_ALARM


def calibrate(case, replications=REPLICATIONS, seed=0):
    rng = np.random.default_rng(seed)
    source = data_sets(case, rng)
    results = [replicate(case, rng, *next(source)) for _ in range(replications)]
    ranks, autocorrelation = {}, {}
    for name in results[0]:
        truths, draws = map(np.array, zip(*(result[name] for result in results), strict=True))
        if not (np.isfinite(truths).all() and np.isfinite(draws).all()):
            raise FloatingPointError(f"The quantity {name!r} is not always finite.")
        # A quantity that the model holds constant would only dilute the tests.
        if np.ptp(np.column_stack([truths, draws])) > 1e-9:
            ranks[name] = [fractional_rank(rng, *pair) for pair in zip(truths, draws, strict=True)]
            autocorrelation[name] = lag_one(draws)
    tests = pd.DataFrame({name: p_values(values) for name, values in ranks.items()})
    return Outcome(pd.DataFrame(ranks), tests, pd.Series(autocorrelation))
