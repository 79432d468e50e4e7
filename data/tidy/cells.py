"""The cells of a table as numbers, ids or descriptions, however they were typed."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError
from ..ids import as_text, listing, storable
from .columns import BLANKS, Column, tidy

# What is meant as a number even if it cannot be read as one, such as "<0.1" or "12%".
# Alternatives stand in a group, or pandas 2's `fullmatch` would anchor only the outer two.
_NUMBER_LIKE = r"(?:[<>~≤≥$€£]? ?[+-]?[\d.,' ]*\d\.?(?:e[+-]?\d+)? ?[%$€£]?|[+-]?inf(?:inity)?)"
_DOTTED_DATE = r"(?:\d{1,2}\.\d{1,2}\.\d{2,4}|\d{4}\.\d{1,2}\.\d{1,2})"


def name_key(name: Any) -> str:
    """What two spellings of one column name have in common."""
    return re.sub(r"[\s_]+", " ", as_text(name)).strip().casefold()


class CellTable:
    """Columns by name, and the rules for reading their cells.

    `rows` names each row in messages. `separator` is that of the text file, if there was one.
    `titles` name the rows of the header.
    """

    # What is known of the table's source: its column of ids, and columns that measure nothing.
    ids: str | None = None
    bookkeeping: Sequence[str] = ()

    def __init__(
        self,
        frame: pd.DataFrame,
        missing: Any = None,
        decimal: str | None = None,
        separator: str | None = None,
    ) -> None:
        if decimal not in (None, ".", ","):
            raise DataError(f"decimal={decimal!r} is not known. Use '.' or ','.")
        parts = list(map(_parts, frame.columns))
        names = tidy(pd.Series(["_".join(filter(None, own)) for own in parts], dtype=object))
        self.columns = [
            Column(name, frame.iloc[:, at], own if len(own) > 1 else ())
            for at, (name, own) in enumerate(zip(names, parts, strict=True))
        ]
        self.titles = list(frame.columns.names)
        self._positions: dict[str, list[int]] = {}
        for at, name in enumerate(names):
            self._positions.setdefault(name_key(name), []).append(at)
        self._shares: dict[Column, float] = {}
        self.rows = frame.index
        blank = np.ones(len(frame), dtype=bool)
        for column in self.columns:
            if blank.any():
                blank &= column.empty
        # Without a column of ids, the caller may want blank rows as units.
        self.blank_rows = blank
        self.missing, self.decimal, self.separator = missing, decimal, separator

    def keep_rows(self, kept: np.ndarray) -> None:
        if not kept.all():
            self.rows, self.blank_rows = self.rows[kept], self.blank_rows[kept]
            self.columns = [column.rows(kept) for column in self.columns]
            self._shares.clear()

    def spread(self, column: Column, ids: Column) -> None:
        """Copy to all of a unit's rows what one of them says, if no unit says two things."""
        groups = column.values.mask(column.text.isin(BLANKS)).groupby(ids.text)
        if groups.nunique().max() == 1:
            self.columns[self.columns.index(column)] = Column(
                column.name, groups.transform("first")
            )

    def is_bookkeeping(self, column: Column) -> bool:
        return column.name in self.bookkeeping

    def gaps(self, column: Column) -> np.ndarray:
        """Where a column holds nothing, or a word for nothing such as NA."""
        if column.plain_numbers is not None:
            return np.isnan(column.plain_numbers)
        gaps = column.empty | column.is_text
        gaps[column.digits.index] = False
        return gaps

    def find(self, name: Hashable) -> Column | None:
        """The column of this name, or else the one that differs only in case and spacing."""
        alike = [self.columns[at] for at in self._positions.get(name_key(name), ())]
        found = [column for column in alike if column.name == as_text(name)] or alike
        if len(found) > 1:
            raise DataError(f"{len(found)} columns are named {name!r}. Give each its own name.")
        return found[0] if found else None

    def get(self, name: Hashable, argument: str) -> Column:
        column = self.find(name)
        if column is None:
            raise DataError(
                f"{argument}={name!r} is not a column. Use one of "
                f"{listing((column.name for column in self.columns), most=30)}."
            )
        return column

    def place(self, position: int) -> str:
        return f"row {self.rows[position]}"

    def codes(self, *names: str) -> list[str]:
        """The codes that `missing=` declares for a column that goes by these names."""
        given = [self.missing]
        if isinstance(self.missing, Mapping):
            keys = {name_key(name) for name in names}
            given = [codes for name, codes in self.missing.items() if name_key(name) in keys]
        return [as_text(code).strip() for codes in given for code in as_list(codes)]

    def check_missing_names(self, variables: Iterable[Any]) -> None:
        """A mapping in `missing=` must name columns or `variables`, or a typo would leave 99 in."""
        stems = set(map(name_key, variables))
        for name in self.missing if isinstance(self.missing, Mapping) else ():
            if name_key(name) not in stems:
                self.get(name, "missing")

    def number_share(self, column: Column) -> float:
        """Share of the filled cells that are meant as numbers; NaN if none is filled."""
        if column not in self._shares:
            self._shares[column] = self._number_share(column)
        return self._shares[column]

    def _number_share(self, column: Column) -> float:
        if column.is_ordered:
            return np.nan if column.empty.all() else 1.0
        if column.is_typed:
            return np.nan if column.empty.all() else float(column.values.dtype.kind in "iufc")
        if column.plain_numbers is not None:
            return 1.0
        # A long column of words is known by its distinct ones.
        if column.has_few_texts and self._number_share(column.distinct[1]) == 0:
            return 0.0
        if pd.api.types.infer_dtype(column.values) == "boolean":
            return 0.0
        column = column.unflagged([])
        like = column.fits["."] | column.fits[","]
        rest = column.digits[~like]
        rest = rest[~rest.isin([code.lower() for code in self.codes(column.name)])]
        near = rest.str.fullmatch(_NUMBER_LIKE) & ~rest.str.fullmatch(_DOTTED_DATE)
        filled = like.sum() + len(rest) + (~column.is_text & ~column.empty).sum()
        numbers = like.sum() + near.sum() + (~np.isnan(column.typed_numbers)).sum()
        return float(numbers / filled) if filled else np.nan

    def numbers(self, column: Column, codes: list[str]) -> np.ndarray:
        """A column as floats, with NaN for blanks and for `codes`."""
        if column.plain_numbers is not None and self.decimal in (None, column.plain_mark):
            numbers = column.plain_numbers.copy()
        else:
            numbers = self._parse(column, codes)
        if codes:
            numbers[_is_coded(numbers, codes, column)] = np.nan
        return numbers

    def stacked_numbers(self, column: Column, names: np.ndarray, which: np.ndarray) -> np.ndarray:
        """A column as floats, where row i holds a value of the variable `names[which[i]]`."""
        shared = self.codes(column.name)
        own = {
            at: codes
            for at, name in enumerate(names)
            if (codes := self.codes(name)) not in ([], shared)
        }
        if own:
            coded = np.zeros(len(which), dtype=bool)
            for at, codes in own.items():
                coded |= (which == at) & column.text.isin(codes).to_numpy(bool)
            column = Column(column.name, column.values.mask(coded))
        numbers = self.numbers(column.unflagged(shared), shared)
        for at, codes in own.items():
            numbers[(which == at) & _is_coded(numbers, codes, column)] = np.nan
        return numbers

    def _parse(self, column: Column, codes: list[str]) -> np.ndarray:
        numbers = column.typed_numbers.copy()
        unread = np.isnan(numbers) & ~column.is_text & ~column.empty
        if column.is_text.any() and len(column.digits):
            mark = self._mark(column)
            read = column.digits[column.fits[mark]]
            numbers[read.index] = _floats(read, mark)
            rest = column.digits[~column.fits[mark]]
            unread[rest.index[~rest.isin([code.lower() for code in codes])]] = True
        infinite = np.flatnonzero(np.isinf(numbers))
        unread[[at for at in infinite if str(numbers[at]) not in codes]] = True
        if unread.any():
            at = int(unread.argmax())
            text = column.text[at]
            raise DataError(
                f"Column {column.name!r} holds {text[:60]!r} in {self.place(at)}, which is not a "
                f"finite number ({unread.sum():,} such cell(s)). Correct it, declare it with "
                "missing=, or leave the column out with variables=."
                + " A column cannot mix decimal points and commas."
                * bool(re.fullmatch(r"[+-]?\d+[.,]\d+", text))
            )
        return numbers

    def levels(self, column: Column, from_file: bool) -> tuple[np.ndarray, np.ndarray]:
        """Each row's position among a column's distinct labels, and those labels as first seen.

        Text from a file becomes integers only if that loses nothing.
        """
        values = column.values
        if values.dtype == object and not column.is_text.any():
            values = pd.Series(storable(values))
        if values.dtype.kind in "iufbMm":
            whole = values.dtype.kind == "f" and ((values % 1 == 0) & (values.abs() < 2**53)).all()
            codes, found = pd.factorize(
                values.astype(np.int64) if whole and not values.hasnans else values
            )
            return codes, storable(found)
        if from_file and column.plain_integers is not None:
            return pd.factorize(column.plain_integers)
        codes, found = column.distinct
        return codes, found.values.to_numpy(object).astype(str)

    def description(self, column: Column, from_file: bool) -> pd.Series:
        """A descriptive column: numbers if all its cells are, else text; NA where blank."""
        codes = self.codes(column.name)
        if column.is_ordered:
            column = Column(column.name, column.values)  # its words stay words here
        if column.values.dtype.kind in "bMm":
            return column.values
        if column.values.dtype.kind in "iuf" or (
            (from_file or not column.is_text.any())
            and self.number_share(column) == 1
            and column.flags.empty
            and not column.distinct[1].values.str.contains(r"^0\d|\d{16}").any()
        ):
            try:
                return pd.Series(self.numbers(column, codes))
            except DataError:
                pass  # nobody computes with it, so it may stay as typed
        return column.text.mask(column.text.isin([*BLANKS, *codes]))

    def _mark(self, column: Column) -> str:
        """The decimal mark: as given, or as the column shows, or as the other columns show."""
        if self.decimal:
            return self.decimal
        if any(column.marks.values()):
            return max(column.marks, key=column.marks.__getitem__)
        doubtful = column.digits[column.fits["."]]
        doubtful = doubtful[doubtful.str.contains("[.,]")]
        if doubtful.empty:
            return "."
        if len(self._shown_marks) == 1:
            return self._shown_marks[0]
        # With no sign of a decimal comma, 1.234 is a fraction unless it stands among whole numbers.
        usual = self.separator == "," or (
            self.separator != ";" and len(doubtful) == len(column.digits)
        )
        if usual and not self._shown_marks and not doubtful.str.contains(",").any():
            return "."
        at = doubtful.index[0]
        raise DataError(
            f"Column {column.name!r} holds {column.text[at]!r} in {self.place(at)}, where the mark "
            "could be a decimal mark or a thousands separator. Name the decimal mark with "
            "decimal='.' or decimal=','."
        )

    @cached_property
    def _shown_marks(self) -> list[str]:
        numeric = [c.unflagged([]) for c in self.columns if self.number_share(c) > 0.5]
        return [mark for mark in ".," if any(column.marks[mark] for column in numeric)]


