"""What the name of a visit says of its time: `baseline`, `V2`, `6m`, `week_4_arm_1`."""

import re
from typing import NamedTuple

from .dates import ENGLISH_MONTHS, is_date

# Stages of a study. Numbered visits have stage 0.
SCREENING, RUN_IN, BASELINE, NUMBERED, MIDDLE, END, FOLLOW_UP, FINAL = -3, -2, -1, 0, 1, 2, 3, 4
_STAGES = {
    **dict.fromkeys(["screening", "screen"], SCREENING),
    **dict.fromkeys(["baseline", "bl", "base", "pre", "pretest", "before", "start"], BASELINE),
    **dict.fromkeys(["mid", "during"], MIDDLE),
    **dict.fromkeys(["post", "posttest", "after", "end"], END),
    **dict.fromkeys(["followup", "follow-up", "follow up", "fu"], FOLLOW_UP),
    "final": FINAL,
}
STAGE_WORDS = "|".join(sorted(_STAGES, key=len, reverse=True))
# These name a stage in a column of occasions, but may be anything in a column's name.
_MORE_STAGES = {
    **dict.fromkeys(["enrollment", "enrolment", "intake", "admission", "prior"], BASELINE),
    **dict.fromkeys(["midline", "midpoint", "interim"], MIDDLE),
    **dict.fromkeys(["eot", "endline", "endpoint"], END),
    **dict.fromkeys(["eos", "end study", "end trial", "exit", "last"], FINAL),
}
_FILLERS = "visit|assessment|survey|test|treatment|tx|intervention|therapy|operative|op|of|the|at"
_DAYS = {
    **dict.fromkeys(["min", "minute"], 1 / 1440),
    **dict.fromkeys(["h", "hr", "hour"], 1 / 24),
    **dict.fromkeys(["d", "day"], 1),
    **dict.fromkeys(["w", "wk", "week"], 7),
    **dict.fromkeys(["m", "mo", "mon", "mth", "month"], 30.4375),
    **dict.fromkeys(["y", "yr", "year"], 365.25),
}
_COUNTS = {
    word: str(at)
    for words in (
        "one two three four five six seven eight nine ten eleven twelve",
        "first second third fourth fifth sixth seventh eighth ninth tenth",
    )
    for at, word in enumerate(words.split(), start=1)
}
# A dash is a minus sign only where it cannot be a hyphen.
NUMBER = re.compile(r"((?:(?<![^\s_])-)?\d+(?:\.\d+)?)")
# REDCap's two ways: `week_2_arm_1` and `Week 2 (Arm 1: Drug)`.
ARM = re.compile(r"[ _-]+arm[ _]?(\w+)$| ?\(arm (\w+)[^)]*\)$", re.IGNORECASE)
_TIME_MARKS = "wk|mo|yr|fu|tp|time|visit|wave|round|day|week|month|year"
SPAN = "span"


class Visit(NamedTuple):
    """A visit's stage, and its `size` among those of its `family`: `V#`, say, or spans in days."""

    stage: int
    family: str = ""
    size: tuple[float, ...] = ()


def looks_like_occasion(text: str) -> bool:
    """Whether part of a column's name reads as an occasion: `3`, `V3`, `6m`, `baseline`."""
    text = re.sub(r"_arm_\d+$", "", text.lower())
    numbered = rf"(?:[a-z]|{_TIME_MARKS})?[ _]?\d+(?:\.\d+)?"
    timed = r"\d+ ?(?:[hdwmy]|wk|mo|yr|min|hour|day|week|month|year)s?|\d{4}(?:q\d|-\d\d(?:-\d\d)?)"
    named = text in _STAGES or text in ENGLISH_MONTHS
    return named or re.fullmatch(f"{numbered}|{timed}", text) is not None


def tells_time(text: str) -> bool:
    """Whether text surely names a time. A bare `2` or a `q2` may as well number an item."""
    marked = re.fullmatch(rf"(?:[tvw]|{_TIME_MARKS})[ _]?\d+", text.lower())
    visit = read_visit(text)
    timed = visit is not None and (visit.family == SPAN or visit.stage != NUMBERED)
    return bool(marked) or timed or text.lower() in ENGLISH_MONTHS or is_date(text)


def read_visit(text: str, minutes: bool = False) -> Visit | None:
    """The place of a visit in a study, if its name gives one. `minutes` is what `m` stands for."""
    text = re.sub(r"follow[ _-]?up", "followup", ARM.sub("", text).lower())
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)(?![a-z])", "", text)
    text = re.sub(r"[a-z]+", lambda word: _COUNTS.get(word[0], word[0]), text)
    text = re.sub(rf"(?<![a-z])(pre|post|mid)(?=(?:{_FILLERS})(?![a-z]))", r"\1 ", text)
    numbers = tuple(map(float, NUMBER.findall(text)))
    words = re.findall(r"[^\W\d_]+", text)
    words = [word for word in words if not re.fullmatch(_FILLERS, word)]
    stages = _STAGES | _MORE_STAGES
    if " ".join(words) in stages and len(numbers) < 2:
        return Visit(stages[" ".join(words)], " ".join(words) * len(numbers), numbers)
    named = [stages[word] for word in words if word in stages]
    units = [word.removesuffix("s") for word in words if word not in stages]
    if len(numbers) == len(units) == 1 and units[0] in _DAYS:
        days = numbers[0] * _DAYS["min" if minutes and units[0] == "m" else units[0]]
        if re.fullmatch(r"[a-z]+[ _]?[\d.]+[ _,-]+(?:pre|post|before|after)\b.*", text):
            return Visit(NUMBERED, SPAN, (days, *named))  # day 1, before the dose
        if {"before", "prior"} & set(words) or re.search(r"\d.*pre[ _-]+op", text):
            days = -abs(days)
        elif "pre" in words:
            return None
        if days < 0:
            return Visit(RUN_IN, SPAN, (days,))
        return Visit(FOLLOW_UP if max(named, default=0) >= END else NUMBERED, SPAN, (days,))
    if not numbers:
        return None
    # The year leads wherever it stands, as in "term 3 2020" before "term 1 2021".
    years = [number for number in numbers if 1900 <= number < 2100 and len(numbers) > 1]
    family = re.sub(r"[\s_]+", "", NUMBER.sub("#", text))
    return Visit(NUMBERED, family, (*years, *numbers))
