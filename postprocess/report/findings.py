"""The start of the report: how many clusters, how sure that is, and what they are like."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...data.labels import relative_entropy
from ..base.kinds import Estimated, OverK, Sampled
from ..base.result import Result
from ..plots.geography import find_geography
from ..plots.maps import SURE
from ..plots.waves import logged_on_reading
from . import measured, related, tables
from .figures import picture
from .parts import Part, Prose, Section
from .portraits import portraits
from .words import counted, joined

# Other numbers of clusters are named if they are at least this likely.
LEAST_CHANCE = 0.05
# Kass and Raftery (1995): a lead in BIC under 6 is not strong evidence.
CLEAR_LEAD = 6.0


def n_units(fit: Result) -> int:
    """All that were fitted. A fit in chunks holds only a sample of them."""
    return int(fit.settings.get("units", fit._draws.n_units))


def headline(fit: Result) -> str:
    """The fit in one sentence."""
    layout, counts = fit.layout, sorted({cluster_set.k for cluster_set in fit.layout.cluster_sets})
    clusters = f"{counts[0]} to " * (len(counts) > 1) + counted(counts[-1], "cluster")
    deviant = " and a deviant component" * bool(layout.cluster_set(0).deviant)
    waves = f", over {layout.n_waves} waves" * (layout.wave_dim is not None)
    return f"{n_units(fit):,} units in {clusters}{deviant}{waves}"


def run_headline(run: OverK) -> str:
    """A birth-death run in one sentence."""
    likeliest = f"{counted(run.k, 'cluster')} (probability {run.k_posterior.max():.2f})"
    return f"{len(run.data):,} units, most likely in {likeliest}"


def overview(fit: Result | None, run: OverK | None, warnings: Sequence[str]) -> Section:
    is_chosen = isinstance(fit, Sampled) and fit.choice is not None
    lead = "How many clusters" + ", and why this model" * is_chosen + "."
    parts: list[Part] = [Prose(_how_many(fit, run), lead, "advice")]
    if fit is not None and len(fit.membership["cluster"]) > 1:
        parts += [Prose(_how_sure(fit), "How sure."), *portraits(fit)]
        parts.append(Prose(_about_marks(fit), style="caption advice"))
    parts += [Prose(text, "Warning.", "advice caution") for text in warnings]
    if isinstance(fit, Sampled):
        parts += [Prose(text, "Note.", "advice") for text in fit._remarks]
    return Section("Findings", parts)


def _about_marks(fit: Result) -> str:
    text = "Each cluster is set against the others."
    if modes := fit.layout.cluster_sets[0].modes[:-1]:
        text += f" Levels are typical values, averaged over {joined(map(fit._axes.title, modes))}."
    if fit._draws.parameters.measurement.is_transformed or logged_on_reading(fit).any():
        text += " Changes and spreads are compared on the transformed scale."
    if fit._spread is None:
        text += " Small differences may be chance: to leave those out, fit with bootstrap=200."
    return text


def _how_many(fit: Result | None, run: OverK | None) -> str:
    if run is not None:
        return _by_posterior(run, run.k if fit is None else fit.k)
    if isinstance(fit, Sampled) and fit.choice is not None:
        is_fixed = fit.choice.candidates["k"].nunique() == 1
        return "The number was given, not estimated. " * is_fixed + fit.choice.reason
    if isinstance(fit, Estimated) and fit.table["k"].nunique() > 1:
        return _by_criterion(fit)
    return "The number was given, not estimated: this fit does not say whether another is better."


def _by_posterior(run: OverK, k: int) -> str:
    chances = run.k_posterior.sort_values(ascending=False, kind="stable")
    text = f"The likeliest number is {run.k}, with probability {chances.iloc[0]:.2f}."
    if rivals := [f"{n} ({p:.2f})" for n, p in chances.iloc[1:].items() if p >= LEAST_CHANCE]:
        text += f" Also possible: {joined(rivals)}."
    if k != run.k:
        return text + f" This report describes {k}, of probability {chances.get(k, 0.0):.2f}."
    return text + f" The rest of this report takes it to be {k}." * bool(rivals)


def _by_criterion(fit: Estimated) -> str:
    criterion, table = fit.settings.get("criterion", "bic"), fit.table
    k, name = table["k"].iloc[0], criterion.upper()
    best = table.groupby("k")[criterion].min().replace(np.inf, np.nan).dropna()
    behind = (best.drop(k) - table[criterion].iloc[0]).sort_values()
    text = f"Of {joined(sorted(set(table['k'])))}, {name} chooses {k}."
    if len(behind := behind[behind >= 0]):
        close = ", which is close" * bool(behind.iloc[0] < CLEAR_LEAD)
        text += f" The next best, {behind.index[0]}, is {behind.iloc[0]:,.1f} behind{close}."
    return text + " No larger number was tried." * bool(k == table["k"].max())


def _how_sure(fit: Result) -> str:
    chances, seen = fit._draws.membership, fit._draws.observed
    what = "units" if fit.layout.wave_dim is None else "observed unit-waves"
    is_sure = chances[seen].max(axis=1) >= SURE
    text = (
        f"{is_sure.sum():,} of the {len(is_sure):,} {what} belong to their cluster with a "
        f"probability of {SURE} or more."
    )
    if len({one.k for one in fit.layout.cluster_sets}) == 1:
        entropy = relative_entropy(chances[seen])
        text += f" The relative entropy is {entropy:.2f}, where 1 is certainty and 0 is guessing."
    doubtful = pd.Series(fit.quality()["mean_probability"] < tables.LEAST_MEAN_PROBABILITY)
    return text + " Some clusters overlap much: see the table of quality." * bool(doubtful.any())


def details(fit: Result, where: Any, neighbors: Any, outcomes: Any) -> list[Section]:
    """The sections between the overview and the choice of model."""
    # What the user gave comes first, so that a mistake is refused before the other plots are drawn.
    found, maps = related.relate_all(fit, outcomes), list(_map(fit, where, neighbors))
    several = any(cluster_set.k > 1 for cluster_set in fit.layout.cluster_sets)
    sizes = tables.clusters(fit, intervals=fit._spread is not None)
    quality = tables.quality(fit) if len(fit.membership["cluster"]) > 1 else None
    return [
        Section("Profiles", list(_profiles(fit))),
        Section("Map", maps),
        Section("Moves between clusters", list(_moves(fit))),
        Section("Predictors", list(related.predictors(fit))),
        Section("Outcomes", list(related.outcomes(fit, found))),
        Section("Sizes and quality", [sizes, quality, tables.deviants(fit), tables.labels(fit)]),
        Section("What tells the clusters apart", list(_separation(fit)) if several else []),
    ]


def _profiles(fit: Result) -> Iterator[Part | None]:
    yield picture("Profiles of the clusters", fit, lambda plots: plots.profiles(), phone=True)
    yield tables.profiles(fit)
    yield tables.coefficients(fit)
    yield measured.levels(fit)


def _map(fit: Result, where: Any, neighbors: Any) -> Iterator[Part]:
    if where is not None or neighbors is not None or find_geography(fit.labels, None, None):
        title = "The clusters on a map"
        yield picture(title, fit, lambda plots: plots.map(where, neighbors=neighbors), phone=True)


def _moves(fit: Result) -> Iterator[Part]:
    if fit.layout.wave_dim is not None:
        title = "Flows between the clusters"
        yield picture(title, fit, lambda plots: plots.transitions(), phone=True)
        yield tables.transitions(fit)


def _separation(fit: Result) -> Iterator[Part]:
    yield picture("Separation by variable and occasion", fit, lambda plots: plots.separation())
    yield tables.separation(fit)
