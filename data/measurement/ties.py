"""Ratings and limits, as a variable's tied values show them."""

import numpy as np

from .recordings import Censored, Ordinal, Recording

# Values pile up at an end of their range from this share and this number on.
TIED_SHARE, TIED_VALUES = 0.05, 10
# A variable of so few values, each of which occurs so often on average, is a rating.
RATING_LEVELS, RATING_REPEATS = 7, 10


def apparent_recording(levels: np.ndarray, counts: np.ndarray) -> Recording | None:
    """From a variable's distinct values and their counts. None if it looks exact."""
    if len(levels) < 2:
        return None
    piled = counts[[0, -1]] >= max(TIED_SHARE * counts.sum(), TIED_VALUES)
    few = len(levels) <= min(RATING_LEVELS, counts.sum() / RATING_REPEATS)
    if few or (piled.any() and len(levels) <= 2 * RATING_LEVELS):
        return Ordinal()
    ends = zip(levels[[0, -1]].tolist(), piled, strict=True)
    return Censored(*(end if is_piled else None for end, is_piled in ends)) if piled.any() else None


def as_code(recording: Recording) -> str:
    """A recording as a user would write it in `observed_as=`."""
    if isinstance(recording, Censored):
        sides = [f"{side}={at!r}" for side, at in vars(recording).items() if at is not None]
        return f"km.Censored({', '.join(sides)})"
    if isinstance(recording, Ordinal) and recording.levels is not None:
        return f"km.Ordinal({list(recording.levels)})"
    return f'"{recording.name}"'
