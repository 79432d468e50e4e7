"""Everything about a fit that does not depend on the candidate."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..data.measurement.scheme import Measurement
from ..data.scales import cell_centre, sample_units, variable_spread
from ..kernels.em.loop import Observed
from ..kernels.normal.tables import uniform_log_density
from ..kernels.runtime.units import pack
from .candidates import Candidate

SCALE_UNITS = 20_000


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
        scores = (self.values - self.centre) / self.spread
        return np.nan_to_num(scores.reshape(len(scores), -1), copy=False)

    def iteration_cost(self, candidate: Candidate) -> float:
        """Rough seconds per iteration. It is a formula, so no result depends on a clock."""
        k, bands = candidate.k, candidate.bands(self.shape)
        gaps, passes = self.observed.gaps, len(self.shape) + 1
        dense = self.observed.blocks.size * passes * (sum(bands) + 10) / 20
        counts = np.diff(gaps.start).astype(float)
        patterns = counts[gaps.members[gaps.patterns[:-1]]]
        sparse = passes * ((patterns**3 / 6 + 5 * patterns**2 + 50).sum() + (counts**2).sum())
        return 1e-9 * k * (dense + sparse + sum(band**3 + 500 for band in bands))

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        # The cached arrays are cheaper to make again than to send to a worker.
        return Problem, tuple(getattr(self, entry.name) for entry in fields(self))
