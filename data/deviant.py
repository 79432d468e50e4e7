"""The `deviant=` argument, and the box of a uniform deviant component."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from .checks import check_count
from .errors import DataError
from .ids import listing, locate
from .scales import variable_range
from .schema.families import DEVIANTS

Range = tuple[float, float]
Bounds = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Uniform:
    """A deviant component that is uniform on a box of your choice.

    Pass it as `deviant=`. The string "uniform" is the same as `Uniform()`, whose box is each
    variable's observed range.

    Parameters
    ----------
    ranges : (low, high), or a sequence or a mapping by name with one such pair per variable
        The limits of the box. All data must lie within them.
    levels : int, or a sequence or a mapping by name with one int per variable
        For ratings: the number of levels, one apart. The box starts half a level below the
        lowest observed value. Give `ranges` or `levels`, not both.

    Examples
    --------
    >>> import kronmix as km
    >>> km.Uniform(levels=5)
    Uniform(ranges=None, levels=5)
    >>> box = km.Uniform(ranges={"age": (0, 110), "score": (0, 100)})
    """

    ranges: Range | Sequence[Range] | Mapping[Any, Range] | None = None
    levels: int | Sequence[int] | Mapping[Any, int] | None = None

    def __post_init__(self) -> None:
        if self.ranges is not None and self.levels is not None:
            raise DataError("Uniform was given both ranges and levels. Give one of them.")


def parse_deviant(
    deviant: Any, data: xr.DataArray
) -> tuple[Literal["uniform", "normal"] | None, Bounds]:
    """The kind of deviant component and, if uniform, the lower and upper limits of each cell."""
    if deviant is None:
        return None, ()
    if isinstance(deviant, str) and deviant == "normal":
        return "normal", ()
    if isinstance(deviant, str) and deviant == "uniform":
        deviant = Uniform()
    if not isinstance(deviant, Uniform):
        raise DataError(
            f"deviant={deviant!r} is not known. Use None, 'uniform', 'normal' or Uniform(...)."
        )
    limits = _box(deviant, data)
    return "uniform", tuple(
        tuple(np.broadcast_to(side, data.shape[1:]).ravel().tolist()) for side in limits
    )


def interval_refusal(deviant: Any, data: xr.DataArray) -> str:
    """Why this deviant component cannot go with ratings or limits. Empty if it can."""
    kind = parse_deviant(deviant, data)[0]
    return "" if kind is None else DEVIANTS[kind].interval_refusal


def _box(deviant: Uniform, data: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    names = data.get_index(data.dims[-1])
    low, high = lowest, highest = variable_range(data.values)
    if deviant.ranges is not None:
        pairs = _per_variable(deviant.ranges, names, "ranges", depth=1)
        low, high = np.array([_pair(pair) for pair in pairs]).T
    elif deviant.levels is not None:
        counts = _per_variable(deviant.levels, names, "levels", depth=0)
        low = lowest - 0.5
        high = low + [check_count("levels", count, minimum=2) for count in counts]
    flat = ~(high > low)
    if flat.any():
        raise DataError(
            f"The variable(s) {listing(names[flat])} have no observed range for a uniform deviant "
            "component. Leave them out, or give deviant=Uniform(ranges=...)."
        )
    outside = np.flatnonzero((lowest < low) | (highest > high))
    if len(outside):
        at = outside[0]
        raise DataError(
            f"The variable(s) {listing(names[outside])} lie outside the deviant component's box: "
            f"the first runs from {lowest[at]:g} to {highest[at]:g}, its box from {low[at]:g} to "
            f"{high[at]:g}. Give wider ranges or more levels."
        )
    return low, high


def _per_variable(given: Any, names: pd.Index, argument: str, depth: int) -> list[Any]:
    """One entry per variable. A single entry is a scalar (depth 0) or a pair (depth 1)."""
    if isinstance(given, Mapping | pd.Series):
        given = dict(given)
        places = locate(names, pd.Index(list(given)))
        if (places < 0).any():
            raise DataError(
                f"{argument} lacks the variable(s) {listing(names[places < 0])}. "
                "Give every variable."
            )
        entries = list(given.values())
        return [entries[place] for place in places]
    if np.array(given, dtype=object).ndim <= depth:
        return [given] * len(names)
    if len(given) != len(names):
        raise DataError(
            f"{argument} has {len(given)} entries, but data has {len(names)} variable(s). "
            "Give one per variable, or a single one for all."
        )
    return list(given)


def _pair(pair: Any) -> Range:
    try:
        low, high = map(float, pair)
    except (TypeError, ValueError):
        low = high = np.nan
    if not -np.inf < low < high < np.inf:
        raise DataError(f"ranges holds {pair!r}. Give finite numbers (low, high) with low < high.")
    return low, high
