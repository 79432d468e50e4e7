"""Occasions in their natural order: numbers, dates, numbered visits and common words."""

import graphlib
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..errors import DataError

_MONTHS = "january february march april may june july august september october november december"
# Words that stand before every numbered occasion (negative), or after (positive).
_WORDS = {
    **dict.fromkeys(["screening", "screen"], -2),
    **dict.fromkeys(["baseline", "bl", "base", "pre", "pretest", "before", "start"], -1),
    **dict.fromkeys(["mid", "during"], 1),
    **dict.fromkeys(["post", "posttest", "after", "end"], 2),
    **dict.fromkeys(["followup", "follow-up", "follow up", "fu"], 3),
    "final": 4,
    **{name: 10 + at for at, month in enumerate(_MONTHS.split()) for name in (month, month[:3])},
}
_DAYS = {"min": 1 / 1440, "hour": 1 / 24, "day": 1, "week": 7, "month": 30.4375, "year": 365.25}
# A dash is a minus sign only where it cannot be a hyphen.
_NUMBER = re.compile(r"((?:(?<![^\s_])-)?\d+(?:\.\d+)?)")
_TIME = r"(?:[ T]\d{1,2}:\d\d.*)?"
_NAMED_DATES = [
    pattern.replace("%b", month).replace("%Y", year)
    for pattern in ("%d %b %Y", "%b %d %Y", "%d%b%Y", "%Y %b %d")
    for month in ("%b", "%B")
    for year in ("%Y", "%y")
] + ["%b %Y", "%B %Y"]


def looks_like_occasion(text: str) -> bool:
    """Whether part of a column's name reads as an occasion: `3`, `V3`, `6m`, `baseline`."""
    numbered = (
        r"(?:[a-z]|wk|mo|yr|fu|tp|time|visit|wave|round|day|week|month|year)?[ _]?\d+(?:\.\d+)?"
    )
    timed = r"\d+ ?(?:[hdwmy]|wk|mo|yr|min|hour|day|week|month|year)s?|\d{4}(?:q\d|-\d\d(?:-\d\d)?)"
    return text.lower() in _WORDS or re.fullmatch(f"{numbered}|{timed}", text.lower()) is not None


def parse_dates(texts: pd.Series, name: str, dayfirst: bool | None) -> pd.Series | None:
    """Distinct texts as dates, or None if they are something else."""
    year_first = texts.str.fullmatch(r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}" + _TIME)
    year_last = texts.str.fullmatch(r"\d{1,2}[-/.]\d{1,2}[-/.](?:\d\d|\d{4})" + _TIME)
    if year_first.all():
        return _first_fit(texts, ["ISO8601"], name)
    if year_last.all():
        return _day_and_month(texts, name, dayfirst)
    for dated in (year_first, year_last):
        if dated.any():
            raise DataError(
                f"Column {name!r} has {texts[dated].iloc[0]!r} and {texts[~dated].iloc[0]!r}. "
                "Write all its occasions as dates of one form, such as 2024-01-31."
            )
    if texts.str.contains("[A-Za-z]{3}").all():
        return _first_fit(texts.str.replace(r"[-/., ]+", " ", regex=True), _NAMED_DATES)
    return None


def text_order(texts: Sequence[str], units: np.ndarray, codes: np.ndarray) -> list[int]:
    """Positions of `texts` in natural order. Row i of the table has `units[i]` and `codes[i]`.

    Texts that do not reveal an order keep the one that the rows give them, if the units agree
    on it. Otherwise they are sorted, with numbers compared by value.
    """
    lower = [text.lower() for text in texts]
    rest = [text for text in lower if text not in _WORDS]
    spans = {text: _days(text) for text in rest}
    timed = None not in spans.values()

    def key(at: int) -> tuple:
        text = lower[at]
        if text in _WORDS:
            return (_WORDS[text],)
        return (0, spans[text]) if timed else (0, *_natural_key(text))

    natural = sorted(range(len(texts)), key=key)
    by_rows = _row_order(len(texts), units, codes)
    if by_rows is None:
        return natural
    if not (
        timed or (len({_NUMBER.sub("#", text) for text in rest}) == 1 and _NUMBER.search(rest[0]))
    ):
        return by_rows
    return by_rows if _is_plausible([key(at) for at in by_rows]) else natural


