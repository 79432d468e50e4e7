"""The quick way through delimited text, for rows in which nothing is unusual."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from ..tidy.columns import TEXT


def read_clean(content: bytes, separator: str, first_row: int, width: int) -> pd.DataFrame | None:
    """The filled rows of UTF-8 text from `first_row` on, as text and indexed by row number.

    None if a row has another width, or if quotes stand anywhere but around a whole field on one
    line. Only the row-by-row reader can say what is wrong there, or make sense of it.
    """
    if separator == " " or not separator.isascii():
        return None
    start, line_ends = 0, re.finditer(rb"\r\n|\r|\n", content)
    for _, line_end in zip(range(first_row - 1), line_ends, strict=False):
        start = line_end.end()
    body = pa.py_buffer(content)[start:]
    if content.find(b'"', start) >= 0 and not _quotes_are_plain(body, separator):
        return None
    names = [str(at) for at in range(width)]
    try:
        table = csv.read_csv(
            pa.BufferReader(body),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=2**20),
            csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    columns = table.columns
    if content.find(b" ", start) >= 0:
        columns = [pc.ascii_ltrim(column, " ") for column in columns]
    blank = np.ones(len(table), dtype=bool)
    for column in columns:
        if blank.any():
            blank &= pc.equal(pc.utf8_trim_whitespace(column), "").to_numpy()
    frame = pd.DataFrame({at: pd.array(column, TEXT) for at, column in enumerate(columns)})
    frame.index = pd.RangeIndex(first_row, first_row + len(frame))
    return frame[~blank] if blank.any() else frame


def _quotes_are_plain(body: pa.Buffer, separator: str) -> bool:
    end = rf"\x{ord(separator):02x}\r\n"
    field = rf'(?:"(?:[^"\r\n]|"")*"|[^"{end}]*)'
    offsets = pa.py_buffer(np.array([0, body.size], dtype=np.int64))
    whole = pa.Array.from_buffers(pa.large_binary(), 1, [None, offsets, body])
    return pc.match_substring_regex(whole, rf"\A(?:{field}[{end}])*{field}\z")[0].as_py()
