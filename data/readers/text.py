"""Delimited text: its encoding, its separator and its rows."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import islice

import pandas as pd

from ..errors import DataError, warn
from ..tidy.exports import JOINED_KEYS
from .clean import read_clean
from .grids import Delimited, to_frame
from .rows import HEAD_ROWS, ReadRequest, Row, has_names, n_filled

# UTF-32's marks come first, since one begins like UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# The comma comes last, since it also stands within numbers.
_SEPARATORS = "\t;|,"


def read_text(content: bytes, request: ReadRequest) -> tuple[pd.DataFrame, str]:
    """The table as text cells, and its separator."""
    text = decode(content, request.encoding).removesuffix("\x1a")
    if text.startswith("```"):  # copied from Markdown with its fence
        text = re.sub(r"\A```\w*|```\s*\Z", "", text)
    separator = "\t" if request.separator == r"\t" else request.separator
    if separator is not None and (
        not isinstance(separator, str) or len(separator) != 1 or separator in '"\r\n'
    ):
        raise DataError(f"separator={separator!r} is not usable. Give one character, such as ';'.")
    declared = re.match(r'"?sep=(.)"?(?=[\r\n])', text, flags=re.IGNORECASE)
    if declared:
        text, separator = text[declared.end() :], separator or declared[1]
    separator = separator or _find_separator(text[: 2**20], request)
    # R puts quotes around the names of columns and of rows.
    quoted = re.match(r'"[^\r\n]*"[\r\n]+"', text) is not None
    content = _without_padding(text, separator).encode()
    del text
    source = Delimited(separator, quoted, partial(read_clean, content, separator))
    return to_frame(_rows(content, separator), request, source), separator


def decode(content: bytes, encoding: str | None) -> str:
    """Text by its byte-order mark, by `encoding`, as UTF-8, or as Windows-1252 with a warning."""
    known = next((name for mark, name in _MARKS.items() if content.startswith(mark)), encoding)
    if known is None:
        start = content[:1000]
        for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
            if high_bytes.count(0) > len(start) / 4:
                known = name
    try:
        text = content.decode(known or "utf-8")
    except LookupError:
        raise DataError(
            f"encoding={encoding!r} is not known. Use a name such as 'cp1252'."
        ) from None
    except UnicodeDecodeError as error:
        text = _decode_legacy(content, known, error.start)
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", text[:4096])) > 2:
        raise _not_text()
    return text.removeprefix("\ufeff")


def _not_text() -> DataError:
    return DataError(
        "The file is not text, nor in a known format. Save it as CSV, xlsx, Parquet or NetCDF, "
        "or as a data file of R, SAS, SPSS or Stata."
    )


def _decode_legacy(content: bytes, known: str | None, fault: int) -> str:
    if known is None and b"\0" in content[:4096]:
        raise _not_text()
    line = len((content[:fault] + b".").splitlines())
    # Where some accents are valid UTF-8, a code page would garble them.
    if known is None and content.decode(errors="ignore").isascii():
        text = content.decode("cp1252", errors="replace")
        if "\ufffd" not in text:
            warn(
                f"The file is not UTF-8, so it was read as Windows-1252: line {line} has "
                f"{text[max(fault - 8, 0) : fault + 8]!r}. If that is garbled, "
                "name the code page with encoding=."
            )
            return text
    raise DataError(
        f"Line {line} has a byte that is not valid {known or 'UTF-8'}. Retype that character, "
        "or name the whole file's encoding, as in encoding='cp1251'."
    )


def _without_padding(text: str, separator: str) -> str:
    """Spaces between a closing quote and the separator would count as bad quoting."""
    if separator == " " or '"' not in text or '" ' not in text:
        return text
    field = rf'(^|{re.escape(separator)})( *"(?:[^"]|"")*") +(?={re.escape(separator)}|\r|$)'
    return re.sub(field, r"\1\2", text, flags=re.MULTILINE)


def _rows(content: bytes, separator: str, strict: bool = True) -> Iterator[Row]:
    lines = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    number = 1
    try:
        for cells in reader:
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise DataError(
                f"Row {number} cannot be split into fields ({error}). Look for a stray quote there."
            ) from None


def _find_separator(text: str, request: ReadRequest) -> str:
    """The separator that finds the names asked for, and gives most rows the same width."""
    if (keys := JOINED_KEYS.match(text)) and text[keys.end() :][:1] in ("\t", ";", "|"):
        return text[keys.end()]
    content = text.encode()

    def score(separator: str) -> tuple[bool, int]:
        rows = islice(_rows(content, separator, strict=False), HEAD_ROWS)
        head = [cells for number, cells in rows if n_filled(cells) and number >= request.first_row]
        widths = Counter(len(cells) for cells in head if len(cells) > 1)
        agreeing = max(widths.values(), default=0)
        # R's header lacks a name for the row names.
        agreeing += (
            len(head) > 1
            and widths[len(head[0]) + 1] == len(head) - 1
            and (len(head[0]) > 1 or text[0] == '"')
        )
        if separator == " " and agreeing < len(head):
            return False, 0
        return any(len(c) > 1 and has_names(c, request.names) for c in head), agreeing

    scores = {separator: score(separator) for separator in _SEPARATORS + " "}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best][1] else ","
