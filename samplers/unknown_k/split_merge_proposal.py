"""A proposal for the parameters of a few clusters, given their units.

It starts from a launch state that depends on the units but not on these clusters' current
parameters, and makes one scan whose density is known (Jain and Neal 2007, Bayesian Analysis 2).
Precisions are drawn as if the means were integrated out. Means and hyper-matrices come last.
"""

import numpy as np

from ...kernels.runtime.compiled import bind, bind_leading
from ...kernels.runtime.lanes import aligned
from ...kernels.runtime.units import Units
from ...kernels.unknown_k.split_merge import score_shifts, shift_scales
from ...kernels.unknown_k.split_merge_hyper import Bystanders, fit_prior, weigh_hyper
from ..gibbs.components import Components, WaveState
from ..gibbs.forms import BirthDeathSampler
from .population import Component, Population, varying_modes

LAUNCH_SCANS = 2


class Singular(Exception):
    """A proposed precision is singular to working precision, and the move is given up."""


def _require(regular: bool) -> None:
    if not regular:
        raise Singular


class _Mode:
    """The kernels of one mode that is proposed, bound to their arrays."""

    def __init__(
        self,
        own: Components,
        sampler: BirthDeathSampler,
        last: BirthDeathSampler,
        counts: np.ndarray,
        goal: np.ndarray,
    ) -> None:
        handle, normals, k = own.stream.handle, own.normals, len(counts)
        factor, carrier, size = sampler.factor, last.factor, sampler.size
        self.own, self.factor, self.series_per_unit = own, factor, own.cluster_set.n_cells // size
        self.others = others = Bystanders(np.zeros(1), factor.hyper_rate.copy())
        self.fit_prior = bind_leading(fit_prior, factor, others, own.work, True)
        self.assemble, self.draw_blocks = sampler.bind_assemble(), sampler.bind_block_draw()
        self.propose_own = sampler.bind_proposal(carrier)
        self.rows = {v: array for v, array in sampler.own_arrays().items() if v.by_cluster}
        self.shifts = factor.scaled and factor is not carrier and factor.shared == carrier.shared
        if self.shifts:
            plan = np.zeros((1 if factor.shared else k, 4))
            arrays = (factor, carrier, normals, counts, goal, plan)
            shift = bind_leading(shift_scales, handle, *arrays, True)
            self.shift = sampler.after_rescaling(last.after_rescaling(shift))
            self.score_shifts = bind(score_shifts, factor, normals, plan)
        if factor.hyper_df:
            self.weigh_hyper = bind_leading(weigh_hyper, handle, factor, others, own.work, True)

    def gather(self) -> None:
        self.own.gather(self.factor.mode)
        # About their own average, n units vary as n - 1 would about the mean.
        series = self.own.mode_scatter.series
        for c, count in enumerate(series.tolist()):
            series[c] = max(count - self.series_per_unit, 0.0)


