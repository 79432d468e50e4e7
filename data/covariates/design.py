"""From covariates to standardised design matrices, and from their coefficients back to effects."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax

from ..errors import DataError, warn
from ..ids import as_text, listing
from ..schema import layout as names
from .categories import read_levels
from .matching import Cases, is_numeric, matched

INTERCEPT = "intercept"


class Covariate(NamedTuple):
    """How a variable becomes columns: one for a number, and one for each level but the first."""

    name: str
    levels: tuple[str, ...]  # none for a number
    centres: tuple[float, ...]  # of each column
    scale: float


Covariates = Sequence[Sequence[Any]]


class Designs(NamedTuple):
    """Standardised covariates, after a column of ones. None where the model has none."""

    weights: np.ndarray | None = None  # (unit, term)
    transitions: np.ndarray | None = None  # (unit, step, term), at the wave that the step reaches

    @property
    def arrays(self) -> list[np.ndarray]:
        return [design for design in self if design is not None]

    def take(self, units: Any) -> "Designs":
        return Designs(*(None if design is None else design[units] for design in self))

    def labelled(self, layout: names.Layout, units: np.ndarray) -> dict[str, xr.DataArray]:
        """As `constant_data` holds them."""
        coords = {"unit": units} | term_coords(layout)
        return {
            name: xr.DataArray(design, {dim: coords[dim] for dim in dims}, dims)
            for (name, dims), design in zip(_DIMS.items(), self, strict=True)
            if design is not None
        }

    @classmethod
    def saved_in(cls, constants: xr.Dataset) -> "Designs":
        found = (constants.get(name) for name in _DIMS)
        return cls(*(None if one is None else one.transpose("unit", ...).values for one in found))


NO_DESIGNS = Designs()
_DIMS = {
    names.WEIGHT_DESIGN: ("unit", names.WEIGHT_TERM),
    names.TRANSITION_DESIGN: ("unit", names.TRANSITION_STEP, names.TRANSITION_TERM),
}
_ARGUMENTS = ("covariates", "transition_covariates")


def read_designs(
    given: tuple[Any, Any], data: xr.DataArray, waves: pd.Index | None = None
) -> tuple[Designs, dict[str, Any]]:
    """The designs of the two arguments, and the fields of a `Layout` that describe them."""
    designs: list[np.ndarray | None] = []
    fields = {}
    for argument, one, over in zip(_ARGUMENTS, given, (None, waves), strict=True):
        if one is None:
            designs.append(None)
            continue
        cases = Cases(argument, data.get_index("unit"), data.coords, over)
        table = _complete(one, cases)
        fields[argument] = tuple(_describe(str(name), c, argument) for name, c in table.items())
        designs.append(_design(table, fields[argument], cases))
        _check_rank(designs[-1], fields[argument], argument)
    return Designs(*designs), fields


def new_designs(
    given: Sequence[Any], layout: names.Layout, units: Cases, waves: pd.Index
) -> Designs:
    """The designs of new units. What is not given is looked for among their coordinates."""
    designs = []
    for argument, one, over in zip(_ARGUMENTS, given, (None, waves), strict=True):
        covariates = [Covariate(*row) for row in getattr(layout, argument)]
        wanted = [covariate.name for covariate in covariates]
        if one is not None and not wanted:
            raise DataError(f"The model has no {argument}. Leave them out.")
        if one is None and not set(wanted) <= set(units.coords):
            raise DataError(
                f"The model's {argument} are {listing(wanted)}. Give those of the new units too, "
                f"with {argument}=."
            )
        cases = units._replace(argument=argument, waves=over, strict=False)
        table = _complete(wanted if one is None else one, cases, wanted) if wanted else None
        designs.append(None if table is None else _design(table, covariates, cases))
    return Designs(*designs)


def _complete(given: Any, cases: Cases, wanted: Sequence[str] = ()) -> pd.DataFrame:
    """The values that the model uses, none of which may be missing."""
    table, units = matched(given, cases), cases.units
    if lacking := [name for name in wanted if name not in table]:
        raise DataError(f"{cases.argument} lacks {listing(lacking)}, which the model has.")
    if cases.waves is not None:
        table = table[np.arange(len(table)) % len(cases.waves) > 0]
        units = units.repeat(len(cases.waves) - 1)
    table = table[list(wanted)] if wanted else table
    for name, column in table.items():
        absent = column.isna().to_numpy() | column.isin([np.inf, -np.inf]).to_numpy()
        if absent.any():
            raise DataError(
                f"{name!r} in {cases.argument} is missing for {units[absent].nunique():,} unit(s): "
                f"{listing(units[absent].unique())}. Fill it in, or leave out those units or it."
            )
    return table


def _describe(name: str, column: pd.Series, argument: str) -> Covariate:
    if column.nunique() < 2 or name == INTERCEPT:
        raise DataError(
            f"{name!r} in {argument} is constant, or is named as the intercept, which the model "
            "has already. Leave it out."
        )
    if is_numeric(column):
        values = column.to_numpy(dtype=float)
        # The effect of a switch is that of the whole step, as for a category.
        scale = np.ptp(values) if column.nunique() == 2 else values.std()
        return Covariate(name, (), (float(values.mean()),), float(scale))
    levels = read_levels(name, column, argument)
    if lone := [level for level in levels if (column == level).sum() == 1]:
        warn(
            f"{name!r} in {argument} holds {listing(lone)} only once, which is too seldom for an "
            "effect. Correct any slip of typing, or merge rare categories."
        )
    shares = tuple(float((column == level).mean()) for level in levels[1:])
    return Covariate(name, tuple(map(as_text, levels)), shares, 1.0)


def _design(table: pd.DataFrame, covariates: Sequence[Covariate], cases: Cases) -> np.ndarray:
    columns = [np.ones((len(table), 1))]
    for name, levels, centres, scale in covariates:
        column = table[name]
        if levels:
            texts = np.array([as_text(value) for value in column])
            if unknown := sorted(set(texts.tolist()) - set(levels)):
                raise DataError(
                    f"{name!r} in {cases.argument} holds {listing(unknown)}, but the model knows "
                    f"only {listing(levels)}."
                )
            values = texts[:, None] == np.array(levels[1:])
        elif is_numeric(column):
            values = column.to_numpy(dtype=float)[:, None]
        else:
            raise DataError(f"{name!r} in {cases.argument} must hold numbers, as in the fit.")
        columns.append((values - np.array(centres)) / scale)
    design = np.hstack(columns)
    return design if cases.waves is None else design.reshape(len(cases.units), -1, design.shape[1])


def _check_rank(design: Any, covariates: Covariates, argument: str) -> None:
    rows = design.reshape(-1, design.shape[-1])
    variances, axes = np.linalg.eigh(rows.T @ rows / len(rows))
    if variances[0] < 1e-10:
        involved = np.array(term_names(covariates))[np.abs(axes[:, 0]) > 1e-4]
        raise DataError(
            f"These {argument} are collinear: {listing(involved)}. Their effects cannot be told "
            "apart, so leave one out."
        )


def term_names(covariates: Covariates) -> list[str]:
    """The intercept, each number's name, and `name[level]` for each level but the first."""
    terms = [INTERCEPT]
    for name, levels, *_ in covariates:
        terms += [f"{name}[{level}]" for level in levels[1:]] or [name]
    return terms


def term_coords(layout: names.Layout) -> dict[str, np.ndarray]:
    """The coordinates of the dims that a layout's covariates add."""
    coords = {}
    if layout.covariates:
        coords[names.WEIGHT_TERM] = np.array(term_names(layout.covariates))
    if layout.transition_covariates:
        coords[names.TRANSITION_TERM] = np.array(term_names(layout.transition_covariates))
        coords[names.TRANSITION_STEP] = np.arange(layout.n_waves - 1)
    return coords


def in_own_units(coefficients: np.ndarray, covariates: Covariates) -> np.ndarray:
    """Coefficients (..., term) of the covariates as they were given."""
    centres = [centre for _, _, own, _ in covariates for centre in own]
    slopes = coefficients[..., 1:] / [scale for _, _, own, scale in covariates for _ in own]
    intercepts = coefficients[..., 0] - slopes @ centres
    return np.concatenate([intercepts[..., None], slopes], axis=-1)


def chances(coefficients: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Probabilities (..., target, unit), from coefficients (..., target, term) and (unit, term)."""
    return softmax(coefficients @ design.T, axis=-2)
