"""The draws of a sampler: traces and histograms."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from ...data.errors import DataError
from ..base.kinds import Sampled
from ..checks.convergence import scalar_draws
from ..trace.memory import evenly_spaced
from .canvas import SMALL, Canvas, line_keys, plain, sampled
from .style import FAINT, INK, cluster_names, look
from .waves import WaveView, by_cluster_set, occupied

MOST_DRAWS = 500
MOST_SCALARS = 24
# Of a variable with an entry for each lag, the default histograms show the first few.
MOST_PARTS = 3


class ScalarTrace(NamedTuple):
    """Draws (chain, draw) of a scalar, or (chain, draw, cluster) with the clusters' numbers."""

    title: str
    values: np.ndarray
    clusters: Sequence[int] | None = None


def switching(fit: Sampled, canvas: Canvas, wave: Any) -> Any:
    """The weights and one mean, as sampled and as relabelled."""
    at = WaveView.of(fit, wave)
    sides = [_telling_series(fit, at, relabelled) for relabelled in (False, True)]
    axes = canvas.grid(4, 2, 1.9, extra=1.2)
    for side, (heading, rows) in enumerate(zip(("as sampled", "relabelled"), sides, strict=True)):
        axes[side].set_title(heading, fontsize=9)
        for row, series in enumerate(rows):
            draw_trace(axes[2 * row + side], series)
            axes[2 * row].set_ylabel(plain(series.title, 22, lines=2))
    canvas.title(
        f"Traces{at.where}, chain after chain. Where the colours change places, labels switched.",
        thinned(fit._draws.n_draws),
    )
    canvas.legend(line_keys(at.names, marker=False))
    return canvas.target


def traces(fit: Sampled, canvas: Canvas, parameters: Any) -> Any:
    """One trace for each named scalar."""
    chosen = _named_series(fit, parameters)
    axes = canvas.grid(len(chosen), min(2, len(chosen)), 1.7, extra=0.5)
    for ax, series in zip(axes, chosen, strict=True):
        draw_trace(ax, series)
        _name(canvas, ax, series.title, 48)
    canvas.title("Relabelled traces, chain after chain.", thinned(fit._draws.n_draws))
    return canvas.target


