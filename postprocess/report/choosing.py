"""The report's section on how the number of clusters and the model were chosen."""

from collections.abc import Iterator

import pandas as pd

from ..base.kinds import Estimated, OverK, Sampled
from ..base.result import Result
from .figures import picture
from .parts import MOST_ROWS, Cell, Part, Prose, ReportTable
from .words import number, some

# By column, its title and the form of its numbers. A column without a form holds words.
_CANDIDATES = {
    "covariance": ("covariance", ""),
    "k": ("k", "d"),
    "family": ("family", ""),
    "transform": ("transform", ""),
    "mean": ("mean", ""),
    "loglik": ("log likelihood", ",.1f"),
    "n_parameters": ("parameters", ",.0f"),
    "bic": ("BIC", ",.1f"),
    "aic": ("AIC", ",.1f"),
    "icl": ("ICL", ",.1f"),
    "behind": ("BIC behind", ",.1f"),
    "entropy": ("entropy", ".2f"),
    "smallest": ("smallest cluster", ".3g"),
    "status": ("status", ""),
}


def choice_of_model(fit: Result | None, run: OverK | None) -> Iterator[Part]:
    if run is not None:
        title = "Posterior of the number of clusters"
        yield picture(title, run, lambda plots: plots.k_posterior(), phone=True)
        yield counts(run)
    if isinstance(fit, Estimated):
        if len(fit.table) > 1:
            yield picture("The criterion of each candidate", fit, lambda plots: plots.bic())
        yield candidates(fit.table, "The best first. Lower criteria are better.")
    if isinstance(fit, Sampled):
        if fit.choice is not None:
            shown = fit.choice.candidates
            yield candidates(
                shown, "The chosen one first; the findings say why it won.", left_out=("loglik",)
            )
            yield Prose("This Python code fits the chosen model without the search:")
            yield Prose(fit.choice.call, style="code")
        if len(found := fit.solutions) > 1:
            yield solutions(found)


def counts(run: OverK) -> ReportTable:
    """The posterior of the number of clusters, over the numbers that were visited."""
    columns = {
        "probability that so many are occupied": run.k_posterior,
        "counting empty ones": run.n_components_posterior,
    }
    frame = pd.DataFrame(columns).fillna(0.0).rename_axis("clusters")
    return ReportTable.of_frame("Number of clusters", "", frame[frame.any(axis=1)], ".3f")


def candidates(table: pd.DataFrame, caption: str, left_out: tuple[str, ...] = ()) -> ReportTable:
    """The models that EM tried."""
    shown = {
        name: one for name, one in _CANDIDATES.items() if name in table.columns.difference(left_out)
    }
    rows = [
        [
            Cell(number(row[name], form) if form else str(row[name]))
            for name, (_, form) in shown.items()
        ]
        for row in table.head(MOST_ROWS).to_dict("records")
    ]
    header = [title for title, _ in shown.values()]
    words = tuple(at for at, (_, form) in enumerate(shown.values()) if not form)
    return ReportTable("Candidates", caption, header, rows, table, words, first=10)


def solutions(table: pd.DataFrame) -> ReportTable:
    """The table of `Clustering.solutions`."""
    rows = [
        [
            Cell(str(solution)),
            Cell(f"{chance:.2f}"),
            Cell(", ".join(map(str, sizes))),
            Cell("" if pd.isna(searches) else str(searches)),
            Cell(some(pd.Index(units))),
        ]
        for solution, chance, sizes, searches, units in table.itertuples()
    ]
    lists = {
        name: [", ".join(map(str, one)) for one in table[name]]
        for name in ("sizes", "differing_units")
    }
    header = ("solution", "probability", "sizes", "searches", "units that differ from solution 0")
    caption = "The partitions among the draws. The rest of this report averages over them."
    frame = table.assign(**lists).rename_axis("solution")
    return ReportTable("Solutions", caption, header, rows, frame, (0, 2, 4))
