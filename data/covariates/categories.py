"""The levels of a covariate or an outcome that holds no amounts, and signs that it was misread."""

import unicodedata
from typing import Any

import pandas as pd

from ..errors import DataError, warn
from ..ids import as_text, listing

MOST_LEVELS = 30


def read_levels(name: str, column: pd.Series, argument: str) -> list[Any]:
    """The categories that occur, in their declared order or else sorted. Refuses dates and ids."""
    is_declared = isinstance(column.dtype, pd.CategoricalDtype)
    if is_declared:
        levels = list(column.cat.remove_unused_categories().cat.categories)
    else:
        levels = sorted(column.dropna().unique(), key=as_text)
    texts = pd.Series(map(as_text, levels), dtype=object)
    odd = [] if is_declared else _odd_among_numbers(texts)
    is_time = pd.api.types.infer_dtype(column).startswith(("date", "time", "period"))
    if is_time or len(levels) > MOST_LEVELS:
        raise DataError(
            f"{name!r} in {argument} holds neither numbers nor up to {MOST_LEVELS} categories, but "
            f"values such as {listing((odd or levels)[:3])}. Turn it into one of those."
        )
    if odd:
        warn(
            f"{name!r} is read as categories, since it holds {listing(odd)}. If it is meant as "
            "numbers, correct those cells, or read the table with missing= or decimal=."
        )
    # Letter case can matter, as in the genotypes Aa and aa, so they are not merged.
    elif not is_declared and (alike := texts.map(_spelling).duplicated(keep=False)).any():
        warn(
            f"{name!r} in {argument} has the separate categories {listing(texts[alike])}. "
            "If some of them mean the same, spell those alike."
        )
    return levels


def _odd_among_numbers(texts: pd.Series) -> list[str]:
    """If most texts are numbers, those that are not; or all, if none stands out."""
    numbers = pd.to_numeric(texts.str.replace(",", "."), errors="coerce")
    is_number = numbers.abs() < float("inf")
    if is_number.mean() <= 0.5:
        return []
    return list(texts if is_number.all() else texts[~is_number])


def _spelling(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()).rstrip(".")