def posterior(fit: Sampled, canvas: Canvas, parameters: Any, wave: Any) -> Any:
    """Histograms of named scalars, or of the weights, one mean and the model's own scalars."""
    at = WaveView.of(fit, wave)
    cluster_set = fit.layout.cluster_set(at.position)
    if parameters is None:
        chosen = [*_telling_series(fit, at, True), *_dependence_series(fit, at)]
        used = np.flatnonzero(occupied(fit, at.cluster_set))
        # An empty cluster's draws come from the wide prior, and would squeeze the others.
        chosen[1:] = [
            one
            if one.clusters is None
            else ScalarTrace(one.title, one.values[..., used], list(used))
            for one in chosen[1:]
        ]
    else:
        chosen = _named_series(fit, parameters)
    columns = 2 if len(chosen) in (2, 4) else min(3, len(chosen))
    for ax, series in zip(canvas.grid(len(chosen), columns, 2.1), chosen, strict=True):
        for style, values in _lines(series):
            _histogram(ax, values[np.isfinite(values)], style)
        ax.set_yticks([])
        ax.set_ylim(0, 1.05)
        ax.locator_params(axis="x", nbins=5)
        ax.spines["left"].set_visible(False)
        _name(canvas, ax, series.title, 90 // columns)
    canvas.title(
        f"Posterior histograms{at.where * (parameters is None)}, each drawn to the same height.",
        "Empty clusters show only a weight." * (parameters is None and len(used) < cluster_set.k),
    )
    if parameters is None:
        canvas.legend(line_keys(at.names, marker=False))
    return canvas.target


def draw_trace(ax: Axes, series: ScalarTrace) -> None:
    """The chains one after another, so that colour is left for the clusters."""
    chains, count = series.values.shape[:2]
    kept = evenly_spaced(count, MOST_DRAWS)
    # NaN breaks the line between chains.
    places = (count * np.arange(chains)[:, None] + np.append(kept, math.nan)).ravel()
    for style, values in _lines(series):
        heights = values[:, np.append(kept, 0)].ravel()
        marker = "." if count == 1 else None
        ax.plot(places, heights, **style, linewidth=0.6, marker=marker, rasterized=True)
    for chain in range(1, chains):
        ax.axvline(chain * count - 0.5, color=FAINT, linewidth=1, zorder=3)
    named = evenly_spaced(chains, 12)
    prefix = "chain " * (chains <= 6)
    ax.set_xticks((named + 0.5) * count - 0.5, [f"{prefix}{chain}" for chain in named])
    ax.tick_params(axis="x", length=0, labelsize=SMALL)
    ax.set_xlim(-0.5, chains * count - 0.5)


def thinned(count: int) -> str:
    return sampled(min(count, MOST_DRAWS), count, "draws of each chain")


def _name(canvas: Canvas, ax: Axes, title: str, letters: int) -> None:
    if canvas.target is ax:
        ax.set_xlabel(plain(title, letters, lines=2))
    else:
        ax.set_title(plain(title, letters, lines=2), fontsize=9)


def _lines(series: ScalarTrace) -> list[tuple[dict[str, Any], np.ndarray]]:
    if series.clusters is None:
        return [({"color": INK}, series.values)]
    return [(look(c).stroke, series.values[..., at]) for at, c in enumerate(series.clusters)]


def _histogram(ax: Axes, values: np.ndarray, style: dict[str, Any]) -> None:
    if not len(values):
        return
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        ax.axvline(values[0], **style)
        return
    counts, edges = np.histogram(values, bins=int(np.clip(math.sqrt(len(values)), 5, 30)))
    ax.stairs(counts / counts.max(), edges, fill=True, color=style["color"], alpha=0.25)
    ax.stairs(counts / counts.max(), edges, **style)


def _telling_series(fit: Sampled, wave: WaveView, relabelled: bool) -> list[ScalarTrace]:
    """The weights, and the means of the cell that tells the clusters apart best."""
    shares = fit.draws("shares", relabelled=relabelled).sel(cluster=list(wave.names)).values
    shares = shares[:, :, wave.position] if shares.ndim == 4 else shares
    cluster_set = wave.cluster_set
    centres = by_cluster_set(fit.means)[cluster_set]
    within = fit._draws.parameters.clusters(cluster_set).cell_variances(fit._draws.spaced[::20])
    between = centres.values.reshape(len(centres), -1).var(axis=0)
    cell = np.unravel_index((between / within.mean(axis=(0, 1))).argmax(), centres.shape[1:])
    ticks = [
        centres.get_index(dim).astype(str)[at]
        for dim, at in zip(centres.dims[1:], cell, strict=True)
    ]
    means = (
        by_cluster_set(fit.draws("means", relabelled=relabelled))[cluster_set]
        .values[..., *cell]
        .copy()
    )
    return [
        ScalarTrace("weight", shares, list(wave.names)),
        ScalarTrace(f"mean of {', '.join(ticks)}", means, list(cluster_names(centres))),
    ]


def _dependence_series(fit: Sampled, wave: WaveView) -> list[ScalarTrace]:
    """The parameters of dependence over occasions and over the map, where the model has them."""
    cluster_set, draws = fit.layout.cluster_set(wave.position), fit._draws.posterior
    names = [
        cluster_set.name_of(variable, mode)
        for mode, structure in enumerate(cluster_set.structures)
        for variable in structure.form.variables
        if variable.n_axes == 0
    ]
    arrays = {
        name: draws[name] for name in (*names, "spatial_strength", "field_scale") if name in draws
    }
    found = []
    for name, array in arrays.items():
        parts = {name: array}
        for dim in set(array.dims) & set(cluster_set.own_coords):
            ticks = array[dim].values[:MOST_PARTS]
            parts = {f"{name}[{tick}]": array.sel({dim: tick}) for tick in ticks}
        for title, part in parts.items():
            clusters = range(cluster_set.k) if part.ndim == 3 else None
            found.append(ScalarTrace(title, part.transpose("chain", "draw", ...).values, clusters))
    return found


def _named_series(fit: Sampled, parameters: Any) -> list[ScalarTrace]:
    names = [parameters] if isinstance(parameters, str) else list(parameters)
    if not 0 < len(names) <= MOST_SCALARS:
        raise DataError(f"parameters has {len(names)} names. Give from 1 to {MOST_SCALARS}.")
    return [ScalarTrace(name, values) for name, values in scalar_draws(fit._draws, names).items()]
