"""A sweep together with the exact moves that go further, each at its own rate."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...models.mixture import Mixture
from ..gibbs.cost import sweep_seconds
from ..gibbs.sweep import Sweep
from .coordinates import Frame
from .jumps import Jumps
from .merge_split import MergeSplit
from .transfers import Transfers

# What tuning hands over: "rates", and the arrays of an atlas under "atlas.{name}".
Plan = dict[str, np.ndarray]

# A jump costs this many seconds in NumPy, on top of the sweeps' worth that it evaluates.
JUMP_SECONDS, JUMP_SWEEPS = 6e-4, 1.5
TRANSFER_SWEEPS, MERGE_SPLIT_SWEEPS = 1.0, 3.0


class Rates(NamedTuple):
    """The chance that each move is tried in a sweep."""

    transfers: float
    merge_splits: float = 0.0
    jumps: float = 0.0


UNTUNED = Rates(transfers=0.25)


def make_plan(rates: Rates, atlas: Frame | None = None) -> Plan:
    charts = {f"atlas.{name}": array for name, array in (atlas or {}).items()}
    return {"rates": np.array(rates)} | charts


def planned_seconds(mixture: Mixture, plan: Plan) -> float:
    """The work of a sweep with the moves of a plan, by formula."""
    rates, plain = Rates(*plan.get("rates", UNTUNED)), sweep_seconds(mixture)
    # A jump that aims at the solution where the chain is already costs little.
    elsewhere = 1 - np.square(plan.get("atlas.aims", 1.0)).sum()
    sweeps = 1 + rates.transfers * TRANSFER_SWEEPS + rates.merge_splits * MERGE_SPLIT_SWEEPS
    return float(plain * sweeps + rates.jumps * elsewhere * (JUMP_SECONDS + JUMP_SWEEPS * plain))


class Schedule:
    """Runs sweeps, and with them the moves of a plan. The plan never changes while a chain runs."""

    def __init__(self, sweep: Sweep, plan: Plan | None = None) -> None:
        self.sweep, self.transfers = sweep, Transfers(sweep)
        self.follow(plan)

    @cached_property
    def merge_split(self) -> MergeSplit:
        # Its kernels are slow to compile, and most plans have no use for them.
        return MergeSplit(self.sweep)

    def follow(self, plan: Plan | None) -> None:
        """Take up a plan or, without one, the rates of a chain that was not tuned."""
        self.plan = plan = plan or make_plan(UNTUNED)
        self.rates = Rates(*plan["rates"].tolist())
        atlas = {n.removeprefix("atlas."): a for n, a in plan.items() if n.startswith("atlas.")}
        self.jumps = Jumps(self.sweep, atlas) if atlas else None

    def run(self, sweeps: int = 1) -> None:
        """Update everything. The membership's `log_lik` is current afterwards."""
        sweep, rates, chance = self.sweep, self.rates, self.sweep.stream.rng.random
        for number in range(1, sweeps + 1):
            sweep.update_components()
            if chance() < rates.transfers:
                self.transfers.run()
            if rates.merge_splits and chance() < rates.merge_splits:
                self.merge_split.run()
            jumps = self.jumps if self.jumps and chance() < rates.jumps else None
            sweep.fill_table()
            sweep.membership.advance(scored=number == sweeps or jumps is not None)
            if jumps is not None:
                jumps.run()
