"""How a value is recorded: exactly, as a rating, or only up to a limit.

A recorded value stands for an interval of true values, which is a point if it is exact. A
recording is saved in a layout as its name followed by its numbers.
"""

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from ..errors import DataError
from ..ids import listing

# A variable with more values than this is not taken for a rating, unless its levels are stated.
MOST_LEVELS = 30
# Values that differ by less than this share are one: single precision keeps no more.
TOLERANCE = 1e-6


class Recording(ABC):
    """The rule by which true values become recorded ones."""

    name: ClassVar[str]
    has_intervals: ClassVar[bool] = True
    # Whether the recorded numbers are amounts, of which a logarithm makes sense.
    is_amount: ClassVar[bool] = True

    @abstractmethod
    def bounds(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ends of each value's interval. Those of NaN mean nothing."""

    @abstractmethod
    def record(self, true: np.ndarray) -> np.ndarray:
        """What would be recorded of true values."""

    @abstractmethod
    def fault(self, values: np.ndarray) -> str:
        """Why some values cannot have been recorded so, with a remedy. Empty if all can."""

    @abstractmethod
    def saved(self) -> tuple[Any, ...]: ...

    @classmethod
    def from_saved(cls, *fields: Any) -> Self:
        return cls(*fields)

    def in_words(self) -> str:
        return self.name

    def fitted(self, values: np.ndarray) -> "Recording":
        """The recording with all that it leaves to the data, which has no NaN."""
        return self

    def _impossible(self, values: np.ndarray) -> np.ndarray:
        """The values that this rule would never record."""
        return values[~np.isclose(values, self.record(values), TOLERANCE, 0, equal_nan=True)]


class Exact(Recording):
    name, has_intervals = "exact", False

    def bounds(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return values, values

    def record(self, true: np.ndarray) -> np.ndarray:
        return true

    def fault(self, values: np.ndarray) -> str:
        return ""

    def saved(self) -> tuple[Any, ...]:
        return (self.name,)


@dataclass(frozen=True)
class Censored(Recording):
    """A variable that cannot be measured below or above a limit. Pass it in `observed_as=`.

    A value at a limit means "this, or beyond". Write the limit itself into those cells.

    Parameters
    ----------
    lower, upper : float, optional
        The limits, on the data's own scale. Give one or both.

    Examples
    --------
    >>> import kronmix as km
    >>> km.Censored(lower=0.3)
    Censored(lower=0.3, upper=None)
    """

    lower: float | None = None
    upper: float | None = None

    name = "censored"

    def __post_init__(self) -> None:
        given = [limit for limit in (self.lower, self.upper) if limit is not None]
        if not given or not all(map(_is_finite, given)) or given != sorted(set(given)):
            raise DataError(
                f"Censored(lower={self.lower!r}, upper={self.upper!r}) cannot be used. Give a "
                "finite lower limit, an upper one, or both with lower < upper."
            )

    @property
    def _limits(self) -> tuple[float, float]:
        return (
            -math.inf if self.lower is None else float(self.lower),
            math.inf if self.upper is None else float(self.upper),
        )

    def bounds(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        low, high = (np.isclose(values, limit, TOLERANCE, 0) for limit in self._limits)
        ends = np.where(low, self._limits[0], np.where(high, self._limits[1], values))
        return np.where(low, -np.inf, ends), np.where(high, np.inf, ends)

    def record(self, true: np.ndarray) -> np.ndarray:
        return np.clip(true, *self._limits)

    def fault(self, values: np.ndarray) -> str:
        beyond = self._impossible(values)
        if not len(beyond):
            return ""
        return (
            f"has {len(beyond):,} value(s) beyond its limit in {self}, such as {beyond[0]:g}. "
            "Write the limit itself into the censored cells, as with clip, or correct the limit."
        )

    def in_words(self) -> str:
        sides = zip(("below", "above"), (self.lower, self.upper), strict=True)
        return "censored " + " and ".join(f"{side} {at:g}" for side, at in sides if at is not None)

    def saved(self) -> tuple[Any, ...]:
        return (self.name, *(None if math.isinf(limit) else limit for limit in self._limits))


@dataclass(frozen=True)
class Ordinal(Recording):
    """A rating with the levels of your choice. Pass it in `observed_as=`.

    A rating stands for all latent values that are nearer to it than to another level. The string
    "ordinal" is the same as `Ordinal()`.

    Parameters
    ----------
    levels : sequence of numbers, optional
        All possible ratings, in rising order. By default, those from the lowest to the highest
        that occur. State them if nobody chose an end of the scale.

    Examples
    --------
    >>> import kronmix as km
    >>> km.Ordinal(range(1, 6))
    Ordinal(levels=(1.0, 2.0, 3.0, 4.0, 5.0))
    """

    levels: Sequence[float] | None = None

    name, is_amount = "ordinal", False

    def __post_init__(self) -> None:
        if self.levels is None:
            return
        levels = list(self.levels) if np.iterable(self.levels) else []
        if len(levels) < 2 or not all(map(_is_finite, levels)) or (np.diff(levels) <= 0).any():
            raise DataError(
                f"levels={self.levels!r} cannot be used. Give two or more numbers in rising order."
            )
        object.__setattr__(self, "levels", tuple(map(float, levels)))

    @property
    def thresholds(self) -> np.ndarray:
        """The ends of the levels' intervals, from -inf to inf."""
        levels = np.array(self.levels)
        return np.concatenate([[-np.inf], (levels[1:] + levels[:-1]) / 2, [np.inf]])

    def _positions(self, values: np.ndarray) -> np.ndarray:
        return self.thresholds[1:-1].searchsorted(values)

    def bounds(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        positions = self._positions(values)
        return self.thresholds[positions], self.thresholds[positions + 1]

    def record(self, true: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(true), np.nan, np.array(self.levels)[self._positions(true)])

    def fault(self, values: np.ndarray) -> str:
        strange = self._impossible(values)
        if not len(strange):
            return ""
        return (
            f"holds {_numbers(np.unique(strange))}, outside its levels {_numbers(self.levels)}. "
            "Correct those cells or make them NaN, state all levels with km.Ordinal(levels), or "
            'give the variable as "exact" in observed_as.'
        )

    def fitted(self, values: np.ndarray) -> Recording:
        if self.levels is not None:
            return self
        seen = np.unique(values)
        if len(seen) > MOST_LEVELS:
            raise DataError(
                f"has {len(seen):,} different values, too many for a rating. Leave it exact, or "
                "state its levels with km.Ordinal(levels)."
            )
        # Levels that nobody chose still lie between the others, if the scale has even steps.
        steps = (seen - seen[0]) / np.diff(seen).min()
        if steps[-1] < MOST_LEVELS and np.allclose(steps, steps.round()):
            every = np.arange(steps[-1].round() + 1)
            seen = np.interp(every, steps.round(), seen)
        return Ordinal(seen.tolist())

    def in_words(self) -> str:
        return f"ordinal, with the levels {_numbers(self.levels)}"

    def saved(self) -> tuple[Any, ...]:
        return (self.name, *(self.levels or ()))

    @classmethod
    def from_saved(cls, *fields: Any) -> Self:
        return cls(fields)


class Binary(Ordinal):
    """A rating of two levels."""

    def fitted(self, values: np.ndarray) -> Recording:
        if len(seen := np.unique(values)) != 2:
            raise DataError(
                f"is given as binary, but holds {_numbers(seen)}. Correct it, or give it as "
                '"ordinal".'
            )
        return Ordinal(seen.tolist())


RECORDINGS: dict[str, type[Recording]] = {"exact": Exact, "censored": Censored, "ordinal": Ordinal}
# What a user may write in `observed_as`.
BY_WORD: dict[str, Recording] = {"exact": Exact(), "ordinal": Ordinal(), "binary": Binary()}


def _is_finite(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def _numbers(values: Any) -> str:
    return listing(int(value) if value % 1 == 0 else float(value) for value in values)
