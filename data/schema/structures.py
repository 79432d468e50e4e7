"""The covariance structures that a mode can take, as one table."""

from collections.abc import Sequence
from typing import NamedTuple

from ..errors import DataError
from .forms import AR1, DIAGONAL, FULL, SPHERICAL, Form, check_registered
from .patterns import CS, EXP, TOEP
from .variables import OF_EVERY_FORM, ModeVariable


class Structure(NamedTuple):
    """One mode's covariance: its form, and whether all clusters share it."""

    code: str
    form: Form
    shared: bool

    @property
    def n_axes(self) -> int:
        """Number of axes that `{mode}_precision` has along the mode."""
        return self.form.n_axes

    def band(self, size: int) -> int:
        """Number of non-zero diagonals below the main one in the precision matrix."""
        return self.form.band(size)

    def n_parameters(self, size: int) -> int:
        """Number of free parameters in one factor, beside its scale."""
        return self.form.n_parameters(size)

    def has_scale(self, last_mode: bool) -> bool:
        """A correlation matrix has no scale, except on the last mode."""
        return last_mode or not self.form.is_correlation

    @property
    def variables(self) -> tuple[ModeVariable, ...]:
        """All the variables that a mode of this structure may have."""
        return OF_EVERY_FORM + self.form.variables


STRUCTURES = {
    structure.code: structure
    for structure in (
        Structure("VVV", FULL, shared=False),
        Structure("EEE", FULL, shared=True),
        Structure("VVI", DIAGONAL, shared=False),
        Structure("EEI", DIAGONAL, shared=True),
        Structure("VII", SPHERICAL, shared=False),
        Structure("EII", SPHERICAL, shared=True),
        Structure("AR1", AR1, shared=False),
        Structure("AR1_shared", AR1, shared=True),
        Structure("CS", CS, shared=False),
        Structure("CS_shared", CS, shared=True),
        Structure("TOEP", TOEP, shared=False),
        Structure("TOEP_shared", TOEP, shared=True),
        Structure("EXP", EXP, shared=False),
        Structure("EXP_shared", EXP, shared=True),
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
        check_registered(STRUCTURES[code].form)
    if len(codes) != n_modes:
        raise DataError(
            f"covariance has {len(codes)} codes, but a unit has {n_modes} mode(s). "
            "Give one code per mode, or a single code for all."
        )
    return tuple(STRUCTURES[code] for code in codes)
