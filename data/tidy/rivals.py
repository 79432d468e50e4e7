"""The rule for guesses: a reading of wide names stands only if no other reading fits as well."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from ..errors import DataError, warn
from ..ids import listing
from ..naming.dates import is_date
from ..naming.visits import STAGE_WORDS, tells_time
from .cells import name_key
from .templates import Levels, from_template, grid_size, merit

_SEPARATORS = " _.:-"
_SPANS = "day|week|wk|month|mo|year|yr"
# What may be the occasion within a name: a span of time, a number, or a word such as "pre".
_TOKEN = re.compile(
    rf"(?i:(?<![a-z])(?:{_SPANS})[ _]?\d+|\d+(?:[dwmy]|{_SPANS})s?(?![a-z])|\d+)"
    rf"|(?:(?<![a-zA-Z])|(?<=[a-z])(?=[A-Z]))(?i:{STAGE_WORDS})(?![a-z])|(?i:pre|post)"
)
_SUMMARIES = (
    r"(?i)mean|avg|average|median|total|tot|sum|sd|se|min|max|n|change|chg|diff|delta|slope"
)


def check_reading(levels: Levels, ends: Sequence[Levels], names: Sequence[str]) -> None:
    """Stop where `names` can be read in two ways. `ends` has their readings from either end."""
    own, inner = _template(levels), dict(_inner_readings(levels))
    rivals = [template for template, likely in inner.items() if likely]
    if len(ends[0]) == len(ends[1]) > 0 and levels in ends:
        rivals += map(_template, ends)
    # No variable is called "01", and `gdp_q1_2020` may be the value of a quarter.
    if not any(re.search(r"[^\W\d_]", variable) for _, variable in levels.values()) or (
        own != "{occasion}" and all(map(is_date, levels))
    ):
        rivals.append("{occasion}")
    elif _occasions(levels) != (longer := _read(own, levels)) and all(map(is_date, longer)):
        rivals.append(own.replace("{variable}", "{variable}_{variable}"))
    if rivals:
        options = [_option(template, levels) for template in dict.fromkeys([own, *rivals])]
        raise DataError(
            f"The columns {listing(levels, 4)} can be read in more than one way. Give "
            f"{' or '.join(options)}. Or pass wide=False to take each column as a variable."
        )
    if 2 * len(levels) < max(len(names), grid_size(levels)) or _falls_apart(levels):
        raise DataError(
            f"The columns {listing(levels, most=4)} may or may not be variables repeated over "
            f"occasions. If they are, give {_option(own, levels)}. Otherwise pass wide=False to "
            "take each column as a variable."
        )
    if more := _further_occasions(levels, own, names):
        variables = dict.fromkeys(variable for _, variable in levels.values())
        raise DataError(
            f"The columns {listing(more, 4)} may or may not be further occasions. If they are, "
            f"give wide={own!r}. To leave them out, give variables={list(variables)}."
        )
    if inner:
        warn(
            f"The columns {listing(levels, 4)} are read as {_option(own, levels)}. Give that to "
            f"confirm it, or else {_option(next(iter(inner)), levels)}."
        )


def check_template(template: str, levels: Levels) -> None:
    """A template is the user's word, so what it leaves empty draws no more than a warning."""
    if all(len(level) == 2 for level in levels.values()) and _falls_apart(levels):
        warn(
            f"Under wide={template!r} some variables share no occasion with the others, so "
            f"{1 - len(levels) / grid_size(levels):.0%} of the cells have no column. The occasions "
            f"are {listing(_occasions(levels))}. Check the template, or choose with variables=."
        )


def _read(template: str, levels: Levels) -> list[str]:
    """The occasions that a template finds in these columns."""
    return _occasions(from_template(template, list(levels)).levels)


def _option(template: str, levels: Levels) -> str:
    return f"wide={template!r} (occasions {listing(_read(template, levels), 4)})"


def _occasions(levels: Levels) -> list[str]:
    return list(dict.fromkeys(when for when, _ in levels.values()))


def _span(name: str, level: tuple[str, ...]) -> tuple[int, int]:
    """Where the occasion stands in a name."""
    when, variable = level
    last = name.endswith(when) and name.startswith(variable)
    return (len(name) - len(when), len(name)) if last else (0, len(when))


