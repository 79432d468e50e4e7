"""The arguments `family=`, `transform=` and `observed_as=`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import DataError, warn
from ..ids import listing, locate
from ..schema.families import CLUSTER_FAMILIES
from ..schema.variables import MEASUREMENT_NAMES
from .categories import declared_categories
from .recordings import BY_WORD, Exact, Ordinal, Recording
from .scheme import Measurement
from .transforms import BoxCox, Identity, Logarithm, Power, Transform, YeoJohnson


class Measuring(NamedTuple):
    """The three arguments as the user gave them, and whether the labels are to be summed out."""

    family: Any = "normal"
    transform: Any = None
    observed_as: Any = None
    marginalize: bool = False


def check_family(family: Any) -> str:
    if not isinstance(family, str) or family not in CLUSTER_FAMILIES:
        raise DataError(f"family={family!r} is not known. Use one of {listing(CLUSTER_FAMILIES)}.")
    return family


def parse_measurement(
    data: xr.DataArray, transform: Any, observed_as: Any = None, *, no_intervals: str = ""
) -> Measurement:
    """How each variable was measured, checked against the data.

    `no_intervals` says why the caller cannot take ratings or limits, if it cannot. Those that the
    user asks for are then refused. Those that only the table declares are taken as numbers.
    """
    names, values = data.get_index(data.dims[-1]), data.values
    stated = _by_variable("observed_as", observed_as, names)
    asked = [None if one is None else _recording(one) for one in stated]
    if no_intervals and any(one and one.has_intervals for one in asked):
        raise DataError(no_intervals)
    words = _by_variable("transform", transform, names)
    named = isinstance(transform, Mapping | pd.Series)
    declared = {
        at: Ordinal(own.levels)
        for at, own in declared_categories(data).items()
        if asked[at] == Ordinal() or (asked[at] is None and not (named and words[at]))
    }
    # Arithmetic on an array keeps its coordinates, but its values are no longer the categories.
    declared = {at: one for at, one in declared.items() if not one.fault(values[..., at])}
    if no_intervals and declared:
        warn(
            f"The table declares {listing(names[list(declared)])} as ordered categories, but they "
            f'are taken as plain numbers here. {no_intervals} Give observed_as="exact" to say so.'
        )
        declared = {}
    if transform is None and not declared and not any(one and one.has_intervals for one in asked):
        return Measurement.plain(len(names))

    transforms, recordings = [], []
    for at, name in enumerate(names.tolist()):
        recording, own = declared.get(at) or asked[at] or Exact(), values[..., at]
        word = words[at] if named or recording.is_amount else None
        try:
            if word is not None or recording.has_intervals:
                _check_varies(own)
            recordings.append(recording.fitted(own[~np.isnan(own)]))
            transforms.append(_transform(word, own, recording))
        except DataError as error:
            raise DataError(f"The variable {name!r} {error}") from None
    measurement = Measurement(tuple(transforms), tuple(recordings))
    if transform is not None and not named and not measurement.is_transformed:
        raise DataError(
            f"transform={transform!r} has nothing to act on, since all variables are ratings. "
            "Leave it out."
        )
    if not measurement.is_plain and (taken := MEASUREMENT_NAMES.intersection(data.dims)):
        raise DataError(
            f"A mode is named {listing(taken)}, a name that the results need. Rename it."
        )
    measurement.check(values, names)
    return measurement


def _by_variable(argument: str, given: Any, names: pd.Index) -> list[Any]:
    """An entry for each variable; None for those that a mapping leaves out."""
    if not isinstance(given, Mapping | pd.Series):
        return [given] * len(names)
    given, entries = dict(given), [None] * len(names)
    places = locate(list(given), names) if given else np.zeros(0, dtype=int)
    if unknown := [key for key, place in zip(given, places, strict=True) if place < 0]:
        raise DataError(
            f"{argument} names {listing(unknown)}, which data lacks. Its variables are "
            f"{listing(names, most=30)}."
        )
    for place, entry in zip(places, given.values(), strict=True):
        entries[place] = entry
    return entries


def _recording(given: Any) -> Recording:
    if isinstance(given, Recording):
        return given
    if not isinstance(given, str) or given not in BY_WORD:
        raise DataError(
            f"observed_as holds {given!r}, which is not known. Use {listing(BY_WORD)}, "
            "km.Ordinal(levels) or km.Censored(lower, upper), or a mapping from variables to these."
        )
    return BY_WORD[given]


def _check_varies(values: np.ndarray) -> None:
    if not np.fmin.reduce(values, None) < np.fmax.reduce(values, None):
        raise DataError("is constant or never observed, so it tells nothing. Leave it out.")


def _power(values: np.ndarray) -> Transform:
    return (YeoJohnson if (values <= 0).any() else BoxCox).fitted(values)


_BY_WORD = {"log": lambda _: Logarithm(), "power": _power}


def _transform(word: Any, values: np.ndarray, recording: Recording) -> Transform:
    if word is None:
        return Identity()
    if not isinstance(word, str) or word not in _BY_WORD:
        raise DataError(
            f"has transform={word!r}, which is not known. Use {listing(_BY_WORD)} or None, or a "
            "mapping from variables to these."
        )
    if not recording.is_amount:
        raise DataError("is a rating, so it takes no transform. Leave it out of transform.")
    transform = _BY_WORD[word](values)
    if recording.has_intervals and isinstance(transform, Power):
        raise DataError(
            'is censored, and transform="power" does not support that: its limit would move with '
            'the power. Give this variable "log" or None, in a mapping by variable.'
        )
    return transform
