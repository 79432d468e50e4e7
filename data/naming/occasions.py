"""The order of occasions that are named in words, and what that order rests on."""

import graphlib
import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .dates import MONTHS, WEEKDAYS, YEAR, calendar_times
from .visits import END, FOLLOW_UP, MIDDLE, NUMBER, NUMBERED, SPAN, Visit, read_visit

BY_NAMES = "by the times in their names"
BY_ROWS = "as the table lists them"
ALPHABETICAL = "alphabetical"
GUESSED = "partly guessed"
# Bands of age: "under 18", "18-29", "30 to 44 years", "45+".
_BAND = re.compile(r"(?:(< ?|under )|>=? ?|over )?(\d+)(?:(\+)| ?(?:-|–|to) ?\d+)?(?: years)?")


class Order(NamedTuple):
    """The labels' positions from first to last, and the ground for that order."""

    positions: list[int]
    basis: str


def text_order(texts: Sequence[str], units: np.ndarray, codes: np.ndarray) -> Order:
    """The order of `texts`. Row i of the table has `units[i]` and `codes[i]`.

    Names that tell the time decide. Otherwise the rows do, if the units agree and the table
    was not merely sorted by name. Anything else is a guess.
    """
    times = calendar_times(texts)
    if times is not None and len(set(times)) == len(times):
        return Order(_sorted(times), BY_NAMES)
    by_rows, complete = _row_order(len(texts), units, codes)
    telling = by_rows is not None and not _is_alphabetical([texts[at] for at in by_rows])
    for cycle, length in ((MONTHS, 12), (WEEKDAYS, 7)):
        if all(text.lower() in cycle for text in texts):
            places = np.array([cycle[text.lower()] for text in texts])
            return _around(places, length, by_rows, telling)
    visits = _visits(texts)
    known = [visit for visit in visits if visit is not None]
    families = {visit.family for visit in known if visit.stage == NUMBERED}
    understood = len(known) == len(texts) and len(families) <= 1
    by_names = _sorted(visits if understood else list(map(_rough_key, texts, visits)))
    plausible = by_rows is not None and _is_plausible([visits[at] for at in by_rows])
    if by_rows is not None and plausible and telling and complete:
        return Order(by_rows, BY_NAMES if understood and by_rows == by_names else BY_ROWS)
    if understood and _is_certain(known):
        return Order(by_names, BY_NAMES)
    if by_rows is not None and not understood and (plausible or telling):
        by_names = by_rows
    alphabetical = _is_alphabetical([texts[at] for at in by_names])
    return Order(by_names, ALPHABETICAL if alphabetical else GUESSED)


def _sorted(keys: Sequence[Any]) -> list[int]:
    return sorted(range(len(keys)), key=keys.__getitem__)


def _visits(texts: Sequence[str]) -> list[Visit | None]:
    if all(bands := [_BAND.fullmatch(text.lower()) for text in texts]):
        starts = [(float(band[2]), not band[1]) for band in bands if band]
        if any(band and (band[1] or band[3]) for band in bands) and len(set(starts)) == len(texts):
            return [Visit(NUMBERED, "band", start) for start in starts]
    visits = [read_visit(text) for text in texts]
    if any(re.search(r"\d[ _-]?h|^h(our|r)?[ _]?\d", text.lower()) for text in texts):
        # Beside hours, 30m may be minutes as well as months.
        visits = [
            visit if visit == read_visit(text, minutes=True) else None
            for text, visit in zip(texts, visits, strict=True)
        ]
    if _numbers_mislead(texts, [visit for visit in visits if visit]):
        return [None] * len(texts)
    # Names such as "1. Baseline" and "2. Week 4" are numbered, whatever follows.
    leads = [match for text in texts if (match := re.match(r"(\D*)(\d+)(?:[.):_-]| *\(|$)", text))]
    numbers = [int(lead[2]) for lead in leads]
    if (
        len(leads) == len(texts)
        and len({lead[1].lower() for lead in leads}) == 1
        and sorted(numbers) in (list(range(first, first + len(texts))) for first in (0, 1))
        and not all(visit and visit.family == SPAN for visit in visits)
    ):
        return [Visit(NUMBERED, "#", (number,)) for number in numbers]
    return visits


