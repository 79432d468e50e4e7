"""Warnings about a table that was read, but perhaps not as it was meant."""

import math
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from ..errors import warn
from ..ids import listing
from ..naming.dates import is_date, plain_date
from ..naming.occasions import ALPHABETICAL, GUESSED
from ..naming.roles import is_time_name, is_variables_name
from ..naming.visits import tells_time
from .axes import Axis
from .cells import CellTable
from .columns import TEXT, Column, is_plain

# Two occasions that this share of the units has each should meet in some unit.
COMMON = 0.2
MOST_OCCASIONS = 2000


def warn_of_spellings(axes: Sequence[Axis], slots: np.ndarray) -> set[str]:
    """Warn of one label spelt in two ways, and return the names of the `axes` that have one."""
    shape = [len(axis.labels) for axis in axes]
    return {
        axis.name
        for at, axis in enumerate(axes)
        if len(axes) > 1 and axis.labels.dtype.kind == "U"
        if _two_spellings(axis, slots - axis.codes * math.prod(shape[at + 1 :]))
    }


def _two_spellings(axis: Axis, elsewhere: np.ndarray) -> bool:
    """Warn of labels such as `North` and `north.` that never meet in one place on the other axes.

    A slip of typing would otherwise add a unit or an occasion that is nearly all gaps.
    """
    texts = pd.Series(pd.array(pa.array(axis.labels), TEXT))
    if not is_plain(texts):
        texts = texts.str.normalize("NFKC").str.casefold().astype(TEXT)
    plain = (
        texts.str.replace("[ \t\r\n_]+", " ", regex=True).str.strip().str.lower().str.rstrip(".")
    )
    groups = pd.factorize(plain)[0]
    alike = np.bincount(groups) > 1
    if not alike.any():
        return False
    rows = pd.DataFrame({"group": groups[axis.codes], "elsewhere": elsewhere})
    alike[rows["group"][rows.duplicated()]] = False
    if alike.any():
        warn(
            f"The labels {listing(axis.labels[groups == alike.argmax()])} of {axis.name!r} differ "
            f"only in spelling ({alike.sum():,} such set(s)), and are kept apart. If they mean "
            "the same, spell them alike."
        )
    return bool(alike.any())


def warn_of_order(axis: Axis) -> None:
    """Modes such as sites have no order, so only occasions count."""
    if axis.basis not in (ALPHABETICAL, GUESSED):
        return
    if is_time_name(axis.name) or any(map(tells_time, axis.labels[:50])):
        warn(
            f"Neither the names nor the rows settle the order of {axis.name!r}. The order used is "
            f"{axis.basis}: {listing(axis.labels, 30)}. AR(1), trends and transitions depend on "
            "it. Confirm or correct it with order=."
        )


def warn_of_groups(axis: Axis, seen: np.ndarray, least: int) -> None:
    """Warn if groups of at least `least` units have occasions of their own.

    `seen` (unit, occasion) says which units have which occasions.
    """
    if seen.mean() > 0.8 or seen.shape[1] > MOST_OCCASIONS:
        return
    counts = seen.sum(axis=0)
    some = seen[:: max(1, seen.size // 2_000_000)].astype(np.float32)
    met = some.T @ some > 0
    reached = met[counts.argmax()]
    while (further := met[reached].any(axis=0)).sum() > reached.sum():
        reached = further
    groups, cause = [reached, ~reached & met.diagonal()], "share no occasion"
    if not groups[1].any() and axis.labels.dtype.kind == "U":
        # Arms may share their baseline and nothing else.
        common = counts >= max(2, COMMON * len(seen))
        apart = ~met & common & common[:, None]
        later = apart[apart.any(axis=1).argmax()]
        groups, cause = (
            [apart[later.argmax()] & later.any(), later],
            "share no occasion among these",
        )
    if min(seen[:, group].any(axis=1).sum() for group in groups) >= least:
        first, second = (listing(axis.labels[group].astype(str), 4) for group in groups)
        warn(
            f"Groups of units {cause}: some have {first} and others {second}, so "
            f"{1 - seen.mean():.0%} of the cells are empty, and the groups cannot be compared "
            "there. If these are the same visits, give them the same names."
        )


def warn_of_flags(table: CellTable, columns: Sequence[Column]) -> None:
    flagged = [column for column in columns if len(column.flags)]
    if flagged:
        kinds = sorted({flag for column in flagged for flag in column.flags.unique()})
        first, at = flagged[0], flagged[0].flags.index[0]
        warn(
            f"{sum(len(column.flags) for column in flagged):,} cell(s) carry the flag(s) "
            f"{listing(kinds)}, as {first.text[at]!r} does in column {first.name!r}, "
            f"{table.place(at)}. Their numbers are used and the flags dropped. The source says "
            "what each means, such as provisional, estimated or a break in the series."
        )


def warn_of_dated_variables(labels: np.ndarray, occasions: Sequence[Column]) -> None:
    if occasions and len(labels) > 1 and all(is_date(plain_date(label)) for label in labels):
        warn(
            f"The variables {listing(labels, 4)} look like occasions. If column "
            f"{occasions[-1].name!r} holds the variables' names, give "
            f"variable={occasions[-1].name!r} in place of occasion=."
        )


def warn_of_serial_dates(labels: np.ndarray) -> None:
    if len(labels) > 1 and all(re.fullmatch(r"[34]\d{4}", label) for label in labels):
        warn(
            f"The columns {listing(labels, 4)} are taken as variables, but may be a spreadsheet's "
            "serial dates. Give wide='{occasion}' if they are, and else wide=False."
        )


def warn_of_stacked_rows(table: CellTable, columns: Sequence[Column]) -> None:
    """Without ids every row is a unit, although the rows may hold different variables."""
    for column in columns:
        if is_variables_name(column.name) and table.number_share(column) < 0.5:
            counts = column.text.value_counts()
            if len(counts) > 1 and counts.min() > max(1, counts.max() / 2):
                warn(
                    f"Each row is taken as a unit, but column {column.name!r} seems to name "
                    f"variables: {listing(counts.index, 4)}. If so, give variable={column.name!r}, "
                    "and the ids with unit=."
                )
                return
