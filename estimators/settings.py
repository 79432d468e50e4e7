"""How hard EM searches, when it stops, and how it chooses."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data.checks import check_count
from ..data.errors import DataError

CRITERIA = ("bic", "aic", "icl")


@dataclass(frozen=True)
class Settings:
    """Checked settings. `starts` and `regularization` are None where they are automatic."""

    criterion: str
    starts: int | None
    max_iter: int
    tol: float
    regularization: float | None
    seed: int

    def __post_init__(self) -> None:
        if not isinstance(self.criterion, str) or self.criterion not in CRITERIA:
            raise DataError(
                f"criterion={self.criterion!r} is not known. Use one of {', '.join(CRITERIA)}."
            )
        check_count("max_iter", self.max_iter)
        _check_amount("tol", self.tol)
        if self.starts is not None:
            check_count("starts", self.starts)
        if self.regularization is not None:
            _check_amount("regularization", self.regularization)


def _check_amount(name: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= value < math.inf:  # type: ignore[operator]
        raise DataError(f"{name}={value!r} cannot be used. Give a finite number of at least 0.")


def as_seed(name: str, seed: Any) -> int:
    """The int from which all of a fit's random numbers follow."""
    if seed is None or isinstance(seed, np.random.Generator | np.random.RandomState):
        source = np.random.default_rng() if seed is None else seed
        return int.from_bytes(source.bytes(4), "little")
    return check_count(name, seed, minimum=0)
