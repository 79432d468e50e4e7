"""Mean profiles of the clusters, with bands."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from ...data.checks import check_count
from ...data.errors import DataError
from ...data.ids import listing, locate
from ...data.measurement.scheme import Measurement
from ..base.result import Result
from ..summaries.measured import on_own_scale
from ..summaries.quantities import bounds
from ..trace.families import cluster_draws
from ..trace.parameters import EVERY
from .canvas import (
    Canvas,
    line_keys,
    name_room,
    name_ticks,
    places_along,
    plain,
    plain_log_ticks,
    sampled,
)
from .style import FAINT, cluster_names, look
from .waves import (
    by_cluster_set,
    logged_on_reading,
    occupied,
    on_files_scale,
    own_clusters,
    scattered,
    standard_scale,
)

MOST_PANELS = 24
MOST_MARKED = 15
# A variable whose power is below this is drawn on a logarithmic axis.
LOG_LIKE_POWER = 0.35
# Of a step along the axis, the share that the clusters' marks take side by side.
_ROOM = 0.7


class Profiles(NamedTuple):
    """Each panel has values (3, cluster, place): the band's bottom, the mean, the band's top."""

    along: pd.Index
    panels: dict[str, np.ndarray]
    joined: bool


def means(fit: Result, canvas: Canvas, prob: float | None, select: Mapping[str, Any]) -> Any:
    """Bands are credible intervals of `prob`, or without it a standard deviation of the units."""
    waves, empty = _without_empty(fit, _with_bands(fit, prob))
    vector = len(waves) == 1 and waves[0].ndim == 3
    if vector:
        centre, spread = standard_scale(np.concatenate(fit._draws.waves))
        waves = [(waves[0] - centre) / spread]
    waves = _selected(waves, select)
    profiles = _along_first_mode(waves[0]) if len(waves) == 1 else _along_waves(waves, fit)
    axes = _panels(fit, canvas, profiles)
    if vector:
        axes[0].axhline(0, color=FAINT, linewidth=0.8, zorder=0)
        axes[0].set_ylabel("standard deviations from the overall mean")
    band = "± one fitted standard deviation" if prob is None else f"{100 * prob:g}% intervals"
    canvas.title(
        f"Cluster means, with {band}.",
        "Transformed variables show medians, on their own scale."
        * fit._draws.parameters.measurement.is_transformed,
        own_clusters(fit),
        empty,
        sampled(len(axes), len(profiles.panels), "panels"),
    )
    canvas.legend(line_keys(_names(waves), line=profiles.joined))
    return canvas.target


def among_units(
    fit: Result, canvas: Canvas, prob: float, count: int, select: Mapping[str, Any]
) -> Any:
    """The profiles on the scale of the user's file, before `count` units of each cluster."""
    count, has_bands = check_count("units", count, 0), fit._spread is not None
    bounds(prob)
    centres = [_banded(one, one, one) for one in by_cluster_set(fit.profiles)]
    waves, empty = _without_empty(fit, _with_bands(fit, prob) if has_bands else centres)
    members = [_members(fit, at, wave, count) for at, wave in enumerate(waves)]
    # Each variable's scale rides along as an array of the same form, to be cut in the same way.
    scales = [_scales(fit, at, wave) for at, wave in enumerate(waves)]
    waves = [wave.copy(data=on_files_scale(fit, wave.values)) for wave in waves]
    profiles, units, kinds = (
        _cut(fit, _selected(arrays, select)) for arrays in (waves, members, scales)
    )
    axes, ratings = _panels(fit, canvas, profiles, weight=1.6), False
    for ax, name in zip(axes, profiles.panels, strict=False):
        is_log, step = np.nanmax(kinds.panels[name][:2], axis=(1, 2))
        _draw_units(ax, profiles, units.panels[name], step)
        if is_log and ax.dataLim.y0 > 0:
            ax.set_yscale("log")
            ax.set_ylabel(f"{ax.get_ylabel()} (log scale)".strip())
            plain_log_ticks(ax.yaxis)
        ratings |= bool(step and count)
    canvas.title(
        "The typical values of each cluster"
        + f", with {100 * prob:g}% intervals" * has_bands
        + ".",
        f"Behind them, up to {count} of its units." * bool(count),
        "Ratings are jittered." * ratings,
        own_clusters(fit),
        empty,
        sampled(len(axes), len(profiles.panels), "panels"),
    )
    canvas.legend(line_keys(_names(waves), line=profiles.joined))
    return canvas.target


