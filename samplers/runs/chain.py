"""One chain of `km.sample`: a loop over the Gibbs step, into a record that can be resumed."""

import threading
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymc as pm

from ...models.graph.declare import declare
from ...models.mixture import Mixture
from ..gibbs.sweep import Sweep
from ..moves.schedule import Plan
from ..steps import GibbsStep
from .summaries import RunningSummaries
from .watch import Record, Watch, restored_rng, rng_state

# The axis of the units, in the variables that have one.
UNIT_AXES = {"allocation": 0, "field": 1}
# Starts the names of those entries of a record's adaptation that are the plan of the moves.
PLAN = "plan."

# PyTensor's global flags are not safe among threads, and a Dask worker has several.
_DECLARING = threading.Lock()


def section(record: Record, name: str) -> dict[str, np.ndarray]:
    """The entries of a record under `draw`, `state`, `adaptation`, `search` or `summary`."""
    return {key.partition("/")[2]: a for key, a in record.items() if key.startswith(f"{name}/")}


def state_record(sweep: Sweep, done: int) -> Record:
    """All that a chain needs to go on after `done` iterations."""
    return {
        "done": np.array(done),
        "rng": rng_state(sweep.stream.rng),
        **{f"state/{name}": value for name, value in sweep.values().items()},
        **{f"adaptation/{name}": a.copy() for name, a in sweep.membership.adaptation.items()},
    }


def restore(sweep: Sweep, record: Record) -> None:
    """Load a record's variables and adaptation. What an older record lacks stays untuned."""
    sweep.load(section(record, "state"))
    for name, values in section(record, "adaptation").items():
        if not name.startswith(PLAN):
            sweep.membership.adaptation[name][...] = values


def plan_in(record: Record) -> Plan:
    """The plan of a chain's moves. It is empty for a chain of release 0.1.0."""
    entries = section(record, "adaptation").items()
    return {name.removeprefix(PLAN): array for name, array in entries if name.startswith(PLAN)}


@dataclass
class ChainRunner:
    """Runs chains of one mixture. It travels to workers as plain arrays, without a PyMC model.

    Attributes
    ----------
    anchors : if given, the only units whose draws are kept; the others get running summaries.
    """

    mixture: Mixture
    draws: int
    tune: int
    thin: int
    anchors: np.ndarray | None = None
    threads: int = 1
    _steps: dict[int, GibbsStep] = field(default_factory=dict, init=False)

    @property
    def step(self) -> GibbsStep:
        """The calling thread's own step, which its chains use one after another."""
        thread = threading.get_ident()
        if thread not in self._steps:
            with _DECLARING, pm.Model(model=None):
                model = declare(self.mixture)
                self._steps[thread] = GibbsStep(model, thin=self.thin, threads=self.threads)
        return self._steps[thread]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_steps": {}}

    def __call__(self, watch: Watch) -> Record:
        """Run a chain from the watch's record to its end, or until the watch says stop."""
        saved = watch.open()
        assert saved is not None, "a new chain begins with its record from `prepare`"
        if watch.stopped:
            return saved
        step = self.step
        step.rng = restored_rng(saved["rng"])
        restore(step.sweep, saved)
        step.schedule.follow(plan_in(saved))
        recorder, going = _Recorder(self, step.sweep, saved), True
        while going and recorder.done < self.tune + self.draws:
            step.tune = recorder.done < self.tune
            recorder.add(step.advance())
            going = watch.tick(recorder.done, recorder.record_so_far)
        return watch.save(recorder.record_so_far())


class _Recorder:
    """Keeps a chain's draws, within the memory budget."""

    def __init__(self, runner: ChainRunner, sweep: Sweep, saved: Record) -> None:
        self.runner, self.sweep, self.done = runner, sweep, int(saved["done"])
        count = max(runner.draws, self.done - runner.tune)
        small = np.min_scalar_type(-self.sweep.membership.table.shape[1])
        self.draws = {
            name: np.empty((count, *np.shape(value)), small if name == "allocation" else float)
            for name, value in self._kept(self.sweep.variables | {"log_lik": np.zeros(())}).items()
        }
        for name, values in section(saved, "draw").items():
            self.draws[name][: len(values)] = values
        self.summaries = None
        if runner.anchors is not None:
            layout, membership = runner.mixture.layout, self.sweep.membership
            self.summaries = RunningSummaries(layout, membership, runner.anchors)
            for name, values in section(saved, "summary").items():
                self.summaries.arrays[name][...] = values

    def _kept(self, values: dict[str, Any]) -> dict[str, Any]:
        anchors = self.runner.anchors
        if anchors is None:
            return values
        return values | {n: values[n].take(anchors, a) for n, a in UNIT_AXES.items() if n in values}

    def add(self, stats: dict[str, float]) -> None:
        draw = self.done - self.runner.tune
        if draw >= 0:
            for name, value in self._kept(self.sweep.variables | stats).items():
                self.draws[name][draw] = value
            if self.summaries is not None:
                self.summaries.add()
        self.done += 1

    def record_so_far(self) -> Record:
        kept = max(0, self.done - self.runner.tune)
        summaries = {} if self.summaries is None else self.summaries.arrays
        return {
            **state_record(self.sweep, self.done),
            **{f"draw/{name}": values[:kept] for name, values in self.draws.items()},
            **{f"summary/{name}": values for name, values in summaries.items()},
        }
