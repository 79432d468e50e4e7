"""Names beside points, placed so that none hides another."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from scipy.spatial import KDTree

# All lengths are in printer's points.
_SIZE = 7
_LETTER = 0.68 * _SIZE
_MARKER = 5
# Below, above, right and left, then the corners, in order of preference.
_SIDES = np.array([(0, -1), (0, 1), (1, 0), (-1, 0), (1, -1), (-1, -1), (1, 1), (-1, 1)])


def name_points(ax: Axes, points: np.ndarray, names: Sequence[str]) -> int:
    """Write each name on a free side of its point (unit, 2). Returns how many found one."""
    # The layout is not final yet. It mostly enlarges the axes, which only adds room.
    box = np.array(ax.bbox.size) * 72 / ax.figure.dpi
    stretch = np.array([1.0, ax.get_aspect()])
    places = points * stretch * np.min(box / (np.abs(ax.viewLim.size) * stretch))
    # Each rectangle is a centre and half a size. The markers come first.
    centres, halves = list(places), [np.full(2, _MARKER)] * len(places)
    halo = {"facecolor": "white", "alpha": 0.6, "linewidth": 0, "pad": 0.5}
    # Crowded points have the fewest free sides, so they choose first.
    for at in np.argsort(KDTree(places).query(places, [2])[0][:, 0], kind="stable"):
        half = np.array([_LETTER * len(names[at]) + 1, _SIZE + 1]) / 2
        offsets = _SIDES * (half + _MARKER + 0.5)
        apart = np.abs((places[at] + offsets)[:, None] - centres)
        overlaps = np.maximum(half + halves - apart, 0).prod(axis=-1)
        free = np.flatnonzero(~overlaps[:, len(places) :].any(axis=1))
        if len(free):
            offset = offsets[free[overlaps[free].sum(axis=1).argmin()]]
            centres.append(places[at] + offset)
            halves.append(half)
            ax.annotate(
                names[at],
                tuple(points[at]),
                tuple(offset),
                textcoords="offset points",
                ha="center",
                va="center",
                bbox=halo,
                fontsize=_SIZE,
            )
    return len(centres) - len(places)
