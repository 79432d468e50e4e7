"""From `--transform` and `--observed-as` to the library's arguments."""

from collections.abc import Callable
from typing import Any

import xarray as xr

from ..data.errors import DataError
from ..data.ids import as_text
from ..data.measurement.categories import declared_categories
from ..data.measurement.recordings import BY_WORD, MOST_LEVELS, Censored, Ordinal
from ..data.tidy.cells import name_key


def measuring_arguments(flags: dict[str, list[str]], data: xr.DataArray) -> dict[str, Any]:
    """An entry without a name is for all variables that no other entry names."""
    names = data.get_index(data.dims[-1]).tolist()
    by_key, stated = {name_key(as_text(name)): name for name in names}, {}
    for argument, entries in flags.items():
        pairs = [entry.rpartition("=")[::2] for entry in entries]
        keys = [name_key(name) for name, _ in pairs]
        if len(set(keys)) < len(keys):
            raise DataError(f"{argument}= says two things of one variable. Name each once.")
        given = {
            by_key.get(key, name) if name else None: _READERS[argument](text.strip().lower())
            for key, (name, text) in zip(keys, pairs, strict=True)
        }
        stated[argument] = given
    arguments = {}
    for argument, given in stated.items():
        if list(given) == [None]:
            arguments[argument] = given[None]
            continue
        others = names
        if argument == "transform":
            ratings = _ratings(data, names, stated.get("observed_as", {}))
            others = [name for name in names if name not in ratings]
        named = {name: entry for name, entry in given.items() if name is not None}
        arguments[argument] = dict.fromkeys(others, given.get(None)) | named
    return arguments


def _ratings(data: xr.DataArray, names: list[Any], observed_as: dict[Any, Any]) -> set[Any]:
    """The variables that the flag or the file makes ratings, which take no transform."""
    declared, ratings = declared_categories(data), set()
    for at, name in enumerate(names):
        entry = observed_as.get(
            name, observed_as.get(None, "ordinal" if at in declared else "exact")
        )
        if not BY_WORD.get(entry, entry).is_amount:
            ratings.add(name)
    return ratings


def _transform(text: str) -> str | None:
    return None if text == "none" else text


def _recording(text: str) -> Any:
    word, *fields = text.split(":")
    if not fields and word in BY_WORD:
        return word
    try:
        numbers = [float(field) if field else None for field in fields]
    except ValueError:
        numbers = []
    if word == "censored" and len(numbers) in (1, 2):
        return Censored(*numbers)
    if word == "ordinal" and len(numbers) == 2:
        low, high = numbers
        if low is not None and high is not None and high - low in range(1, 4 * MOST_LEVELS):
            return Ordinal([low + step for step in range(int(high - low) + 1)])
    raise DataError(
        f"--observed-as holds {text!r}, which is not known. Give ordinal, binary, exact, "
        "ordinal:1:5, censored:0.3, censored::90 or censored:0.3:90."
    )


_READERS: dict[str, Callable[[str], Any]] = {"transform": _transform, "observed_as": _recording}