def _panels(fit: Result, canvas: Canvas, profiles: Profiles, weight: float = 1.0) -> list[Axes]:
    """Draw the panels for which there is room. `weight` makes the marks heavier."""
    shown = list(profiles.panels.items())[:MOST_PANELS]
    columns = _columns(profiles, len(shown))
    if canvas.is_narrow:
        columns = min(columns, 1 + (len(profiles.along) == 1))
    inches, rows = canvas.width / columns - 0.6, math.ceil(len(shown) / columns)
    height = 3.2 if rows == 1 else 2.4 if rows < 5 else 1.9
    extra = 1.0 + name_room(profiles.along) + 0.4 * canvas.is_narrow
    axes, places = canvas.grid(len(shown), columns, height, extra), places_along(profiles.along)
    for at, (ax, (title, values)) in enumerate(zip(axes, shown, strict=True)):
        _draw(ax, places, values, profiles.joined, weight)
        name_ticks(ax.xaxis, profiles.along, inches, places)
        if profiles.along.name is None:
            k = values.shape[1]
            ax.set_xticks([_shift(cluster, k) for cluster in range(k)], map(str, range(k)))
            ax.set_xlabel("cluster" * (at >= len(shown) - columns))
        # Long names above the last row would push the rows apart.
        elif at < (
            (rows - 1) * columns if name_room(profiles.along) > 0.5 else len(shown) - columns
        ):
            ax.tick_params(labelbottom=canvas.is_narrow and name_room(profiles.along) <= 0.5)
        else:
            ax.set_xlabel(plain(fit._axes.title(profiles.along.name)))
        if canvas.target is ax:
            ax.set_ylabel(plain(title, 40))
        else:
            ax.set_title(plain(title, int(inches / 0.08), lines=2), fontsize=9)
    return axes


def _columns(profiles: Profiles, count: int) -> int:
    """Fewer and wider panels, the more each has to hold."""
    marks = next(iter(profiles.panels.values()))[0].size
    if not profiles.joined and marks > 60:
        return 1 if count < 7 else 2
    if profiles.along.name is None and marks < 8:
        return min(count, 4)
    if count == 4 or (marks > 200 and count < 13):
        return min(count, 2)
    return min(count, 3 if count < 10 else 4)


def _names(waves: list[xr.DataArray]) -> dict[int, str]:
    return cluster_names(max(waves, key=lambda wave: wave.sizes["cluster"]))


def _without_empty(fit: Result, waves: list[xr.DataArray]) -> tuple[list[xr.DataArray], str]:
    """The prior's wide bands would flatten all others. Also the sentence that says so."""
    empty = False
    for number, wave in enumerate(waves):
        wave[:, ~(used := occupied(fit, number))] = math.nan
        empty |= not used.all()
    return waves, "Empty clusters are left out." * empty


def _members(fit: Result, cluster_set: int, like: xr.DataArray, count: int) -> xr.DataArray:
    """(count, cluster, *modes): observed units of each cluster, at random, and then NaN."""
    draws, labels = fit._draws, fit.labels.values.reshape(len(fit.labels), -1)
    is_own = np.arange(len(draws.waves)) % len(fit.layout.cluster_sets) == cluster_set
    values = np.full((max(count, 1), *like.shape[1:]), math.nan)
    for cluster in range(like.shape[1]):
        found = np.argwhere((labels == cluster) & draws.observed & is_own)
        for at, (unit, wave) in enumerate(found[scattered(len(found), count)]):
            values[at, cluster] = draws.waves[wave][unit]
    return xr.DataArray(on_files_scale(fit, values), like.coords, like.dims)


def _scales(fit: Result, cluster_set: int, like: xr.DataArray) -> xr.DataArray:
    """(2, cluster, *modes): whether a logarithmic axis suits, and the step between ratings."""
    measurement = Measurement.of(fit.layout.cluster_sets[cluster_set])
    powers = measurement.all_powers(fit._draws.parameters.powers.mean(axis=0))
    steps = np.zeros(len(powers))
    for at, rating in measurement.ratings.items():
        steps[at] = np.diff(np.array(rating.levels)).min()
    scales = np.zeros((2, *like.shape[1:]))
    scales[0], scales[1] = (powers < LOG_LIKE_POWER) | logged_on_reading(fit), steps
    return xr.DataArray(scales, like.coords, like.dims)


