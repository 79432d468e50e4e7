"""Variables beside the data: what covariates do, and how outcomes differ between clusters."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from ...data.covariates.design import INTERCEPT, Covariate
from ...data.errors import DataError
from ...data.ids import listing
from ..base.result import Result
from ..summaries.quantities import bounds
from .canvas import Canvas, line_keys, name_ticks, plain, plain_log_ticks, sampled
from .style import FAINT, cluster_names, look

MOST_ROWS = 60
POINTS = 60
# Odds ratios beyond e to this power are drawn at it.
FARTHEST = 10.0


def forest(fit: Result, canvas: Canvas, transitions: bool | None) -> Axes:
    """A row for each effect but the intercepts, in the colour of the cluster that it favours."""
    if transitions is None:
        transitions = bool(fit.layout.transition_covariates) and not fit.layout.covariates
    table = fit.transition_effects if transitions else fit.effects
    rows = table.drop(INTERCEPT, level="term", errors="ignore").reset_index()
    if rows.empty:
        raise DataError("There is one cluster, so covariates have no effect. Fit a larger k.")
    rows = rows.iloc[np.argsort(pd.factorize(rows["term"])[0], kind="stable")]
    shown, names = rows.head(MOST_ROWS), cluster_names(fit.membership)
    favoured = shown["target" if transitions else "cluster"]
    ratios = np.exp(shown[["mean", "lower", "upper"]].clip(-FARTHEST, FARTHEST).to_numpy())
    ax = canvas.single(0.26 * len(shown) + 1.4 + 0.8 * canvas.is_narrow)
    ax.axvline(1, color=FAINT, zorder=0)
    for at, (cluster, (middle, low, high)) in enumerate(zip(favoured, ratios, strict=True)):
        own = look(cluster)
        ax.hlines(at, low, high, color=own.color, linewidth=2)
        ax.plot(middle, at, color=own.color, marker=own.marker, ms=6)
    ticks = shown["term"].astype(str)
    if transitions:
        ticks += ": " + shown["source"].map(names) + " to " + shown["target"].map(names)
        ticks += "" if fit.layout.shared_transitions else " at " + shown["step"].astype(str)
    ax.set_yticks(
        range(len(shown)),
        [plain(tick, int(5 * canvas.width), 1 + canvas.is_narrow) for tick in ticks],
    )
    ax.set(xscale="log", ylim=(len(shown) - 0.4, -0.6), xlabel="odds ratio")
    plain_log_ticks(ax.xaxis)
    against = "staying" if transitions and fit.layout.one_labelling else "cluster 0"
    lines = ", with 90% intervals" * bool(shown["lower"].notna().any())
    canvas.title(
        f"Odds ratios against {against}, for one unit of each covariate{lines}.",
        sampled(len(shown), len(rows), "effects"),
    )
    canvas.legend(line_keys({c: names[c] for c in dict.fromkeys(favoured)}))
    return ax


def weights_along(fit: Result, canvas: Canvas, name: Any, prob: float) -> Axes:
    """The other covariates are held at their means."""
    covariates, design = (
        [Covariate(*row) for row in fit.layout.covariates],
        fit._draws.designs.weights,
    )
    known = [covariate.name for covariate in covariates]
    if design is None:
        raise DataError("The weights do not vary with covariates. Fit with covariates=.")
    if (name := known[0] if name is None else str(name)) not in known:
        raise DataError(f"{name!r} is not a covariate of the weights. Use one of {listing(known)}.")
    at = known.index(name)
    (_, levels, centres, scale), first = (
        covariates[at],
        1 + sum(len(c.centres) for c in covariates[:at]),
    )
    places: np.ndarray
    if levels:
        places, columns = np.arange(len(levels)), np.eye(len(levels))[:, 1:]
    else:
        values = centres[0] + scale * design[:, first]
        places = np.linspace(values.min(), values.max(), POINTS)
        columns = places[:, None]
    grid = np.zeros((len(places), design.shape[1]))
    grid[:, 0], grid[:, first : first + len(centres)] = 1.0, (columns - centres) / scale
    middle = fit._draws.parameters.first_chances(fit._draws.spaced, grid).mean(axis=0)
    lower = upper = middle
    if (spread := fit._spread) is not None:
        lower, upper = bounds(prob).apply(spread.parameters.first_chances(spread.spaced, grid))
    ax, names = canvas.single(3.8), cluster_names(fit.weights)
    for row, cluster in enumerate(names):
        own = look(cluster)
        if levels:
            shifted = places + 0.5 * ((row + 0.5) / len(names) - 0.5)
            ax.vlines(shifted, lower[row], upper[row], color=own.color)
            ax.plot(shifted, middle[row], color=own.color, linestyle="none", marker=own.marker)
        else:
            ax.fill_between(places, lower[row], upper[row], color=own.color, alpha=0.2, linewidth=0)
            ax.plot(places, middle[row], **own.stroke, marker=own.marker, ms=3.5, markevery=6)
    if levels:
        name_ticks(ax.xaxis, levels, 0.78 * canvas.width)
    ax.set(xlabel=plain(name), ylabel="probability of the cluster", ylim=(0, 1))
    canvas.title(
        f"The clusters' weights by {plain(name)}"
        + f", with {100 * prob:g}% intervals" * bool(spread)
        + ".",
        "The other covariates are at their means." * (len(known) > 1),
    )
    canvas.legend(line_keys(names, line=not levels))
    return ax


def outcome(
    fit: Result, canvas: Canvas, table: pd.DataFrame, name: str, prob: float, where: str = ""
) -> Axes:
    """A table of `relate`: a row for each cluster, in a group for each level if there are any."""
    every, has_levels = cluster_names(fit.membership), table.index.nlevels > 1
    names = {cluster: every[cluster] for cluster in table.index.unique("cluster")}
    levels = table.index.unique("level") if has_levels else [""]
    ax = canvas.single(
        min(0.22 * len(table) + 0.12 * len(levels), 9) + 1.2 + 0.7 * canvas.is_narrow
    )
    for at, cluster in enumerate(names):
        own, rows = look(cluster), table.loc[[cluster]]
        places = np.arange(len(levels)) + 0.7 * ((at + 0.5) / len(names) - 0.5)
        ax.hlines(places, rows["lower"], rows["upper"], color=own.color, linewidth=2)
        ax.plot(rows["mean"], places, ls="none", color=own.color, marker=own.marker, clip_on=False)
    ax.set(ylim=(len(levels) - 0.5, -0.5), yticks=[], xlabel=f"mean of {plain(name, 40)}")
    if has_levels:
        ax.set_yticks(range(len(levels)), [plain(level, int(4 * canvas.width)) for level in levels])
        ax.set_yticks(np.arange(1, len(levels)) - 0.5, minor=True)
        ax.tick_params(axis="y", which="both", length=0)
        ax.grid(axis="y", which="minor", color=FAINT, linewidth=0.5)
        ax.set(xlim=(0, 1), xlabel="share of the cluster")
        ax.xaxis.set_major_formatter(PercentFormatter(1))
    canvas.title(f"{plain(name, 40)} by cluster{plain(where, 50)}, with {100 * prob:g}% intervals.")
    canvas.legend(line_keys(names))
    return ax
