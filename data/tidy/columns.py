"""One column of a table, and the spellings of its cells."""

import re
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..ids import as_text

TEXT = pd.StringDtype("pyarrow")
BLANKS = ("", "NA", "N/A", "n/a", "#N/A", "#NV", "NaN", "nan", "<NA>", "NULL", ".")
# "None" may be a treatment, but never a measurement.
_NUMBER_BLANKS = [blank.lower() for blank in (*BLANKS, "None", "n.a.")]


def _number_pattern(decimal: str, thousands: str) -> str:
    mark = re.escape(decimal)
    # Groups of two before the last one are the Indian 12,34,567.
    groups = rf"(?:[{thousands} ']\d{{3}})+" + r"|(?:,\d\d)+,\d{3}" * (decimal == ".")
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{groups})"
    return rf"[+-]?(?:(?:{whole})(?:{mark}\d*)?|{mark}\d+)(?:e[+-]?\d+)?"


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def tidy(text: pd.Series) -> pd.Series:
    """Text without stray spaces and padding, and with accents in one form."""
    text = text.astype(TEXT).fillna("")
    if text.str.contains(r"[^ -~]").any():
        text = text.str.normalize("NFC").str.replace("[\x00\ufeff\u200b]", "", regex=True)
    return text.str.strip()


class Column:
    """One column. A cell is either text or a value that came with its own type."""

    def __init__(self, name: str, values: pd.Series) -> None:
        self.name = name
        # Only a stated order counts: pandas sorts other categories as text.
        self.categories = None
        if isinstance(values.dtype, pd.CategoricalDtype):
            stated = values.cat.ordered or not values.cat.categories.is_monotonic_increasing
            self.categories = values.cat.categories if stated else None
            values = values.astype(object)
        self.values = values.reset_index(drop=True)
        self.is_typed = values.dtype.kind in "iufbcMm"

    @cached_property
    def is_text(self) -> np.ndarray:
        if self.values.dtype == object:
            return np.array([isinstance(value, str) for value in self.values], dtype=bool)
        return np.full(
            len(self.values),
            isinstance(self.values.dtype, pd.StringDtype) or self.values.dtype.kind == "U",
        )

    @cached_property
    def text(self) -> pd.Series:
        """Every cell as tidy text; "" where it is empty."""
        if self.is_text.all():
            return tidy(self.values)
        return tidy(self.values.astype(object).map(as_text, na_action="ignore"))

    @cached_property
    def empty(self) -> np.ndarray:
        return (self.values.isna() if self.is_typed else self.text == "").to_numpy(bool)

    @cached_property
    def plain_numbers(self) -> np.ndarray | None:
        """The column as floats if it is text in the plainest spelling: the fast and usual case."""
        if self.values.dtype != TEXT:
            return None
        text = pa.array(self.values)
        try:
            blank = pc.is_in(text, pa.array(BLANKS))
            numbers = np.array(pc.if_else(blank, None, text).cast(pa.float64()))
        except pa.ArrowInvalid:
            return None
        pointed = text.filter(pc.match_substring(text, "."))[:100].to_pylist()
        doubtful = pointed and all(
            re.fullmatch(r"[+-]?[1-9]\d{0,2}\.\d{3}|\.", cell) for cell in pointed
        )
        return None if doubtful or np.isinf(numbers).any() or np.isnan(numbers).all() else numbers

    @cached_property
    def digits(self) -> pd.Series:
        """The text cells that are not blank, with one spelling of each digit, sign and space."""
        text = self.text[self.is_text] if self.is_text.any() else pd.Series([], dtype=TEXT)
        if text.str.contains(r"[^ -~]").any():
            # Not NFKC throughout, which would read 10² as 102.
            plain = {0x2212: "-", 0x2019: "'", 0xA0: " ", 0x202F: " ", 0x2009: " "}
            text = text.str.translate(plain | {0xFF00 + i: 0x20 + i for i in range(1, 95)})
        text = text.str.lower().astype(TEXT)
        return text[~text.isin(_NUMBER_BLANKS)]

    @cached_property
    def typed_numbers(self) -> np.ndarray:
        """The cells that came as numbers; NaN elsewhere, and where they came as something else."""
        if self.values.dtype.kind in "iufb":
            return self.values.to_numpy(dtype=float, na_value=np.nan)
        numbers = np.full(len(self.values), np.nan)
        if not self.is_typed and not self.is_text.all():
            typed = self.values[~self.is_text]
            real = [hasattr(v, "__float__") and not np.iscomplexobj(v) for v in typed]
            numbers[typed.index[real]] = typed[real].astype(float)
        return numbers

    @cached_property
    def fits(self) -> dict[str, np.ndarray]:
        """For each decimal mark, which of `digits` are numbers under it."""
        return {
            mark: self.digits.str.fullmatch(pattern).to_numpy(bool)
            for mark, pattern in _NUMBER.items()
        }

    @cached_property
    def marks(self) -> dict[str, int]:
        """For each decimal mark, how many cells are numbers under it alone."""
        point, comma = self.fits["."], self.fits[","]
        return {".": int((point & ~comma).sum()), ",": int((comma & ~point).sum())}
