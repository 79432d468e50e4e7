"""The report's tables on the clusters: their sizes, values, moves and quality."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...data.measurement.scheme import Measurement
from ...data.times import steps_along
from ..base.result import Result
from ..files.spreadsheets import labels_csv
from ..plots.style import cluster_names
from ..plots.waves import by_cluster_set, logged_on_reading, on_files_scale
from ..trace.axes import DEVIANT
from .parts import (
    MOST_ROWS,
    MOST_SAVED_ROWS,
    Cell,
    Download,
    Prose,
    ReportTable,
    csv_url,
    key_cells,
)
from .words import MOST_LETTERS, joined, number, some

# Nagin (2005), Group-Based Modeling of Development, section 5.5.
LEAST_MEAN_PROBABILITY, LEAST_ODDS = 0.7, 5.0
HIGHEST_ODDS = 1000
INTERVALS = " In brackets, 90% intervals."


def by_wave(fit: Result, frames: list[Any]) -> pd.DataFrame:
    """The tables of all sets of clusters as one."""
    if len(frames) == 1:
        return frames[0]
    return pd.concat(frames, keys=fit._axes.waves, names=[fit.layout.wave_dim])


def with_limits(mean: xr.DataArray, limits: xr.DataArray | None) -> pd.DataFrame:
    """A row for each entry, with the `mean` and any `lower` and `upper`."""
    frame = mean.to_series().to_frame("mean")
    if limits is not None:
        frame["lower"], frame["upper"] = limits.values.reshape(2, -1)
    return frame


def titles(fit: Result, index: pd.Index) -> list[str]:
    return [fit._axes.title(name) for name in index.names]


def _column(cluster: int, names: dict[int, str]) -> Cell:
    cell = Cell.of_cluster(cluster, names)
    return cell._replace(text="cluster " * (cluster != DEVIANT) + cell.text)


def variable_names(fit: Result, wave: int = 0) -> pd.Index:
    """For use in a sentence, where a bare number would not say what it counts."""
    *_, (mode, names) = fit._axes.modes(wave).items()
    return f"{mode} " * (names.dtype.kind in "iuf") + names.astype(str)


def side_by_side(
    fit: Result, title: str, caption: str, frame: pd.DataFrame, form: str = "", first: int = 30
) -> ReportTable:
    """Estimates by cluster and other keys, with a column for each cluster."""
    names, others = cluster_names(fit.membership), frame.index.droplevel("cluster")
    keys, clusters = others.unique()[:MOST_ROWS], frame.index.unique("cluster")
    cells = [[Cell("")] * len(clusters) for _ in keys]
    places = keys.get_indexer(others), clusters.get_indexer(frame.index.get_level_values("cluster"))
    values = frame.filter(["mean", "lower", "upper"]).to_numpy()
    for row, column, estimate in zip(*places, values, strict=True):
        if row >= 0:
            cells[row][column] = Cell.of_estimate(*estimate, form=form)
    rows = [[*own, *estimates] for own, estimates in zip(key_cells(keys), cells, strict=True)]
    header = [*map(Cell, titles(fit, keys)), *(_column(one, names) for one in clusters)]
    caption += INTERVALS * ("lower" in frame)
    return ReportTable(title, caption, header, rows, frame, tuple(range(keys.nlevels)), first)


def profiles(fit: Result) -> ReportTable:
    """The numbers of the plot of the profiles, a variable at a time."""
    means = by_cluster_set(fit.profiles)
    limits = by_cluster_set(fit.interval("profiles")) if fit._spread else [None] * len(means)

    def arranged(array: Any, last: Any) -> Any:
        own = array.copy(data=on_files_scale(fit, array.values))
        return own.transpose("bound", "cluster", last, ..., missing_dims="ignore")

    frames = [
        with_limits(arranged(mean, last), None if ends is None else arranged(ends, last))
        for mean, ends in zip(means, limits, strict=True)
        for last in [mean.dims[-1]]
    ]
    is_transformed = fit._draws.parameters.measurement.is_transformed
    caption = "Means" + ", or for transformed variables medians" * bool(
        is_transformed or logged_on_reading(fit).any()
    )
    frame = by_wave(fit, frames)
    return side_by_side(fit, "Typical values", caption + ".", frame, first=0)


def coefficients(fit: Result) -> ReportTable | None:
    """The terms of a trend, unless the means are free or constant."""
    cluster_set = fit.layout.cluster_set(0)
    if cluster_set.trend.n_polynomial < 2:
        return None
    mean, limits = fit.coefficients, fit._interval_if_any("coefficients")
    order = ("cluster", *mean.dims[2:], mean.dims[1])
    limits = None if limits is None else limits.transpose("bound", *order)
    (mode, times), *_ = fit._axes.modes(0).items()
    start = times.astype(str)[cluster_set.times_of(0).argmin()]
    title, steps = fit._axes.title(mode), steps_along(times)
    is_dated = steps is not None and pd.to_numeric(times.astype(str), errors="coerce").hasnans
    step = "step" if steps is None else "day" if is_dated else f"unit of {title}"
    caption = (
        f"The intercept is the value at {title} {start}, and the slope the change for one {step}."
        + " It holds at the start only: the curvature multiplies the square of the time since."
        * (cluster_set.trend.n_polynomial > 2)
        + " They describe the line that fits each curve best." * cluster_set.trend.is_smoothed
        + _scales_in_words(fit)
    )
    return side_by_side(fit, "Trends", caption, with_limits(mean.transpose(*order), limits))


def _scales_in_words(fit: Result) -> str:
    measurement = Measurement.of(fit.layout.cluster_set(0))
    names = variable_names(fit)
    is_log = np.array([one.fixed_power == 0 for one in measurement.transforms])
    is_log |= logged_on_reading(fit)
    text = ""
    if is_log.any():
        text += f" For {joined(names[is_log])} they are on the scale of the logarithm, where a "
        text += "slope of 0.05 is a rise of about 5%."
    if learned := list(measurement.learned):
        text += f" For {joined(names[learned])} they are on the scale of the learned power."
    if ratings := list(measurement.ratings):
        text += f" For {joined(names[ratings])} they describe the value behind the rating."
    return text


def clusters(fit: Result, intervals: bool, letters: int = MOST_LETTERS) -> ReportTable:
    """Sizes and weights; where labels move, the sizes at each wave."""
    if fit.layout.wave_dim is not None:
        return _sizes_by_wave(fit)
    names, sureness = cluster_names(fit.membership), fit.membership.values.max(axis=1)
    frame = with_limits(fit.weights, fit.interval("weights") if intervals else None)
    rows = []
    for cluster, (weight, *limits) in zip(names, frame.to_numpy(), strict=True):
        own = sureness[fit.labels.values == cluster]
        row = [f"{len(own):,}", f"{weight:.3f}"]
        row += ["{:.3f} to {:.3f}".format(*limits)] if intervals else []
        row += [f"{own.mean():.2f}" if len(own) else "", members(fit, cluster, letters)]
        rows.append([Cell.of_cluster(cluster, names), *map(Cell, row)])
    header = ["cluster", "units", "weight", *["90% interval"] * intervals, "mean probability"]
    frame = frame.rename(columns={"mean": "weight"})
    frame.insert(0, "units", fit.sizes.values)
    caption = "A weight is the cluster's estimated share of the population."
    words = (0, len(header))
    return ReportTable("Sizes", caption, [*header, "members, surest first"], rows, frame, words)


def members(fit: Result, cluster: int, letters: int) -> str:
    """The first few ids of a cluster, the surest first. Labels must not move."""
    own = np.flatnonzero(fit.labels.values == cluster)
    order = np.argsort(-fit.membership.values[own].max(axis=1), kind="stable")
    return some(fit.labels.get_index("unit")[own[order]], letters)


def _sizes_by_wave(fit: Result) -> ReportTable:
    names, frame = cluster_names(fit.membership), pd.DataFrame(fit.sizes.to_pandas())
    rows = [
        [
            *keys,
            *(
                Cell(f"{size:,}" * (cluster in fit._axes.components(at)))
                for cluster, size in zip(names, sizes, strict=True)
            ),
        ]
        for at, (keys, sizes) in enumerate(zip(key_cells(frame.index), frame.values, strict=True))
    ]
    header = [*map(Cell, titles(fit, frame.index)), *(_column(one, names) for one in names)]
    caption = "Units in each cluster at each wave, unobserved ones included."
    return ReportTable("Sizes", caption, header, rows, frame.rename(columns=names))


def transitions(fit: Result) -> ReportTable:
    """The transition matrices, one below the other."""
    waves, shared = fit._axes.waves.astype(str), fit.layout.shared_transitions
    steps = ["every step"] if shared else list(waves[:-1] + " to " + waves[1:])
    limits = fit._interval_if_any("transitions") or [None] * len(steps)
    frames = [with_limits(*one) for one in zip(fit.transitions[: len(steps)], limits, strict=False)]
    frame = pd.concat(frames, keys=steps, names=["step", "from", "cluster"])
    frame = frame.rename(index=cluster_names(fit.membership), level="from")
    caption = "The probability of moving from the cluster of a row to that of a column."
    return side_by_side(fit, "Transitions", caption, frame, ".3f")


def quality(fit: Result) -> ReportTable:
    """The table of `Result.quality`, with what misses the usual marks flagged."""
    frame, names, rows = fit.quality(), cluster_names(fit.membership), []
    chances = [f"p_{'deviant' if cluster == DEVIANT else cluster}" for cluster in names]
    shown = frame.head(MOST_ROWS)
    for keys, row in zip(key_cells(shown.index, names), shown.to_dict("records"), strict=True):
        sure, odds = row["mean_probability"], row["odds"]
        stated = f"over {HIGHEST_ODDS:,}" if odds > HIGHEST_ODDS else number(odds, ".1f")
        cells = [Cell(f"{row['units']:,}"), Cell(number(row["share"], ".3f"))]
        cells += [Cell(number(sure, ".3f"), flagged=sure < LEAST_MEAN_PROBABILITY)]
        cells += [Cell(stated, flagged=odds < LEAST_ODDS), Cell(number(row["entropy"], ".2f"))]
        rows.append([*keys, *cells, *(Cell(number(row[name], ".2f")) for name in chances)])
    header: Sequence[Cell | str] = [
        *titles(fit, frame.index),
        *("units", "share", "mean probability", "odds", "entropy"),
        *(Cell.of_cluster(cluster, names) for cluster in names),
    ]
    caption = (
        "The units assigned to a cluster belong there with the mean probability, and the last "
        "columns give their mean probability of each cluster. The odds of correct classification "
        "are set against those of guessing. The relative entropy of the whole classification runs "
        f"from 0 (no idea) to 1 (certain). Marked: a mean probability under "
        f"{LEAST_MEAN_PROBABILITY}, and odds under {LEAST_ODDS:g}."
    )
    words = tuple(range(frame.index.nlevels))
    return ReportTable("Quality of the classification", caption, header, rows, frame, words)


def labels(fit: Result) -> Download | Prose:
    """The command line's labels.csv, unless it would swell the page."""
    if fit.labels.size > MOST_SAVED_ROWS:
        return Prose("Each unit's cluster is in fit.labels, or in the command line's labels.csv.")
    title = "Each unit's cluster and probabilities"
    return Download(title, "labels.csv", csv_url(labels_csv(fit.membership)))


