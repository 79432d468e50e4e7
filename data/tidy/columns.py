"""One column of a table, and the spellings of its cells."""

import re
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..ids import as_text
from ..measurement.categories import is_ordered
from ..naming.dates import YEAR, is_date

TEXT = pd.StringDtype("pyarrow")
BLANKS = ("", "NA", "N/A", "n/a", "#N/A", "#NV", "NaN", "nan", "<NA>", "NULL", ".")
# "None" may be a treatment, but never a measurement.
_NUMBER_BLANKS = [blank.lower() for blank in (*BLANKS, "None", "n.a.", ":", "..", "...", "…")]
# Statistical offices mark a number or a gap: `5.3 b`, `5.3p`, `5.3 (e)`, `5.3*`, `: c`, `[x]`.
_LETTERS = "[bcdefinprsuz]{1,3}"
_FLAG = rf" {_LETTERS}| ?\([a-z]{{1,2}}\)| ?\[[a-z]{{1,2}}\]| ?[*†‡]+| (?:{_LETTERS} ?)?[@|][a-z]"
_FLAGGED = (
    rf"^(?:(?P<number>[+-]?[\d.,' ]*\d|:|\.\.)(?P<flag>{_FLAG})"
    rf"|(?P<fraction>[+-]?\d*[.,]\d+)(?P<letter>[bepru])|(?P<gap>: ?[a-z]{{1,3}}|\[[a-z]\]))$"
)


def _number_pattern(decimal: str, thousands: str) -> str:
    mark = re.escape(decimal)
    # Groups of two before the last one are the Indian 12,34,567.
    groups = rf"(?:[{thousands} ']\d{{3}})+" + r"|(?:,\d\d)+,\d{3}" * (decimal == ".")
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{groups})"
    return rf"[+-]?(?:(?:{whole})(?:{mark}\d*)?|{mark}\d+)(?:e[+-]?\d+)?"


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def is_plain(text: pd.Series) -> bool:
    """Whether text is all printable ASCII."""
    return bool(pc.all(pc.ascii_is_printable(pa.array(text)), min_count=0).as_py())


def tidy(text: pd.Series) -> pd.Series:
    """Text without stray spaces and padding, and with accents in one form."""
    text = text.astype(TEXT)
    text = text.fillna("") if text.hasnans else text
    if is_plain(text):
        return pd.Series(pd.array(pc.ascii_trim(pa.array(text), " "), TEXT), text.index)
    # Only Python composes accents, and slowly, so each distinct text is done once.
    codes, found = pd.factorize(text)
    found = found.str.normalize("NFC").str.replace("[\x00\ufeff\u200b]", "", regex=True)
    return pd.Series(found.str.strip().astype(TEXT).array.take(codes), text.index)


def _as_floats(text: pa.Array, mark: str) -> np.ndarray:
    blank = pc.is_in(text, pa.array(BLANKS))
    if pc.any(blank).as_py():
        text = pc.if_else(blank, None, text)
    if mark == ",":
        if pc.any(pc.match_substring(text, ".")).as_py():
            raise pa.ArrowInvalid("The cells have both marks.")
        text = pc.replace_substring(text, ",", ".")
    return np.array(text.cast(pa.float64()))


