"""Checks of arguments and data that run before any fitting."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .collinearity import dependent_sets
from .errors import DataError, warn
from .ids import listing
from .naming.roles import is_time_name, is_variables_name
from .scales import cell_range, sample_units
from .schema.names import is_trace_name
from .schema.structures import Structure
from .suspects import constant_cells, warn_of_codes, warn_of_fixed_cells, warn_of_swapped_axes
from .times import is_even, steps_along

# Identical units draw a warning from this share and this number on.
TIED_SHARE = 0.05
TIED_UNITS = 5


def check_count(name: str, value: Any, minimum: int = 1) -> int:
    """`value` as an int, if it is a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise DataError(f"{name}={value!r} is not an integer. Give an int of at least {minimum}.")
    if value < minimum:
        raise DataError(f"{name}={value} is too small. Give an int of at least {minimum}.")
    return int(value)


def check_k(k: Any, n_units: int) -> int:
    """The number of clusters, if it lies between one and the number of units."""
    count = check_count("k", k)
    if count > n_units:
        raise DataError(
            f"k={count} is more than the {n_units} unit(s) in data. Choose a smaller k."
        )
    return count


def check_data(
    data: xr.DataArray, models: Sequence[Sequence[Structure]], *, regularized: bool = False
) -> None:
    """Refuse or warn of data that one of the models cannot describe.

    A model has a structure for each of the last modes. If `regularized`, variables may be
    collinear under a full covariance too.
    """
    if taken := [dim for dim in map(str, data.dims) if is_trace_name(dim, data.dims[1:])]:
        raise DataError(
            f"A mode of data is named {taken[0]!r}, a name that the results need. "
            f"Rename it, as in data.rename({taken[0]}='{taken[0]}_axis')."
        )
    full = any(model[-1].form.needs_full_rank for model in models)
    check_variation(data, collinear=full and not regularized)
    for mode, dim in enumerate(data.dims[-len(models[0]) :]):
        if any(model[mode].form.needs_even_steps for model in models):
            check_spacing(data, dim)
        for structure in (model[mode] for model in models):
            if data.sizes[dim] < structure.form.fewest_entries:
                raise DataError(
                    f"covariance={structure.code!r} relates the entries of {dim!r}, but there is "
                    "only one. Choose another code for this mode."
                )
    _warn_of_serial_variables(data, models)


def check_variation(data: xr.DataArray, *, collinear: bool = True) -> None:
    """Refuse variables that leave a covariance singular; warn of what would mislead a fit.

    Pass `collinear=False` where the variables' covariance is diagonal or spherical.
    """
    values, names = data.values, data.get_index(data.dims[-1])
    low, high = cell_range(values)
    unseen = np.isnan(low).all(axis=0)
    if unseen.any():
        raise DataError(
            f"The variable(s) {listing(names[unseen])} are never observed. Leave them out."
        )
    fixed = constant_cells(low, high)
    constant = fixed.all(axis=0)
    if constant.any() and len(values) > 1:
        raise DataError(
            f"The variable(s) {listing(names[constant])} are constant over the units, so they have "
            "no variance and cannot tell clusters apart. Leave them out."
        )
    sets = dependent_sets(values) if collinear else []
    if sets:
        named = "; ".join(listing(names[list(members)], most=20) for members in sets[:5])
        raise DataError(
            f"These variables are collinear: {named}. One is a linear combination of the others, "
            "up to rounding, so their covariance is singular. Leave out one variable of each set."
        )
    _warn_of_blanks(data, np.isnan(low).reshape(data.shape[1:]))
    _warn_of_ties(values)
    warn_of_codes(data)
    warn_of_fixed_cells(data, fixed)
    warn_of_swapped_axes(data)


def check_spacing(data: xr.DataArray, dim: Hashable) -> None:
    """Warn if numbers or dates along `dim` are uneven, where a form counts steps and not time."""
    index = data.get_index(dim)
    steps = steps_along(index)
    if steps is not None and not is_even(steps):
        warn(
            f"The values of {dim!r} are unevenly spaced ({listing(index.astype(str))}), but AR(1) "
            "and TOEP treat neighbours as one step apart. Use the covariance EXP for this mode, "
            "which follows the real times, or insert the absent ones as NaN with data.reindex."
        )


def _warn_of_serial_variables(data: xr.DataArray, models: Sequence[Sequence[Structure]]) -> None:
    """Variables go last whatever their place in a DataArray, and `covariance` must follow them."""
    *_, before, last = data.dims
    if (
        all(
            len(m) > 1 and m[-1].form.needs_even_steps > m[-2].form.needs_even_steps for m in models
        )
        and is_time_name(before)
        and is_variables_name(last)
        and data.get_index(last).inferred_type == "string"
    ):
        warn(
            f"covariance= follows the modes {listing(data.dims[1:])} in this order, so it treats "
            f"{last!r} as a series in time and {before!r} not. Swap the codes, unless you mean it."
        )


def _warn_of_blanks(data: xr.DataArray, blank_cells: np.ndarray) -> None:
    if blank_cells.any():
        indexes = [data.get_index(dim) for dim in data.dims[1:]]
        cells = [
            "/".join(str(index[at]) for index, at in zip(indexes, cell, strict=True))
            for cell in np.argwhere(blank_cells)
        ]
        warn(
            f"{len(cells)} cell(s) are missing in every unit: {listing(cells)}. The data say "
            "nothing of their means, so the prior (or EM's start) drives them and their "
            "imputations."
        )
    blank_units = np.isnan(data.values).reshape(len(data), -1).all(axis=1)
    if blank_units.any():
        warn(
            f"{blank_units.sum():,} unit(s) have no observed cell: "
            f"{listing(data.get_index(data.dims[0])[blank_units])}. "
            "Their labels come from the weights alone; drop them unless you want that."
        )


def tied_share(values: np.ndarray) -> float:
    """Share of the largest set of identical units, or zero if it is too small to matter."""
    rows = sample_units(values.reshape(len(values), -1), 5000)
    gaps = np.isnan(rows)
    # Compared as bytes, so NaN and the two zeros each need one spelling.
    rows = np.ascontiguousarray(np.where(gaps, np.inf, rows + 0.0)[~gaps.all(axis=1)])
    tied = np.unique(rows.view(f"V{rows[0].nbytes}"), return_counts=True)[1].max()
    return tied / len(rows) if tied >= max(TIED_UNITS, TIED_SHARE * len(rows)) else 0.0


def _warn_of_ties(values: np.ndarray) -> None:
    if share := tied_share(values):
        warn(
            f"The data has ties: {share:.0%} of the units are identical in every cell. "
            "A normal mixture tends to give them a cluster of almost no variance. If they are "
            "ratings or at a limit, say so with observed_as=. Otherwise set them aside as a group "
            "of their own, or use a covariance that the clusters share."
        )
