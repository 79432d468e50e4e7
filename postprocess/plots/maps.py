"""The clusters on a map."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PatchCollection
from scipy import sparse

from ..base.result import Result
from .canvas import Canvas, area_keys, line_keys, plain, sampled
from .geography import Geography
from .names import name_points
from .style import FAINT, INK, look
from .units import draw_points
from .waves import WaveView, scattered

MOST_PLACES = 20_000
MOST_NAMED = 60
SURE = 0.8


def cluster_map(fit: Result, canvas: Canvas, geography: Geography, wave: Any) -> Any:
    """Areas or points in their clusters' colours, with a dot where the cluster is in doubt."""
    at = WaveView.of(fit, wave)
    chosen = np.flatnonzero(np.isfinite(geography.points).all(axis=1))
    chosen = chosen[scattered(len(chosen), MOST_PLACES)]
    points, labels = geography.points[chosen], at.labels[chosen]
    whole = len(chosen) == len(at.units)
    ax = canvas.single(4.2 if canvas.is_narrow else 5.6)
    shapes = geography.shapes if whole else None
    if shapes is not None:
        _draw_areas(ax, shapes, labels)
        keys = area_keys(at.names)
    else:
        if geography.adjacency is not None and whole:
            ends = np.column_stack(sparse.triu(geography.adjacency).nonzero())
            links = LineCollection(list(points[ends]), colors=FAINT, linewidths=0.7, zorder=1)
            ax.add_collection(links).set_rasterized(len(ends) > 1000)
        draw_points(ax, points, labels, largest=40 if canvas.is_narrow else 110)
        keys = line_keys(at.names, line=False)
    doubtful = at.membership[chosen].max(axis=1) < SURE
    if doubtful.any():
        dot: dict[str, Any] = {"ms": 3 if len(chosen) < 1000 else 1.2, "mew": 0.4, "zorder": 4}
        label = f"probability\nbelow {SURE}"
        keys += ax.plot(*points[doubtful].T, "o", mfc="white", mec=INK, label=label, **dot)
        keys[-1].set_rasterized(len(chosen) > 1000)
    latitude = math.radians(np.clip(points[:, 1].mean(), -80, 80)) if geography.degrees else 0.0
    ax.set_aspect(1 / math.cos(latitude), adjustable="datalim")
    ax.autoscale_view()
    ax.set_axis_off()
    names = [plain(name, 12) for name in at.units[chosen]] if len(chosen) <= MOST_NAMED else []
    named = name_points(ax, points, names, ~doubtful & (shapes is not None)) if names else 0
    canvas.title(
        f"The likeliest cluster of each unit{at.where}.",
        "Places follow the neighbour graph, not geography." * geography.laid_out,
        sampled(len(chosen), len(at.units)),
        sampled(named, len(names), "names, for lack of room"),
    )
    canvas.legend(keys)
    return ax


def _draw_areas(ax: Axes, shapes: np.ndarray, labels: np.ndarray) -> None:
    import shapely
    from shapely.plotting import patch_from_polygon

    detailed = shapely.get_num_coordinates(shapes).sum() > 20_000
    # A hole is left blank only if it winds against its shell, which normalising sees to.
    shapes = shapely.normalize(shapes)
    for cluster in np.unique(labels):
        patches = [patch_from_polygon(shape) for shape in shapes[labels == cluster]]
        style: dict[str, Any] = look(cluster).fill | {
            "linewidth": 0.5 if len(shapes) < 1000 else 0.1
        }
        ax.add_collection(PatchCollection(patches, **style, rasterized=detailed))
