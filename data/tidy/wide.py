"""Column names that carry an occasion, such as `bili_1` or `BL.score`."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ..errors import DataError
from ..ids import listing
from .cells import name_key
from .occasions import looks_like_occasion

MODES = ("occasion", "variable")
# The variable's name where the column names give none.
VALUE = "value"
_SEPARATOR = re.compile(r"[\s_.:-]+")


class Pattern(NamedTuple):
    """The modes that column names spell out, and each fitting name's level on every mode."""

    modes: tuple[str, ...]
    levels: dict[str, tuple[str, ...]]


def from_template(template: str, names: Sequence[str]) -> Pattern:
    """Split names by a template such as "{variable}_{occasion}" or "{gender}_{rank}"."""
    parts = re.split(r"\{(\w+)\}", template) if isinstance(template, str) else []
    fields = parts[1::2]
    if not fields or len(set(fields)) < len(fields):
        raise DataError(
            f"wide={template!r} is not a template. Give one such as '{{variable}}_{{occasion}}', "
            "with each mode once, or False to read the columns as they are."
        )
    # Spare separators go to the variable: `alk_phos_1`. With none, digits are the occasion.
    groups = {"variable": "(.+)"}
    if "{variable}{occasion}" in template:
        groups = {"variable": "(.+?)", "occasion": r"(\d+)"}
    regex = "".join(
        groups.get(part, "(.+?)") if at % 2 else re.escape(part) for at, part in enumerate(parts)
    )
    modes = sorted(fields, key="variable".__eq__)
    levels = {
        name: tuple(match[1 + fields.index(mode)].strip() for mode in modes)
        for name in names
        if (match := re.fullmatch(regex, name, flags=re.IGNORECASE))
    }
    if not levels:
        raise DataError(
            f"No column of numbers fits wide={template!r}. "
            f"Match it to names such as {listing(names)}."
        )
    if modes == ["occasion"]:
        return Pattern(MODES, {name: (*level, VALUE) for name, level in levels.items()})
    return Pattern(tuple(modes), levels)


def detect(names: Sequence[str], chosen: bool) -> Pattern | None:
    """The occasions and variables in these names, or None if the names are plain variables.

    `chosen` says that the user picked variables, so that names which do not fit are no concern.
    """
    readings = [_repeated({n: s for n in names if (s := split(n))}) for split in (_suffix, _prefix)]
    levels = max(readings, key=len) or _unseparated(names) or _years(names)
    if not levels:
        return None
    if chosen:
        return Pattern(MODES, levels)
    occasions, variables = (
        len({name_key(part) for part in parts}) for parts in zip(*levels.values(), strict=True)
    )
    both_ways = len(readings[0]) == len(readings[1]) > 0
    if both_ways or 2 * len(levels) < max(len(names), occasions * variables):
        raise DataError(
            f"The columns {listing(levels, most=4)} may or may not be variables repeated over "
            "occasions. Say how the names are built, as in wide='{variable}_{occasion}', or pass "
            "wide=False to take each column as a variable."
        )
    return Pattern(MODES, levels)


def _cuts(name: str) -> list[tuple[str, str]]:
    cuts = [(name[: cut.start()], name[cut.end() :]) for cut in _SEPARATOR.finditer(name)]
    return [cut for cut in cuts if all(cut)]


def _suffix(name: str) -> tuple[str, str] | None:
    return next(((end, start) for start, end in _cuts(name) if looks_like_occasion(end)), None)


def _prefix(name: str) -> tuple[str, str] | None:
    return next((cut for cut in reversed(_cuts(name)) if looks_like_occasion(cut[0])), None)


def _repeated(levels: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
    """The names at those occasions that some repeated variable has."""
    counts = Counter(name_key(variable) for _, variable in levels.values())
    occasions = {
        name_key(when) for when, variable in levels.values() if counts[name_key(variable)] > 1
    }
    return {name: level for name, level in levels.items() if name_key(level[0]) in occasions}


def _unseparated(names: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """`inc80, inc81, ue80, ue81`. Only a full grid counts, as `x1, x2, x3` are plain variables."""
    matches = [re.fullmatch(r"(\D+)(\d+)", name) for name in names]
    levels = _repeated({match[0]: (match[2], match[1]) for match in matches if match})
    occasions = {when for when, _ in levels.values()}
    variables = {name_key(variable) for _, variable in levels.values()}
    return levels if len(variables) > 1 and len(levels) == len(occasions) * len(variables) else {}


def _years(names: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """Columns named by a year or a date alone."""
    dated = r"(?:1[89]|20)\d\d(?:-\d\d-\d\d(?: 00:00:00)?)?"
    return _repeated({name: (name, VALUE) for name in names if re.fullmatch(dated, name)})
