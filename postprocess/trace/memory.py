"""How much memory a result may take, and how work is cut up to stay within it."""

import math
from collections.abc import Iterator

import numpy as np

from ...data.errors import DataError

# Bytes for the largest array that is built on request, and for one that nobody asked for.
MOST_ASKED = 2**30
MOST_UNASKED = 2**28
# Values in one piece of a longer job. Small pieces stay in the processor's cache.
PIECE = 2**18


def fits_unasked(*shape: int) -> bool:
    """Whether an array of floats is small enough to add to a result unasked."""
    return 8 * math.prod(shape) <= MOST_UNASKED


def check_size(what: str, shape: tuple[int, ...], remedy: str) -> None:
    """Refuse to build an array of floats that is past the budget."""
    size = 8 * math.prod(shape)
    if size > MOST_ASKED:
        raise DataError(
            f"{what} would take {size / 2**30:,.1f} GB ({' x '.join(f'{n:,}' for n in shape)} "
            f"values), above the limit of {MOST_ASKED / 2**30:g} GB. {remedy}"
        )


def pieces(count: int, values_each: int, most: int = PIECE) -> Iterator[slice]:
    """Slices that cover `count` items, each with about `most` values or with one item."""
    step = max(1, most // max(1, values_each))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def evenly_spaced(count: int, most: int) -> np.ndarray:
    """Up to `most` positions, spread over `count`."""
    taken = min(count, most)
    return (2 * np.arange(taken) + 1) * count // (2 * max(taken, 1))
