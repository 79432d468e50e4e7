"""Ratings and limits that the data show, and the transforms that go with them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.stats import skew

from ..data.measurement.categories import declared_categories
from ..data.measurement.options import parse_measurement
from ..data.measurement.recordings import Censored, Recording
from ..data.measurement.ties import apparent_recording

# A variable is skewed from this third standardised moment on.
SKEWED = 1.0
# A skewed variable with a floor at zero can have a power or the floor, but not both. Up to this
# share of values on the floor, the skew is the greater trouble.
LOW_FLOOR_SHARE = 0.1
# With more cells than this at a limit in the average unit, the likelihood is too slow to estimate.
MOST_CENSORED_CELLS = 32
NO_TRANSFORM = "none"


def is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def _variables(data: xr.DataArray) -> list[tuple[Any, np.ndarray]]:
    columns = data.values.reshape(-1, data.shape[-1]).T
    names = data.get_index(data.dims[-1]).tolist()
    return [(name, one[~np.isnan(one)]) for name, one in zip(names, columns, strict=True)]


def noticed(data: xr.DataArray, transform: Any) -> dict[Any, Recording] | None:
    """A value for `observed_as`. Declared ratings, and what the user transforms, are left out."""
    given = parse_measurement(data, None if is_auto(transform) else transform, "exact")
    declared, found = declared_categories(data), {}
    for at, (name, values) in enumerate(_variables(data)):
        recording = apparent_recording(*np.unique(values, return_counts=True))
        if recording is None or at in declared:
            continue
        is_censored = isinstance(recording, Censored)
        if at in given.learned or (given.changed[at] and not is_censored):
            continue
        if not (is_censored and is_auto(transform) and _needs_a_power(values)):
            found[name] = recording
    limited = [name for name, one in found.items() if isinstance(one, Censored)]
    at_limits = sum(
        np.isin(values, [one for one in vars(found[name]).values() if one is not None]).sum()
        for name, values in _variables(data)
        if name in limited
    )
    if at_limits > MOST_CENSORED_CELLS * len(data):
        found = {name: one for name, one in found.items() if name not in limited}
    return found or None


def _needs_a_power(values: np.ndarray) -> bool:
    at_the_ends = np.mean((values == values.min()) | (values == values.max()))
    return bool(values.min() <= 0 and skew(values) > SKEWED and at_the_ends < LOW_FLOOR_SHARE)


def transforms(data: xr.DataArray, transform: Any, observed_as: Any) -> Mapping[str, Any]:
    """The values of `transform` to try, by their names."""
    if not is_auto(transform):
        if isinstance(transform, str):
            return {transform: transform}
        return {"as given" if transform else NO_TRANSFORM: transform}
    recordings = parse_measurement(data, None, observed_as).recordings
    fixed, positive, exact = {}, [], []
    for (name, values), recording in zip(_variables(data), recordings, strict=True):
        if not recording.has_intervals:
            exact.append(name)
            positive += [name] * bool(values.min() > 0)
        elif recording.is_amount and values.min() > 0:
            # The hidden values are drawn on one scale, so a censored variable keeps its transform.
            inside = values[(values > values.min()) & (values < values.max())]
            if len(inside) > 2 and abs(skew(np.log(inside))) < skew(inside) > SKEWED:
                fixed[name] = "log"
    found: dict[str, Any] = {NO_TRANSFORM: fixed or None}
    for word, names in {"log": positive, "power": exact}.items():
        if names:
            is_for_all = len(names) == data.shape[-1]
            found[word] = word if is_for_all else fixed | dict.fromkeys(names, word)
    return found
