"""The choice of a model by EM."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from ...data.errors import DataError
from ..base.kinds import Estimated
from .canvas import Canvas
from .style import FAINT, GREY, INK, LINES, MARKERS

MOST_NAMED = 6
_CRITERIA = ("bic", "aic", "icl")


def criterion_curves(fit: Estimated, canvas: Canvas, criterion: str | None) -> Any:
    """A curve over k for each covariance model. Colour stays with clusters, so these are grey."""
    criterion = fit.settings.get("criterion", "bic") if criterion is None else criterion
    if criterion not in _CRITERIA:
        raise DataError(f"criterion={criterion!r} is not known. Use one of {', '.join(_CRITERIA)}.")
    table = fit.table.assign(value=fit.table[criterion].replace(np.inf, np.nan))
    curves = table.pivot_table("value", "k", "covariance", dropna=False)
    ranked = curves.min().dropna().sort_values(kind="stable").index
    ax, keys = canvas.single(4.0), []
    styles = zip(ranked[:MOST_NAMED], MARKERS, itertools.cycle(LINES), strict=False)
    for rank, (model, marker, line) in enumerate(styles):
        style = {"color": GREY if rank else INK, "marker": marker, "linestyle": line, "ms": 5}
        keys += ax.plot(curves.index, curves[model], **style, label=model, zorder=3 - (rank > 0))
    chosen = table[(table["k"] == fit.k) & (table["covariance"] == ",".join(fit.covariance))]
    # Poor models can lie so far above that the good ones would merge.
    ax.set_ylim(ax.get_ylim())
    if len(rest := ranked[MOST_NAMED:]):
        faint: dict[str, Any] = {"color": FAINT, "marker": ".", "linewidth": 0.8, "zorder": 1}
        keys += ax.plot(curves.index, curves[rest], **faint, label=f"{len(rest)} more")[:1]
    keys += ax.plot(
        chosen["k"], chosen["value"], "o", ms=14, mfc="none", mec=INK, label="chosen", clip_on=False
    )
    ax.set(xlabel="number of clusters", ylabel=criterion.upper())
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    failed = int(pd.isna(table["value"]).sum())
    canvas.title(
        f"{criterion.upper()} of each candidate; lower is better.",
        f"{failed} candidate(s) have no value." * bool(failed),
        "The scale fits the named models." * bool(len(rest)),
    )
    canvas.legend(keys, "covariance")
    return ax
