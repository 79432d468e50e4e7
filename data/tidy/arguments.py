"""What the user says of a table's columns, and the account of how they were understood."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..ids import as_text
from .cells import as_list

Names = Hashable | Sequence[Hashable] | None


class Roles(NamedTuple):
    """The arguments of `from_frame`, which documents them."""

    unit: Hashable | None = None
    occasion: Names = None
    variables: Names = None
    missing: Any = None
    keep: Names = None
    wide: Any = None
    decimal: str | None = None
    dayfirst: bool | None = None
    variable: Names = None
    value: Hashable | None = None
    order: Sequence[Any] | None = None

    @property
    def key_names(self) -> tuple[str, ...]:
        """Columns that the table must have under these very names."""
        given = (self.unit, self.occasion, self.variable, self.keep)
        return tuple(as_text(name) for names in given for name in as_list(names))


@dataclass
class Account:
    """What `kronmix inspect` tells of a table: the ground for each order and for each omission."""

    layout: str = "an array"
    orders: dict[str, str] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
