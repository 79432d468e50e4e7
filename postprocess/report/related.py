"""The report's sections on what predicts the clusters, and on outcomes that differ between them."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...data.covariates.design import INTERCEPT, term_names
from ...data.covariates.matching import Cases, matched
from ...data.errors import ClusteringWarning, DataError
from ..base.result import Result
from ..plots import effects
from ..plots.style import cluster_names
from ..summaries import outcomes as corrected
from ..summaries.quantities import bounds
from .figures import picture
from .parts import MOST_ROWS, Cell, Part, Prose, ReportTable, key_cells
from .tables import INTERVALS, side_by_side
from .words import joined, rounded

MOST_CURVES = 3
PROB = 0.9


class ReportedOutcome(NamedTuple):
    """The tables of `Result.relate` for one variable at one wave."""

    name: str
    where: str
    warnings: list[str]
    means: pd.DataFrame
    differences: pd.DataFrame


def relate_all(fit: Result, given: Any) -> list[ReportedOutcome]:
    """Each outcome by cluster; where labels move, by that of the first and of the last wave."""
    if given is None:
        return []
    draws, axes, found = fit._draws, fit._axes, []
    units = draws.y.get_index("unit")
    for name, column in matched(given, Cases("outcomes", units, draws.y.coords)).items():
        for wave in sorted({0, len(axes.waves) - 1}):
            related, said = _relate(fit, column.set_axis(units), wave)
            table = partial(corrected.outcome_table, related, axes, wave, bounds(PROB))
            where = axes.at(wave) if axes.wave_dim else ""
            found.append(ReportedOutcome(str(name), where, said, table(False), table(True)))
    return found


def _relate(fit: Result, column: pd.Series, wave: int) -> tuple[Any, list[str]]:
    """Also its warnings, which the reader of the report needs as much as its writer."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", ClusteringWarning)
        try:
            related = corrected.relate(fit._draws, fit._spread or fit._draws, column, wave)
        except DataError as error:
            raise DataError(f"{column.name!r} cannot be reported: {error}") from None
    for one in said:
        warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
    return related, [str(one.message) for one in said if one.category is ClusteringWarning]


def outcomes(fit: Result, found: list[ReportedOutcome]) -> Iterator[Part]:
    if found:
        yield Prose(
            "These variables were not clustered on. The figures allow for units that are in the "
            "wrong cluster, which would otherwise blur the differences."
        )
    for one in found:
        title, has_levels = f"{one.name} by cluster{one.where}", one.means.index.nlevels > 1
        yield picture(title, fit, partial(_draw_outcome, fit, one), phone=True)
        caption = "The share of each category." if has_levels else "Means."
        if has_levels and (one.means["lower"] == one.means["upper"]).any():
            caption += " An interval of no width is too narrow: it rests on few units or events."
        means = one.means if has_levels else pd.concat({one.name: one.means}, names=["outcome"])
        yield side_by_side(fit, title, caption, means, ".2f" * has_levels)
        yield from (Prose(text, "Warning.", "caution") for text in one.warnings)
        if len(one.differences):
            yield _differences(fit, one)


def _draw_outcome(fit: Result, one: ReportedOutcome, plots: Any) -> Any:
    return effects.outcome(fit, plots._canvas(), one.means, one.name, PROB, one.where)


def _differences(fit: Result, one: ReportedOutcome) -> ReportTable:
    frame = one.differences
    shown, form = frame.head(MOST_ROWS), ".2f" * ("level" in frame.index.names)
    keys = key_cells(shown.index, cluster_names(fit.membership))
    rows = [
        [*own, Cell.of_estimate(*values, form=form)]
        for own, values in zip(keys, shown.to_numpy(), strict=True)
    ]
    title, words = f"Differences in {one.name}{one.where}", tuple(range(frame.index.nlevels))
    caption = "The first cluster less the second." + INTERVALS
    header = [*map(str, frame.index.names), "difference"]
    return ReportTable(title, caption, header, rows, frame, words, first=0)


