"""Splitting column names by a template, such as "{variable}_{occasion}"."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..errors import DataError
from ..ids import listing
from ..naming.dates import is_date, plain_date
from ..naming.visits import STAGE_WORDS, looks_like_occasion
from .cells import name_key

MODES = ("occasion", "variable")
# The variable's name where the column names give none.
VALUE = "value"
# Each fitting column's level on every mode.
Levels = dict[str, tuple[str, ...]]
# Where a word ends without a separator: r10|bmi, Pre|Anx, BL|Score.
SEAM = r"(?<=\d)(?=[^\d.])|(?<=[^\d.])(?=\d)|(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])"


class NamePattern(NamedTuple):
    """The modes that column names spell out, and each fitting name's level on every mode."""

    modes: tuple[str, ...]
    levels: Levels


def grid_size(levels: Levels) -> int:
    """How many cells a unit has under a reading. Those without a column stay empty."""
    modes = zip(*levels.values(), strict=True)
    return math.prod(len(set(map(name_key, parts))) for parts in modes) if levels else 0


def merit(levels: Levels) -> int:
    """The cells that a reading fills, less those that it leaves empty."""
    return 2 * len(levels) - grid_size(levels)


def is_occasion(text: str) -> bool:
    return looks_like_occasion(text) or is_date(plain_date(text))


def from_template(template: str, names: Sequence[str]) -> NamePattern:
    """Split names by a template such as "{variable}_{occasion}" or "{gender}_{rank}".

    Where a name can be cut in several places, the cuts that best fill a grid are taken.
    """
    parts = re.split(r"\{(\w+)\}", template) if isinstance(template, str) else []
    fields = parts[1::2]
    if not fields or any(fields.count(field) > 1 for field in set(fields) - {"variable"}):
        raise DataError(
            f"wide={template!r} is not a template. Give one such as '{{variable}}_{{occasion}}', "
            "with each mode once, or False to read the columns as they are."
        )
    modes = tuple(sorted(dict.fromkeys(fields), key="variable".__eq__))
    levels = _by_separators(template, parts, modes, names)
    splits = {name: [_level(p, fields, modes) for p in _splits(name, parts)] for name in names}
    timed = _by_occasions(splits, modes) if len(modes) > 1 and "occasion" in modes else {}
    readings = [levels, timed]
    if "" in parts[2:-1:2]:
        # Fields that touch are never cut blindly, unless that alone fills a grid.
        at_seams = {name: found[0] for name, found in splits.items() if len(found) == 1}
        grid = len(levels) == grid_size(levels) and len({cut[0] for cut in levels.values()}) > 1
        digits = "{variable}{occasion}" in template
        readings = [levels] * digits + [timed, at_seams] + [levels] * (grid and not timed)
        if levels and not any(readings):
            raise DataError(
                f"wide={template!r} does not say where to cut names such as {listing(levels, 4)}. "
                "Put a separator into them, as in 'pre_anx', and into the template."
            )
    if not any(readings):
        raise DataError(
            f"No column of numbers fits wide={template!r}. "
            f"Match it to names such as {listing(names)}."
        )
    levels = max(filter(None, readings), key=lambda reading: _preference(reading, modes))
    if modes == ("occasion",):
        return NamePattern(MODES, {name: (*level, VALUE) for name, level in levels.items()})
    return NamePattern(modes, levels)


def _preference(levels: Levels, modes: tuple[str, ...]) -> tuple[int, int, bool]:
    """The fullest grid; then the longest dates; then names that read as occasions."""
    at = modes.index("occasion") if "occasion" in modes else 0
    occasions = {level[at] for level in levels.values()}
    # In `item_1_2020` the 1 is no month, unless all twelve are there.
    months = {match[1] for when in occasions if (match := re.fullmatch(r"(\d+)_\d{4}", when))}
    dated = all(map(is_date, occasions)) and len(months) in (0, 12)
    return merit(levels), dated * min(map(len, occasions)), all(map(is_occasion, occasions))


def _level(pieces: Sequence[str], fields: list[str], modes: tuple[str, ...]) -> tuple[str, ...]:
    """A name's level on each mode. The pieces of a variable that the occasion parts are joined."""
    named = list(zip(fields, pieces, strict=True))
    return tuple("_".join(piece.strip() for f, piece in named if f == mode) for mode in modes)


def _by_separators(
    template: str, parts: list[str], modes: tuple[str, ...], names: Sequence[str]
) -> Levels:
    """Spare separators go to the variable: `alk_phos_1`. With none, digits are the occasion."""
    groups = {"variable": "(.+)"}
    if "{variable}{occasion}" in template:
        groups = {"variable": "(.+?)", "occasion": r"(\d+)"}
    regex = "".join(
        groups.get(part, "(.+?)") if at % 2 else re.escape(part) for at, part in enumerate(parts)
    )
    return {
        name: _level(match.groups(), parts[1::2], modes)
        for name in names
        if (match := re.fullmatch(regex, name, flags=re.IGNORECASE))
    }


def _splits(text: str, parts: list[str]) -> Iterator[tuple[str, ...]]:
    """Every way to fill the fields of a template. Fields that touch must meet at a seam."""
    if not text.lower().startswith(parts[0].lower()):
        return
    text = text[len(parts[0]) :]
    if len(parts) == 1:
        yield from [()] * (not text)
        return
    ends: Sequence[int] = range(1, len(text) + 1)
    if len(parts) > 3 and not parts[2]:
        stage = re.match(STAGE_WORDS, text, re.IGNORECASE)
        seams = re.finditer(rf"{SEAM}|(?i:(?=(?:{STAGE_WORDS})$))", text)
        ends = sorted({stage.end() if stage else 0, *(seam.start() for seam in seams)} - {0})
    for end in ends:
        yield from ((text[:end], *rest) for rest in _splits(text[end:], parts[2:]))


def _by_occasions(splits: dict[str, list[tuple[str, ...]]], modes: tuple[str, ...]) -> Levels:
    """Each name's longest part that reads as an occasion, or else what a known variable leaves."""
    at, levels = modes.index("occasion"), {}
    for name, found in splits.items():
        if timed := [level for level in found if is_occasion(level[at])]:
            levels[name] = max(timed, key=lambda level: len(level[at]))
    known = {level[:at] + level[at + 1 :] for level in levels.values()}
    for name, found in splits.items():
        if fitting := [level for level in found if level[:at] + level[at + 1 :] in known]:
            levels.setdefault(name, fitting[0])
    return {name: levels[name] for name in splits if name in levels}
