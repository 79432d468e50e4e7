"""How all variables of a model were measured. Arrays have the variables on their last axis."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from ..errors import DataError
from ..schema.layout import ClusterSet
from .recordings import RECORDINGS, Exact, Ordinal, Recording
from .transforms import TRANSFORMS, Identity, Power, Transform

# Rounds of stochastic EM by which the first latent values find each variable's place and spread.
STARTING_ROUNDS = 8


@dataclass(frozen=True)
class Measurement:
    """A latent value is transformed back, and then recorded.

    `powers` is always an array with an entry, or a last axis, for the variables in `learned`.
    """

    transforms: tuple[Transform, ...]
    recordings: tuple[Recording, ...]

    @classmethod
    def of(cls, cluster_set: ClusterSet) -> "Measurement":
        return _restored(cluster_set.transforms, cluster_set.recordings, cluster_set.shape[-1])

    @classmethod
    def plain(cls, n_variables: int) -> "Measurement":
        return _restored((), (), n_variables)

    def saved(self) -> dict[str, Any]:
        """The fields of a `ClusterSet`."""
        return {
            "transforms": tuple(one.saved() for one in self.transforms) * self.is_transformed,
            "recordings": tuple(one.saved() for one in self.recordings) * self.has_intervals,
        }

    @property
    def is_transformed(self) -> bool:
        return any(one != Identity() for one in self.transforms)

    @property
    def has_intervals(self) -> bool:
        return any(one.has_intervals for one in self.recordings)

    @property
    def is_plain(self) -> bool:
        return not (self.is_transformed or self.has_intervals)

    @property
    def changed(self) -> np.ndarray:
        """(variable,) whether the recorded values are not the latent ones."""
        pairs = zip(self.transforms, self.recordings, strict=True)
        return np.array([one != Identity() or other.has_intervals for one, other in pairs])

    @property
    def learned(self) -> dict[int, Power]:
        """The transforms that have a power, by the position of their variable."""
        return {at: one for at, one in enumerate(self.transforms) if isinstance(one, Power)}

    @property
    def ratings(self) -> dict[int, Ordinal]:
        return {at: one for at, one in enumerate(self.recordings) if isinstance(one, Ordinal)}

    @property
    def pilots(self) -> np.ndarray:
        """The powers at which chains and EM begin."""
        return np.array([one.pilot for one in self.learned.values()])

    def all_powers(self, powers: np.ndarray) -> np.ndarray:
        """(..., variable), with zero for a logarithm and one for no transform."""
        result = np.tile([one.fixed_power for one in self.transforms], (*powers.shape[:-1], 1))
        result[..., list(self.learned)] = powers
        return result

    def check(self, values: np.ndarray, names: Iterable[Any]) -> None:
        """Refuse values that cannot have been measured so."""
        for at, name in enumerate(list(names)):
            own = values[..., at]
            fault = self.recordings[at].fault(own)
            if not fault and self.transforms[at].needs_positive and (own <= 0).any():
                fault = (
                    f"has {(own <= 0).sum():,} value(s) of zero or less, such as "
                    f"{own[own <= 0][0]:g}, which have no logarithm and no Box-Cox power. Fit with "
                    'transform="power" on data that has such values, add a constant, or give a '
                    "detection limit with km.Censored."
                )
            if fault:
                raise DataError(f"The variable {name!r} {fault}")

    def _each(self, values: Any, powers: Any) -> Iterator[tuple[Transform, Any, Any]]:
        numbers = {at: number for number, at in enumerate(self.learned)}
        for at, transform in enumerate(self.transforms):
            yield transform, values[..., at], powers[..., numbers[at]] if at in numbers else None

    def forward(self, values: Any, powers: Any, xp: Any = np) -> Any:
        """The values on the latent scale, as if all were exact."""
        if not self.is_transformed:
            return values
        parts = [one.forward(own, power, xp) for one, own, power in self._each(values, powers)]
        return xp.stack(parts, -1)

    def log_slopes(self, values: Any, powers: Any, xp: Any = np) -> Any:
        """Each cell's term of the log Jacobian, which counts only where the cell is exact."""
        parts = [one.log_slope(own, power, xp) for one, own, power in self._each(values, powers)]
        return xp.stack(parts, -1)

    def log_jacobian(self, values: np.ndarray, powers: np.ndarray) -> np.ndarray:
        """(unit,) what makes a density of latent values one of the recorded values."""
        terms = np.where(self.exact(values), self.log_slopes(values, powers), 0.0)
        return terms.reshape(len(values), -1).sum(axis=1)

    def backward(self, latent: np.ndarray, powers: np.ndarray) -> np.ndarray:
        """Latent values on the data's own scale, before they are rounded or cut off."""
        return np.stack([one.backward(*its) for one, *its in self._each(latent, powers)], -1)

    def record(self, true: np.ndarray) -> np.ndarray:
        """What would be recorded of values on the data's own scale."""
        return self._by_recording(true, lambda one, own: one.record(own))

    def as_recorded(
        self, latent: np.ndarray, variables: np.ndarray, powers: np.ndarray
    ) -> np.ndarray:
        """What would be recorded of single latent values (cell,) of these variables."""
        result, by_variable = latent.copy(), dict(zip(self.learned, powers, strict=True))
        for at in np.flatnonzero(self.changed).tolist():
            true = self.transforms[at].backward(latent[variables == at], by_variable.get(at))
            result[variables == at] = self.recordings[at].record(true)
        return result

    def _by_recording(self, values: np.ndarray, apply: Callable[..., Any]) -> np.ndarray:
        parts = [apply(one, values[..., at]) for at, one in enumerate(self.recordings)]
        return np.stack(parts, axis=-1)

    def in_interval(self, values: np.ndarray) -> np.ndarray:
        """Whether each cell is observed, but known only to lie in an interval."""
        wide = self._by_recording(values, lambda one, own: np.less(*one.bounds(own)))
        return wide & ~np.isnan(values)

    def exact(self, values: np.ndarray) -> np.ndarray:
        return ~np.isnan(values) & ~self.in_interval(values)

    def bounds(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ends of each cell's latent interval: infinite if missing, and zero if exact."""
        ends = self._by_recording(values, lambda one, own: one.bounds(own))
        wide, missing = self.in_interval(values), np.isnan(values)
        # Variables that have intervals learn no power, so any will do.
        latent = self.forward(np.where(np.isfinite(ends), ends, 1.0), self.pilots)
        ends = np.where(wide, np.where(np.isfinite(ends), latent, ends), 0.0)
        return np.where(missing, -np.inf, ends[0]), np.where(missing, np.inf, ends[1])

    def first_latent(self, values: np.ndarray) -> np.ndarray:
        """Latent values to start from and to set default priors by, with NaN in the gaps.

        Interval cells are drawn, with a fixed seed, from one normal for each variable.
        """
        latent = self.forward(values, self.pilots)
        if not self.has_intervals:
            return latent
        latent, wide, bounds = latent.copy(), self.in_interval(values), self.bounds(values)
        rng = np.random.default_rng(0)
        for at in np.flatnonzero(wide.reshape(-1, wide.shape[-1]).any(axis=0)):
            own, chosen = latent[..., at], wide[..., at]
            ends, chances = np.array([b[..., at][chosen] for b in bounds]), rng.random(chosen.sum())
            for _ in range(STARTING_ROUNDS):
                centre, spread = np.nanmean(own), np.nanstd(own) or 1.0
                low, high = special.ndtr((ends - centre) / spread)
                scores = special.ndtri(np.clip(low + chances * (high - low), 1e-12, 1 - 1e-12))
                own[chosen] = np.clip(centre + spread * scores, *ends)
        return latent


@cache
def _restored(transforms: tuple[Any, ...], recordings: tuple[Any, ...], count: int) -> Measurement:
    for rows, known in ((transforms, TRANSFORMS), (recordings, RECORDINGS)):
        if unknown := {row[0] for row in rows} - known.keys():
            raise DataError(
                f"The saved model uses {', '.join(sorted(unknown))}, which needs a newer kronmix. "
                "Upgrade kronmix."
            )
    return Measurement(
        tuple(TRANSFORMS[name](*fields) for name, *fields in transforms) or (Identity(),) * count,
        tuple(RECORDINGS[name].from_saved(*rest) for name, *rest in recordings)
        or (Exact(),) * count,
    )
