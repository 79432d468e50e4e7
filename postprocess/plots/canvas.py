"""Figures, titles, legends and ticks, with users' text kept as plain text."""

import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from ...data.errors import DataError
from ...data.times import steps_along
from .style import look

WIDTH = 9.0
SMALL = 8
# Inches that a character of small type takes, roughly.
LETTER = 0.07
MOST_LETTERS = 20


class _ShownOnce(Figure):
    """A notebook shows a cell's value, and then all open figures. This one is not shown twice."""

    def __repr__(self) -> str:
        return super().__repr__().replace(type(self).__name__, "Figure")

    def _repr_mimebundle_(self, **_: Any) -> None:
        if "inline" in matplotlib.get_backend():
            from matplotlib import pyplot

            pyplot.close(self)


def pyplot_figure(**options: Any) -> Figure:
    """A figure that `pyplot.show` and notebooks know of."""
    from matplotlib import pyplot

    return pyplot.figure(FigureClass=_ShownOnce, **options)


class Canvas:
    """Where one plot goes: on the user's axes, or on a new figure."""

    def __init__(
        self, new_figure: Callable[..., Figure], ax: Axes | None = None, width: float = WIDTH
    ) -> None:
        if not (ax is None or isinstance(ax, Axes)):
            raise DataError(f"ax is a {type(ax).__name__}. Give one Matplotlib Axes, or None.")
        self._new_figure, self._given = new_figure, ax
        self.target: Any = ax
        self.width = width

    @property
    def is_narrow(self) -> bool:
        return self.width < WIDTH / 2

    def figure(self, height: float, width: float | None = None) -> Figure:
        self.target = self._new_figure(figsize=(width or self.width, height), layout="constrained")
        return self.target

    def single(self, height: float, width: float | None = None) -> Axes:
        if self._given is None:
            self.target = tidy(self.figure(height, width).add_subplot())
        return self.target

    def grid(self, count: int, columns: int, height: float, extra: float = 1.0) -> list[Axes]:
        """`count` panels, row by row, each of this height."""
        if self._given is not None:
            if count > 1:
                raise DataError(
                    f"This plot has {count} panels, so it cannot go on one ax. Leave ax out, or "
                    "select a single panel."
                )
            return [self._given]
        rows = math.ceil(count / columns)
        figure = self.figure(rows * height + extra)
        cells = figure.add_gridspec(rows, columns)
        return [tidy(figure.add_subplot(cells[at])) for at in range(count)]

    def title(self, *sentences: str) -> None:
        """Say what is shown, and what was left out."""
        on_axes = isinstance(self.target, Axes) and not self.is_narrow
        share = self.target.get_position().width if on_axes else 1.0
        letters = max(
            30, int(13.2 * share * self.target.figure.bbox.width / self.target.figure.dpi)
        )
        text = textwrap.fill(" ".join(filter(None, sentences)), letters)
        if on_axes:
            self.target.set_title(text, loc="left", fontsize=10)
        else:
            self.target.figure.suptitle(text, x=0.01, ha="left", fontsize=10)

    def legend(self, handles: Sequence[Any], title: str = "cluster") -> None:
        options: dict[str, Any] = {"frameon": False, "fontsize": SMALL, "title_fontsize": SMALL}
        holder = self.target.figure if self.is_narrow else self.target
        if isinstance(holder, Axes):
            options |= {"loc": "upper left", "bbox_to_anchor": (1, 1)}
            options["ncols"] = math.ceil(len(handles) / 16)
        else:
            longest = max(len(str(handle.get_label())) for handle in handles)
            columns = max(1, int(14 * self.width) // (longest + 8))
            options |= {"loc": "outside lower center", "ncols": columns}
            options |= {"handlelength": 3, "columnspacing": 1.2}
        holder.legend(handles=handles, title=title, **options)


def tidy(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=SMALL)
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set_fontsize(SMALL + 1)
        axis.get_offset_text().set_fontsize(SMALL)
    return ax


def plain(text: Any, most: int = 28, lines: int = 1) -> str:
    """Users' text, not to be read as a formula. Long names lose their middle: ends differ most."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(text))
    room = most * lines
    if len(text) > room:
        text = f"{text[: room // 2]}…{text[-((room - 1) // 2) :]}"
    wrapped = textwrap.wrap(text, most) if len(text) > most else [text]
    if len(wrapped) > lines:
        wrapped = [text[start : start + most] for start in range(0, len(text), most)]
    return "\n".join(wrapped).replace("$", r"\$")


def line_keys(names: Mapping[int, str], *, line: bool = True, marker: bool = True) -> list[Artist]:
    """Legend entries for clusters that are drawn as lines or as points."""
    return [
        Line2D(
            [],
            [],
            color=look(cluster).color,
            linestyle=look(cluster).line if line else "none",
            marker=look(cluster).marker if marker else "none",
            markersize=5,
            label=plain(name),
        )
        for cluster, name in names.items()
    ]


def area_keys(names: Mapping[int, str]) -> list[Artist]:
    """Legend entries for clusters that are drawn as areas."""
    return [Patch(**look(cluster).fill, label=plain(name)) for cluster, name in names.items()]


def places_along(index: pd.Index) -> np.ndarray:
    """Where the entries of a mode lie: at their numbers or dates, or else evenly."""
    steps = steps_along(index)
    if steps is None or not len(steps) or (np.asarray(steps) <= 0).any():
        return np.arange(len(index), dtype=float)
    return np.cumsum([0.0, *steps]) / np.median(steps)


def name_ticks(axis: Axis, index: Any, inches: float, places: Any = None) -> None:
    """Names along an axis of this length. Crowded ones are thinned out, and long ones turned."""
    index = pd.Index(index)
    texts = index.map("{:.6g}".format) if index.dtype.kind == "f" else index.astype(str)
    names = [plain(text, MOST_LETTERS) for text in texts]
    places = np.arange(len(names)) if places is None else np.asarray(places)
    scale = inches / (np.ptp(places) + 1)
    flat = LETTER * (max(map(len, names)) + 1.5)
    # Numbers can be read with some left out; names cannot.
    roomy = flat <= scale or (index.dtype.kind in "iuf" and flat < inches / 3)
    turned = isinstance(axis, XAxis) and not roomy
    gap = flat if isinstance(axis, XAxis) and roomy else 0.125
    shown = [0]
    for at in range(1, len(names)):
        if (places[at] - places[shown[-1]]) * scale >= gap:
            shown.append(at)
    axis.set_ticks(places[shown], [names[at] for at in shown], rotation=90 * turned)


def plain_log_ticks(axis: Axis) -> None:
    """Ordinary numbers along a logarithmic axis, whose limits must be set."""
    decades = np.ptp(np.log10(axis.get_view_interval()))
    if decades < 0.6:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(LogLocator(subs=(1,) if decades > 3 else (1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def name_room(index: pd.Index) -> float:
    """Inches that the longest of these names takes as a tick."""
    return LETTER * min(MOST_LETTERS, index.astype(str).str.len().max())


def sampled(shown: int, total: int, what: str = "units") -> str:
    """The sentence that admits a subsample, if there is one."""
    return f"Showing {shown:,} of {total:,} {what}." if shown < total else ""
