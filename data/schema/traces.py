"""Traces as plain groups, whether ArviZ holds them as `InferenceData` (0.x) or a tree (1.x)."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from ..errors import DataError
from .layout import LAYOUT_DIM, LAYOUT_VARIABLE, Layout


def groups(trace: Any) -> dict[str, xr.Dataset]:
    """The groups of an `InferenceData`, a `DataTree` or a mapping of Datasets, not copied."""
    if isinstance(trace, xr.DataTree):
        return {name: node.to_dataset() for name, node in trace.children.items()}
    if isinstance(trace, Mapping) and all(isinstance(g, xr.Dataset) for g in trace.values()):
        return dict(trace)
    raise DataError(
        f"A trace is needed, not a {type(trace).__name__}. Pass what pm.sample returns; "
        "to read a saved result, use load."
    )


def constant_data(layout: Layout) -> xr.Dataset:
    """The group by which a trace describes itself, as `pm.sample` writes it for our models."""
    return xr.Dataset({LAYOUT_VARIABLE: (LAYOUT_DIM, [1.0])}, {LAYOUT_DIM: [layout.to_json()]})
