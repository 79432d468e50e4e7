"""The number of clusters in a birth-death run."""

from typing import Any

from matplotlib.ticker import MaxNLocator

from ..base.kinds import OverK
from .canvas import SMALL, Canvas
from .chains import ScalarTrace, draw_trace, thinned
from .style import FAINT, GREY, INK

_NAMES = {"k": "occupied clusters", "n_components": "with empty ones"}


def posterior(run: OverK, canvas: Canvas) -> Any:
    """Bars for the occupied clusters, beside bars that count the empty ones as well."""
    ax, occupied, every = canvas.single(3.2), run.k_posterior, run.n_components_posterior
    keys = [
        ax.bar(occupied.index - 0.2, occupied, 0.4, color=INK, label=_NAMES["k"]),
        ax.bar(every.index + 0.2, every, 0.4, color=FAINT, label=_NAMES["n_components"]),
    ]
    if len(occupied) <= 20:
        ax.bar_label(keys[0], [f"{p:.2f}" * (p >= 0.005) for p in occupied], fontsize=SMALL)
    ax.set(xlabel="number of clusters", ylabel="probability")
    ax.set_xlim(occupied.index[0] - 0.6, occupied.index[-1] + 0.6)
    ax.margins(y=0.1)
    ax.xaxis.set_major_locator(MaxNLocator(20, integer=True))
    canvas.title("Posterior of the number of clusters.")
    canvas.legend(keys, "")
    return ax


def autocorrelation(run: OverK, canvas: Canvas, lags: int) -> Any:
    """A number that never changed has no autocorrelation, and the legend says so."""
    table = run.autocorrelation(lags)
    ax, keys = canvas.single(2.8), []
    for (name, label), color, line in zip(_NAMES.items(), (INK, GREY), ("-", "--"), strict=True):
        label += "\n(never changed)" * bool(table[name].isna().all())
        keys += ax.plot(table.index, table[name], color=color, ls=line, marker=".", label=label)
    ax.axhline(0, color=FAINT, linewidth=0.8, zorder=0)
    ax.set(xlabel="lag, in draws", ylabel="autocorrelation", xlim=(-0.5, len(table) - 0.5))
    ax.set_ylim(min(ax.get_ylim()[0], -0.05), 1.05)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    canvas.title("Autocorrelation of the number of clusters.")
    canvas.legend(keys, "")
    return ax


def traces(run: OverK, canvas: Canvas) -> Any:
    """Every scalar that means the same whatever the number of clusters."""
    scalars = run._scalars
    axes = canvas.grid(len(scalars), 2, 1.7, extra=0.5)
    for ax, (name, draws) in zip(axes, scalars.items(), strict=True):
        draw_trace(ax, ScalarTrace(str(name), draws.values))
        ax.set_title(f"{name}: {_NAMES[name]}" if name in _NAMES else str(name), fontsize=9)
        if name in _NAMES:
            ax.set_ylim(draws.values.min() - 0.5, draws.values.max() + 0.5)
            ax.yaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    canvas.title(
        "Traces of the birth-death run, chain after chain.", thinned(scalars.sizes["draw"])
    )
    return canvas.target
