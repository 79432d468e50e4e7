"""What well-known sources add to a table: joined keys, rows of labels, notes and bookkeeping."""

import re
from collections.abc import Collection
from typing import NamedTuple

import pandas as pd

from ..errors import warn
from ..ids import as_text
from .cells import CellTable, name_key
from .columns import BLANKS, tidy

# Eurostat's first column, as in `freq,unit,geo\TIME_PERIOD`.
JOINED_KEYS = re.compile(r"((?:\w+,)*\w+)\\time(?:_period)?", re.IGNORECASE)
WORLD_BANK_NOTE = re.compile("(?:Data from database|Last Updated): ")
_WORD = re.compile(r"[^\W\d_]{3}")
_BOOKKEEPING = ["redcap_repeat_instrument", "redcap_repeat_instance"]
_QUALTRICS_BOOKKEEPING = [
    *("Status", "Progress", "Duration (in seconds)", "Finished", "ExternalReference"),
    *("LocationLatitude", "LocationLongitude", "Q_RecaptchaScore"),
]


class Export(NamedTuple):
    """A table without its source's additions, its ids' column, and those that measure nothing."""

    frame: pd.DataFrame
    ids: str | None
    bookkeeping: list[str]


def unwrap(frame: pd.DataFrame, asked: Collection[str]) -> Export:
    """`asked` are the columns that the user named, which stay as they are."""
    if not frame.size:
        return Export(frame, None, _BOOKKEEPING)
    for at in range(min(2, len(frame))):
        if any(as_text(cell).startswith('{"ImportId"') for cell in frame.iloc[at]):
            return Export(frame.iloc[at + 1 :], "ResponseId", _QUALTRICS_BOOKKEEPING)
    labels = {(as_text(name), as_text(cell)) for name, cell in frame.iloc[0].items()}
    if ("ResponseId", "Response ID") in labels or ("StartDate", "Start Date") in labels:
        return Export(frame.iloc[1:], "ResponseId", _QUALTRICS_BOOKKEEPING)
    first = as_text(frame.columns[0]).strip()
    if (joined := JOINED_KEYS.fullmatch(first)) and name_key(first) not in map(name_key, asked):
        names = joined[1].split(",")
        keys = tidy(frame.iloc[:, 0]).str.split(",", expand=True)
        if keys.shape[1] == len(names):
            frame = pd.concat([keys.set_axis(names, axis=1), frame.iloc[:, 1:]], axis=1)
            return Export(frame, "geo" if "geo" in names else names[-1], [])
    ends = frame.iloc[-2:, 0].map(as_text)
    notes = sum(WORLD_BANK_NOTE.match(cell) is not None for cell in ends)
    return Export(frame.iloc[: len(frame) - notes], None, _BOOKKEEPING)


def without_labels(frame: pd.DataFrame, missing: object) -> pd.DataFrame:
    """The table without a first row that describes each column in words, as surveys have."""
    if len(frame) < 3:
        return frame
    texts = [as_text(cell).strip() for cell in frame.iloc[0]]
    if sum(_WORD.search(text) is not None for text in texts) < max(2, len(texts) / 2):
        return frame
    below = CellTable(frame.iloc[1:200], missing)
    pairs = list(zip(texts, below.columns, strict=True))
    labels = [text for text, column in pairs if below.number_share(column) == 1]
    codes = {code for column in below.columns for code in below.codes(column.name)}
    worded = all(_WORD.search(label) and label not in {*BLANKS, *codes} for label in labels)
    # One word among numbers may be a slip, unless it is a question or the row repeats a name.
    evident = len(labels) > 1 or any(
        text.endswith("?") or _letters(text) == _letters(column.name) != ""
        for text, column in pairs
    )
    if not (labels and worded and evident and len(set(labels)) == len(labels)):
        return frame
    warn(
        f"Row {frame.index[0]} is set aside, since it has labels such as {labels[0][:40]!r} where "
        "the other rows have numbers."
    )
    return frame.iloc[1:]


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text.casefold())
