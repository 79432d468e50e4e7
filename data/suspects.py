"""Values that mislead a fit: undeclared codes for a gap, constant cells and swapped axes."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from .errors import warn
from .ids import as_text, is_default, listing
from .naming.roles import is_time_name, is_variables_name
from .scales import cell_range, sample_units

SAMPLE_CELLS = 300_000
# Fewer values than these say too little of what is usual for a variable, or for a cell.
LEAST_VALUES = 20
LEAST_IN_A_CELL = 10
# Spreads that differ this much along an axis belong to different variables.
SCALES_APART = 30
# 99, 998, -9999.9, 777, and what programs fill empty storage with.
_CODE = re.compile(
    r"-?(?:9+[5-9]|7{2,}|8{2,}|6{3,})(?:\.9+)?|-?9\.9+|-(?:1{3,}|32768|32767)|32767|65535"
)
_SMALL_CODES = {*range(-9, 1), 7, 8, 9}
_FILL_VALUES_FROM = 1e20


class Code(NamedTuple):
    """A value that looks like a code for a gap, and a variable that holds it."""

    value: str
    variable: str


def suspected_codes(data: xr.DataArray) -> list[Code]:
    """Values that stand apart from their variable's others in the way that codes do."""
    cells = data.values.reshape(len(data), -1, data.shape[-1])
    sample = sample_units(cells, max(200, SAMPLE_CELLS // cells[0].size))
    if len(sample) < len(cells):
        sample = np.concatenate([sample, np.stack(cell_range(cells))])
    return [
        Code(_typed(value), as_text(name))
        for at, name in enumerate(data.get_index(data.dims[-1]))
        for value in sorted(set(_codes_in(sample[..., at])))
    ]


def warn_of_codes(data: xr.DataArray) -> None:
    if codes := suspected_codes(data):
        values = list(dict.fromkeys(code.value for code in codes))
        given = values[0] if len(values) == 1 else f"[{','.join(values[:8])}]"
        warn(
            f"The value(s) {', '.join(values[:8])} in the variable(s) "
            f"{listing(dict.fromkeys(code.variable for code in codes))} stand apart from all "
            "others, as codes for a missing value do. Taken as measurements, they would decide "
            f"the clusters. If they are codes, read the table with missing={given}, or set them "
            "to NaN."
        )


def constant_cells(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Where nothing varies. A few units in the last place are what arithmetic leaves of that."""
    return ~(high - low > 4 * np.spacing(np.abs(high)))


def fixed_cells(data: xr.DataArray, constant: np.ndarray) -> list[str]:
    """Names of the `constant` cells, but for those that too few units have to tell."""
    places = np.argwhere(constant.reshape(data.shape[1:]))
    least = max(3, min(LEAST_IN_A_CELL, len(data)))
    indexes = {dim: data.get_index(dim).astype(str) for dim in data.dims[1:]}
    return [
        ", ".join(f"{dim} {index[at]}" for (dim, index), at in zip(indexes.items(), p, strict=True))
        for p in places
        if np.count_nonzero(~np.isnan(data.values[:, *p])) >= least
    ]


def warn_of_fixed_cells(data: xr.DataArray, constant: np.ndarray) -> None:
    if constant.any() and (cells := fixed_cells(data, constant)):
        warn(
            f"{len(cells)} cell(s) are constant over the units: {listing(cells, 4)}, as the "
            "baseline is in changes from baseline. Such a cell has no variance, so one cluster may "
            "take all units however long the run. Leave that occasion out, or use the raw values."
        )


def warn_of_swapped_axes(data: xr.DataArray) -> None:
    """Warn if the variables seem to run along another axis than the last."""
    last = data.dims[-1]
    bare = [at for at in range(1, data.ndim - 1) if is_default(data.get_index(data.dims[at]))]
    if data.ndim == 3 and is_time_name(last) and not is_time_name(data.dims[1]):
        warn(
            f"The last dim, {last!r}, is taken as the variables, but is named like occasions. "
            f"Put the variables last, as in data.transpose(..., {data.dims[1]!r})."
        )
    elif bare and len(data) >= LEAST_IN_A_CELL:
        ratios = _spread_ratios(data.values)
        axis = max(bare, key=ratios.__getitem__)
        labelled = is_variables_name(last) and not is_default(data.get_index(last))
        if ratios[axis] > max(SCALES_APART, 10 * ratios[-1]) and not labelled:
            warn(
                f"Spreads differ {ratios[axis]:,.0f}-fold along axis {axis} of data, and much less "
                "along the last. The axes must be (unit, occasion, variable). If the variables "
                f"are on axis {axis}, move them with np.moveaxis(data, {axis}, -1)."
            )


def _spread_ratios(values: np.ndarray) -> list[float]:
    """For each axis, its widest level's spread over its narrowest's."""
    sample = np.sort(sample_units(values, 500), axis=0)
    counts = (~np.isnan(sample)).sum(axis=0, keepdims=True)
    # Quartiles, so that a far unit or a code has no say.
    low, high = (np.take_along_axis(sample, share * counts // 4, axis=0) for share in (1, 3))
    spreads = np.ma.log(np.ma.masked_invalid(high - low))
    others = [tuple(set(range(values.ndim)) - {axis}) for axis in range(values.ndim)]
    levels = [spreads.mean(axis=axes).compressed() for axes in others]
    return [float(np.exp(min(np.ptp(logs), 700))) if len(logs) else 1.0 for logs in levels]


def _typed(value: float) -> str:
    """A value as it was typed, also if it has been through single precision."""
    return as_text(float(value)) if value % 1 == 0 and abs(value) < 1e15 else f"{value:.7g}"


def _is_code(value: float) -> bool:
    return _CODE.fullmatch(_typed(value)) is not None or abs(value) >= _FILL_VALUES_FROM


def _codes_in(cells: np.ndarray) -> Iterator[float]:
    """The suspects among one variable's `cells` (unit, cell)."""
    low, high = np.fmin.reduce(cells), np.fmax.reduce(cells)
    cells = cells[:, high > low]
    values, counts = np.unique(cells[~np.isnan(cells)], return_counts=True)
    if counts.sum() < LEAST_VALUES or len(values) < 3:
        return
    # A long code may lie among the true values, and show only by how often it comes.
    common = np.argsort(-counts)[:8]
    long = [at for at in common if abs(values[at]) > 900 and _is_code(values[at])]
    usual = max(np.delete(counts, long), default=0)
    yield from (values[at] for at in long if counts[at] >= max(5, 5 * usual))
    # Several codes may share an end, and codes at one end must not hide those at the other.
    ends = [_outermost(values), _outermost(values[::-1])]
    for side, step in enumerate((1, -1)):
        inward, times = values[::step], counts[::step]
        for size in range(min(max(ends[side], 1), len(values) - 2), 0, -1):
            rests = (inward[size : len(values) - other] for other in (0, ends[1 - side]))
            units = int(np.isin(cells, inward[:size]).any(axis=1).sum())
            share = times[:size].sum() / counts.sum()
            if any(_stand_apart(inward[:size], rest, units, share) for rest in rests):
                yield from inward[:size]
                break


def _outermost(inward: np.ndarray) -> int:
    """How many values from one end on could be codes by their spelling, at most."""
    for count, value in enumerate(inward[:6]):
        follows_long = count and _is_code(inward[0]) and value >= 0 and not _is_code(value)
        if not (_is_code(value) or (value in _SMALL_CODES and value != 0)) or follows_long:
            return count
    return 0


def _stand_apart(outer: np.ndarray, rest: np.ndarray, units: int, share: float) -> bool:
    """Whether `outer`, the values at one end, which so many `units` hold, are unlike `rest`."""
    if len(rest) < 2:
        return False
    gap, width = abs(rest[0] - outer[-1]), abs(rest[-1] - rest[0])
    step = np.median(np.abs(np.diff(rest)))
    only_negatives = outer[-1] < 0 <= rest[0]
    if abs(rest[0]) >= _FILL_VALUES_FROM:
        return False
    if all(map(_is_code, outer)):
        far = gap > max(2.5 * step, width / 2 if units > 1 else 2 * width)
        return bool(far or (only_negatives and gap > 20))
    if units < 3 or share > 0.4:
        return False
    if outer[-1] == 0:
        return bool(gap > width and len(rest) >= LEAST_VALUES)
    if all(value in _SMALL_CODES or _is_code(value) for value in outer):
        # A scale from -3 to 3 may skip 0, and one from -1 upwards skips nothing.
        if only_negatives and width > 2 * -outer[-1]:
            return bool(gap > min(1, 1.5 * step))
        outward = (outer[-1] > rest[0]) == (outer[-1] > 0)
        return bool(outward and gap > 2.5 * step and gap >= width / 2)
    return bool(gap > 5 * width and len(rest) >= LEAST_VALUES)