def separation(fit: Result) -> ReportTable:
    """The measures of `separation`, for the rows with most variance between clusters first."""
    table = fit.separation()
    table = table.iloc[np.argsort(-table["between", "mean"].to_numpy(), kind="stable")]
    table = table.rename(index=fit._axes.title, level="axis")
    measures, shown = list(table.columns.unique(0)), table.head(MOST_ROWS)
    rows = [
        [*keys, *(Cell.of_estimate(*one, form=".2f") for one in values.reshape(len(measures), -1))]
        for keys, values in zip(key_cells(shown.index), shown.to_numpy(), strict=True)
    ]
    caption = (
        "between: the share of the variance that lies between clusters. lost: the share of the "
        "distance between clusters that goes if the row is left out; it is small where other rows "
        "say the same. spread_ratio: how many times as wide one cluster typically is as another."
        + INTERVALS
        * ("lower" in table["lost"])
    )
    header, words = [*titles(fit, table.index), *measures], tuple(range(table.index.nlevels))
    frame = table.set_axis(table.columns.map("_".join), axis=1)
    return ReportTable("Separation", caption, header, rows, frame, words, first=5)


def deviants(fit: Result) -> ReportTable | None:
    """The units labelled deviant, if there are any."""
    if DEVIANT not in fit.labels.values:
        return None
    caption = "The units that fit no cluster, the surest first."
    return ReportTable.of_frame("Deviants", caption, fit.deviants.to_frame(), ".3f", first=10)
