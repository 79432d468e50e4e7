"""When the entries of a mode were observed."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .errors import DataError, warn
from .ids import listing
from .schema.structures import Structure
from .schema.trends import Trend

SECONDS_A_DAY = 86_400


def steps_along(index: pd.Index) -> np.ndarray | None:
    """Distances between neighbouring numbers, or days between dates; None for other labels."""
    if index.inferred_type == "string":
        numbers = pd.to_numeric(index, errors="coerce")
        if numbers.hasnans:
            index = pd.to_datetime(index, errors="coerce", format="ISO8601", utc=True)
        else:
            index = numbers
    if index.hasnans:
        return None
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return np.asarray((index[1:] - index[:-1]).total_seconds()) / SECONDS_A_DAY
    if not pd.api.types.is_numeric_dtype(index):
        return None
    steps = np.diff(index.to_numpy(float))
    return steps.astype(np.int64) if (steps % 1 == 0).all() else steps


def is_even(steps: np.ndarray) -> bool:
    """Whether steps are equal, as calendar months are, also as rounded fractions of a year."""
    if len(steps) < 2:
        return True
    slack = 0 if steps.dtype.kind == "i" else 0.13
    return bool(np.abs(steps - np.median(steps)).max() <= slack * np.abs(np.median(steps)))


def times_along(index: pd.Index, in_order: bool = False) -> tuple[float, ...]:
    """The time since the earliest entry. Labels that are no numbers or dates count as even steps.

    With `in_order`, the times must rise or fall throughout.
    """
    steps = steps_along(index)
    if steps is None:
        _warn_of_numbers_in(index)
        steps = np.ones(len(index) - 1)
    times = np.cumsum([0.0, *steps])
    turns = (steps > 0).any() and (steps < 0).any()
    if len(np.unique(times)) < len(times) or (in_order and turns):
        raise DataError(
            f"The values of {index.name!r} are not distinct times in order: "
            f"{listing(index.astype(str))}. Sort them, as in data.sortby({index.name!r})."
        )
    return tuple((times - times.min()).tolist())


def mode_times(
    indexes: Sequence[pd.Index], models: Sequence[Sequence[Structure]], trend: Trend
) -> tuple[tuple[float, ...], ...]:
    """By mode, the times that the trend or some model's covariance follows; none if none does."""
    times = []
    for mode, index in enumerate(indexes):
        decays = any(model[mode].form.needs_times for model in models)
        has_slope = mode == 0 and trend.n_polynomial > 1
        times.append(times_along(index, in_order=decays) if decays or has_slope else ())
    return tuple(times) if any(times) else ()


def _warn_of_numbers_in(index: pd.Index) -> None:
    """Labels such as "week 2", "week 4" and "week 12" suggest other times than even steps."""
    found = [re.findall(r"\d+(?:\.\d+)?", str(label)) for label in index]
    numbers = [float(one[0]) for one in found if len(one) == 1]
    if len(numbers) > 2 and np.ptp(np.diff(numbers)) > 0:
        warn(
            f"The labels of {index.name!r} are text ({listing(index.astype(str))}), so they count "
            f"as one step apart. To use real times, give data.assign_coords({index.name}=[...])."
        )