def predictors(fit: Result) -> Iterator[Part]:
    layout = fit.layout
    if layout.covariates and len(fit.effects):
        yield Prose(_clear_effects(fit), style="advice")
        title = "Odds ratios of the clusters"
        yield picture(title, fit, lambda plots: plots.effects(transitions=False), phone=True)
        first = " at the first wave" * (layout.wave_dim is not None)
        about = f"The odds of each cluster{first} against cluster 0"
        yield _odds_ratios(fit, title, about, fit.effects, layout.covariates)
        for name, *_ in layout.covariates[:MOST_CURVES]:
            draw = partial(lambda name, plots: plots.weights(name), name)
            yield picture(f"The clusters' weights by {name}", fit, draw, phone=True)
    if layout.transition_covariates and len(moves := fit.transition_effects):
        title = "Odds ratios of the moves"
        yield picture(title, fit, lambda plots: plots.effects(transitions=True), phone=True)
        against = "staying" if layout.one_labelling else "moving to cluster 0"
        about = f"The odds of a move from the source to the target against {against}"
        yield _odds_ratios(fit, title, about, moves, layout.transition_covariates)


def _clear_effects(fit: Result) -> str:
    """The effects whose intervals exclude no effect, in a sentence for each term."""
    table, names = fit.effects.drop(INTERCEPT, level="term"), cluster_names(fit.membership)
    if table["lower"].isna().all():
        return "These effects have no intervals. For those, fit again with bootstrap=200."
    sentences, unclear = ["Odds are against cluster 0, and only clear effects are named."], []
    for term, subject in _subjects(fit.layout.covariates).items():
        rows = table.xs(term, level="term")
        clear = rows[(rows["lower"] > 0) | (rows["upper"] < 0)]
        ratios = [
            f"the odds of cluster {names[cluster]} by {rounded([ratio])[0]}"
            for cluster, ratio in clear["odds_ratio"].items()
        ]
        if ratios:
            sentences.append(f"{subject} multiplies {joined(ratios)}.")
        else:
            unclear.append(term)
    if unclear:
        sentences.append(f"No effect of {joined(unclear)} is clear: the 90% intervals include 1.")
    return " ".join(sentences)


def _subjects(covariates: Any) -> dict[str, str]:
    subjects: list[str] = []
    for name, levels, *_ in covariates:
        own = [f"Having {name} {level} rather than {levels[0]}" for level in levels[1:]]
        subjects += own or [f"One more unit of {name}"]
    return dict(zip(term_names(covariates)[1:], subjects, strict=True))


def _odds_ratios(
    fit: Result, title: str, about: str, table: pd.DataFrame, covariates: Any
) -> ReportTable:
    with np.errstate(over="ignore"):
        ratios = np.exp(table[["mean", "lower", "upper"]])
    shown = ratios.drop(INTERCEPT, level="term").head(MOST_ROWS)
    keys = key_cells(shown.index, cluster_names(fit.membership))
    rows = [[*own, _ratio(*values)] for own, values in zip(keys, shown.to_numpy(), strict=True)]
    firsts = [f"{name} {levels[0]}" for name, levels, *_ in covariates if levels]
    caption = (
        f"{about}, for one unit of each covariate."
        + (f" Categories are compared with {joined(firsts)}." if firsts else "")
        + INTERVALS * bool(shown["lower"].notna().any())
        + " The CSV file has the log odds and the intercepts too."
    )
    logs = table[["mean", "lower", "upper"]].set_axis(
        ["log_odds", "log_odds_lower", "log_odds_upper"], axis=1
    )
    frame = pd.concat([ratios.rename(columns={"mean": "odds_ratio"}), logs], axis=1)
    header = [*map(str, table.index.names), "odds ratio"]
    return ReportTable(title, caption, header, rows, frame, tuple(range(table.index.nlevels)))


def _ratio(mean: float, lower: float, upper: float) -> Cell:
    """Limits that lie far apart keep three digits each."""
    return Cell.of_estimate(mean, lower, upper, form=".3g" * bool(upper > 10 * lower))
