"""Numbers and lists as a reader wants them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

MOST_LETTERS = 160
DIGITS, MOST_DIGITS = 3, 7


def rounded(values: Sequence[float], form: str = "") -> list[str]:
    """Numbers that belong together. By default they share the decimals that tell them apart."""
    finite = [value for value in values if math.isfinite(value)]
    sizes = [abs(value) for value in finite if value] or [1.0]
    if not form and 1e-4 <= max(sizes) < 1e9:
        largest = math.floor(math.log10(max(sizes)))
        gap = math.floor(math.log10(np.ptp(finite or [0]) or max(sizes)))
        decimals = min(max(DIGITS - 1 - largest, 1 - gap), MOST_DIGITS - 1 - largest)
        form = f",.{max(decimals, 0)}f"
    return [number(value, form or f".{DIGITS}g") for value in values]


def number(value: float, form: str) -> str:
    """Empty for NaN."""
    return "" if pd.isna(value) else format(value, form if abs(value) < 1e9 else ".3g")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * bool(count != 1)


def joined(words: Iterable[Any], most: int = 12) -> str:
    """As in "a, b and c". A long list ends with the number of the others."""
    texts = [str(word) for word in words]
    if len(texts) > most:
        texts = [*texts[: most - 1], f"{len(texts) - most + 1:,} more"]
    return " and ".join(filter(None, [", ".join(texts[:-1]), texts[-1]]))


def some(ids: pd.Index, letters: int = MOST_LETTERS) -> str:
    """As many ids as fit in a few lines."""
    names = ids[:letters].astype(str)
    count = max(1, int(np.sum(np.cumsum([len(name) + 2 for name in names]) <= letters)))
    return ", ".join(names[:count]) + f" and {len(ids) - count:,} more" * (len(ids) > count)


def brief(value: Any) -> str:
    """A value in a line. Large arrays give their shape and range."""
    if isinstance(value, Mapping):
        return "; ".join(f"{name} = {brief(item)}" for name, item in value.items())
    if isinstance(value, float):
        return f"{value:.4g}"
    if not isinstance(value, list | tuple | np.ndarray):
        return str(value)
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        return f"[{', '.join(map(brief, value))}]"
    if (
        array.ndim == 2
        and 1 < len(array) == len(array.T)
        and not np.any(array - array * np.eye(len(array)))
    ):
        return f"diag{brief(np.diag(array))}"
    if array.size <= 12:
        return brief(float(array)) if not array.ndim else f"[{', '.join(map(brief, array))}]"
    low, high = brief(array.min()), brief(array.max())
    extent = f"all {low}" if low == high else f"from {low} to {high}"
    return f"{' × '.join(map(str, array.shape))} values, {extent}"