def _numbers_mislead(texts: Sequence[str], visits: list[Visit]) -> bool:
    """Whether the numbers in names may not simply count upwards from the left."""
    # Nothing says which number leads in 30/01 and 01/02, as it does in "cycle 2 day 1".
    pairs = [
        visit.size
        for visit in visits
        if len(visit.size) == visit.family.count("#") > 1
        and not re.search(r"(?:day|d|hour|h)#$", visit.family)
    ]
    joined = "\n".join(texts).lower()
    return (
        sorted(pairs) != sorted(pairs, key=lambda pair: pair[::-1])
        or all(re.fullmatch(r"\d\d\.\d\d\.?|t-\d+", text.lower()) for text in texts)
        # FY99 comes before FY00.
        or (len(texts) < 90 and {"99", "00"} <= set(re.findall(r"\d+", joined)))
    )


def _rough_key(text: str, visit: Visit | None) -> tuple:
    """What is understood takes its place; the rest goes by its year, and then by name."""
    if visit is not None and (visit.family == SPAN or visit.stage != NUMBERED):
        return visit.stage, 0, visit.size
    return NUMBERED, 1, re.findall(rf"(?<!\d){YEAR}(?!\d)", text), _natural(text)


def _natural(text: str) -> list[str | float]:
    parts = NUMBER.split(text.lower())
    return [float(part) if at % 2 else part for at, part in enumerate(parts)]


def _is_alphabetical(texts: list[str]) -> bool:
    """Whether some program's way to sort gives this order. Few names run backwards by chance."""
    ways: list[Callable[[str], Any]] = [
        str,
        str.casefold,
        _natural,
        lambda text: re.sub(r"[\W_]", "", text.casefold()),
    ]
    orders = [texts, texts[::-1]] if len(texts) > 3 else [texts]
    return len(texts) > 1 and any(sorted(texts, key=way) in orders for way in ways)


def _row_order(size: int, units: np.ndarray, codes: np.ndarray) -> tuple[list[int] | None, bool]:
    """An order in which every unit lists its occasions, if any, and whether it is the only one."""
    pairs = pd.unique(units.astype(np.int64) * size + codes)
    owners, listed = np.divmod(pairs[np.argsort(pairs // size, kind="stable")], size)
    steps = pd.unique((listed[:-1] * size + listed[1:])[owners[:-1] == owners[1:]])
    links = [divmod(int(step), size) for step in steps]
    sorter = graphlib.TopologicalSorter[int](dict.fromkeys(range(size), ()))
    for before, code in links:
        sorter.add(code, before)
    try:
        order = list(sorter.static_order())
    except graphlib.CycleError:
        return None, False
    return order, set(pairwise(order)) <= set(links)


def _around(places: np.ndarray, length: int, by_rows: list[int] | None, telling: bool) -> Order:
    """Months or weekdays, which may run over the end of the year or the week."""
    calendar = _sorted(places.tolist())
    if by_rows is not None:
        steps = np.diff(places[by_rows]) % length
        even = len(places) > 2 and (steps == steps[0]).all()
        short = steps.sum() <= np.ptp(places) or (even and telling)
        if steps.sum() < length and (short or (telling and len(places) > 3)):
            return Order(by_rows, BY_ROWS)
    pauses = np.diff(places[calendar], prepend=places.max() - length)
    return Order(calendar, BY_NAMES if pauses.argmax() == 0 else GUESSED)


def _is_plausible(visits: list[Visit | None]) -> bool:
    """Whether an order is one that the names allow, as "pre, post, day 30" is."""
    known = [visit for visit in visits if visit is not None]
    chains: list[list[Any]] = [
        [visit.stage for visit in known if visit.stage <= NUMBERED],
        [visit.stage for visit in known if visit.stage != NUMBERED],
    ]
    sizes: dict[tuple[int, str], list[Any]] = {}
    for visit in known:
        sizes.setdefault((visit.stage, visit.family), []).append(visit.size)
    return all(chain == sorted(chain) for chain in [*chains, *sizes.values()])


def _is_certain(visits: list[Visit]) -> bool:
    """Whether the names allow one order only. "Post" may fall before or after "month 6"."""
    if len(set(visits)) < len(visits) or len({v[:2] for v in visits}) > len({v[0] for v in visits}):
        return False
    numbered = [visit for visit in visits if visit.stage == NUMBERED]
    if not numbered:
        return True
    if any(visit.stage in (MIDDLE, END) for visit in visits):
        return False
    # A follow-up at 4 weeks may count from the end of a treatment of 12.
    later = [visit.size for visit in visits if visit[:2] == (FOLLOW_UP, SPAN)]
    return not (later and numbered[0].family == SPAN and min(later) <= max(numbered).size)