def _row_order(size: int, units: np.ndarray, codes: np.ndarray) -> list[int] | None:
    """The order in which every unit lists its occasions, if there is one."""
    rows = pd.DataFrame({"unit": units, "code": codes}).drop_duplicates()
    rows["before"] = rows.groupby("unit")["code"].shift(fill_value=-1)
    steps = rows.loc[rows["before"] >= 0, ["code", "before"]].drop_duplicates()
    sorter = graphlib.TopologicalSorter[int](dict.fromkeys(range(size), ()))
    for code, before in steps.to_numpy():
        sorter.add(int(code), int(before))
    try:
        return list(sorter.static_order())
    except graphlib.CycleError:
        return None


def _is_plausible(keys: list[tuple]) -> bool:
    """Whether an order is one that the texts allow: "pre, post, day 30", or "Nov, Dec, Jan"."""
    ranks = [key[0] for key in keys]
    if min(ranks) >= _WORDS["jan"]:
        steps = np.diff(ranks) % 12
        return bool((steps == steps[:1]).all() and steps.sum() < 12 and len(ranks) > 2)
    sequences = ([k for k in keys if k[0] <= 0], [k for k in keys if k[0] != 0])
    return all(sequence == sorted(sequence) for sequence in sequences)


def _natural_key(text: str) -> tuple[list[float], list[str | float]]:
    parts: list[str | float] = [
        float(part) if at % 2 else part for at, part in enumerate(_NUMBER.split(text))
    ]
    # The year leads wherever it stands, as in "Q4 2020" before "Q1 2021".
    years = re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", text) if len(parts) > 3 else []
    return [float(year) for year in years], parts


def _days(text: str) -> float | None:
    """Length of a span such as "week 2" or "6 months"."""
    numbers = _NUMBER.findall(text)
    word = _NUMBER.sub("", text).strip(" _-").removesuffix("s")
    return float(numbers[0]) * _DAYS[word] if len(numbers) == 1 and word in _DAYS else None


def _first_fit(texts: pd.Series, formats: list[str], name: str | None = None) -> pd.Series | None:
    """Dates in the first format that fits all texts. With `name`, a misfit is an error."""
    for pattern in formats:
        dates = pd.to_datetime(texts, format=pattern, errors="coerce", utc=True)
        if not dates.hasnans:
            return dates.dt.tz_localize(None)
    if name is not None:
        raise DataError(
            f"Column {name!r} holds {texts[dates.isna()].iloc[0]!r}, which is not a date. "
            "Correct it."
        )
    return None


def _day_and_month(texts: pd.Series, name: str, dayfirst: bool | None) -> pd.Series:
    plain = texts.str.replace(r"^(\d+)[-.](\d+)[-.]", r"\1/\2/", regex=True)
    times = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
    readings = [
        _first_fit(plain, [f"{start}/{year}{time}" for year in ("%Y", "%y") for time in times])
        for first, start in ((True, "%d/%m"), (False, "%m/%d"))
        if dayfirst in (None, first)
    ]
    valid = [dates for dates in readings if dates is not None]
    if not valid:
        raise DataError(
            f"Column {name!r} holds dates such as {texts.iloc[0]!r} that no one order of day and "
            "month fits. Check dayfirst=, or write them as 2024-01-31."
        )
    differing = texts[valid[0] != valid[-1]]
    if len(differing):
        raise DataError(
            f"Column {name!r} holds the date {differing.iloc[0]!r}, where the day or the month "
            "could come first. Say which with dayfirst=True or dayfirst=False."
        )
    return valid[0]
