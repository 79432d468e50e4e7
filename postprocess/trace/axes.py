"""The user's names and ids, put back on plain arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...data.arrays import align_like, as_waves
from ...data.covariates.design import Designs, new_designs
from ...data.covariates.matching import Cases
from ...data.errors import DataError
from ...data.ids import listing, locate
from ...data.measurement.scheme import Measurement
from ...data.schema.layout import Layout, column_dim
from .draws import Draws, most_draws

DEVIANT = -1


class Axes:
    """Dims and coordinates of results. Waves that differ in their variables come as lists."""

    def __init__(self, draws: Draws) -> None:
        self._draws, self.layout = draws, draws.layout
        self.wave_dim = self.layout.wave_dim
        self.ragged = self.wave_dim is not None and self.wave_dim not in draws.y.dims
        self.waves = pd.RangeIndex(self.layout.n_waves, name=self.wave_dim)
        for group in draws.groups.values():
            if self.wave_dim in group.indexes and group.sizes[self.wave_dim] == len(self.waves):
                self.waves = group.indexes[self.wave_dim]
        self.units = unit_coords(draws.y)

    def at(self, wave: int) -> str:
        """A wave's name, to follow a cluster's in a message."""
        return f" at {self.title(self.wave_dim)} {self.waves.astype(str)[wave]}"

    def title(self, dim: Any) -> str:
        """What the user calls a dim: its coordinate's `long_name`, as in xarray's own plots."""
        coords = self._draws.y.coords
        return str(coords[dim].attrs.get("long_name", dim) if dim in coords else dim)

    def wave_position(self, wave: Any) -> int:
        """The position of the wave that a user named, if the model has waves."""
        if self.wave_dim is None:
            if wave is not None:
                raise DataError(f"wave={wave!r} was given, but the model has no waves. Omit it.")
            return 0
        position = -1 if wave is None else int(locate([wave], self.waves)[0])
        if position < 0:
            raise DataError(f"wave={wave!r} names no wave. Give one of {listing(self.waves)}.")
        return position

    def modes(self, wave: int) -> dict[str, pd.Index]:
        cluster_set = self.layout.cluster_set(wave)
        return {
            mode: self._draws.posterior.get_index(dim).rename(mode)
            for mode, dim in zip(cluster_set.modes, cluster_set.mode_dims, strict=True)
        }

    def square(self, wave: int, modes: Sequence[str]) -> dict[str, pd.Index]:
        """The axes of a covariance over `modes`: the modes, then their twins."""
        indexes = self.modes(wave)
        twins = {column_dim(mode): indexes[mode].rename(column_dim(mode)) for mode in modes}
        return {mode: indexes[mode] for mode in modes} | twins

    def clusters(self, wave: int) -> np.ndarray:
        return np.arange(self.layout.cluster_set(wave).k)

    def components(self, wave: int | None = None) -> np.ndarray:
        """Numbers of the components of a wave, or of those that any wave has."""
        cluster_sets = self.layout.cluster_sets if wave is None else [self.layout.cluster_set(wave)]
        deviant = any(cluster_set.deviant for cluster_set in cluster_sets)
        return np.array(
            [*range(max(cluster_set.k for cluster_set in cluster_sets)), *[DEVIANT] * deviant]
        )

    def numbers(self, positions: np.ndarray) -> np.ndarray:
        """Positions (..., wave) as cluster numbers."""
        return np.where(positions == [p.k for p in self._draws.cluster_sets], DEVIANT, positions)

    def aligned(self, by_wave: Sequence[np.ndarray]) -> np.ndarray:
        """Values (..., position) of each wave as (..., wave, cluster), zero where none exists."""
        result = np.zeros((*by_wave[0].shape[:-1], len(by_wave), len(self.components())))
        for wave, values in enumerate(by_wave):
            numbers = self.components(wave)
            result[..., wave, numbers] = values[..., : len(numbers)]
        return result

    def array(self, values: np.ndarray, axes: dict[str, Any], name: str) -> xr.DataArray:
        """A labelled array. Clusters of known classes also carry the classes' names."""
        array = xr.DataArray(values, axes, list(axes), name=name)
        classes = {cluster_set.classes for cluster_set in self.layout.cluster_sets}
        if "cluster" in axes and len(classes) == 1 and (known := classes.pop()):
            names = [known[c] if 0 <= c < len(known) else "" for c in axes["cluster"]]
            array = array.assign_coords(class_name=("cluster", names))
        return array

    def by_unit(
        self, values: np.ndarray, name: str, units: dict[Any, Any], observed: np.ndarray
    ) -> xr.DataArray:
        """Label (unit, wave) or (unit, wave, cluster); without waves, that axis goes."""
        axes: dict[str, Any] = {"unit": units["unit"]}
        if self.wave_dim is None:
            values = values[:, 0]
        else:
            axes[self.wave_dim] = self.waves
            units = units | {"observed": (list(axes), observed)}
        if values.ndim > len(axes):
            axes["cluster"] = self.components()
        return self.array(values, axes, name).assign_coords(units)

    def like_data(self, waves: Sequence[np.ndarray], front: dict[str, Any]) -> Any:
        """Arrays (*front, unit, *modes) of each wave, in the form that the data had."""
        y = self._draws.y
        if self.ragged:
            return [
                xr.DataArray(
                    values, front | self.units | modes, [*front, "unit", *modes], name=y.name
                )
                for wave, values in enumerate(waves)
                for modes in [self.modes(wave)]
            ]
        values = waves[0] if self.wave_dim is None else np.stack(waves, axis=len(front) + 1)
        return xr.DataArray(values, front | dict(y.coords), [*front, *y.dims], name=y.name)

    def new_designs(self, new: Any, units: dict[Any, Any], *given: Any) -> Designs:
        """The covariates of new units: as given, or else from their coordinates."""
        coords = {
            name: xr.DataArray(one, {"unit": units["unit"]}, "unit") for name, one in units.items()
        }
        if isinstance(new, xr.DataArray):
            coords |= {name: one for name, one in new.coords.items() if one.ndim > 1}
        return new_designs(given, self.layout, Cases("", units["unit"], coords), self.waves)

    def read_new(self, new: Any) -> tuple[list[np.ndarray], dict[Any, Any]]:
        """New units as one array per wave, with their coordinates."""
        waves, units = self._read(new)
        for wave, values in enumerate(waves):
            Measurement.of(self.layout.cluster_set(wave)).check(
                values, [*self.modes(wave).values()][-1]
            )
        return waves, units

    def _read(self, new: Any) -> tuple[list[np.ndarray], dict[Any, Any]]:
        listed = isinstance(new, list | tuple) and not any(isinstance(w, list | tuple) for w in new)
        if self.wave_dim is None or not (self.ragged or listed):
            array = align_like(new, self._draws.y)
            return self.layout.waves(array.values), unit_coords(array)
        given = as_waves(new)
        if len(given) != len(self.waves):
            raise DataError(
                f"The new data has {len(given)} wave(s), but the model has {len(self.waves)}. "
                "Give one array per wave, all NaN for a wave that was not observed."
            )
        arrays = []
        for wave, array in enumerate(given):
            modes = self.modes(wave)
            reference = xr.DataArray(self._draws.waves[wave], modes, ["unit", *modes])
            named = isinstance(new[wave], xr.DataArray)
            renamed = array.rename(dict(zip(array.dims[1:], modes, strict=False)))
            arrays.append(align_like(array if named else renamed, reference))
        return [array.values for array in arrays], unit_coords(arrays[0])


def unit_coords(array: xr.DataArray) -> dict[Any, Any]:
    """The ids of an array's units, and its other coordinates along them."""
    others = {name: c.variable for name, c in array.coords.items() if c.dims == ("unit",)}
    return others | {"unit": array.get_index("unit").rename("unit")}


def as_log_density(
    moments: np.ndarray, units: dict[Any, Any], layout: Layout, count: int
) -> xr.DataArray:
    """Label `log_density_moments` of a trace of `count` draws. An estimate gets its `error`."""
    array = xr.DataArray(moments[0], units, "unit", name="log_density")
    if not Measurement.of(layout.cluster_sets[0]).has_intervals:
        return array
    excess = np.expm1(moments[1] - 2 * moments[0]).clip(0)
    return array.assign_coords(
        error=("unit", np.sqrt(excess / max(min(count, most_draws(layout)) - 1, 1)))
    )
