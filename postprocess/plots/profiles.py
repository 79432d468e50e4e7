"""Mean profiles of the clusters, with bands."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from ...data.errors import DataError
from ...data.ids import listing, locate
from ..base.result import Result
from ..summaries.measured import on_own_scale
from ..trace.families import cluster_draws
from ..trace.parameters import EVERY
from .canvas import WIDTH, Canvas, line_keys, name_room, name_ticks, places_along, plain, sampled
from .style import FAINT, cluster_names, look
from .waves import by_cluster_set, occupied, own_clusters, standard_scale

MOST_PANELS = 24
MOST_MARKED = 15


class Profiles(NamedTuple):
    """Each panel has values (3, cluster, place): the band's bottom, the mean, the band's top."""

    along: pd.Index
    panels: dict[str, np.ndarray]
    joined: bool


def means(fit: Result, canvas: Canvas, prob: float | None, select: Mapping[str, Any]) -> Any:
    """Bands are credible intervals of `prob`, or without it a standard deviation of the units."""
    waves, empty = _with_bands(fit, prob), False
    for number, wave in enumerate(waves):
        # The prior's wide bands would flatten all others.
        wave[:, ~(used := occupied(fit, number))] = math.nan
        empty |= not used.all()
    vector = len(waves) == 1 and waves[0].ndim == 3
    if vector:
        centre, spread = standard_scale(np.concatenate(fit._draws.waves))
        waves = [(waves[0] - centre) / spread]
    waves = _selected(waves, select)
    profiles = _along_first_mode(waves[0]) if len(waves) == 1 else _along_waves(waves, fit)
    shown = list(profiles.panels.items())[:MOST_PANELS]
    columns = _columns(profiles, len(shown))
    inches, rows = WIDTH / columns - 0.6, math.ceil(len(shown) / columns)
    height = 3.2 if rows == 1 else 2.4 if rows < 5 else 1.9
    axes = canvas.grid(len(shown), columns, height, extra=1.0 + name_room(profiles.along))
    places = places_along(profiles.along)
    for at, (ax, (title, values)) in enumerate(zip(axes, shown, strict=True)):
        _draw(ax, places, values, profiles.joined)
        name_ticks(ax.xaxis, profiles.along, inches, places)
        # Long names above the last row would push the rows apart.
        if at < ((rows - 1) * columns if name_room(profiles.along) > 0.5 else len(shown) - columns):
            ax.tick_params(labelbottom=False)
        else:
            ax.set_xlabel(plain(profiles.along.name))
        if canvas.target is ax:
            ax.set_ylabel(plain(title, 40))
        else:
            ax.set_title(plain(title, int(inches / 0.08), lines=2), fontsize=9)
    if vector:
        axes[0].axhline(0, color=FAINT, linewidth=0.8, zorder=0)
        axes[0].set_ylabel("standard deviations from the overall mean")
    band = "± one fitted standard deviation" if prob is None else f"{100 * prob:g}% intervals"
    canvas.title(
        f"Cluster means, with {band}.",
        "Transformed variables show medians, on their own scale."
        * fit._draws.parameters.measurement.is_transformed,
        own_clusters(fit),
        "Empty clusters are left out." * empty,
        sampled(len(shown), len(profiles.panels), "panels"),
    )
    names = cluster_names(max(waves, key=lambda wave: wave.sizes["cluster"]))
    canvas.legend(line_keys(names, line=profiles.joined))
    return canvas.target


def _columns(profiles: Profiles, count: int) -> int:
    """Fewer and wider panels, the more each has to hold."""
    marks = next(iter(profiles.panels.values()))[0].size
    if not profiles.joined and marks > 60:
        return 1 if count < 7 else 2
    if count == 4 or (marks > 200 and count < 13):
        return min(count, 2)
    return min(count, 3 if count < 10 else 4)


def _with_bands(fit: Result, prob: float | None) -> list[xr.DataArray]:
    """For each set of clusters, (3, cluster, *modes)."""
    centres, parameters = by_cluster_set(fit.profiles), fit._draws.parameters
    if prob is not None:
        limits = [bounds.values for bounds in by_cluster_set(fit.interval("profiles", prob))]
    else:
        limits = []
        for block in (cluster_draws(parameters, wave) for wave in range(len(centres))):
            middle = block.clusters.means
            spread = np.sqrt(block.cell_variances(EVERY)).reshape(middle.shape)
            ends = (on_own_scale(parameters, end) for end in (middle - spread, middle + spread))
            limits.append([end.mean(axis=0) for end in ends])
    return [
        xr.DataArray(np.stack([low, centre, high]), centre.coords, ("kronmix_band", *centre.dims))
        for centre, (low, high) in zip(centres, limits, strict=True)
    ]


def _selected(waves: list[xr.DataArray], select: Mapping[str, Any]) -> list[xr.DataArray]:
    for mode, wanted in select.items():
        modes = dict.fromkeys(dim for wave in waves for dim in wave.dims[2:])
        if mode not in modes:
            raise DataError(f"{mode!r} is not a mode of the means. Select on {listing(modes)}.")
        names = pd.Index(np.atleast_1d(wanted)).unique()
        found = [locate(names, wave.get_index(mode)) for wave in waves]
        absent = names[np.max(found, axis=0) < 0]
        if len(absent) or not len(names):
            raise DataError(
                f"{mode}={wanted!r} names something that the fit lacks. "
                f"Choose from {listing(waves[0].get_index(mode))}."
            )
        waves = [wave.isel({mode: at[at >= 0]}) for wave, at in zip(waves, found, strict=True)]
    return waves


def _cells(array: xr.DataArray, first: int) -> dict[str, np.ndarray]:
    """The array cut along its dims from `first` on, by the names of the cuts."""
    indexes = {dim: array.get_index(dim) for dim in array.dims[first:]}
    # A bare number would not say what it counts.
    ticks = [f"{d} " * (i.dtype.kind in "iuf") + i.astype(str) for d, i in indexes.items()]
    values = array.values
    return {
        ", ".join(tick[at] for tick, at in zip(ticks, cell, strict=True)): values[..., *cell]
        for cell in np.ndindex(array.shape[first:])
    }


def _along_first_mode(array: xr.DataArray) -> Profiles:
    mode = array.dims[2]
    return Profiles(array.get_index(mode).rename(mode), _cells(array, 3), joined=True)


def _along_waves(waves: list[xr.DataArray], fit: Result) -> Profiles:
    """A cluster's number means nothing from one wave to the next, so no line joins them."""
    panels: dict[str, np.ndarray] = {}
    for at, wave in enumerate(waves):
        for name, values in _cells(wave, 2).items():
            if name not in panels:
                panels[name] = np.full((3, max(fit.k), len(waves)), math.nan)
            panels[name][:, : values.shape[1], at] = values
    return Profiles(fit._axes.waves.rename(fit.layout.wave_dim), panels, joined=False)


def _draw(ax: Axes, places: np.ndarray, values: np.ndarray, joined: bool) -> None:
    k = values.shape[1]
    for cluster, (low, centre, high) in enumerate(values.swapaxes(0, 1)):
        own = look(cluster)
        if joined and len(places) > 1:
            ax.fill_between(places, low, high, color=own.color, alpha=0.2, linewidth=0)
            every = math.ceil(len(places) / MOST_MARKED)
            ax.plot(places, centre, **own.stroke, marker=own.marker, ms=3.5, markevery=every)
        else:
            shifted = places + 0.6 * ((cluster + 0.5) / k - 0.5)
            ax.vlines(shifted, low, high, color=own.color, linewidth=1, alpha=0.6)
            ax.plot(shifted, centre, color=own.color, linestyle="none", marker=own.marker, ms=4)
    margin = 0.5 if len(places) < 4 or not joined else 0.03 * places[-1]
    ax.set_xlim(-margin, places[-1] + margin)
