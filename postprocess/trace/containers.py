"""The container of `fit.idata`, on which `pm.compute_log_likelihood` works.

PyMC asks the posterior for all of the model's variables by name. Ours keeps `allocation` in a group
apart, where it neither floods ArviZ's summaries nor fixes the labels of predictive draws. So the
posterior here hands it out when asked by name, and does not list it.

PyMC then stores a log likelihood given the labels. Ours has them summed out, as `az.loo` needs, so
it stays; only the terms of other observed variables are taken over.
"""

from collections.abc import Mapping
from typing import Any

import arviz
import xarray as xr

from .draws import ALLOCATIONS


class _Posterior(xr.Dataset):
    __slots__ = ("_apart",)

    def __getitem__(self, key: Any) -> Any:
        # A Dataset derived from this one has its class, but nothing in the slot.
        if isinstance(key, list) and "allocation" in key and hasattr(self, "_apart"):
            return self.assign(allocation=self._apart["allocation"].astype("int64"))[key]
        return super().__getitem__(key)


def _with_allocation(posterior: xr.Dataset, trace: Any) -> xr.Dataset:
    if ALLOCATIONS not in trace or "anchor" in trace[ALLOCATIONS].coords:
        return posterior
    result = _Posterior(posterior.data_vars, posterior.coords, posterior.attrs)
    result._apart = trace[ALLOCATIONS]
    return result


def _keeping_ours(theirs: xr.Dataset, ours: Any) -> xr.Dataset:
    others = theirs[[name for name in theirs.data_vars if name != "y"]]
    return xr.merge([ours["y"], others], join="outer", compat="override")


if arviz.__version__.startswith("0."):

    class InferenceData(arviz.InferenceData):
        """ArviZ's own, but it keeps our log likelihood."""

        def add_groups(self, group_dict: Any = None, *args: Any, **options: Any) -> None:
            if group_dict and {*group_dict} == {"log_likelihood"} and "log_likelihood" in self:
                ours = self["log_likelihood"]
                self.log_likelihood = _keeping_ours(group_dict["log_likelihood"], ours)
            else:
                super().add_groups(group_dict, *args, **options)


class DataTree(xr.DataTree):
    """xarray's own, but for the two points above."""

    __slots__ = ()

    def to_dataset(self, inherit: Any = True) -> xr.Dataset:
        group = super().to_dataset(inherit)
        is_posterior = self.name == "posterior" and self.parent is not None
        return _with_allocation(group, self.parent) if is_posterior else group

    def __setitem__(self, key: str, value: Any) -> None:
        if key == "log_likelihood" and key in self.children and isinstance(value, xr.Dataset):
            value = _keeping_ours(value, self[key])
        super().__setitem__(key, value)


def as_trace(groups: Mapping[str, xr.Dataset]) -> Any:
    """The groups in the container that the installed ArviZ and PyMC work with."""
    if arviz.__version__.startswith("0."):
        copies: dict[str, Any] = {name: group.copy() for name, group in groups.items()}
        copies["posterior"] = _with_allocation(copies["posterior"], copies)
        return InferenceData(**copies)
    return DataTree.from_dict(dict(groups))
