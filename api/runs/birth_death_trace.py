"""From the records of birth-death chains to the groups of their trace."""

from typing import Any

import numpy as np
import xarray as xr

from ..models.mixture import Mixture
from ..postprocess.trace.birth_death_draws import CLUSTERS
from ..postprocess.trace.draws import ALLOCATIONS, SUMMARIES
from ..samplers.runs.chain import section
from ..samplers.runs.watch import Record
from ..samplers.unknown_k.chain import COUNTS, widened
from ..samplers.unknown_k.population import variable_dims
from .trace import data_groups, search_group

# The scalars that mean the same whatever the number of clusters and their order.
LABEL_FREE = ("k", "n_components", "spatial_strength", "field_scale", "deviant_share")


def run_groups(
    mixture: Mixture, records: list[Record], anchors: np.ndarray | None, settings: dict[str, Any]
) -> dict[str, xr.Dataset]:
    """The trace of finished chains. It empties their records of draws, to save memory."""
    count = settings["draws"]
    width = max(record["draw/k"][:count].max() for record in records)
    axes: dict[str, Any] = {"chain": np.arange(len(records)), "draw": np.arange(count)}
    coords = mixture.coords() | axes | {"cluster": np.arange(width), "anchor": anchors}
    all_dims = variable_dims(mixture) | {"weights": ("cluster",)}
    homes = dict.fromkeys(LABEL_FREE, "posterior") | {"allocation": ALLOCATIONS}
    homes |= dict.fromkeys(("log_lik", *COUNTS), "sample_stats")

    groups = data_groups(mixture) | search_group(records)
    for name in section(records[0], "draw"):
        dims = all_dims.get(name, ())
        dims = (*axes, *("anchor" if d == "unit" and anchors is not None else d for d in dims))
        parts = [record.pop(f"draw/{name}")[:count] for record in records]
        values = np.stack([widened(p, width) for p in parts] if "cluster" in dims else parts)
        group = groups.setdefault(homes.get(name, CLUSTERS), xr.Dataset())
        group[name] = xr.DataArray(values, {dim: coords[dim] for dim in dims}, dims)
    groups["posterior"].attrs = settings
    if anchors is not None:
        groups[SUMMARIES] = _summaries(records).assign_coords(chain=axes["chain"])
    return groups


def _summaries(records: list[Record]) -> xr.Dataset:
    """`membership_{k}` and `weights_{k}`, which are NaN for a chain that never had k clusters."""
    group = xr.Dataset()
    for chain, record in enumerate(records):
        for key, sums in section(record, "summary").items():
            k, kind = key.split("/")
            name, sums = (
                (f"membership_{k}", sums[0]) if kind == "counts" else (f"weights_{k}", sums.T)
            )
            if name not in group:
                blank = np.full((len(records), *sums.shape), np.nan, dtype=np.float32)
                group[name] = (("chain", "unit", f"position_{k}"), blank)
            group[name].values[chain] = sums / sums.sum(axis=-1, keepdims=True)
    return group