def _cut(fit: Result, waves: list[xr.DataArray]) -> Profiles:
    """Into panels that each have one scale: a vector has one for each variable."""
    if len(waves) > 1:
        return _along_waves(waves, fit)
    if waves[0].ndim > 3:
        return _along_first_mode(waves[0])
    panels = {name: values[..., None] for name, values in _cells(waves[0], 2).items()}
    return Profiles(pd.Index([""]), panels, joined=False)


def _with_bands(fit: Result, prob: float | None) -> list[xr.DataArray]:
    """For each set of clusters, (3, cluster, *modes)."""
    centres, parameters = by_cluster_set(fit.profiles), fit._draws.parameters
    if prob is not None:
        limits = [ends.values for ends in by_cluster_set(fit.interval("profiles", prob))]
    else:
        limits = []
        for block in (cluster_draws(parameters, wave) for wave in range(len(centres))):
            middle = block.clusters.means
            spread = np.sqrt(block.cell_variances(EVERY)).reshape(middle.shape)
            ends = (on_own_scale(parameters, end) for end in (middle - spread, middle + spread))
            limits.append([end.mean(axis=0) for end in ends])
    return [_banded(low, one, high) for one, (low, high) in zip(centres, limits, strict=True)]


def _banded(low: Any, centre: xr.DataArray, high: Any) -> xr.DataArray:
    values = np.stack([low, centre, high])
    return xr.DataArray(values, centre.coords, ("kronmix_band", *centre.dims))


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
                panels[name] = np.full((len(wave), max(fit.k), len(waves)), math.nan)
            panels[name][:, : values.shape[1], at] = values
    return Profiles(fit._axes.waves.rename(fit.layout.wave_dim), panels, joined=False)


def _draw(ax: Axes, places: np.ndarray, values: np.ndarray, joined: bool, weight: float) -> None:
    k = values.shape[1]
    for cluster, (low, centre, high) in enumerate(values.swapaxes(0, 1)):
        own = look(cluster)
        marks: dict[str, Any] = {"marker": own.marker, "mec": "white", "mew": weight - 1}
        if joined and len(places) > 1:
            ax.fill_between(places, low, high, color=own.color, alpha=0.2, linewidth=0)
            every = math.ceil(len(places) / MOST_MARKED)
            line: dict[str, Any] = {
                "linewidth": 1.5 * weight,
                "ms": 3.5 * weight,
                "markevery": every,
            }
            ax.plot(places, centre, **own.stroke, **line, **marks)
        else:
            shifted = places + _shift(cluster, k)
            ax.vlines(shifted, low, high, color=own.color, linewidth=weight, alpha=0.6)
            ax.plot(shifted, centre, color=own.color, linestyle="none", ms=4.5 * weight, **marks)
    margin = 0.5 if len(places) < 4 or not joined else 0.03 * places[-1]
    ax.set_xlim(-margin, places[-1] + margin)


def _shift(cluster: int, k: int) -> float:
    return _ROOM * ((cluster + 0.5) / k - 0.5)


def _draw_units(ax: Axes, profiles: Profiles, values: np.ndarray, step: float) -> None:
    """Values (unit, cluster, place), as thin lines that bridge gaps, or as dots."""
    places, k, rng = places_along(profiles.along), values.shape[1], np.random.default_rng(0)
    values = values + step * rng.uniform(-0.15, 0.15, (len(values), k, 1))
    for cluster, own in enumerate(values.swapaxes(0, 1)):
        seen = ~np.isnan(own)
        style: dict[str, Any] = {"color": look(cluster).color, "zorder": 0.5}
        if profiles.joined and len(places) > 1:
            # One path for the cluster keeps the file small. NaN lifts the pen between units.
            drawn = np.column_stack([seen, np.ones(len(own), dtype=bool)])
            across = np.broadcast_to(np.append(places, math.nan), drawn.shape)
            heights = np.column_stack([own, np.full(len(own), math.nan)])
            ax.plot(across[drawn], heights[drawn], **style, linewidth=0.5, alpha=0.35)
        else:
            across = places + _shift(cluster, k) + _ROOM / k * rng.uniform(-0.3, 0.3, own.shape)
            ax.plot(across[seen], own[seen], ".", **style, ms=6, mew=0, alpha=0.4)