def _template(levels: Levels) -> str:
    name, level = next(iter(levels.items()))
    start, end = _span(name, level)
    if start:
        return f"{{variable}}{name[len(level[1]) : start]}{{occasion}}"
    return f"{{occasion}}{name[end : -len(level[1])]}{{variable}}" if name[end:] else "{occasion}"


def _inner_readings(levels: Levels) -> Iterator[tuple[str, bool]]:
    """Templates that take another part of the names as the occasion, as the 2 in `dass2_1`.

    Each comes with whether it is as likely as the reading in `levels`.
    """
    sure = all(map(tells_time, _occasions(levels)))
    tokens = {}
    for name, level in levels.items():
        start, end = _span(name, level)
        # An occasion such as 2.1 may be wave 2, item 1.
        if re.fullmatch(r"\d\.[1-9]", level[0]) and f"{name[: end - 1]}2{name[end:]}" in levels:
            start = end - 1
        tokens[name] = [t for t in _TOKEN.finditer(name) if t.end() <= start or t.start() >= end]
    for at in range(max(map(len, tokens.values()))):
        found = [some[at] for some in tokens.values() if len(some) > at]
        rests = {t: (t.string[: t.start()], t.string[t.end() :]) for t in found}
        counts = Counter(rests.values())
        found = [token for token in found if counts[rests[token]] > 1]
        cuts: Levels = {token.string: (token[0], "|".join(rests[token])) for token in found}
        if merit(cuts) <= 0:
            continue
        words = [re.split("[ _.:-]", token.string[: token.end()])[-1] for token in found]
        marked = all(map(tells_time, _occasions(cuts))) or all(
            tells_time(word) and not re.fullmatch(r"(?i)[dhmy]\d+", word) for word in words
        )
        if marked or not sure:
            heads, tails = zip(*(rests[token] for token in found), strict=True)
            likely = 2 * len(cuts) >= len(levels) and (marked or _count_waves(_occasions(cuts)))
            yield f"{_head(heads)}{{occasion}}{_tail(tails)}", likely


def _head(heads: Sequence[str]) -> str:
    """The template for what stands before the occasion: text if all share it, else a variable."""
    if len(set(heads)) == 1:
        return heads[0]
    ends = {re.sub(r".*?([ _.:-][a-zA-Z]*)?$", r"\1", head, count=1) for head in heads}
    return "{variable}" + (ends.pop() if len(ends) == 1 else "")


def _tail(tails: Sequence[str]) -> str:
    gaps = {tail.removesuffix(tail.lstrip(_SEPARATORS)) for tail in tails}
    return (gaps.pop() if len(gaps) == 1 else "") + "{variable}" * any(tails)


def _count_waves(occasions: list[str]) -> bool:
    """Whether numbers could count waves, as those in `cd4` and `cd8` hardly do."""
    if not all(map(str.isdecimal, occasions)):
        return True
    numbers = np.sort([int(occasion) for occasion in occasions])
    return bool(numbers[0] <= 3 or (np.diff(numbers) == 1).all())


def _falls_apart(levels: Levels) -> bool:
    """Whether some variables share no occasion with the others."""
    seen: dict[str, set[str]] = {}
    for when, variable in levels.values():
        seen.setdefault(name_key(variable), set()).add(name_key(when))
    reached, *others = seen.values()
    while joined := [occasions for occasions in others if occasions & reached]:
        others = [occasions for occasions in others if not occasions & reached]
        reached = reached.union(*joined)
    return bool(others)


def _further_occasions(levels: Levels, template: str, names: Sequence[str]) -> list[str]:
    """Columns such as `a_exit` and `b_exit`, which would add a whole occasion to `a_1, b_1`."""
    variables = {variable for _, variable in levels.values()}
    before, _, after = template.partition("{occasion}")
    found: dict[str, list[str]] = {}
    for variable in variables if before or after else ():
        start, end = (part.replace("{variable}", variable) for part in (before, after))
        for name in names:
            if name not in levels and name.startswith(start) and name.endswith(end):
                found.setdefault(name[len(start) : len(name) - len(end)], []).append(name)
    return sorted(
        name
        for when, columns in found.items()
        if len(columns) == len(variables) and not re.fullmatch(_SUMMARIES, when)
        for name in columns
    )
