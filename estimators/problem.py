"""Everything about a fit that does not depend on the candidate."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..data.covariates.design import NO_DESIGNS, Designs
from ..data.measurement.scheme import Measurement
from ..data.scales import cell_centre, sample_units, variable_spread
from ..data.schema.patterns import Patterned
from ..data.schema.trends import Trend
from ..kernels.em.loop import Observed
from ..kernels.normal.tables import uniform_log_density
from ..kernels.runtime.units import pack
from .candidates import Candidate

SCALE_UNITS = 20_000
# A spline's starts are compared with so many terms.
FIRST_TERMS = 5
# The rough seconds that Python adds to an iteration, for each part of a linked model.
LINK_OVERHEAD = 6e-5


class Linking(NamedTuple):
    """What ties the labels together, where they are not independent draws from one set of weights.

    A problem then has a row for each unit at each wave, wave after wave.
    """

    n_waves: int = 1
    shared_clusters: bool = True
    shared_transitions: bool = False
    designs: Designs = NO_DESIGNS

    @property
    def n_cluster_sets(self) -> int:
        return 1 if self.shared_clusters else self.n_waves

    @property
    def n_matrices(self) -> int:
        return min(self.n_waves - 1, 1) if self.shared_transitions else self.n_waves - 1

    def n_parameters(self, components: int) -> int:
        """Of the weights and the transitions."""
        first, moving = (1 if design is None else design.shape[-1] for design in self.designs)
        return (components - 1) * (first + self.n_matrices * components * moving)


@dataclass(frozen=True, eq=False)
class Problem:
    """Data, and what is known of it.

    Attributes
    ----------
    values : (unit, *modes), NaN in gaps. They are transformed, if there is a `measurement`.
    centre, spread : where each cell lies, and how widely each variable varies.
    known : each unit's cluster, or -1.
    bounds : the box of a uniform deviant component; empty if there is none.
    basis : rows that span the means along the first mode; none if the means are free.
    spline : all rows of a spline's basis, of which `basis` is the first few.
    times : by mode, the times of its entries; none where they count as even steps.
    linking : any covariates and waves.
    has_tails : whether the clusters are t.
    measurement, recorded, powers : the transforms, if any; their input; and the learned powers.
    """

    values: np.ndarray
    centre: np.ndarray
    spread: np.ndarray
    known: np.ndarray
    bounds: Sequence[Sequence[float]] = ()
    basis: np.ndarray = field(default_factory=lambda: np.zeros((0, 1)))
    has_tails: bool = False
    measurement: Measurement | None = None
    recorded: np.ndarray | None = None
    powers: np.ndarray = field(default_factory=lambda: np.zeros(0))
    spline: np.ndarray | None = None
    times: Sequence[Sequence[float]] = ()
    linking: Linking | None = None

    @classmethod
    def of(
        cls,
        values: np.ndarray,
        known: np.ndarray | None = None,
        measurement: Measurement | None = None,
        **more: Any,
    ) -> "Problem":
        """A problem whose scales come from the data, at the pilot powers."""
        if measurement is not None and measurement.is_transformed:
            more |= {"measurement": measurement, "recorded": values, "powers": measurement.pilots}
            values = measurement.forward(values, measurement.pilots)
        known = np.full(len(values), -1) if known is None else np.asarray(known)
        # With gaps, a sample could miss a variable that is seldom observed.
        sample = values if np.isnan(values).any() else sample_units(values, SCALE_UNITS)
        return cls(values, cell_centre(sample), variable_spread(sample), known, **more)

    def subset(self, units: np.ndarray) -> "Problem":
        """Some of the units, on the scales of all."""
        recorded = None if self.recorded is None else self.recorded[units]
        return replace(self, values=self.values[units], known=self.known[units], recorded=recorded)

    def resampled(self, units: np.ndarray) -> "Problem":
        """Like `subset`, for whole units with all their waves and covariates."""
        if self.linking is None:
            return self.subset(units)
        rows = np.arange(len(self.values)).reshape(self.linking.n_waves, -1)[:, units]
        linking = self.linking._replace(designs=self.linking.designs.take(units))
        return replace(self.subset(rows.ravel()), linking=linking)

    def with_trend(self, trend: Trend) -> "Problem":
        """The same units, with means that follow a trend."""
        basis = trend.basis(self.mode_times[0])
        if trend.is_smoothed:
            return replace(self, basis=basis[:FIRST_TERMS], spline=basis)
        return replace(self, basis=basis, spline=None)

    def with_terms(self, count: int) -> "Problem":
        """The same units, with so many terms if the means are splines."""
        if self.spline is None or count == len(self.basis):
            return self
        return replace(self, basis=self.spline[:count])

    @property
    def mode_times(self) -> list[np.ndarray]:
        """By mode, the times of its entries, or else their positions."""
        pairs = zip(self.times or [()] * len(self.shape), self.shape, strict=True)
        return [np.array(times or range(size), dtype=float) for times, size in pairs]

    @property
    def n_waves(self) -> int:
        return 1 if self.linking is None else self.linking.n_waves

    @property
    def n_seen(self) -> int:
        """The units with an observed cell, at any wave."""
        return int(self.seen.reshape(self.n_waves, -1).any(axis=0).sum())

    def n_parameters(self, candidate: Candidate, terms: int) -> int:
        """Of a candidate whose means have so many terms; zero for free ones."""
        linking, components = self.linking or Linking(), candidate.k + self.deviant
        whole = candidate.n_parameters(self.shape, terms, self.deviant, self.mode_times)
        clusters = whole - (components - 1) + candidate.k * self.has_tails
        shared = linking.n_parameters(components) + len(self.powers)
        return linking.n_cluster_sets * clusters + shared

    def at(self, powers: np.ndarray) -> "Problem":
        """The same units at other powers, on the same scales."""
        if self.measurement is None or np.array_equal(powers, self.powers):
            return self
        return replace(self, values=self.measurement.forward(self.recorded, powers), powers=powers)

    @cached_property
    def log_jacobian(self) -> np.ndarray:
        """(unit,) what turns a log density of `values` into one of the recorded data."""
        if self.measurement is None or self.recorded is None:
            return np.zeros(len(self.values))
        return self.measurement.log_jacobian(self.recorded, self.powers)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape[1:]

    @property
    def deviant(self) -> bool:
        return len(self.bounds) > 0

    @cached_property
    def observed(self) -> Observed:
        """The data as the kernels read it."""
        units = pack(self.values)
        labelled = np.flatnonzero(self.known >= 0)
        known = np.zeros((len(labelled), 3), dtype=np.int64)
        known[:, 1], known[:, 2] = labelled, self.known[labelled]
        noise = np.ones((len(self.shape), max(self.shape)))
        noise[-1, : self.shape[-1]] = self.spread**2
        present = np.arange(len(units.seen)) < len(self.values)
        return Observed(units.blocks, units.gaps, 1.0 * units.seen, 1.0 * present, known, noise)

    @cached_property
    def seen(self) -> np.ndarray:
        """(unit,) whether any cell is observed. The other units say nothing of any model."""
        return self.observed.seen[: len(self.values)] > 0

    @property
    def movable(self) -> np.ndarray:
        """(unit,) whether the data decide the unit's cluster."""
        return self.seen & (self.known < 0)

    @cached_property
    def deviant_log_density(self) -> np.ndarray:
        """Of `values`. The component is uniform on the data's own scale."""
        recorded = self.values if self.recorded is None else self.recorded
        return uniform_log_density(recorded, self.bounds) - self.log_jacobian

    @cached_property
    def standardised(self) -> np.ndarray:
        """(unit, cell) in spreads from the centre, and zero in gaps."""
        centre = self.centre
        if self.linking is not None and not self.linking.shared_clusters:
            by_wave = [cell_centre(part) for part in np.split(self.values, self.n_waves)]
            centre = np.repeat(by_wave, len(self.values) // self.n_waves, axis=0)
        scores = (self.values - centre) / self.spread
        return np.nan_to_num(scores.reshape(len(scores), -1), copy=False)

    def iteration_cost(self, candidate: Candidate) -> float:
        """Rough seconds per iteration. It is a formula, so no result depends on a clock."""
        k, bands = candidate.k, candidate.bands(self.shape)
        gaps, passes = self.observed.gaps, len(self.shape) + 1
        dense = self.observed.blocks.size * passes * (sum(bands) + 10) / 20
        counts = np.diff(gaps.start).astype(float)
        patterns = counts[gaps.members[gaps.patterns[:-1]]]
        sparse = passes * ((patterns**3 / 6 + 5 * patterns**2 + 50).sum() + (counts**2).sum())
        patterned = sum(
            15_000 + (1 if one.shared else k) * one.n_parameters(size) * (1500 + 15 * size**2)
            for one, size in zip(candidate.structures, self.shape, strict=True)
            if isinstance(one.form, Patterned)
        )
        clusters = k * (dense + sparse + sum(band**3 + 500 for band in bands))
        return 1e-9 * (clusters + patterned) + self._linking_cost(k)

    def _linking_cost(self, k: int) -> float:
        if (linking := self.linking) is None:
            return 0.0
        first, moving = (design is not None for design in linking.designs)
        parts = linking.n_cluster_sets + 2 * (first + k * linking.n_matrices * moving)
        return LINK_OVERHEAD * parts + 1e-8 * k * k * len(self.values) * (1 + first + 5 * moving)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        # The cached arrays are cheaper to make again than to send to a worker.
        return Problem, tuple(getattr(self, entry.name) for entry in fields(self))
