"""The forms that a mode's covariance can have, and the registries in which each layer finds them.

A `Form` only describes. What a layer does with it is a class in that layer's `FormRegistry`.
"""

import inspect
import zlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

from ..errors import DataError
from .variables import AR_CENTRE, AR_COEFFICIENT, AR_POOLING, ModeVariable

Piece = TypeVar("Piece")


@dataclass(frozen=True)
class Form(ABC):
    """What a covariance form is like. Methods take the size of the mode."""

    # The form's variables, beside those that every form may have.
    variables: ClassVar[tuple[ModeVariable, ...]] = ()
    # A correlation matrix has no scale, except on the last mode.
    is_correlation: ClassVar[bool] = False
    # Whether it treats the steps between the mode's entries as equal.
    needs_even_steps: ClassVar[bool] = False
    # Whether it follows the real times of the mode's entries.
    needs_times: ClassVar[bool] = False
    fewest_entries: ClassVar[int] = 1
    # Whether its estimate is singular when the scatter is.
    needs_full_rank: ClassVar[bool] = False
    # Whether covariance="all" tries it.
    in_all: ClassVar[bool] = False

    @property
    @abstractmethod
    def name(self) -> str:
        """The form's key in the registries, and its name in messages."""

    @property
    @abstractmethod
    def n_axes(self) -> int:
        """Number of axes that `{mode}_precision` has: two, one, or none for a single scale."""

    @abstractmethod
    def band(self, size: int) -> int:
        """Number of non-zero diagonals below the main one in the precision matrix."""

    @abstractmethod
    def n_parameters(self, size: int) -> int:
        """Number of free parameters in one factor, beside its scale."""

    def n_parameters_at(self, times: Sequence[float]) -> int:
        """The same, for a form that follows the times of the entries."""
        return self.n_parameters(len(times))

    @property
    def tag(self) -> int:
        """A number that tells the form from others with as many parameters. It seeds EM."""
        return zlib.crc32(self.name.encode())


class Full(Form):
    name, n_axes, tag = "full", 2, 0
    needs_full_rank = in_all = True

    def band(self, size: int) -> int:
        return size - 1

    def n_parameters(self, size: int) -> int:
        return size * (size + 1) // 2 - 1


class Diagonal(Form):
    name, n_axes, tag = "diagonal", 1, 0
    in_all = True

    def band(self, size: int) -> int:
        return 0

    def n_parameters(self, size: int) -> int:
        return size - 1


class Spherical(Form):
    name, n_axes, tag = "spherical", 0, 0
    in_all = True

    def band(self, size: int) -> int:
        return 0

    def n_parameters(self, size: int) -> int:
        return 0


class Autoregressive(Form):
    name, n_axes, tag = "ar1", 0, 1
    variables = (AR_COEFFICIENT, AR_CENTRE, AR_POOLING)
    is_correlation = needs_even_steps = True

    def band(self, size: int) -> int:
        return min(size - 1, 1)

    def n_parameters(self, size: int) -> int:
        return min(size - 1, 1)


FULL, DIAGONAL, SPHERICAL, AR1 = Full(), Diagonal(), Spherical(), Autoregressive()


class FormRegistry(Generic[Piece]):
    """One layer's class for each form. No layer serves a form that another one lacks."""

    layers: ClassVar[list["FormRegistry[Any]"]] = []

    def __init__(self, layer: str, interface: type, rows: dict[Form, type[Piece]]) -> None:
        self.layer, self.interface = layer, interface
        self.rows: dict[str, type[Piece]] = {}
        for form, piece in rows.items():
            self[form] = piece
        self.layers.append(self)

    def __setitem__(self, form: Form, piece: type[Piece]) -> None:
        if not (isinstance(piece, type) and issubclass(piece, self.interface)):
            raise TypeError(f"{self.layer} takes subclasses of {self.interface.__name__}.")
        if inspect.isabstract(piece):
            lacking = ", ".join(sorted(vars(piece)["__abstractmethods__"]))
            raise TypeError(f"{piece.__name__} cannot join {self.layer}: it lacks {lacking}.")
        self.rows[form.name] = piece

    def __delitem__(self, form: Form) -> None:
        del self.rows[form.name]

    def __getitem__(self, form: Form) -> type[Piece]:
        check_registered(form)
        return self.rows[form.name]


def check_registered(form: Form) -> None:
    """Refuse a form that some layer lacks, before any other layer has worked on it."""
    if lacking := [one.layer for one in FormRegistry.layers if form.name not in one.rows]:
        raise DataError(
            f"The covariance form {form.name!r} is only partly registered. "
            f"It has no row in {' or '.join(lacking)}."
        )
