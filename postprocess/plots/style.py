"""The look of each cluster, which is the same in every plot and in the report."""

from typing import Any, NamedTuple

import xarray as xr

from ..trace.axes import DEVIANT

# Eight of Paul Tol's "muted" colours, which readers with colour blindness can tell apart.
COLORS = ("#332288", "#CC6677", "#117733", "#DDCC77", "#88CCEE", "#882255", "#44AA99", "#999933")
# Seven, so that a colour comes round again with another marker.
MARKERS = ("o", "s", "^", "D", "v", "P", "*")
LINES: tuple[Any, ...] = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))
HATCHES = ("", "////", "....", "xxxx", "\\\\\\\\")
# For all that is not a cluster.
INK, GREY, FAINT = "#222222", "#8C8C8C", "#D9D9D9"


class Look(NamedTuple):
    color: str
    marker: str
    line: Any
    hatch: str

    @property
    def stroke(self) -> dict[str, Any]:
        """Keywords for a line."""
        return {"color": self.color, "linestyle": self.line}

    @property
    def fill(self) -> dict[str, Any]:
        """Keywords for an area. The edge's colour is that of the hatching."""
        return {"facecolor": self.color, "edgecolor": "white", "hatch": self.hatch, "linewidth": 0}


def look(cluster: int) -> Look:
    """The look of a cluster, by its number alone."""
    if cluster == DEVIANT:
        return Look(GREY, "X", "-", "")
    lap, place = divmod(int(cluster), len(COLORS))
    lap %= len(LINES)
    return Look(COLORS[place], MARKERS[cluster % len(MARKERS)], LINES[lap], HATCHES[lap])


def cluster_names(array: xr.DataArray) -> dict[int, str]:
    """What to call each cluster of an array: its number, and its class if that is known."""
    numbers = array["cluster"].values.tolist()
    classes = array["class_name"].values if "class_name" in array.coords else [""] * len(numbers)
    return {
        number: "deviant" if number == DEVIANT else f"{number}: {name}" if name else str(number)
        for number, name in zip(numbers, classes, strict=True)
    }
