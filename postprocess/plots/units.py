"""Plots with a mark for each unit: membership, and principal components."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from ..base.result import Result
from ..trace.axes import DEVIANT
from ..trace.memory import evenly_spaced
from .canvas import WIDTH, Canvas, area_keys, line_keys, name_room, name_ticks, plain, sampled
from .style import INK, cluster_names, look
from .waves import WaveView, by_cluster_set, own_clusters, scattered, standard_scale

MOST_BARS = 1000
MOST_SEQUENCES = 250
MOST_POINTS = 5000
MOST_NAMED = 55
MOST_NAMED_DEVIANTS = 10


def membership(fit: Result, canvas: Canvas, wave: Any) -> Any:
    """Stacked probabilities, or where labels move and no wave is named, each unit's labels."""
    if wave is None and fit.layout.wave_dim is not None:
        return _sequences(fit, canvas)
    at = WaveView.of(fit, wave)
    order = at.in_order(MOST_BARS)
    ids = at.units[order].astype(str)
    named = len(order) <= MOST_NAMED
    ax = canvas.single(3.0 + named * name_room(ids))
    edges, bottom = np.arange(len(order) + 1) - 0.5, np.zeros(len(order))
    for cluster, chances in zip(at.names, at.membership[order].T, strict=True):
        bars = ax.stairs(bottom + chances, edges, baseline=bottom, fill=True, **look(cluster).fill)
        bars.set_rasterized(not named)
        bottom = bottom + chances
    ax.set(xlim=edges[[0, -1]], ylim=(0, 1), ylabel="probability", xticks=[])
    ax.set_xlabel("units, by cluster and certainty")
    if named:
        name_ticks(ax.xaxis, ids, WIDTH - 1.5)
    canvas.title(f"Membership of each unit{at.where}.", sampled(len(order), len(at.units)))
    canvas.legend(area_keys(at.names))
    return ax


def _sequences(fit: Result, canvas: Canvas) -> Axes:
    labels, observed = fit.labels.values, fit.labels["observed"].values
    order = np.lexsort(labels.T[::-1])[evenly_spaced(len(labels), MOST_SEQUENCES)]
    ax, names = canvas.single(5.0 + name_room(fit._axes.waves)), cluster_names(fit.membership)
    corners = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])
    for cluster in names:
        for seen, alpha in ((True, 1.0), (False, 0.25)):
            cells = np.argwhere(((labels[order] == cluster) & (observed[order] == seen)).T)
            boxes = PolyCollection(list(cells[:, None] + corners), **look(cluster).fill)
            boxes.set(alpha=alpha, antialiased=False, rasterized=True)
            ax.add_collection(boxes)
    ax.set(xlim=(-0.5, labels.shape[1] - 0.5), ylim=(len(order) - 0.5, -0.5), yticks=[])
    ax.set(xlabel=plain(fit._axes.title(fit.layout.wave_dim)), ylabel="units")
    name_ticks(ax.xaxis, fit._axes.waves, WIDTH - 2)
    if len(order) <= MOST_NAMED // 2:
        name_ticks(ax.yaxis, fit.labels.get_index("unit")[order].astype(str), 4.0)
    canvas.title(
        "The likeliest cluster of each unit at each wave.",
        own_clusters(fit),
        "" if observed.all() else "Pale where the unit was not observed.",
        sampled(len(order), len(labels)),
    )
    canvas.legend(area_keys(names))
    return ax


def pca(fit: Result, canvas: Canvas, wave: Any) -> Any:
    """The first two components of the standardised cells. Deviants do not steer them."""
    at = WaveView.of(fit, wave)
    seen = np.flatnonzero(fit._draws.observed[:, at.position])
    odd = at.labels[seen] == DEVIANT
    # A subsample must not lose the few deviants.
    parts = [(seen[~odd], MOST_POINTS), (seen[odd], MOST_POINTS // 10)]
    chosen = np.concatenate([part[scattered(len(part), most)] for part, most in parts])
    ax, labels = canvas.single(5.2), at.labels[chosen]
    if not len(chosen):
        canvas.title(f"No unit was observed{at.where}.")
        return ax
    values = fit._draws.latent_waves[at.position][chosen].reshape(len(chosen), -1)
    gaps = np.isnan(values)
    means = by_cluster_set(fit.means)[at.cluster_set].values
    means = means.reshape(len(means), -1)
    values = np.where(gaps, np.vstack([means, means.mean(axis=0)])[labels], values)
    scores, shares = _components(values, (labels != DEVIANT) | odd.all())
    if len(shares) == 1:
        scores = np.column_stack([scores, chosen])
        ax.set_ylabel("position of the unit in the data")
    for axis, number, share in zip((ax.xaxis, ax.yaxis), (1, 2), shares, strict=False):
        axis.set_label_text(f"component {number} ({share:.0%} of the variance)")
    draw_points(ax, scores, labels)
    _name_deviants(ax, scores[labels == DEVIANT], at.units[chosen[labels == DEVIANT]])
    canvas.title(
        f"Principal components of the standardised data{at.where}.",
        "Gaps are filled with their cluster's mean." * bool(gaps.any()),
        sampled(len(chosen), len(at.units)),
    )
    canvas.legend(line_keys(at.names, line=False))
    return ax


def draw_points(ax: Axes, points: np.ndarray, labels: np.ndarray, largest: float = 36) -> None:
    """Units as markers, which shrink as they grow many. Deviants are drawn on top."""
    size = float(np.clip(largest * 300 / len(points), 6, largest))
    for cluster in np.unique(labels):
        own, odd = look(cluster), cluster == DEVIANT
        ax.scatter(
            points[labels == cluster, 0],
            points[labels == cluster, 1],
            s=max(size, 36) if odd else size,
            color=own.color,
            marker=own.marker,
            edgecolors=INK if odd else "white",
            linewidths=0.5 if odd or size > 20 else 0,
            zorder=2 + odd,
            rasterized=len(points) > 1000,
        )


def _components(values: np.ndarray, steering: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Scores (unit, up to 2), and each component's share of the steering units' variance."""
    centre, spread = standard_scale(values[steering])
    values = (values - centre) / spread
    basis = values[steering]
    basis = basis[scattered(len(basis), max(200, 2**20 // basis.shape[1]))]
    _, roots, directions = np.linalg.svd(basis, full_matrices=False)
    directions = directions[:2] * np.where(directions[:2].sum(axis=1) < 0, -1, 1)[:, None]
    return values @ directions.T, roots[:2] ** 2 / (np.sum(roots**2) or 1.0)


def _name_deviants(ax: Axes, points: np.ndarray, ids: Any) -> None:
    middle = np.mean(ax.get_xlim())
    for at in np.argsort(-np.hypot(*points.T))[:MOST_NAMED_DEVIANTS]:
        side = -1 if points[at, 0] > middle else 1
        ax.annotate(
            plain(ids[at], 20),
            tuple(points[at]),
            (5 * side, 3),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            fontsize=7,
        )
