"""What marks each cluster, in plain words.

A cluster is compared with the others together, each weighted by its size, on the model's own scale
and in standard deviations of all units. Only cells that every cluster has observed count, since the
prior drives the other means. The figures that are quoted are on the data's scale.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...data.times import steps_along
from ..base.result import Result
from ..plots.style import cluster_names, look
from ..plots.waves import by_cluster_set, on_files_scale
from ..trace.axes import DEVIANT
from ..trace.memory import evenly_spaced
from .parts import Portrait, Portraits
from .tables import members, variable_names
from .words import counted, joined, rounded

# A difference is told if it is so many standard deviations, with one sign in this share of draws.
LEAST_DIFFERENCE, SURE = 0.4, 0.95
# A single cell is told if it stands out by so much more than its variable does as a whole.
LEAST_EXCESS = 0.6
LEAST_RATIO = 1.5
# Readers look for levels first, so other marks must be stronger to come before them.
WEIGHT_OF_CHANGE, WEIGHT_OF_SPREAD = 0.7, 0.7
MOST_MARKS, MOST_DRAWS, MOST_WAVES = 4, 200, 3

_NO_MARK = ("No variable stands out.", "See its profile and its covariances below.")
_DEVIANT = ("Fits no cluster.", "These are the outliers.")
_ALONE = ("The only cluster.", "There is no other to compare it with.")
_EMPTY = ("Empty.", "It is no observed unit's likeliest cluster.")


class Mark(NamedTuple):
    strength: float
    words: str
    figures: str


def portraits(fit: Result) -> Iterator[Portraits]:
    """Where each of many waves has its own clusters, those of the first and the last."""
    count = len(fit.layout.cluster_sets)
    for at in range(count) if count <= MOST_WAVES else (0, count - 1):
        title = f"The clusters{fit._axes.at(at)}" if count > 1 else ""
        contrasts = Contrasts(fit, at)
        yield Portraits(title, [_portrait(fit, contrasts, at, c) for c in fit._axes.components(at)])


def in_brief(fit: Result) -> str:
    """For a terminal: a line for each cluster without the figures, between empty lines."""
    lines = []
    for group in portraits(fit):
        lines += [group.title] * bool(group.title)
        for card in group.cards:
            marks = "; ".join(words[0].lower() + words[1:-1] for words, _ in card.marks)
            lines.append(f"{card.name}: {marks}")
    return "\n".join(["", *lines, ""])


def _portrait(fit: Result, contrasts: "Contrasts", cluster_set: int, cluster: int) -> Portrait:
    name = cluster_names(fit.membership)[cluster]
    sizes, total = fit.sizes.sel(cluster=cluster).values.reshape(-1), fit._draws.n_units
    if cluster == DEVIANT and sizes.any():
        marks = [_DEVIANT]
    elif cluster not in contrasts.clusters:
        marks = [_EMPTY]
    elif len(contrasts.clusters) == 1:
        marks = [_ALONE]
    else:
        marks = [(mark.words, mark.figures) for mark in contrasts.marks(cluster)] or [_NO_MARK]
    if len(fit.layout.cluster_sets) == len(sizes):
        size = f"{counted(sizes[cluster_set], 'unit')} ({sizes[cluster_set] / total:.0%})"
    else:
        ends = [f"{sizes[at] / total:.0%}{fit._axes.at(at)}" for at in (0, -1)]
        size = ", ".join(ends)
    listed = members(fit, cluster, 40) if fit.layout.wave_dim is None else ""
    title = "Deviants" if cluster == DEVIANT else f"Cluster {name}"
    return Portrait(title, look(cluster).color, size, marks, listed)


class Contrasts:
    """The occupied clusters of one set. Arrays are (draw, cluster, entry, other, variable).

    The entries are those of the first mode, and `other` runs over the modes between. A vector has
    one of each.
    """

    def __init__(self, fit: Result, cluster_set: int) -> None:
        self.fit, self.modes = fit, fit._axes.modes(cluster_set)
        shape = fit.layout.cluster_sets[cluster_set].shape
        cells = (shape[0] if len(shape) > 1 else 1, -1, shape[-1])
        self.variables = variable_names(fit, cluster_set)
        waves = range(cluster_set, fit.layout.n_waves, len(fit.layout.cluster_sets))
        labels = fit.labels.values.reshape(fit._draws.n_units, -1)
        observed = [~np.isnan(fit._draws.waves[wave]) for wave in waves]
        counts = np.array(
            [
                sum(o[labels[:, w] == cluster].sum(0) for w, o in zip(waves, observed, strict=True))
                for cluster in fit._axes.clusters(cluster_set)
            ]
        )
        sizes = counts.reshape(len(counts), -1).max(axis=1)
        self.clusters = np.flatnonzero(sizes).tolist()
        if len(self.clusters) < 2:
            return
        self.seen = (counts[self.clusters] > 0).all(axis=0).reshape(cells)
        cells, shares = self.seen.shape, sizes[self.clusters] / sizes.sum()
        others = shares * (1 - np.eye(len(shares)))
        self.against = np.eye(len(shares)) - others / others.sum(axis=1, keepdims=True)

        draws = fit._spread or fit._draws
        self.source = draws.parameters.clusters(cluster_set)
        self.chosen = evenly_spaced(draws.count, MOST_DRAWS)
        self.means = self.source.means[self.chosen][:, self.clusters].reshape(
            -1, len(shares), *cells
        )
        variances = self.source.cell_variances(self.chosen)
        self.variances = variances[:, self.clusters].reshape(self.means.shape)
        profiles = by_cluster_set(fit.profiles)[cluster_set].values
        self.typical = on_files_scale(fit, profiles)[self.clusters].reshape(-1, *cells)
        centres = self.means.mean(axis=0)
        squares = self.variances.mean(axis=0) + (centres - np.tensordot(shares, centres, 1)) ** 2
        self.scale = np.sqrt(np.tensordot(shares, squares, 1))

    def marks(self, cluster: int) -> list[Mark]:
        """The strongest few."""
        if not self.seen.any():
            return []
        at, found = self.clusters.index(cluster), []
        usable = np.flatnonzero(self.seen.any(axis=(0, 1)))
        for variable in usable.tolist():
            shape = self._change(at, variable) or self._peak(at, variable)
            found += [self._level(at, variable), shape]
        found += [*self._spreads(at, usable), self._steps(at)]
        return sorted(filter(None, found), key=lambda mark: -mark.strength)[:MOST_MARKS]

    def _clear(self, at: int, values: np.ndarray) -> np.ndarray:
        """The cluster's lead in values (draw, cluster, ...), or zero where its sign is in doubt."""
        leads = np.tensordot(values, self.against[at], (1, 0))
        agreement = np.maximum((leads > 0).mean(axis=0), (leads < 0).mean(axis=0))
        return np.where(agreement >= SURE, leads.mean(axis=0), 0.0)

    def _lead_in_level(self, at: int, variable: int) -> float:
        seen = self.seen[..., variable]
        levels = self.means[..., variable][:, :, seen].mean(axis=-1)
        return float(self._clear(at, levels) / self.scale[..., variable][seen].mean())

    def _level(self, at: int, variable: int) -> Mark | None:
        seen, lead = self.seen[..., variable], self._lead_in_level(at, variable)
        typical, name = self.typical[..., variable][:, seen].mean(axis=-1), self.variables[variable]
        levels = self.means[..., variable][:, :, seen].mean(axis=(0, 2))
        gaps = (np.delete(levels, at) - levels[at]) / self.scale[..., variable][seen].mean()
        if min(gaps.max(), -gaps.min()) >= LEAST_DIFFERENCE and abs(lead) < 2 * LEAST_DIFFERENCE:
            return Mark(LEAST_DIFFERENCE, f"Middling {name}:", _against(typical, at))
        if abs(lead) < LEAST_DIFFERENCE:
            return None
        is_extreme = len(gaps) > 1 and (-np.sign(lead) * gaps).min() >= LEAST_DIFFERENCE / 2
        words = ("High" if lead > 0 else "Low") + "est" * bool(is_extreme)
        return Mark(abs(lead), f"{words} {name}:", _against(typical, at))

    @property
    def _is_timed(self) -> bool:
        """Whether the first mode has an order: occasions may also be places or tests."""
        cluster_set, (index, *others) = self.source.cluster_set, self.modes.values()
        form = cluster_set.structures[0].form
        follows_time = form.needs_even_steps or form.needs_times or not cluster_set.trend.is_free
        return bool(others) and len(index) > 1 and (follows_time or steps_along(index) is not None)

    def _change(self, at: int, variable: int) -> Mark | None:
        entries = np.flatnonzero(self.seen[..., variable].all(axis=1))
        if not self._is_timed or len(entries) < 2:
            return None
        ends, scale = entries[[0, -1]], self.scale[entries, :, variable].mean()
        changes = np.diff(self.means[..., variable][:, :, ends].mean(axis=-1))[..., 0] / scale
        lead, own = float(self._clear(at, changes)), changes[:, at].mean()
        if abs(lead) < LEAST_DIFFERENCE:
            return None
        typical = self.typical[..., variable][:, ends].mean(axis=-1)
        (mode, index), *_ = self.modes.items()
        first, last = index.astype(str)[ends]
        start, end = (rounded([value])[0] for value in typical[at])
        figures = f"from {start} to {end} ({self.fit._axes.title(mode)} {first} to {last})."
        words = f"{_course(own, own - lead)} {self.variables[variable]}:"
        return Mark(WEIGHT_OF_CHANGE * abs(lead), words, figures)

    def _peak(self, at: int, variable: int) -> Mark | None:
        leads = self._clear(at, self.means[..., variable]) / self.scale[..., variable]
        leads = np.where(self.seen[..., variable], leads, 0.0).ravel()
        cell = int(np.abs(leads).argmax())
        excess = abs(leads[cell]) - abs(self._lead_in_level(at, variable))
        if excess < LEAST_EXCESS:
            return None
        *earlier, _ = self.modes.items()
        places = np.unravel_index(cell, [len(index) for _, index in earlier])
        where = ", ".join(
            f"{self.fit._axes.title(mode)} {index.astype(str)[place]}"
            for (mode, index), place in zip(earlier, places, strict=True)
        )
        typical = self.typical[..., variable].reshape(len(self.clusters), -1)[:, cell]
        words = f"{'High' if leads[cell] > 0 else 'Low'} {self.variables[variable]} at {where}:"
        return Mark(excess, words, _against(typical, at))

    def _spreads(self, at: int, usable: np.ndarray) -> Iterator[Mark]:
        leads = self._clear(at, np.log(self.variances[..., usable]).mean(axis=(2, 3)) / 2)
        for sign, words in ((1, "Its units differ widely in"), (-1, "Its units are alike in")):
            if (own := sign * leads >= np.log(LEAST_RATIO)).any():
                names = joined(self.variables[usable][own], 4)
                figures = f"{_times(leads[own].mean())} the others' spread."
                yield Mark(WEIGHT_OF_SPREAD * abs(leads[own].mean()), f"{words} {names}:", figures)

    def _steps(self, at: int) -> Mark | None:
        """How far a unit moves about its cluster's profile from one entry to the next."""
        if not self._is_timed or self.source.cluster_set.structures[0].shared:
            return None
        before = np.arange(len(self.seen) - 1)
        pairs = ((before, before), (before + 1, before + 1), (before, before + 1))
        first, second, both = (self.source.entries(0, *pair, self.chosen) for pair in pairs)
        shares = ((first + second - 2 * both) / (first + second)).mean(axis=-1)[:, self.clusters]
        sizes = np.log(shares) + np.log(self.variances).mean(axis=(2, 3, 4))
        lead = float(self._clear(at, sizes / 2))
        if abs(lead) < np.log(LEAST_RATIO):
            return None
        mode = self.fit._axes.title(next(iter(self.modes)))
        words = f"{'Erratic' if lead > 0 else 'Steady'} from one {mode} to the next:"
        figures = f"its units fluctuate {_times(lead)} as much as others."
        return Mark(WEIGHT_OF_SPREAD * abs(lead), words, figures)


def _course(own: float, others: float) -> str:
    """A cluster's change from first to last, given that of the others."""
    if abs(own) < LEAST_DIFFERENCE / 2:
        return "Little net change in"
    if others * np.sign(own) < LEAST_DIFFERENCE / 2:
        return "Rising" if own > 0 else "Falling"
    return f"{'Larger' if abs(own) > abs(others) else 'Smaller'} {'rise' if own > 0 else 'fall'} in"


def _against(typical: np.ndarray, at: int) -> str:
    own, *others = (rounded([one])[0] for one in (typical[at], *np.sort(np.delete(typical, at))))
    listed = joined(others) if len(others) < 3 else f"{others[0]} to {others[-1]}"
    return f"{own}, against {listed}."


def _times(log_ratio: float) -> str:
    return f"{np.exp(log_ratio):.{1 + (log_ratio < -2)}f} times"
