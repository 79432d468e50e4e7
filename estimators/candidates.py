"""The models that EM can fit: their parameter counts, and which of them are one model."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..data.checks import check_k
from ..data.errors import DataError
from ..data.schema.structures import STRUCTURES, Structure, parse_covariance


class Candidate(NamedTuple):
    """A number of clusters and a covariance structure for each mode."""

    k: int
    structures: tuple[Structure, ...]

    @property
    def codes(self) -> tuple[str, ...]:
        return tuple(structure.code for structure in self.structures)

    @property
    def scaled(self) -> tuple[bool, ...]:
        last = len(self.structures) - 1
        return tuple(s.has_scale(mode == last) for mode, s in enumerate(self.structures))

    @property
    def own_scales(self) -> bool:
        """Whether clusters can differ in overall variance."""
        pairs = zip(self.structures, self.scaled, strict=True)
        return self.k > 1 and any(scaled and not s.shared for s, scaled in pairs)

    @property
    def carrier(self) -> int:
        """A mode that has a scale: for each cluster, if any mode has."""
        scaled = [mode for mode, has_scale in enumerate(self.scaled) if has_scale]
        return min(reversed(scaled), key=lambda mode: self.structures[mode].shared)

    def bands(self, shape: Sequence[int]) -> list[int]:
        return [s.band(size) for s, size in zip(self.structures, shape, strict=True)]

    def identity(self, shape: Sequence[int]) -> tuple[int, ...]:
        """Numbers that are equal for candidates that are the same family of distributions.

        A covariance is one scale times a scale-free factor per mode. So it does not matter which
        mode lets the scale vary, nor whether a factor without parameters is shared.
        """
        numbers = [self.k, int(self.own_scales)]
        for structure, size in zip(self.structures, shape, strict=True):
            count = structure.n_parameters(size)
            varies = count > 0 and self.k > 1 and not structure.shared
            numbers += [count, structure.form.tag if count else 0, int(varies)]
        return tuple(numbers)

    def n_parameters(
        self, shape: Sequence[int], mean_terms: int, deviant: bool, times: Sequence[Any] = ()
    ) -> int:
        """Free parameters. `mean_terms` replaces the first mode's size, unless it is zero."""
        means = (mean_terms or shape[0]) * math.prod(shape[1:])
        factors = sum(
            structure.form.n_parameters_at(own) * (1 if structure.shared else self.k)
            for structure, own in zip(self.structures, times or map(range, shape), strict=True)
        )
        scales = self.k if self.own_scales else 1
        return self.k - 1 + deviant + self.k * means + factors + scales

    def fewest_units(self, shape: Sequence[int]) -> int:
        """With fewer units and free means, some covariance is singular whatever the partition."""
        fewest = self.k * 2 if self.own_scales else self.k + 1
        for structure, size in zip(self.structures, shape, strict=True):
            if structure.form.needs_full_rank:
                residuals = math.ceil(size**2 / math.prod(shape))
                fewest = max(fewest, self.k + residuals * (1 if structure.shared else self.k))
        return fewest

    def steady_count(self, shape: Sequence[int]) -> float:
        """Units from which a cluster's own covariance parameters are no longer thinly estimated.

        A block of d entries then rests on d + 3 residual vectors or more; with fewer, the variance
        of its estimated precision is infinite.
        """
        cells = math.prod(shape)
        residuals = [4 / cells] if self.own_scales else []
        for structure, size in zip(self.structures, shape, strict=True):
            if self.k > 1 and not structure.shared and structure.n_parameters(size):
                block = min(structure.band(size), structure.n_parameters(size)) + 1
                residuals.append((block + 3) * size / cells)
        return 1 + max(residuals, default=-1)


def list_candidates(k: Any, covariance: Any, shape: Sequence[int]) -> list[Candidate]:
    """Every pair of a size and a structure that the user asked for, for data (unit, *modes)."""
    if isinstance(k, np.ndarray):
        k = k.tolist()
    several = isinstance(k, Iterable) and not isinstance(k, str)
    sizes = sorted({check_k(size, shape[0]) for size in (k if several else [k])})
    if not sizes:
        raise DataError("k is empty. Give a number of clusters, or several, as in range(1, 7).")
    choices = covariance if isinstance(covariance, list) else [covariance]
    if not choices:
        raise DataError("covariance is an empty list. Give a code, such as 'VVV', or 'all'.")
    models = dict.fromkeys(model for choice in choices for model in _expand(choice, len(shape) - 1))
    return [Candidate(size, model) for size in sizes for model in models]


def _expand(choice: Any, n_modes: int) -> Iterable[tuple[Structure, ...]]:
    """One choice as models: "all" stands for the six codes of three letters, on its mode."""
    if isinstance(choice, str):
        # Commas are how the table of candidates writes a model.
        choice = choice.replace(" ", "").split(",") if "," in choice else [choice] * n_modes
    if not isinstance(choice, Iterable):
        return [parse_covariance(choice, n_modes)]
    six = [code for code, structure in STRUCTURES.items() if structure.form.in_all]
    options = [six if isinstance(code, str) and code == "all" else [code] for code in choice]
    return [parse_covariance(codes, n_modes) for codes in itertools.product(*options)]
