"""Jumps between solutions (Pompe, Holmes and Łatuszyński 2020, Annals of Statistics 48).

A jump reads the parameters on the chart of the solution that the labels belong to, and proposes
the point with the same coordinates on another solution's chart. Labels and missing cells are summed
out of the Metropolis-Hastings ratio. The new labels are then drawn from their conditional, and the
jump stands only if they belong to the solution aimed at, so that the way back is the same move.
"""

import math

import numpy as np

from ...data.errors import DataError
from ..gibbs.sweep import Sweep
from .charts import Chart, pieces_of
from .coordinates import Frame, Values
from .regions import Place, Regions


class Jumps:
    """The move, for an atlas: arrays that have a row for each solution.

    The atlas holds the arrays of the charts, the `shares` that `Regions` takes, the chance of
    aiming at each solution in `aims`, and on a map each solution's mean `logits`.
    """

    def __init__(self, sweep: Sweep, atlas: Frame) -> None:
        self.sweep, self.atlas, self.aims = sweep, atlas, atlas["aims"]
        self.regions, pieces = Regions(sweep.mixture, atlas["shares"]), pieces_of(sweep)
        self.charts = [
            Chart(pieces, {name: rows[number] for name, rows in atlas.items()})
            for number in range(len(self.aims))
        ]
        self._ends = np.cumsum(self.aims)[:-1]

    def run(self) -> bool:
        """Try a jump just after a scored draw of the labels. Returns whether it was made."""
        sweep, membership = self.sweep, self.sweep.membership
        target = int(self._ends.searchsorted(sweep.stream.rng.random(), side="right"))
        here = self.regions.locate(membership.labels)
        if target == here.solution:
            return False
        before, log_lik = sweep.values(), membership.log_lik.copy()
        try:
            with np.errstate(all="ignore"):
                made = self._attempt(before, here, here._replace(solution=target))
        except (np.linalg.LinAlgError, DataError):  # a point off the chart, or a singular one
            made = False
        if not made:
            sweep.load(before)
            membership.log_lik[:] = log_lik
        return made

    def _attempt(self, before: Values, here: Place, there: Place) -> bool:
        sweep, membership = self.sweep, self.sweep.membership
        proposal, log_ratio = self.propose(before, here, there)
        log_ratio -= sweep.log_prior() + membership.log_lik.sum()
        sweep.load(proposal)
        log_ratio += sweep.log_prior()
        if not math.isfinite(log_ratio):
            return False
        sweep.allocate()
        log_ratio += membership.log_lik.sum()
        accepted = -sweep.stream.rng.standard_exponential() < log_ratio
        return accepted and self.regions.locate(membership.labels) == there

    def propose(self, values: Values, here: Place, there: Place) -> tuple[Values, float]:
        """The proposed variables, and the log of the Jacobian times the odds of aiming back."""
        source, target, dims = here.solution, there.solution, self.sweep.dims
        ordered = self.regions.renumbered(values, dims, here)
        point, log_before = self.charts[source].forward(ordered)
        proposal, log_after = self.charts[target].backward(point)
        if "logits" in self.atlas:
            shift = self.atlas["logits"][target] - self.atlas["logits"][source]
            proposal |= self.sweep.membership.shifted(ordered, shift)
        log_ratio = log_after - log_before + math.log(self.aims[source] / self.aims[target])
        return self.regions.renumbered(proposal, dims, there, back=True), log_ratio