def as_list(given: Any) -> list[Any]:
    """An argument that takes one item or several."""
    if given is None:
        return []
    return list(given) if pd.api.types.is_list_like(given) else [given]


def _parts(name: Hashable) -> tuple[str, ...]:
    """A name's piece in each row of the header. pandas calls an empty one `Unnamed: 0_level_1`."""
    if not isinstance(name, tuple):
        return (as_text(name),)
    texts = ("" if pd.isna(part) else as_text(part).strip() for part in name)
    return tuple(re.sub(r"^Unnamed: \d+_level_\d+$", "", text) for text in texts)


def _is_coded(numbers: np.ndarray, codes: list[str], column: Column) -> np.ndarray:
    coded = pd.to_numeric(pd.Series([code.replace(",", ".") for code in codes]), errors="coerce")
    # A code such as -9.9 must also be found where it was stored in single precision.
    if str(column.values.dtype).lower() == "float32":
        coded = coded.astype(np.float32)
    return np.isin(numbers, coded.to_numpy(float))


def _floats(digits: pd.Series, mark: str) -> np.ndarray:
    grouping = "[, ']" if mark == "." else "[. ']"
    plain = digits.str.replace(grouping, "", regex=True).str.replace(",", ".", regex=False)
    # Arrow rounds correctly, so a number that was written in full comes back exactly.
    return plain.astype("float64[pyarrow]").to_numpy(float)
