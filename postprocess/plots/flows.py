"""Transitions between clusters, as flows from wave to wave."""

from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection

from ...data.errors import DataError
from ..base.result import Result
from .canvas import Canvas, area_keys, name_room, name_ticks, plain, sampled
from .style import cluster_names, look
from .waves import own_clusters

MOST_RIBBONS = 8000
_GAPS = 0.15
_HALF_BAR = 0.09


def transitions(fit: Result, canvas: Canvas) -> Any:
    """A ribbon's width is the share of all units that make its move."""
    if fit.layout.wave_dim is None:
        raise DataError("Only a longitudinal model has transitions. Use plot.membership().")
    shares, names = fit.shares.values, cluster_names(fit.shares)
    tops = np.cumsum(shares, axis=1) - shares + _GAPS * np.arange(len(names)) / len(names)
    numbers = list(names)
    matrices = [m.reindex(source=numbers, target=numbers, fill_value=0.0) for m in fit.transitions]
    flows = shares[:-1, :, None] * np.array(matrices)
    leave = tops[:-1, :, None] + np.cumsum(flows, axis=2) - flows
    arrive = tops[1:, None, :] + np.cumsum(flows, axis=1) - flows
    moves = np.argwhere(flows > 0)
    widest = moves[np.argsort(-flows[flows > 0], kind="stable")[:MOST_RIBBONS]]
    ribbons: dict[int, list[np.ndarray]] = {cluster: [] for cluster in names}
    for move in map(tuple, widest):
        ribbons[numbers[move[1]]].append(_ribbon(move[0], leave[move], arrive[move], flows[move]))
    ax, waves = canvas.single(4.6 + name_room(fit._axes.waves)), np.arange(len(shares))
    for at, (cluster, shapes) in enumerate(ribbons.items()):
        # A hairline keeps the thinnest ribbons in sight. Hatching is left to the bars.
        style: dict[str, Any] = {"color": look(cluster).color, "linewidth": 0.2, "alpha": 0.5}
        ax.add_collection(PolyCollection(shapes, **style, rasterized=len(widest) > 300))
        ax.bar(waves, shares[:, at], 2 * _HALF_BAR, tops[:, at], **look(cluster).fill, zorder=2)
    ax.set(xlim=(-0.2, waves[-1] + 0.2), ylim=(1 + _GAPS, -0.01), yticks=[])
    ax.set(xlabel=plain(fit._axes.title(fit.layout.wave_dim)), ylabel="share of the units")
    ax.spines["left"].set_visible(False)
    name_ticks(ax.xaxis, fit._axes.waves, 0.78 * canvas.width)
    canvas.title(
        "Expected flows between clusters, coloured by where they start.",
        own_clusters(fit),
        sampled(len(widest), len(moves), "flows, the widest"),
    )
    canvas.legend(area_keys(names))
    return ax


def _ribbon(step: int, start: float, end: float, width: float) -> np.ndarray:
    progress = np.linspace(0, 1, 16)
    across = step + _HALF_BAR + (1 - 2 * _HALF_BAR) * progress
    edge = np.column_stack([across, start + (end - start) * progress**2 * (3 - 2 * progress)])
    return np.concatenate([edge, edge[::-1] + np.array([0, width])])
