"""One chain of `km.sample`: `pm.sample` with our step, into a record that can be resumed."""

import logging
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymc as pm
from pymc.backends.base import BaseTrace
from pymc.model.transform.conditioning import remove_value_transforms

from ...models.graph.declare import declare
from ...models.mixture import Mixture
from ..gibbs.starts import Proposer, start
from ..steps import GibbsStep, Point
from .summaries import RunningSummaries
from .watch import Record, Watch, restored_rng, rng_state

# The axis of the units, in the variables that have one.
UNIT_AXES = {"allocation": 0, "field": 1}

# PyTensor's global flags are not safe among threads, and a Dask worker has several.
_SETTING_UP = threading.Lock()
# `quiet=True` silences these loggers, and in the end restores the levels that it found. So each
# chain restores them before the next one sets up, or that one would leave PyMC silent for good.
_QUIETED = ("pymc", "pymc.sampling.mcmc", "pymc.stats.convergence")


def section(record: Record, name: str) -> dict[str, np.ndarray]:
    """The entries of a record under `draw`, `state`, `adaptation` or `summary`."""
    return {key.partition("/")[2]: a for key, a in record.items() if key.startswith(f"{name}/")}


@dataclass
class ChainRunner:
    """Runs chains of one mixture. It travels to workers as plain arrays, without a PyMC model.

    Attributes
    ----------
    anchors : if given, the only units whose draws are kept; the others get running summaries.
    earlier : by chain, a record to go on from.
    """

    mixture: Mixture
    draws: int
    tune: int
    thin: int
    proposer: Proposer | None = None
    anchors: np.ndarray | None = None
    earlier: list[Record] | None = None
    threads: int = 1
    _steps: dict[int, "_ChainStep"] = field(default_factory=dict, init=False)

    @property
    def step(self) -> "_ChainStep":
        """The calling thread's own step, which its chains use one after another."""
        thread = threading.get_ident()
        if thread not in self._steps:
            # Gibbs steps need no unconstrained space, so each draw is spared two transforms.
            with pm.Model(model=None):
                declared = declare(self.mixture)
            model = remove_value_transforms(declared)
            model.kronmix = declared.kronmix
            # PyMC 5 builds the joint density to find steps for variables that have none. All of
            # ours have one, and with many waves that graph takes longer than the sampling.
            model.logp = lambda: None
            self._steps[thread] = _ChainStep(model, thin=self.thin, threads=self.threads)
        return self._steps[thread]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_steps": {}}

    def __call__(self, watch: Watch) -> Record:
        """Run a chain to its end, or until the watch says stop."""
        saved = watch.open() or (self.earlier[watch.chain] if self.earlier else None)
        if watch.stopped:
            return saved or {"done": np.array(0)}
        with ExitStack() as setting_up, suppress(_Finished):
            setting_up.enter_context(_SETTING_UP)
            for logger in map(logging.getLogger, _QUIETED):
                setting_up.callback(logger.setLevel, logger.level)
            recorder = _Recorder(self, watch, saved)
            self.step.on_first = setting_up.close
            tune = max(0, self.tune - recorder.done)
            if recorder.done < self.tune + self.draws:
                pm.sample(
                    self.tune + self.draws - recorder.done - tune,
                    tune=tune,
                    chains=1,
                    cores=1,
                    blas_cores=None,
                    step=self.step,
                    initvals=section(recorder.first, "state"),
                    trace=_Backend(self.step.model, recorder),
                    model=self.step.model,
                    quiet=True,
                )
        return watch.save(recorder.record_so_far())


class _Finished(Exception):
    """Leaves `pm.sample`, which would only go on to copy the draws that the recorder holds."""


class _ChainStep(GibbsStep):
    """A step that starts from a given state, not from PyMC's initial point and generator."""

    pending: Record | None = None
    on_first: Callable[[], None]

    def step(self, point: Point) -> tuple[Point, list[dict[str, float]]]:
        if self.pending is not None:
            self.on_first()
            record, self.pending = self.pending, None
            self.rng = restored_rng(record["rng"])
            for name, values in section(record, "adaptation").items():
                self.sweep.membership.adaptation[name][...] = values
            point = section(record, "state")
        return super().step(point)

    def _needs_start(self) -> bool:
        return False


class _Recorder:
    """Keeps a chain's draws, within the memory budget."""

    def __init__(self, runner: ChainRunner, watch: Watch, saved: Record | None) -> None:
        self.runner, self.watch = runner, watch
        self.step = step = runner.step
        self.sweep, self.done = step.sweep, int(saved["done"]) if saved else 0
        if saved is None:
            step.rng = watch.new_rng()
            start(self.sweep, runner.proposer)
        self.first = step.pending = saved or self._state()

        earlier = section(self.first, "draw")
        count = max(runner.draws, self.done - runner.tune)
        small = np.min_scalar_type(-self.sweep.membership.table.shape[1])
        self.draws = {
            name: np.empty((count, *np.shape(value)), small if name == "allocation" else float)
            for name, value in self._kept(self.sweep.values() | {"log_lik": np.zeros(())}).items()
        }
        for name, values in earlier.items():
            self.draws[name][: len(values)] = values
        self.summaries = None
        if runner.anchors is not None:
            layout, membership = runner.mixture.layout, self.sweep.membership
            self.summaries = RunningSummaries(layout, membership, runner.anchors)
            for name, values in section(self.first, "summary").items():
                self.summaries.arrays[name][...] = values

    def _kept(self, values: dict[str, Any]) -> dict[str, Any]:
        anchors = self.runner.anchors
        if anchors is None:
            return values
        return values | {n: values[n].take(anchors, a) for n, a in UNIT_AXES.items() if n in values}

    def add(self, point: Point, stats: dict[str, float]) -> None:
        draw = self.done - self.runner.tune
        if draw >= 0:
            for name, value in self._kept(point | stats).items():
                self.draws[name][draw] = value
            if self.summaries is not None:
                self.summaries.add()
        self.done += 1
        if not self.watch.tick(self.done, self.record_so_far) or draw + 1 == self.runner.draws:
            raise _Finished

    def _state(self) -> Record:
        adaptation = self.sweep.membership.adaptation
        return {
            "done": np.array(self.done),
            "rng": rng_state(self.step.rng),
            **{f"state/{name}": value for name, value in self.sweep.values().items()},
            **{f"adaptation/{name}": value.copy() for name, value in adaptation.items()},
        }

    def record_so_far(self) -> Record:
        if self.step.pending is not None:
            return self.first
        kept = max(0, self.done - self.runner.tune)
        summaries = {} if self.summaries is None else self.summaries.arrays
        return {
            **self._state(),
            **{f"draw/{name}": values[:kept] for name, values in self.draws.items()},
            **{f"summary/{name}": values for name, values in summaries.items()},
        }


class _Backend(BaseTrace):
    """The recorder as a PyMC trace. Points hold natural values, so nothing is compiled."""

    def __init__(self, model: pm.Model, recorder: _Recorder) -> None:
        super().__init__(model=model, vars=[], fn=dict, var_shapes={}, var_dtypes={})
        self.recorder = recorder

    def __len__(self) -> int:
        return 0

    def setup(self, draws: int, chain: int, sampler_vars: Any = None) -> None:
        pass

    def record(self, draw: Any, stats: Any, *, in_warmup: bool = False) -> None:
        # PyMC 5.28.0 does not pass `in_warmup`.
        self.recorder.add(draw, stats[0])

    def close(self) -> None:
        pass