class Proposal:
    """Parameters for the k clusters that `labels` marks, on data without gaps.

    With `shared`, the factors that clusters share are proposed too. There must be no others then.

    Attributes
    ----------
    labels : (units,) to be set by the caller, with -1 for the units that take no part.
    table : (k, padded units) log densities.
    counts : (k,) how many units the means were last centred on.
    """

    def __init__(self, population: Population, k: int, units: Units, shared: bool) -> None:
        self.population, self.k, width = population, k, len(units.seen)
        self.table, self.counts = aligned(k, width), np.zeros(k)
        wave = WaveState(units, units.blocks, self.table, np.full(width, -1))
        self.labels = wave.labels[: units.n_units]
        self.components = own = population.spare(k, wave)
        free = [one for one in varying_modes(own) if shared or not one.factor.shared]
        scaled = sorted((m for m in free if m.factor.scaled), key=lambda m: not m.factor.shared)
        # The carrier, the last mode with a scale, is drawn last.
        order = [*scaled[:-1], *(m for m in free if not m.factor.scaled), *scaled[-1:]]
        self._goal = own.normals.roots.copy()
        self._modes = [_Mode(own, m, order[-1], self.counts, self._goal) for m in order]
        self._shared = [m.bind_assemble() for m in own.modes if m.factor.shared and not shared]
        self._launch = LAUNCH_SCANS * (len(order) > 1 or any(m.factor.hyper_df for m in order))

    def condition(self, bystanders: list[int]) -> None:
        """Take in the shared factors, and the clusters that are to stay as they are."""
        current = self.population.sweep.components[0].factors
        self.population.copy_shared_to(self.components)
        for assemble_shared in self._shared:
            _require(assemble_shared())
        for mode in self._modes:
            factor = current[mode.factor.mode]
            if factor.hyper_df:
                mode.others.df[0] = factor.hyper_df + len(bystanders) * factor.df[0]
                mode.others.rate[:] = factor.hyper_rate + factor.value[bystanders].sum(axis=0)

    def restart(self) -> None:
        """Put the precisions at their prior's centre, and the means at their units' average.

        Every launch begins here. One that went on from the current parameters would not be exact.
        """
        for mode in self._modes:
            _require(mode.fit_prior(True) and mode.assemble())
        self.components.normals.means[:] = self.components.mean_prior.location
        self.centre()

    def centre(self) -> None:
        """Put the means at their units' average."""
        own = self.components
        own.gather(0)
        self.counts[:] = own.moments.counts
        own.normals.means[:] += own.moments.sums / (self.counts[:, None] + 1e-300)

    def scan(self) -> None:
        """Draw the precisions of all modes in turn, and fit the hyper-matrices to them."""
        for mode in self._modes:
            if mode.shifts:
                _require(mode.shift(True))
            mode.gather()
            if mode.propose_own:
                mode.propose_own(True)
            _require(mode.draw_blocks() and mode.fit_prior(False))

    def weigh(self, given: list[int] | None = None) -> float:
        """Draw the parameters, or take those of the population's clusters `given`.

        Returns log(prior x likelihood / proposal), an estimate of the log marginal likelihood.
        """
        own, current, draw = self.components, self.population.sweep.components[0], given is None
        if given is not None:
            self._goal[:] = current.normals.roots[:, given]
        self.restart()
        for _ in range(self._launch):
            self.scan()
        result = -self._last_scan(given)
        for mode in self._modes:
            if mode.factor.hyper_df:
                if not draw:
                    mode.factor.hyper[:] = current.factors[mode.factor.mode].hyper
                result += mode.weigh_hyper(draw)

        centres = own.normals.means.copy()
        own.moments.sums[:] = 0.0
        if given is None:
            own.draw_means()
        else:
            own.normals.means[:] = current.normals.means[given]
        own.moments.sums[:] = self.counts[:, None] * (centres - own.normals.means)
        result -= own.score_means()

        own.fill_table()
        members = np.flatnonzero(self.labels >= 0)
        return result + self.table[self.labels[members], members].sum() + own.log_prior()

    def _last_scan(self, given: list[int] | None) -> float:
        """Draw or set the precisions. Returns the log density of doing so."""
        current, result = self.population.sweep.components[0].modes, 0.0
        for mode in self._modes:
            if mode.shifts:
                _require(mode.shift(given is None))
        for mode in self._modes:
            factor = mode.factor
            mode.gather()
            if given is not None:
                rows = [0] if factor.shared else given
                factor.value[:] = current[factor.mode].factor.value[rows]
                for variable, array in mode.rows.items():
                    array[:] = current[factor.mode].own_arrays()[variable][rows]
            if mode.propose_own:
                result += mode.propose_own(given is None)
            _require(mode.draw_blocks() if given is None else mode.assemble())
            result += self.components.score_precisions(factor.mode)
        return result + sum(mode.score_shifts() for mode in self._modes if mode.shifts)

    def adopt(self) -> list[Component]:
        """Give the population what the clusters have in common. Returns the clusters, as views."""
        views = dict(self.components.variables)
        for name in views.keys() - self.population.own:
            self.population.sweep.variables[name][...] = views.pop(name)
        return [{n: v[c] for n, v in views.items()} for c in range(self.k)]
