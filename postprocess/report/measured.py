"""The report's tables on tails, transforms, ratings and the predictive checks.

Each function gives None where the fit has nothing of the kind.
"""

from typing import Any

import numpy as np
import pandas as pd

from ..base.result import Result
from ..plots.waves import by_cluster_set
from .tables import MOST_ROWS, Cell, ReportTable, brief

MOST_OUTLIERS = 20


def _table(caption: str, frame: pd.DataFrame, form: str, first: int = 15) -> ReportTable:
    """The index as words, and the columns as numbers."""
    shown, count = frame.head(MOST_ROWS), frame.index.nlevels
    names = shown.index.to_frame(index=False).astype(str).to_numpy()
    rows = [
        [*map(Cell, own), *(Cell(format(value, form)) for value in values)]
        for own, values in zip(names, shown.to_numpy(), strict=True)
    ]
    header = [Cell(str(title)) for title in (*frame.index.names, *frame.columns)]
    cut = f" The first {MOST_ROWS} of {len(frame):,} rows are listed." * (len(frame) > MOST_ROWS)
    return ReportTable(caption + cut, header, rows, tuple(range(count)), first)


def _by_wave(fit: Result, frames: list[Any]) -> pd.DataFrame:
    if len(frames) == 1:
        return frames[0]
    return pd.concat(frames, keys=fit._axes.waves, names=[fit.layout.wave_dim])


def _estimates(fit: Result, name: str, intervals: bool) -> pd.DataFrame:
    frames = [one.to_series().to_frame("estimate") for one in by_cluster_set(getattr(fit, name))]
    for frame, ends in zip(
        frames, by_cluster_set(fit.interval(name)) if intervals else (), strict=False
    ):
        frame["5%"], frame["95%"] = ends.values
    return _by_wave(fit, frames)


def _has_tails(fit: Result) -> bool:
    return bool(np.isfinite(by_cluster_set(fit.tail_df)[0]).all())


def tails(fit: Result, intervals: bool) -> ReportTable | None:
    if not _has_tails(fit):
        return None
    caption = "Degrees of freedom. Under 10 the tails are heavy; over 30 they are nearly normal."
    return _table(caption, _estimates(fit, "tail_df", intervals), ".1f")


def outliers(fit: Result) -> ReportTable | None:
    if not _has_tails(fit):
        return None
    scores = fit.outlier_scores.to_series().nlargest(MOST_OUTLIERS).to_frame("outlier score")
    caption = "The farthest units: how many times their cluster's scale their own variance is."
    return _table(caption, scores, ".1f", first=5)


def powers(fit: Result, intervals: bool) -> ReportTable | None:
    if not (learned := fit._draws.parameters.measurement.learned):
        return None
    caption = (
        "Powers: 1 leaves a variable as it is, and 0 is the logarithm. Covariances and histograms "
        "are on the transformed scale."
    )
    return _table(caption, _estimates(fit, "powers", intervals).iloc[list(learned)], ".2f")


def levels(fit: Result) -> ReportTable | None:
    if not fit._draws.parameters.measurement.ratings:
        return None
    frames = []
    for one in by_cluster_set(fit.level_probabilities):
        index = pd.MultiIndex.from_product([one.get_index(dim) for dim in one.dims[:-1]])
        titles = [f"level {brief(level)}" for level in one[one.dims[-1]].values.tolist()]
        frames.append(pd.DataFrame(one.values.reshape(len(index), -1), index, titles))
    return _table("The probability of each level.", _by_wave(fit, frames), ".2f", first=10)


def variables(fit: Result) -> ReportTable | None:
    """How each variable was measured, unless all are exact and untransformed."""
    measurement = fit._draws.parameters.measurement
    if measurement.is_plain:
        return None
    *_, names = fit._axes.modes(0).values()
    rows = [
        [Cell(str(name)), Cell(transform.name), Cell(recording.in_words())]
        for name, transform, recording in zip(
            names, measurement.transforms, measurement.recordings, strict=True
        )
    ]
    header = [Cell(title) for title in ("variable", "transform", "observed as")]
    return ReportTable("", header, rows[:MOST_ROWS], (0, 1, 2))


def checks(fit: Result) -> ReportTable:
    rows = [
        [Cell(name, flagged=failed), Cell(f"{observed:.2f}"), Cell(f"{expected:.2f}"), Cell(where)]
        for name, observed, expected, failed, where, _ in fit._checks.itertuples()
    ]
    caption = "Predictive checks. Marked: clear failures, whose remedies stand at the top."
    header = [Cell(title) for title in ("check", "observed", "expected", "where")]
    return ReportTable(caption, header, rows, (0, 3))
