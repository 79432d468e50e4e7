"""Dates and calendar periods, however they are spelt."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..errors import DataError

_MONTH_NAMES = (
    "january januar jänner jän janvier janv enero ene gennaio januari janeiro",
    "february februar février févr fév febrero febbraio februari fevereiro fev",
    "march märz mär mrz mars marzo maart mrt março",
    "april avril avr abril abr aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno giu junho",
    "july juli juillet juil julio luglio lug julho",
    "august août agosto augustus",
    "september sept septembre septiembre settembre setembro",
    "october oktober okt octobre octubre ottobre ott outubro",
    "november novembre noviembre novembro",
    "december dezember dez décembre déc diciembre dic dicembre dezembro",
)
MONTHS = {name: at for at, names in enumerate(_MONTH_NAMES) for name in (names[:3], *names.split())}
ENGLISH_MONTHS = {name for names in _MONTH_NAMES for name in (names[:3], names.split()[0])}
_DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
WEEKDAYS = {name: at for at, day in enumerate(_DAY_NAMES) for name in (day, day[:3])}
YEAR = r"(?:(?:1[89]|20)\d\d|2100)"
# Winter is left out, since it may open its year or close it.
_SEASONS = {"spring": 0.25, "summer": 0.5, "autumn": 0.75, "fall": 0.75}
_PERIODS_A_YEAR = {
    **dict.fromkeys(["h", "s"], 2),
    **dict.fromkeys(["q", "qtr", "quarter"], 4),
    "m": 12,
    **dict.fromkeys(["w", "wk", "kw", "cw", "week"], 53),
}
_WORDS: dict[str, tuple[str, float]] = {
    **{word: ("M", month) for word, month in MONTHS.items()},
    **{word: ("S", start) for word, start in _SEASONS.items()},
    **{word: ("P", count) for word, count in _PERIODS_A_YEAR.items()},
}
_FILLERS = {*WEEKDAYS, "st", "nd", "rd", "th", "of", "de", "年", "月", "日", "년", "월", "일"}
_CLOCK = re.compile(
    r"(?:^|[ t:,]+)(\d{1,2})(?::(\d\d)(?::([\d.]+))?|(?= ?[ap]m)) ?([ap]m)?(?:z|[+-]\d\d:\d\d)?$"
)
_TIME = r"(?:[ T]\d{1,2}:\d\d.*)?"
_YEAR_FIRST = r"\d{4}[-/.]\d{1,2}[-/.]\d{1,2}" + _TIME
_YEAR_LAST = r"\d{1,2}[-/.]\d{1,2}[-/.](?:\d\d|\d{4})" + _TIME
_NAMED_DATES = [
    pattern.replace("%b", month).replace("%Y", year)
    for pattern in ("%d %b %Y", "%b %d %Y", "%d%b%Y", "%Y %b %d")
    for month in ("%b", "%B")
    for year in ("%Y", "%y")
] + ["%b %Y", "%B %Y"]


def plain_date(name: str) -> str:
    """A header without what programs add to a date: `X2020.01.31`, `2018 [YR2018]`, `2021*`."""
    bare = re.sub(r"\s*(\[\w*\d{4}\w*\]|\*+|\([a-z]\))$|\.\.YR\d{4}\.$", "", name)
    bare = re.sub(rf"^(?:[x_](?=\d)|(?:y|yr)(?={YEAR}$))", "", bare, flags=re.IGNORECASE)
    if re.fullmatch(r"\d+([_ ])\d+\1\d+", bare):
        bare = re.sub("[_ ]", "-", bare)
    return bare if is_date(bare) else name


def is_date(text: str) -> bool:
    """Whether text is a date, or a period of the calendar such as `2020Q1` or `Nov-19`."""
    clock = _CLOCK.search(text.lower())
    return (
        re.fullmatch(r"\d{1,2}[-/.]\d{1,2}[-/.](?:\d\d|\d{4})", text[: clock and clock.start()])
        is not None
        or _in_years(text) is not None
        or _month_and_number(text) is not None
    )


def calendar_times(texts: Sequence[str]) -> list[float] | None:
    """Numbers that put dates, periods or times of day in order; None if the texts do not say."""
    for read in (_in_years, _time_of_day):
        times = [time for text in texts if (time := read(text)) is not None]
        if len(times) == len(texts):
            return times
    pairs = [pair for text in texts if (pair := _month_and_number(text))]
    return _years_or_days(*np.array(pairs).T) if len(pairs) == len(texts) else None


def parse_dates(texts: pd.Series, name: str, dayfirst: bool | None) -> pd.Series | None:
    """Distinct texts as dates, or None if they are something else."""
    year_first, year_last = texts.str.fullmatch(_YEAR_FIRST), texts.str.fullmatch(_YEAR_LAST)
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


def run_together(texts: pd.Series) -> pd.Series | None:
    """Digits such as 31012020 as 31/01/2020, where they cannot be read with the year first."""
    if not texts.str.fullmatch(rf"[0-3]?\d[0-3]\d{YEAR}").all() or all(map(is_date, texts)):
        return None
    return texts.str.replace(r"^(\d+)(\d\d)(\d{4})$", r"\1/\2/\3", regex=True)


def like_numbers(texts: pd.Series) -> np.ndarray | None:
    """Months and days that would pass for numbers in another order: 11.2019, 2020.10, 30.01."""
    month = "(?:0?[1-9]|1[0-2])"
    if texts.str.fullmatch(f"{month}{YEAR}").all() and not all(map(is_date, texts)):
        return texts.str.replace(r"(\d{4})$", r"/\1", regex=True).to_numpy(object).astype(str)
    days = texts.str.fullmatch(r"(?:0[1-9]|[12]\d|3[01])\.(?:0[1-9]|1[0-2])").all()
    unpadded = texts.str.fullmatch(rf"{YEAR}\.(?:[1-9]|1[0-2])").all()
    if (
        texts.str.fullmatch(rf"(?:0[1-9]|1[0-2])\.{YEAR}").all()
        or (days and texts.str.startswith("0").any())
        or (unpadded and texts.str.len().nunique() > 1)
    ):
        return texts.to_numpy(object).astype(str)
    return None


def _tokens(text: str) -> tuple[str, list[float]]:
    """A letter for the kind of each part of a date, and each part's number.

    Y is a year, M a month, S a season, P a mark such as Q, N two digits and n one.
    """
    text = re.sub(rf"^(?:fy|cy|ay|year)[ _]?(?={YEAR})|(?<=m\d\d)d(?=\d\d$)", " ", text)
    text = re.sub(rf"^({YEAR})(0[1-9]|1[0-2])([0-3]\d)?$", r"\1 \2 \3", text)
    kinds, numbers = "", []
    for token in re.findall(r"[^\W\d_]+|\d+|[^\s\w/.,'’–-]", text):
        if token.isdecimal():
            kinds += "Y" if re.fullmatch(YEAR, token) else {1: "n", 2: "N"}.get(len(token), "?")
            numbers.append(float(token))
        elif token not in _FILLERS:
            kind, number = _WORDS.get(token, ("?", 0))
            kinds += kind
            numbers.append(number)
    return kinds, numbers


def _in_years(text: str) -> float | None:
    """When a date or a period begins, in years, if the text names its year."""
    text = text.lower()
    clock = _CLOCK.search(text)
    kinds, numbers = _tokens(text[: clock.start()] if clock else text)
    quarter = re.fullmatch("PnN|nPN|NPn", kinds) and numbers[kinds.index("P")] == 4
    if quarter or re.fullmatch("[nN]MN|M[nN]N", kinds):
        at = kinds.rindex("N")
        kinds, numbers[at] = f"{kinds[:at]}Y{kinds[at + 1 :]}", _full_year(numbers[at])
    if "Y" not in kinds:
        return None
    at = kinds.index("Y")
    year, rest = numbers.pop(at), (kinds[:at] + kinds[at + 1 :]).replace("N", "n")
    part = dict(zip(rest, numbers, strict=True))
    is_range = kinds in ("YY", "YN") and numbers[0] % 100 == (year + 1) % 100 > 12
    if not rest or kinds == "YY" or is_range:
        within = 0.0
    elif rest == "S":
        within = part["S"]
    elif rest in ("M", "Mn", "nM") and part.get("n", 1) <= 31:
        within = (part["M"] + part.get("n", 0) / 32) / 12
    elif rest in ("Pn", "nP") and 1 <= part["n"] <= part["P"]:
        within = (part["n"] - 1) / part["P"]
    elif (rest == "n" or (rest == "nn" and at == 0)) and 1 <= numbers[0] <= 12:
        within = (numbers[0] - 1 + sum(numbers[1:]) / 32) / 12
    else:
        return None
    return year + within + (_hours(clock) / 24 / 32 / 12 if clock else 0)


def _full_year(two_digits: float) -> float:
    return two_digits + (1900 if two_digits > 68 else 2000)


def _time_of_day(text: str) -> float | None:
    clock = _CLOCK.fullmatch(text.lower())
    return _hours(clock) if clock else None


def _hours(clock: re.Match[str]) -> float:
    hour = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
    return hour + int(clock[2] or 0) / 60 + int((clock[3] or "0").split(".")[0] or 0) / 3600


def _month_and_number(text: str) -> tuple[float, float] | None:
    kinds, numbers = _tokens(text.lower())
    if not re.fullmatch("M[nN]|[nN]M", kinds):
        return None
    return numbers.pop(kinds.index("M")), numbers[0]


def _years_or_days(months: np.ndarray, numbers: np.ndarray) -> list[float] | None:
    """The number in `Nov-19` is a year or a day. One reading must be even, or both must agree."""
    as_years = np.array([_full_year(number) * 12 for number in numbers]) + months
    if not ((numbers >= 1) & (numbers <= 31)).all():
        return as_years.tolist()
    days = np.cumsum([0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30])[months.astype(int)] + numbers
    # Without years, the series begins after its longest pause.
    around = np.sort(days)
    first = around[np.diff(around, prepend=around[-1] - 366).argmax()]
    as_days = (days - first) % 366
    if (as_years.argsort() == as_days.argsort()).all():
        return as_years.tolist()
    steps = [np.diff(np.sort(times)) for times in (as_years, as_days)]
    even = [len(days) > 2 and np.ptp(step) <= slack for slack, step in enumerate(steps)]
    return None if even[0] == even[1] else (as_years if even[0] else as_days).tolist()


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
    if dayfirst is None:
        _refuse_year_first(texts, plain, valid[0], name)
    return valid[0]


def _refuse_year_first(texts: pd.Series, plain: pd.Series, dates: pd.Series, name: str) -> None:
    """20-01-31 may begin with its year, if the dates then lie closer and in another order."""
    other = _first_fit(plain, ["%y/%m/%d"])
    if (
        other is not None
        and other.max() - other.min() < dates.max() - dates.min()
        and (other.to_numpy().argsort() != dates.to_numpy().argsort()).any()
    ):
        raise DataError(
            f"Column {name!r} holds the date {texts.iloc[0]!r}, where the year could come first or "
            "last. Write years with four digits or, if they come last, give dayfirst=True or "
            "dayfirst=False."
        )
