"""Recognising column names that carry an occasion, such as `bili_1`, `BL.score` or a date."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence

from ..naming.dates import MONTHS, YEAR, is_date, plain_date
from ..naming.roles import is_time_name, is_variables_name
from ..naming.visits import STAGE_WORDS, looks_like_occasion, tells_time
from .cells import name_key
from .rivals import check_reading
from .templates import MODES, VALUE, Levels, NamePattern, is_occasion, merit

_SEPARATOR = re.compile(r"[\s_.:-]+")
_CLOCK = re.compile(r"\d\d?:\d\d(?::\d\d)?")
# These are periods, or as well the items of a yearly survey.
_DOUBTFUL = rf"(?i)q\d_{YEAR}|{YEAR}_q\d|\d\d?_{YEAR}|{YEAR}_\d\d?"


def detect(names: Sequence[str], chosen: bool) -> NamePattern | None:
    """The occasions and variables in these names, or None if the names are plain variables.

    `chosen` says that the user picked variables, so that names which do not fit are no concern.
    """
    dated = _dates(names)
    rest = [name for name in names if name not in dated]
    # On a tie the first wins: `sales_jan_2020` is a month's sales.
    ends = [
        max((_split(rest, cut, test) for test in (_is_sure, looks_like_occasion)), key=merit)
        for cut in (_suffix, _prefix)
    ]
    levels = max(ends, key=len) or _unseparated(rest) or _capitalised(rest)
    levels = dated | (_whole_names(rest, levels) or levels)
    if not levels:
        return None
    if not chosen:
        check_reading(levels, ends, names)
    return NamePattern(MODES, levels)


def from_header_rows(
    parts: Mapping[str, tuple[str, ...]], titles: Sequence[Hashable]
) -> NamePattern | None:
    """The modes in a header of several rows, whose own names are `titles`, if it shows them."""
    if not parts:
        return None
    rows = list(zip(*parts.values(), strict=True))
    named = [at for at, title in enumerate(titles) if title]
    timed = [at for at in named if is_time_name(titles[at])] or [
        at for at, row in enumerate(rows) if all(map(is_occasion, set(row)))
    ]
    # `unstack` leaves the variables' row without a name.
    for modes in ([at for at in named if not is_variables_name(titles[at])], timed):
        if len(modes) == len(rows) - 1:
            order = [*modes, *(at for at in range(len(rows)) if at not in modes)]
            own = [str(titles[at] or f"mode_{at}") for at in modes]
            levels = {name: tuple(level[at] for at in order) for name, level in parts.items()}
            return NamePattern(MODES if len(modes) == 1 else (*own, "variable"), levels)
    return None


def _dates(names: Sequence[str]) -> Levels:
    """Columns named by a date alone. Names built alike must all be dates, or none counts."""
    dates = {name for name in names if is_date(plain_date(name)) or _CLOCK.fullmatch(name)}
    dates -= {name for name in dates if re.fullmatch(_DOUBTFUL, name) and not re.match(YEAR, name)}
    spoilt = {re.sub(r"\d+", "#", name) for name in names if name not in dates}
    found = [name for name in names if name in dates and re.sub(r"\d+", "#", name) not in spoilt]
    # In `mar_2019, mar_2020` the month is likelier a variable.
    stems = {re.sub(r"[\W_]*\d+$", "", name.lower()) for name in found}
    if len(found) < 2 or (len(stems) == 1 and stems <= set(MONTHS)):
        return {}
    return {name: (name, VALUE) for name in found}


def _is_sure(text: str) -> bool:
    return is_occasion(text) and not re.fullmatch(_DOUBTFUL, text)


def _cuts(name: str) -> list[tuple[str, str]]:
    cuts = [(name[: cut.start()], name[cut.end() :]) for cut in _SEPARATOR.finditer(name)]
    return [cut for cut in cuts if all(cut)]


def _suffix(name: str) -> list[tuple[str, str]]:
    return [(end, start) for start, end in _cuts(name)]


def _prefix(name: str) -> list[tuple[str, str]]:
    return _cuts(name)[::-1]


def _split(
    names: Sequence[str], cuts: Callable[[str], list[tuple[str, str]]], test: Callable[[str], bool]
) -> Levels:
    """Each name cut where the longest part that passes for an occasion ends."""
    found = {name: next((cut for cut in cuts(name) if test(cut[0])), None) for name in names}
    return _repeated({name: cut for name, cut in found.items() if cut})


def _repeated(levels: Levels) -> Levels:
    """The names at those occasions that some repeated variable has."""
    counts = Counter(name_key(variable) for _, variable in levels.values())
    occasions = {
        name_key(when) for when, variable in levels.values() if counts[name_key(variable)] > 1
    }
    return {name: level for name, level in levels.items() if name_key(level[0]) in occasions}


def _full_grid(names: Sequence[str], regex: str) -> Levels:
    """Without separators only a full grid counts, as `x1, x2, x3` are plain variables."""
    matches = [re.fullmatch(regex, name) for name in names]
    levels = _repeated({match[0]: (match["when"], match["what"]) for match in matches if match})
    variables = {name_key(variable) for _, variable in levels.values()}
    return levels if len(variables) > 1 and merit(levels) == len(levels) else {}


def _unseparated(names: Sequence[str]) -> Levels:
    """`inc80, inc81, ue80, ue81`."""
    return _full_grid(names, r"(?P<what>\D+)(?P<when>\d+)")


def _capitalised(names: Sequence[str]) -> Levels:
    """`PreAnx, PostAnx, PreDep, PostDep`, or `anxPre, anxPost, ...`."""
    when = rf"(?P<when>(?i:{STAGE_WORDS}))"
    return _full_grid(names, rf"{when}(?P<what>[A-Z].*)") or _full_grid(
        names, rf"(?P<what>.+?)(?=[A-Z]){when}"
    )


def _whole_names(names: Sequence[str], levels: Levels) -> Levels:
    """In `baseline, week_4, week_8, month_6` no variable is called week."""
    whole = [name for name in names if looks_like_occasion(name) and tells_time(name)]
    variables = {name_key(variable) for _, variable in levels.values()}
    spans = variables <= {"day", "week", "wk", "month", "mo", "year", "yr", "visit", "wave"}
    if (
        levels
        and spans
        and set(levels) <= set(whole)
        and len(variables) + len(whole) > len(levels) + 1
    ):
        return {name: (name, VALUE) for name in whole}
    return {}
