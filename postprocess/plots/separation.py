"""How well each variable and occasion tells the clusters apart."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ..base.result import Result
from .canvas import Canvas, plain, sampled, tidy
from .style import FAINT, GREY, INK

MOST_ROWS = 30
TITLES = {
    "between": "Variance that lies between clusters",
    "lost": "Separation lost without it",
    "spread_ratio": "Ratio of two clusters' spreads",
}


def separation(fit: Result, canvas: Canvas, prob: float, wave: Any) -> Figure:
    """A row of panels for each mode, and a column for each measure."""
    axes = fit._axes
    table = fit.separation(prob=prob, wave=wave)
    over_waves = table.index.nlevels > 2
    modes = _over_waves(table, str(axes.wave_dim)) if over_waves else _by_mode(table)
    # A mode's only entry is the whole unit, which says nothing.
    modes = {mode: rows for mode, rows in modes.items() if len(rows) > 1} or modes
    shown = {mode: _strongest(rows) for mode, rows in modes.items()}
    heights = [0.2 * len(rows) + 0.4 for rows in shown.values()]
    figure = canvas.figure(sum(heights) + 1.1)
    grid = figure.subplots(
        len(shown), len(TITLES), sharex="col", sharey="row", squeeze=False, height_ratios=heights
    )
    for panels, (mode, rows) in zip(grid, shown.items(), strict=True):
        for ax, measure in zip(panels, TITLES, strict=True):
            _draw(tidy(ax), rows[measure])
        panels[0].set_yticks(range(len(rows)), [plain(name, 36) for name in rows.index.map(_name)])
        panels[0].set(ylim=(len(rows) - 0.4, -0.6), ylabel=plain(axes.title(mode)))
    for ax, title in zip(grid[0], TITLES.values(), strict=True):
        ax.set_title(title, fontsize=9)
    for ax in grid[-1, :2]:
        ax.set_xlim(0, min(1.03, max(0.1, 1.08 * ax.dataLim.x1)))
        ax.locator_params("x", nbins=6, steps=[1, 2, 5, 10])
        ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    grid[-1, 2].set_xlim(0.97, max(2.0, 1.05 * grid[-1, 2].dataLim.x1))
    where = "" if wave is None else plain(axes.at(axes.wave_position(wave)), 50)
    lines = f", with {100 * prob:g}% intervals" * ("lower" in table["lost"])
    counts = [sum(map(len, rows.values())) for rows in (shown, modes)]
    canvas.title(
        f"What tells the clusters apart{where}{lines}.",
        sampled(counts[0], counts[1], "rows, those with most variance between clusters"),
    )
    return figure


def _by_mode(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {str(mode): rows.droplevel(0) for mode, rows in table.groupby(level=0, sort=False)}


def _over_waves(table: pd.DataFrame, wave_dim: str) -> dict[str, pd.DataFrame]:
    """For each mode, its entries one after another, each with a row for every wave."""
    found = {}
    for mode, rows in _by_mode(table.reorder_levels([1, 2, 0])).items():
        order = np.argsort(pd.factorize(rows.index.get_level_values(0))[0], kind="stable")
        found[f"{mode}, {wave_dim}"] = rows.iloc[order]
    return found


def _name(key: Any) -> str:
    parts = key if isinstance(key, tuple) else (key,)
    return ", ".join(str(part).removesuffix(" 00:00:00") for part in parts)


def _strongest(rows: pd.DataFrame) -> pd.DataFrame:
    """As many rows as fit, in the data's order."""
    ranks = np.argsort(-rows["between", "mean"].to_numpy(), kind="stable")
    return rows.iloc[np.sort(ranks[:MOST_ROWS])]


def _draw(ax: Axes, measure: Any) -> None:
    places = np.arange(len(measure))
    ax.grid(axis="y", color=FAINT, linewidth=0.5)
    ax.set_axisbelow(True)
    if "lower" in measure:
        ax.hlines(places, measure["lower"], measure["upper"], color=GREY, linewidth=2)
    ax.plot(measure["mean"].to_numpy(), places, "o", color=INK, ms=4, clip_on=False)
