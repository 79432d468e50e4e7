"""Heat maps: covariances, and which units cluster together."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from ...data.schema.structures import Structure
from ..base.result import Result
from .canvas import SMALL, WIDTH, Canvas, area_keys, name_room, name_ticks, plain, sampled, tidy
from .style import cluster_names, look
from .waves import WaveView, by_cluster_set

MOST_CLUSTERS = 16
MOST_UNITS = 300
MOST_NAMED = 50
_CELLS: dict[str, Any] = {"interpolation": "nearest", "aspect": "auto"}


def covariances(fit: Result, canvas: Canvas, correlation: bool, wave: Any) -> Any:
    """A block of heat maps for each mode."""
    at = WaveView.of(fit, wave)
    cluster_set = fit.layout.cluster_set(at.position)
    factors = by_cluster_set(fit.covariances)[at.cluster_set]
    blocks = [
        _block(factor, structure, correlation)
        for factor, structure in zip(factors.values(), cluster_set.structures, strict=True)
        if len(factor[0]) > 1 or factor.dims[1] == cluster_set.modes[-1]
    ]
    heights = [_grid(factor, len(matrices))[-1] for factor, _, matrices in blocks]
    figure = canvas.figure(sum(heights) + 0.3)
    parts = figure.subfigures(len(blocks), 1, height_ratios=heights, hspace=0.02, squeeze=False)
    for part, block in zip(parts.flat, blocks, strict=True):
        _draw_block(part, fit._axes.title(block[0].dims[1]), *block)
    canvas.title(
        f"Dependence within the clusters{at.where * (len(fit.layout.cluster_sets) > 1)}.",
        sampled(min(cluster_set.k, MOST_CLUSTERS), cluster_set.k, "clusters"),
    )
    return figure


def _block(
    factor: xr.DataArray, structure: Structure, correlation: bool
) -> tuple[xr.DataArray, str, dict[str, np.ndarray]]:
    """A factor, what is shown of it, and the matrices by their titles."""
    values, kind = factor.values, "covariance"
    # The correlations of a diagonal factor would show nothing.
    if correlation and structure.band(values.shape[1]):
        spread = np.sqrt(np.einsum("cii->ci", values))
        values, kind = values / spread[:, :, None] / spread[:, None, :], "correlation"
    if len(values) > 1 and np.allclose(values, values[0], rtol=1e-9, atol=0):
        return factor, kind, {"all clusters": values[0]}
    titles = [f"cluster {name}" for name in cluster_names(factor).values()]
    return factor, kind, dict(zip(titles[:MOST_CLUSTERS], values, strict=False))


def _grid(factor: xr.DataArray, count: int) -> tuple[int, int, float, float]:
    """Rows and columns of a block, the side of each heat map, and the block's height."""
    room = name_room(factor.get_index(factor.dims[1]))
    columns = 3 if count < 4 or count in (5, 6, 9) else 4
    rows, side = math.ceil(count / columns), (WIDTH - room - 1.2) / columns - 0.1
    return rows, columns, side, rows * (side + 0.3) + room + 0.2


def _draw_block(
    part: FigureBase, name: str, factor: xr.DataArray, kind: str, matrices: dict[str, np.ndarray]
) -> None:
    mode, count = factor.dims[1], len(matrices)
    limit = 1.0 if kind == "correlation" else np.abs(list(matrices.values())).max()
    rows, columns, side, _ = _grid(factor, count)
    cells = part.add_gridspec(rows, columns)
    axes = [part.add_subplot(cells[at]) for at in range(count)]
    for at, (ax, (title, matrix)) in enumerate(zip(axes, matrices.items(), strict=True)):
        image = ax.imshow(matrix, cmap="RdBu_r", vmin=-limit, vmax=limit, **_CELLS)
        ax.set_title(plain(title, 22), fontsize=9)
        ax.tick_params(labelsize=SMALL, length=2)
        for axis, outer in ((ax.xaxis, at >= (rows - 1) * columns), (ax.yaxis, at % columns == 0)):
            if outer:
                name_ticks(axis, factor.get_index(mode), side)
            else:
                axis.set_ticks([])
        if len(matrix) <= 4:
            _write_values(ax, matrix, limit)
    bar = part.colorbar(image, ax=axes, shrink=0.9 / rows, aspect=14, pad=0.02)
    bar.set_label(f"{plain(name, 20)}\n{kind}", fontsize=SMALL + 1)
    bar.ax.tick_params(labelsize=SMALL)


def _write_values(ax: Axes, matrix: np.ndarray, limit: float) -> None:
    for (row, column), value in np.ndenumerate(matrix):
        color = "white" if abs(value) > 0.6 * limit else "black"
        text = f"{value:.2f}" if limit == 1 else f"{value:.2g}"
        ax.text(column, row, text, ha="center", va="center", fontsize=7, color=color)


def co_clustering(fit: Result, canvas: Canvas, units: Any, wave: Any) -> Any:
    """Units in the order of their clusters, which a strip along the top shows."""
    at = WaveView.of(fit, wave)
    order = at.in_order(MOST_UNITS) if units is None else fit._positions(units)
    name = None if fit.layout.wave_dim is None else fit._axes.waves[at.position]
    matrix, count = fit.co_clustering(at.units[order], wave=name).values, len(order)
    ax = tidy(canvas.single(7.2, WIDTH - 1))
    image = ax.imshow(matrix, cmap="Greys", vmin=0, vmax=1, **_CELLS)
    labels, thick = at.labels[order], 0.025 * count
    starts = np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))
    for start, length in zip(starts, np.diff([*starts, count]), strict=True):
        ax.barh(-0.5 - thick, length, thick, start - 0.5, **look(labels[start]).fill)
    ax.set(xlim=(-0.5, count - 0.5), ylim=(count - 0.5, -0.5 - 1.5 * thick), xticks=[], yticks=[])
    if count <= MOST_NAMED:
        name_ticks(ax.yaxis, at.units[order].astype(str), math.inf)
        ax.tick_params(labelsize=7, length=2)
    bar = ax.figure.colorbar(image, ax=ax, location="bottom", shrink=0.4, aspect=25, pad=0.02)
    bar.ax.tick_params(labelsize=SMALL)
    canvas.title(
        f"Probability that two units share a cluster{at.where}.",
        sampled(count, len(at.units)) * (units is None),
    )
    canvas.legend(area_keys(at.names))
    return ax
