"""One chain of `km.birth_death`, into a record that can be resumed."""

from dataclasses import dataclass

import numpy as np

from ...models.mixture import Mixture
from ..gibbs.membership import DirichletMembership, Membership
from ..runs.chain import section, state_record
from ..runs.summaries import RunningSummaries
from ..runs.watch import Record, Watch
from .exploration import resumed
from .iteration import Moves
from .population import Population, resized

# What a draw counts over its iterations: changes in the number of occupied clusters, changes in
# the number of all components, and accepted splits and merges.
COUNTS = ("k_changes", "n_components_changes", "split_merges")


@dataclass
class BirthDeathRunner:
    """Runs chains of one mixture, which has the most components allowed.

    Attributes
    ----------
    anchors : if given, the only units whose draws are kept; the others get running summaries.
    """

    mixture: Mixture
    moves: Moves
    draws: int
    tune: int
    thin: int
    anchors: np.ndarray | None = None
    threads: int = 1

    def __call__(self, watch: Watch) -> Record:
        """Run a chain to its end, or until the watch says stop."""
        saved = watch.open()
        assert saved is not None, "a chain begins at the record that its exploration left"
        if watch.stopped:
            return saved
        sampler = resumed(self.mixture, self.moves, saved, self.threads)
        population = sampler.population
        recorder = _DrawKeeper(self, population, saved)
        going, sizes = True, _sizes(population)
        while going and recorder.done < self.tune + self.draws:
            population.sweep.membership.tuning = recorder.done < self.tune
            counts = np.zeros(len(COUNTS), dtype=np.int64)
            for _ in range(self.thin):
                made = sampler.iterate()
                before, sizes = sizes, _sizes(population)
                counts += (
                    np.count_nonzero(before) != np.count_nonzero(sizes),
                    len(before) != len(sizes),
                    made,
                )
            recorder.add(np.flatnonzero(sizes), counts)
            going = watch.tick(recorder.done, recorder.record_so_far)
        return watch.save(recorder.record_so_far())


def _sizes(population: Population) -> np.ndarray:
    k = population.k
    return np.bincount(population.sweep.membership.allocation, minlength=k)[:k]


def widened(draws: np.ndarray, width: int) -> np.ndarray:
    """Draws (draw, cluster, ...) with `width` clusters: padded with NaN, or cut."""
    result = np.full((len(draws), width, *draws.shape[2:]), np.nan)
    result[:, : draws.shape[1]] = draws[:, :width]
    return result


class _DrawKeeper:
    """Keeps the occupied clusters of each draw. Deviant units are labelled -1."""

    def __init__(self, runner: BirthDeathRunner, population: Population, saved: Record) -> None:
        self.runner, self.population, self.done = runner, population, int(saved["done"])
        self.room = max(runner.draws, self.done - runner.tune)
        self.draws: dict[str, np.ndarray] = {}
        for name, values in section(saved, "draw").items():
            self.draws[name] = np.resize(values, (self.room, *values.shape[1:]))
        self.summaries: dict[int, RunningSummaries] = {}
        for key, values in section(saved, "summary").items():
            k, name = key.split("/")
            self._summaries(int(k)).arrays[name][...] = values

    def add(self, occupied: np.ndarray, counts: np.ndarray) -> None:
        draw, population = self.done - self.runner.tune, self.population
        self.done += 1
        if draw < 0:
            return
        sweep, anchors = population.sweep, self.runner.anchors
        numbers = np.full(population.k + 1, -1, dtype=np.min_scalar_type(-population.k_max - 1))
        numbers[occupied] = np.arange(len(occupied))
        values = sweep.variables | {
            name: sweep.variables[name][occupied] for name in population.own
        }
        values["allocation"] = numbers[sweep.membership.allocation]
        if len(sweep.variables.get("weights", ())) > population.k:
            values["deviant_share"] = sweep.variables["weights"][-1]
        if anchors is not None:
            self._summarise(occupied, values["allocation"])
            values |= {n: values[n][..., anchors] for n in ("allocation", "field") if n in values}
        stats = {"k": len(occupied), "n_components": population.k}
        stats |= {
            "log_lik": sweep.membership.log_lik.sum(),
            **dict(zip(COUNTS, counts, strict=True)),
        }
        for name, given in (values | stats).items():
            value = np.asarray(given)
            if name not in self.draws:
                self.draws[name] = np.empty((self.room, *value.shape), value.dtype)
            if name not in population.own:
                self.draws[name][draw] = value
                continue
            if len(value) > self.draws[name].shape[1]:
                self.draws[name] = widened(self.draws[name], len(value))
            self.draws[name][draw, : len(value)] = value
            self.draws[name][draw, len(value) :] = np.nan

    def _summaries(self, k: int) -> RunningSummaries:
        """Those of the draws with k occupied clusters."""
        if k not in self.summaries:
            assert self.runner.anchors is not None
            mixture = resized(self.runner.mixture, k)
            kind = DirichletMembership if mixture.field is None else Membership
            holder = kind(mixture, self.population.stream)
            self.summaries[k] = RunningSummaries(mixture.layout, holder, self.runner.anchors)
        return self.summaries[k]

    def _summarise(self, occupied: np.ndarray, labels: np.ndarray) -> None:
        k, membership = len(occupied), self.population.sweep.membership
        if not k:
            return
        holder = self._summaries(k).membership
        holder.allocation[:] = np.where(labels < 0, k, labels)
        if holder.local:
            local, width = membership.law.local, self.population.k
            regular, kept = (np.logaddexp.reduce(local[rows]) for rows in (slice(width), occupied))
            holder.law.local[:k] = local[occupied] + regular - kept
            holder.law.local[k:] = local[width:]
        self.summaries[k].add()

    def record_so_far(self) -> Record:
        sweep, kept = self.population.sweep, max(0, self.done - self.runner.tune)
        return {
            **state_record(sweep, self.done),
            **{f"draw/{name}": values[:kept] for name, values in self.draws.items()},
            **{
                f"summary/{k}/{name}": values
                for k, summaries in self.summaries.items()
                for name, values in summaries.arrays.items()
            },
        }
