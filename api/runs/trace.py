"""Between the records of chains and the groups of a trace."""

import json
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from ..data.errors import DataError
from ..data.schema.layout import LAYOUT_DIM
from ..data.schema.traces import constant_data
from ..data.schema.variables import LATENT
from ..models.mixture import Mixture
from ..postprocess.results.clustering import Clustering
from ..postprocess.trace.draws import ALLOCATIONS, SEARCH, SUMMARIES
from ..samplers.runs.chain import section
from ..samplers.runs.watch import STAGES, Record
from .chains import Run
from .identity import describes, description, matches_first_fit, recognise

RESUME = "resume"
# The dims of what the searches found. A result's own dims are avoided, as they carry coordinates.
SEARCH_DIMS = {
    "log_mass": ("solution",),
    "reached": ("solution",),
    "count": (),
    "labels": ("solution", "wave_position", "unit_position"),
}


def data_groups(mixture: Mixture) -> dict[str, xr.Dataset]:
    """The groups that describe the data and the model, as `pm.sample` would write them."""
    constants = constant_data(mixture.layout)
    if mixture.known is not None:
        known = mixture.known.T if mixture.layout.wave_dim else mixture.known[0]
        coords = {dim: mixture.coords()[dim] for dim in mixture.allocation_dims}
        constants["known_labels"] = xr.DataArray(known, coords, mixture.allocation_dims)
    constants = constants.assign(
        mixture.designs.labelled(mixture.layout, mixture.data["unit"].values)
    )
    return {"observed_data": mixture.data.to_dataset(name="y"), "constant_data": constants}


def trace_groups(
    model: pm.Model, mixture: Mixture, records: list[Record], anchors: np.ndarray | None, run: Run
) -> dict[str, xr.Dataset]:
    """The trace of finished chains. It empties their records of draws, to save memory."""
    axes: dict[str, Any] = {"chain": np.arange(len(records)), "draw": np.arange(run.draws)}
    coords = mixture.coords() | axes | ({} if anchors is None else {"anchor": anchors})
    whole = all(record["done"] == run.tune + run.draws for record in records)

    def group(variables: dict[str, tuple[tuple[str, ...], np.ndarray]]) -> xr.Dataset:
        used = {dim: coords[dim] for dims, _ in variables.values() for dim in dims if dim in coords}
        return xr.Dataset(variables, used)

    def stacked(name: str) -> tuple[tuple[str, ...], np.ndarray]:
        dims = model.named_vars_to_dims.get(name, ())
        dims = ["anchor" if dim == "unit" and anchors is not None else dim for dim in dims]
        return (*axes, *dims), np.stack([r.pop(f"draw/{name}")[: run.draws] for r in records])

    groups = data_groups(mixture) | {"sample_stats": group({"log_lik": stacked("log_lik")})}
    groups["posterior"] = group({name: stacked(name) for name in section(records[0], "draw")})
    groups["posterior"].attrs = run.settings()
    groups |= search_group(records)
    if anchors is not None:
        groups[SUMMARIES] = group(_summaries(mixture, records))
    elif whole:
        groups[RESUME] = _resume_group(records)
        groups[RESUME].attrs["description"] = json.dumps(description(mixture))
    return groups


def search_group(records: list[Record]) -> dict[str, xr.Dataset]:
    """What the searches found, if the chains began with any. It leaves the records."""
    found = max((section(record, SEARCH) for record in records), key=len)
    for record in records:
        for name in found:
            record.pop(f"{SEARCH}/{name}", None)
    variables = {name: (SEARCH_DIMS.get(name, _axes(a)), a) for name, a in found.items()}
    return {SEARCH: xr.Dataset(variables)} if found else {}


def _axes(value: np.ndarray) -> list[str]:
    return [f"axis_{i}_of_{size}" for i, size in enumerate(value.shape)]


def _resume_group(records: list[Record]) -> xr.Dataset:
    """The records' entries by chain. One whose shape differs between chains is kept for each."""
    variables: dict[str, Any] = {}
    for key in dict.fromkeys(key for record in records for key in record):
        values = {chain: record[key] for chain, record in enumerate(records) if key in record}
        name = key.replace("/", ".")
        if len(values) == len(records) and len({a.shape for a in values.values()}) == 1:
            stack = np.stack([*values.values()])
            variables[name] = (["chain", *_axes(values[0])], stack, {"key": key})
        else:
            for chain, a in values.items():
                variables[f"{name}.{chain}"] = (_axes(a), a, {"key": key, "of_chain": chain})
    return xr.Dataset(variables)


def _summaries(mixture: Mixture, records: list[Record]) -> dict[str, Any]:
    summaries = {}
    for name, key, dims in (
        ("membership", "summary/counts", mixture.allocation_dims),
        ("weights", "summary/weights", ("unit",)),
    ):
        if key in records[0]:
            sums = np.stack(
                [record.pop(key) for record in records], dtype=np.float32, casting="unsafe"
            )
            sums = np.moveaxis(sums, 1, 2)
            sums /= sums.sum(axis=-1, keepdims=True)
            shape = (*sums.shape[: 1 + len(dims)], sums.shape[-1])
            summaries[name] = (("chain", *dims, "position"), sums.reshape(shape))
    return summaries


def extended_mixture(fit: Clustering, readings: Iterable[Mixture]) -> Mixture:
    """The reading of the call that `fit` is a result of."""
    groups = fit._draws.groups if isinstance(fit, Clustering) else {}
    if RESUME not in groups:
        raise DataError(
            "extend needs a result of km.sample that ran to its end and kept all units' draws. "
            "For other runs, use checkpoint=."
        )
    saved = groups[RESUME].attrs
    if "description" in saved:
        matches = partial(describes, json.loads(saved["description"]))
    else:
        layout = str(groups["constant_data"][LAYOUT_DIM].item())
        matches = partial(matches_first_fit, saved["model"], layout, fit._draws.y.values)
    if (mixture := recognise(readings, matches)) is None:
        raise DataError("extend is a result of another model: its data or its priors differ.")
    return mixture


def earlier_records(fit: Clustering, run: Run) -> list[Record]:
    """Records from which the chains of `fit` go on. Gives `run` the settings that still hold."""
    groups = fit._draws.groups
    posterior = groups["posterior"].merge(groups[ALLOCATIONS]).merge(groups["sample_stats"])
    settings = fit.settings
    if (groups[RESUME]["done"] != settings["tune"] + posterior.sizes["draw"]).any():
        raise DataError("extend holds only some of its run's draws. Extend the whole result.")
    if run.draws <= posterior.sizes["draw"]:
        raise DataError(
            f"draws={run.draws} counts all draws of a chain, and extend has "
            f"{posterior.sizes['draw']} already. Ask for more."
        )
    run.tune, run.chains, run.seed = settings["tune"], len(posterior.chain), settings["random_seed"]
    run.random_seed, records = run.seed, []
    if run.lengthens:
        run.thin = settings["thin"]
    for chain, number in enumerate(posterior["chain"].values):
        record = {f"{SEARCH}/{name}": v.values for name, v in groups.get(SEARCH, {}).items()}
        for name, v in groups[RESUME].items():
            key = v.attrs.get("key", str(name).replace(".", "/", 1))
            if v.attrs.get("of_chain", number) == number:
                record[key] = v.values[chain] if "chain" in v.dims else v.values
        if not run.lengthens:
            record.pop(STAGES, None)
        names = [*(name for name in section(record, "state") if name != LATENT), "log_lik"]
        records.append(record | {f"draw/{n}": posterior[n].values[chain] for n in names})
    return records
