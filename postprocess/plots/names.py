"""Names of places, written so that none hides another."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from scipy.spatial import KDTree

from .style import INK

# All lengths are in printer's points.
_SIZE = 7
_LETTER = 0.68 * _SIZE
_MARKER = 5
# Below, above, right and left, then the corners, in order of preference.
_SIDES = np.array([(0, -1), (0, 1), (1, 0), (-1, 0), (1, -1), (-1, -1), (1, 1), (-1, 1)])
_HALO = {"facecolor": "white", "alpha": 0.6, "linewidth": 0, "pad": 0.5}
_LEADER = {"arrowstyle": "-", "color": INK, "linewidth": 0.6, "shrinkA": 0, "shrinkB": 0}


def name_points(ax: Axes, points: np.ndarray, names: Sequence[str], bare: np.ndarray) -> int:
    """Write the names of points (unit, 2). Returns how many found room.

    A `bare` point has no marker, so a name beside it would seem to belong to the area next door.
    Its name goes on the point, or else has a line to it.
    """
    # The layout is not final yet. It mostly enlarges the axes, which only adds room.
    box = np.array(ax.bbox.size) * 72 / ax.figure.dpi
    stretch = np.array([1.0, ax.get_aspect()])
    places = points * stretch * np.min(box / (np.abs(ax.viewLim.size) * stretch))
    halves = np.array([(_LETTER * len(name) + 1, _SIZE + 1) for name in names]) / 2
    offsets = _offsets(places, halves, bare)
    for at, offset in offsets.items():
        ax.annotate(
            names[at],
            tuple(points[at]),
            tuple(offset),
            textcoords="offset points",
            arrowprops=_LEADER if bare[at] and offset.any() else None,
            ha="center",
            va="center",
            bbox=_HALO,
            fontsize=_SIZE,
        )
    return len(offsets)


def _offsets(places: np.ndarray, halves: np.ndarray, bare: np.ndarray) -> dict[int, np.ndarray]:
    """From each place to the centre of its name, whose size is twice `halves`, if it has room."""
    # Each obstacle is a centre and half a size. The places come first, and then the names.
    markers = np.where(bare, 1.0, _MARKER)
    centres, extents = list(places), list(np.column_stack([markers, markers]))
    found: dict[int, np.ndarray] = {}

    def overlaps(at: int, offsets: np.ndarray) -> np.ndarray:
        apart = np.abs((places[at] + offsets)[:, None] - centres)
        areas = np.maximum(halves[at] + extents - apart, 0).prod(axis=-1)
        areas[:, at] = 0.0
        return areas

    def take(at: int, offset: np.ndarray) -> None:
        found[at] = offset
        centres.append(places[at] + offset)
        extents.append(halves[at])

    # Crowded points have the fewest free sides, so they choose first.
    order = np.argsort(KDTree(places).query(places, [2])[0][:, 0], kind="stable")
    for at in order[bare[order]]:
        if not overlaps(at, np.zeros((1, 2))).any():
            take(at, np.zeros(2))
    for at in [at for at in order if at not in found]:
        offsets = _SIDES * (halves[at] + _MARKER + 0.5)
        areas = overlaps(at, offsets)
        free = np.flatnonzero(~areas[:, len(places) :].any(axis=1))
        if len(free):
            take(at, offsets[free[areas[free].sum(axis=1).argmin()]])
    return found
