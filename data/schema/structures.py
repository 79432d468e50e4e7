"""The covariance structures that a mode can take, as one table."""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

from ..errors import DataError

Form = Literal["full", "diagonal", "spherical", "ar1"]


class _Geometry(NamedTuple):
    """What a form is like. The functions take the mode's size."""

    n_axes: int  # of the free entries of the precision: a matrix, a vector or one number
    band: Callable[[int], int]
    n_parameters: Callable[[int], int]  # beside the scale


_GEOMETRIES: dict[Form, _Geometry] = {
    "full": _Geometry(2, lambda size: size - 1, lambda size: size * (size + 1) // 2 - 1),
    "diagonal": _Geometry(1, lambda _: 0, lambda size: size - 1),
    "spherical": _Geometry(0, lambda _: 0, lambda _: 0),
    "ar1": _Geometry(0, lambda size: min(size - 1, 1), lambda size: min(size - 1, 1)),
}


class Structure(NamedTuple):
    """One mode's covariance: its form, and whether all clusters share it."""

    code: str
    form: Form
    shared: bool

    @property
    def n_axes(self) -> int:
        """Number of axes that `{mode}_precision` has along the mode."""
        return _GEOMETRIES[self.form].n_axes

    def band(self, size: int) -> int:
        """Number of non-zero diagonals below the main one in the precision matrix."""
        return _GEOMETRIES[self.form].band(size)

    def n_parameters(self, size: int) -> int:
        """Number of free parameters in one factor, beside its scale."""
        return _GEOMETRIES[self.form].n_parameters(size)

    def has_scale(self, last_mode: bool) -> bool:
        """An AR(1) factor is a correlation matrix, except on the last mode."""
        return self.form != "ar1" or last_mode


STRUCTURES = {
    structure.code: structure
    for structure in (
        Structure("VVV", "full", shared=False),
        Structure("EEE", "full", shared=True),
        Structure("VVI", "diagonal", shared=False),
        Structure("EEI", "diagonal", shared=True),
        Structure("VII", "spherical", shared=False),
        Structure("EII", "spherical", shared=True),
        Structure("AR1", "ar1", shared=False),
        Structure("AR1_shared", "ar1", shared=True),
    )
}


def parse_covariance(covariance: str | Sequence[str], n_modes: int) -> tuple[Structure, ...]:
    """One structure per mode, from a single code or from one code per mode."""
    try:
        codes = [covariance] * n_modes if isinstance(covariance, str) else list(covariance)
    except TypeError:
        codes = [covariance] * n_modes  # type: ignore[list-item]
    for code in codes:
        if not isinstance(code, str) or code not in STRUCTURES:
            raise DataError(
                f"covariance={code!r} is not a known code. Use one of {', '.join(STRUCTURES)}."
            )
    if len(codes) != n_modes:
        raise DataError(
            f"covariance has {len(codes)} codes, but a unit has {n_modes} mode(s). "
            "Give one code per mode, or a single code for all."
        )
    return tuple(STRUCTURES[code] for code in codes)
