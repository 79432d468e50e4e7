"""The report's tables on tails, transforms, ratings and the predictive checks.

Each function gives None where the fit has nothing of the kind.
"""

import numpy as np
import pandas as pd

from ..base.result import Result
from ..plots.waves import by_cluster_set
from .parts import MOST_ROWS, Cell, ReportTable
from .tables import by_wave, with_limits
from .words import brief

MOST_OUTLIERS = 20


def _estimates(fit: Result, name: str) -> pd.DataFrame:
    means = by_cluster_set(getattr(fit, name))
    limits = by_cluster_set(fit.interval(name)) if fit._spread else [None] * len(means)
    frame = by_wave(fit, [with_limits(*one) for one in zip(means, limits, strict=True)])
    return frame.rename(columns={"mean": "estimate", "lower": "5%", "upper": "95%"})


def _has_tails(fit: Result) -> bool:
    return bool(np.isfinite(by_cluster_set(fit.tail_df)[0]).all())


def tails(fit: Result) -> ReportTable | None:
    if not _has_tails(fit):
        return None
    caption = "Under 10 the tails are heavy; over 30 they are nearly normal."
    return ReportTable.of_frame("Degrees of freedom", caption, _estimates(fit, "tail_df"), ".1f")


def outliers(fit: Result) -> ReportTable | None:
    if not _has_tails(fit):
        return None
    scores = fit.outlier_scores.to_series().nlargest(MOST_OUTLIERS).to_frame("outlier score")
    caption = "How many times their cluster's scale their own variance is."
    return ReportTable.of_frame("The farthest units", caption, scores, ".1f", first=5)


def powers(fit: Result) -> ReportTable | None:
    if not (learned := fit._draws.parameters.measurement.learned):
        return None
    caption = (
        "1 leaves a variable as it is, and 0 is the logarithm. Covariances and histograms are on "
        "the transformed scale."
    )
    frame = _estimates(fit, "powers").iloc[list(learned)]
    return ReportTable.of_frame("Powers", caption, frame, ".2f")


def levels(fit: Result) -> ReportTable | None:
    if not fit._draws.parameters.measurement.ratings:
        return None
    frames = []
    for one in by_cluster_set(fit.level_probabilities):
        index = pd.MultiIndex.from_product([one.get_index(dim) for dim in one.dims[:-1]])
        titles = [f"level {brief(level)}" for level in one[one.dims[-1]].values.tolist()]
        frames.append(pd.DataFrame(one.values.reshape(len(index), -1), index, titles))
    caption = "The probability of each level."
    return ReportTable.of_frame("Ratings", caption, by_wave(fit, frames), ".2f", first=0)


def variables(fit: Result) -> ReportTable | None:
    """How each variable was measured, unless all are exact and untransformed."""
    measurement = fit._draws.parameters.measurement
    if measurement.is_plain:
        return None
    *_, names = fit._axes.modes(0).values()
    columns = {
        "variable": list(names.astype(str)),
        "transform": [one.name for one in measurement.transforms],
        "observed as": [one.in_words() for one in measurement.recordings],
    }
    frame = pd.DataFrame(columns)
    rows = [list(map(Cell, row)) for row in frame.head(MOST_ROWS).to_numpy()]
    return ReportTable("Variables", "", list(columns), rows, frame, (0, 1, 2))


def checks(fit: Result) -> ReportTable:
    rows = [
        [Cell(name, flagged=failed), Cell(f"{observed:.2f}"), Cell(f"{expected:.2f}"), Cell(where)]
        for name, observed, expected, failed, where, _ in fit._checks.itertuples()
    ]
    caption = "Marked: clear failures, whose remedies are among the warnings."
    header = ("check", "observed", "expected", "where")
    frame = fit._checks.rename_axis("check")
    return ReportTable("Predictive checks", caption, header, rows, frame, (0, 3))