class Column:
    """One column. A cell is either text or a value that came with its own type.

    `parts` are the pieces of its name, if the header has several rows.
    """

    def __init__(self, name: str, values: pd.Series, parts: tuple[str, ...] = ()) -> None:
        self.name, self.parts = name, parts
        self.is_unnamed = re.fullmatch(r"(Unnamed: \d+)?", name) is not None
        # Only a stated order counts: pandas, R and Stata sort other categories as text.
        self.categories, self.is_ordered = None, is_ordered(values)
        if isinstance(values.dtype, pd.CategoricalDtype):
            categories = values.cat.categories
            folded = categories.map(lambda label: as_text(label).casefold())
            merely_sorted = categories.is_monotonic_increasing or folded.is_monotonic_increasing
            self.categories = categories if values.cat.ordered or not merely_sorted else None
            values = values.astype(object)
        self.values = values.reset_index(drop=True)
        self.is_typed = values.dtype.kind in "iufbcMm"

    def rows(self, kept: np.ndarray) -> "Column":
        """The column with some of its rows."""
        column = Column(self.name, self.values[kept], self.parts)
        column.categories, column.is_ordered = self.categories, self.is_ordered
        return column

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
    def plain_mark(self) -> str:
        """The decimal mark of the first cells, under which `plain_numbers` reads all of them."""
        return "," if self.values[:100].astype(TEXT).str.contains(",", regex=False).any() else "."

    @cached_property
    def plain_numbers(self) -> np.ndarray | None:
        """The column as floats if it is text in the plainest spelling: the fast and usual case."""
        if not isinstance(self.values.dtype, pd.StringDtype):
            return None
        text, mark = pa.array(self.values.astype(TEXT)), self.plain_mark
        try:
            _as_floats(text[:100], mark)  # Arrow takes long to refuse a whole column of words
            numbers = _as_floats(text, mark)
        except pa.ArrowInvalid:
            return None
        # The first rows nearly always show enough marks, and spare a search of the others.
        for cells in (text[:2000], text):
            marked = cells.filter(pc.match_substring(cells, mark))[:100].to_pylist()
            if len(marked) == 100:
                break
        doubtful = marked and all(
            re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}|\.", cell) for cell in marked
        )
        return None if doubtful or np.isinf(numbers).any() or np.isnan(numbers).all() else numbers

    @cached_property
    def plain_integers(self) -> np.ndarray | None:
        """The column as integers, if each would be written back as it was typed."""
        text = pa.array(self.text)
        if not self.text[:100].str.fullmatch(r"-?\d+").all():
            return None
        try:
            integers = text.cast(pa.int64())
        except pa.ArrowInvalid:
            return None
        numbers = np.array(integers)
        same = pc.all(pc.equal(integers.cast(text.type), text)).as_py()
        return numbers if same and (np.abs(numbers.astype(float)) < 1e18).all() else None

    @cached_property
    def distinct(self) -> "tuple[np.ndarray, Column]":
        """Each row's position among the distinct texts, and those texts as a column."""
        codes, found = pd.factorize(self.text)
        return codes, Column(self.name, pd.Series(found))

    @cached_property
    def has_few_texts(self) -> bool:
        """Whether it pays to read each distinct text once, as for a column of groups."""
        long = len(self.values) > 1000 and self.plain_numbers is None and self.is_text.all()
        return bool(long) and 2 * len(self.distinct[1].values) < len(self.values)

    @cached_property
    def digits(self) -> pd.Series:
        """The text cells that are not blank, with one spelling of each digit, sign and space."""
        text = self.text[self.is_text] if self.is_text.any() else pd.Series([], dtype=TEXT)
        if not is_plain(text):
            # Not NFKC throughout, which would read 10² as 102.
            plain = {0x2212: "-", 0x2019: "'", 0xA0: " ", 0x202F: " ", 0x2009: " "}
            text = text.str.translate(plain | {0xFF00 + i: 0x20 + i for i in range(1, 95)})
        text = text.str.lower().astype(TEXT)
        return text[~text.isin(_NUMBER_BLANKS)]

    @cached_property
    def _flagged(self) -> pd.DataFrame:
        """The number and the flag of each cell that has a flag."""
        none = pd.DataFrame({"number": [], "flag": []}, dtype=TEXT)
        if self.is_typed or self.plain_numbers is not None:
            return none
        cells = self.digits[self.digits.str.fullmatch(_FLAGGED).to_numpy(bool)]
        if cells.empty:
            return none
        parts = cells.str.extract(_FLAGGED).fillna("")
        flags = (parts["flag"] + parts["letter"] + parts["gap"]).str.strip(" :")
        # What follows every number, as in "5 d", may be a unit. But a year may be all provisional.
        everywhere = len(cells) == len(self.digits) and np.isnan(self.typed_numbers).all()
        dated = re.search(YEAR, self.name) or is_date(self.name) or (self.text == ":").any()
        if everywhere and flags.nunique() == 1 and not dated:
            return none
        return pd.DataFrame({"number": parts["number"] + parts["fraction"], "flag": flags})

    @property
    def flags(self) -> pd.Series:
        """The flags, indexed by the positions of the cells that have one."""
        return self._flagged["flag"]

    def unflagged(self, codes: list[str]) -> "Column":
        """The column without its flags. A cell that is one of the `codes` as a whole is a gap."""
        if self.flags.empty:
            return self
        numbers = self._flagged["number"]
        coded = self.digits[numbers.index].isin([code.lower() for code in codes])
        values = self.values.copy()
        values[numbers.index] = numbers.mask(coded, "").to_numpy(object)
        return Column(self.name, values, self.parts)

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
