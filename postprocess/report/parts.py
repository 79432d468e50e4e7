"""What a report is made of. Each `kind` is a macro of the templates, which do all the escaping."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from ..files.spreadsheets import as_csv
from ..plots.style import look
from .words import brief, rounded

MOST_ROWS = 500
# A file of this many rows takes about a megabyte of the page.
MOST_SAVED_ROWS = 20_000


def data_url(media_type: str, content: bytes) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def csv_url(text: str) -> str:
    # Without the byte order mark, Excel garbles names that are not ASCII.
    return data_url("text/csv;charset=utf-8", text.encode("utf-8-sig", errors="replace"))


class Cell(NamedTuple):
    """`aside` follows the text in smaller type, as an interval follows its estimate."""

    text: str
    color: str = ""
    flagged: bool = False
    aside: str = ""

    @classmethod
    def of_cluster(cls, cluster: int, names: Mapping[int, str]) -> Self:
        return cls(names[cluster], look(cluster).color)

    @classmethod
    def of_estimate(cls, mean: float, *limits: float, form: str = "") -> Self:
        """By default with three digits, or as many more as tell the limits apart."""
        has_limits = len(limits) == 2 and not np.isnan([mean, *limits]).any()
        middle, *ends = rounded([mean, *limits] if has_limits else [mean], form)
        return cls(middle, aside=f"({' to '.join(ends)})" * has_limits)


@dataclass(frozen=True)
class ReportTable:
    """A table to read, and the same to download.

    Attributes
    ----------
    rows : at most `MOST_ROWS` of them. Those after the `first` few start folded.
    frame : the whole table for the CSV file, unrounded. An index with names counts as columns.
    words : the columns of text; the others hold numbers.
    """

    kind: ClassVar[str] = "table"
    title: str
    caption: str
    header: Sequence[Cell | str]
    rows: list[list[Cell]]
    frame: pd.DataFrame
    words: tuple[int, ...] = (0,)
    first: int = 30

    @classmethod
    def of_pairs(cls, title: str, pairs: Mapping[str, Any], caption: str = "") -> Self:
        frame = pd.DataFrame({"name": map(str, pairs), "value": map(brief, pairs.values())})
        rows = [list(map(Cell, row)) for row in frame.head(MOST_ROWS).to_numpy()]
        return cls(title, caption, [], rows, frame, (0, 1))

    @classmethod
    def of_frame(
        cls, title: str, caption: str, frame: pd.DataFrame, form: str, first: int = 15
    ) -> Self:
        """The index as words, and the columns as numbers."""
        shown = frame.head(MOST_ROWS)
        rows = [
            [*keys, *(Cell.of_estimate(value, form=form) for value in values)]
            for keys, values in zip(key_cells(shown.index), shown.to_numpy(), strict=True)
        ]
        header = [str(name) for name in (*frame.index.names, *frame.columns)]
        return cls(title, caption, header, rows, frame, tuple(range(frame.index.nlevels)), first)

    @property
    def header_cells(self) -> list[Cell]:
        return [Cell(one) if isinstance(one, str) else one for one in self.header]

    @property
    def note(self) -> str:
        """The caption, and what is left out."""
        count = len(self.frame)
        listed = f" Only the first {len(self.rows)} rows are listed." * (
            len(self.rows) >= MOST_ROWS and count > len(self.rows)
        )
        saved = f"the first {MOST_SAVED_ROWS:,} of" if count > MOST_SAVED_ROWS else "all"
        is_cut = bool(listed) or count > MOST_SAVED_ROWS
        return self.caption + listed + f" The CSV file has {saved} {count:,} rows." * is_cut

    @property
    def source(self) -> str:
        frame = self.frame.head(MOST_SAVED_ROWS)
        keyed = any(name is not None for name in frame.index.names)
        return csv_url(as_csv(frame.reset_index(drop=not keyed, allow_duplicates=True)))


def key_cells(index: pd.Index, names: Mapping[int, str] | None = None) -> list[list[Cell]]:
    """A cell for each level of each row. Given the clusters' `names`, those get their colours."""
    keys, columns = index.to_frame(index=False), []
    for level, values in keys.items():
        if names is not None and level in ("cluster", "against", "source", "target"):
            columns.append([Cell.of_cluster(cluster, names) for cluster in values])
        else:
            columns.append([Cell(text) for text in values.astype(str)])
    return [list(row) for row in zip(*columns, strict=True)]


@dataclass(frozen=True)
class Picture:
    """Data URLs of a plot, and of a narrow version for phones, if there is one."""

    kind: ClassVar[str] = "picture"
    title: str
    source: str
    narrow: str = ""


@dataclass(frozen=True)
class Prose:
    """A paragraph, after its bold `lead`. `style` is a class of the page's style sheet."""

    kind: ClassVar[str] = "prose"
    text: str
    lead: str = ""
    style: str = ""


@dataclass(frozen=True)
class Download:
    """A table that is only offered as a file."""

    kind: ClassVar[str] = "download"
    title: str
    name: str
    source: str


class Portrait(NamedTuple):
    """One cluster. Each mark is a few words and the figures behind them."""

    name: str
    color: str
    size: str
    marks: list[tuple[str, str]]
    members: str = ""


@dataclass(frozen=True)
class Portraits:
    kind: ClassVar[str] = "portraits"
    title: str
    cards: list[Portrait]


Part = ReportTable | Picture | Prose | Download | Portraits


class Section(NamedTuple):
    """A part that is None is left out, and so is a section that has no others."""

    title: str
    parts: Sequence[Part | None]
