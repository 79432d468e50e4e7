"""Predictive checks: whether the data look like data from the fitted model, and if not, what to do.

A check fails only if the data stand out both beyond chance and by enough to matter.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from ...data.ids import listing
from ...data.measurement.ties import apparent_recording, as_code
from ...data.schema.families import CLUSTER_FAMILIES
from ..trace.axes import Axes
from ..trace.draws import Draws
from .nesting import nests
from .residuals import Residuals, residual_pairs

REPLICATES = 24
# A failure lies at least so many of the replicates' standard deviations from their mean.
LEAST_SCORE = 4.5
# With fewer units, nothing is clear.
FEWEST_UNITS = 10
MOST_LAGS = 5


class CheckRow(NamedTuple):
    """A row of the table."""

    observed: float
    expected: float
    failed: bool
    where: str = ""
    remedy: str = ""


class ResidualCheck(ABC):
    """Some statistics of the residuals, such as one for each variable."""

    name: ClassVar[str]
    # What a failure means, to go before the remedy.
    trouble: ClassVar[str]
    # The least difference from the replicates that matters.
    least_change: ClassVar[float]
    # Whether a statistic that is too small fails too.
    two_sided: ClassVar[bool] = True

    def __init__(self, draws: Draws, axes: Axes) -> None:
        self.layout, self.measurement = draws.layout, draws.parameters.measurement
        self.modes, self.alike = axes.modes(0), not axes.ragged
        self.variables = [*self.modes.values()][-1]

    @property
    def applies(self) -> bool:
        return True

    @abstractmethod
    def statistics(self, waves: Sequence[Residuals]) -> np.ndarray:
        """(statistic,). NaN for one that is not to be judged."""

    @abstractmethod
    def advice(self, failed: np.ndarray) -> tuple[str, str]:
        """Where the statistics at these positions point, and the remedy."""

    def judge(self, real: np.ndarray, replicates: np.ndarray, spared: np.ndarray) -> CheckRow:
        """From statistics (draw, statistic). `spared` are variables whose trouble is known."""
        observed, expected = real.mean(axis=0), replicates.mean(axis=0)
        change = np.nan_to_num(
            np.abs(observed - expected) if self.two_sided else observed - expected
        )
        change[self._of_variables(spared)] = 0.0
        bar = np.fmax(LEAST_SCORE * replicates.std(axis=0, ddof=1), self.least_change)
        failed, worst = np.flatnonzero(change > bar), np.argmax(change / bar)
        advice = self.advice(failed) if len(failed) else ()
        return CheckRow(observed[worst], expected[worst], bool(len(failed)), *advice)

    def _of_variables(self, variables: np.ndarray) -> np.ndarray:
        return variables[:0]


class TailCheck(ResidualCheck):
    """The variance of the units' squared distances, over that of a normal: Mardia's kurtosis."""

    name, least_change, two_sided = "tails", 0.3, False
    trouble = "More units lie far from their cluster than the model allows, which can add clusters"

    def statistics(self, waves: Sequence[Residuals]) -> np.ndarray:
        cells = [wave.white.reshape(len(wave.white), -1) for wave in waves]
        excess = [(np.square(c).sum(axis=1) - c.shape[1]) ** 2 / (2 * c.shape[1]) for c in cells]
        return _mean(np.concatenate(excess)[:, None])

    def advice(self, failed: np.ndarray) -> tuple[str, str]:
        if CLUSTER_FAMILIES[self.layout.cluster_sets[0].family].has_tails:
            return "", 'Add deviant="normal", or look for errors among the largest outlier_scores.'
        return "", 'Use family="t".'


class SkewCheck(ResidualCheck):
    """Each variable's third moment. Cells are cut off, so that heavy tails do not pass for skew."""

    name, least_change = "skew", 0.15
    trouble = "Some variables are skewed within the clusters, which can add clusters"

    def statistics(self, waves: Sequence[Residuals]) -> np.ndarray:
        by_wave = [wave.standard.reshape(-1, wave.standard.shape[-1]) for wave in waves]
        cells = np.concatenate(by_wave) if self.alike else by_wave[0]
        cells = np.clip(cells, -3.0, 3.0)
        cells = cells - _mean(cells)
        skew = _mean(cells * cells * cells) / _mean(cells * cells) ** 1.5
        skew[list(self.measurement.ratings)] = np.nan
        return skew

    def _of_variables(self, variables: np.ndarray) -> np.ndarray:
        return variables

    def advice(self, failed: np.ndarray) -> tuple[str, str]:
        remedy = 'Use transform="power".'
        if set(failed.tolist()) <= self.measurement.learned.keys():
            remedy = "One power does not suit all clusters. Try a larger k."
        elif not self.alike or any(self.measurement.recordings[at].has_intervals for at in failed):
            remedy = 'Transform them yourself, or use transform="log" where it applies.'
        return listing(self.variables[failed]), remedy


class SerialCheck(ResidualCheck):
    """The correlation that the model leaves between occasions, or between waves, by lag."""

    name, least_change = "serial correlation", 0.1
    trouble = "A unit's occasions are more closely related than the model allows"

    @property
    def applies(self) -> bool:
        if self.layout.wave_dim is not None:
            return self.alike
        return len(self.modes) > 1 and self.layout.cluster_sets[0].shape[0] > 1

    def statistics(self, waves: Sequence[Residuals]) -> np.ndarray:
        series = waves[0].white if len(waves) == 1 else np.stack([w.standard for w in waves], 1)
        lags = range(1, min(series.shape[1], MOST_LAGS + 1))
        return np.array([_correlation(series[..., None], lag)[0] for lag in lags])

    def advice(self, failed: np.ndarray) -> tuple[str, str]:
        where = f"lag {listing(failed + 1)}"
        if self.layout.wave_dim is not None:
            return where, (
                "This model takes a unit's waves as independent given its clusters. If units keep "
                "their cluster, use matrix_mixture."
            )
        codes = ", ".join(
            f'"{code}"' for code in ("VVV", *self.layout.cluster_sets[0].covariance[1:])
        )
        if self.layout.cluster_sets[0].covariance[0] == "VVV":
            return (
                where,
                "The means may be too rigid, or the prior too firm. Free them, or raise k.",
            )
        return where, f"Use covariance=({codes})."


class SeparabilityCheck(ResidualCheck):
    """The correlation at lag one that is left in each variable, less that in all variables."""

    name, least_change = "one time correlation", 0.2
    trouble = "The model gives all variables one correlation over time, which does not suit some"

    @property
    def applies(self) -> bool:
        shape = self.layout.cluster_sets[0].shape
        return self.layout.wave_dim is None and len(shape) > 1 and min(shape[0], shape[-1]) > 1

    def statistics(self, waves: Sequence[Residuals]) -> np.ndarray:
        left = _correlation(waves[0].serial, 1)
        return left - left.mean()

    def advice(self, failed: np.ndarray) -> tuple[str, str]:
        return listing(self.variables[failed]), (
            "Cluster steady and changeable variables apart, or flatten each unit to a vector and "
            "use gaussian_mixture."
        )


RESIDUAL_CHECKS = (TailCheck, SkewCheck, SerialCheck, SeparabilityCheck)
TIES, NESTING = "ties", "nested clusters"
_TROUBLES = {check.name: check.trouble for check in RESIDUAL_CHECKS}
_TROUBLES[TIES] = "Many values are tied, which the model takes as exact and which can add clusters"
_TROUBLES[NESTING] = "Some clusters differ only in spread, and may be one group with heavy tails"


def predictive_checks(draws: Draws, axes: Axes) -> pd.DataFrame:
    """A row for each check that applies."""
    ties, tied = _ties(draws, axes)
    checks = [check for kind in RESIDUAL_CHECKS if (check := kind(draws, axes)).applies]
    with np.errstate(all="ignore"):
        values = [
            [np.stack([check.statistics(waves) for waves in pair]) for check in checks]
            for pair in residual_pairs(draws, REPLICATES)
        ]
        rows = {}
        for check, own in zip(checks, zip(*values, strict=True), strict=True):
            real, replicates = np.stack(own, axis=1)
            rows[check.name] = check.judge(real, replicates, tied)
        first = draws.layout.cluster_sets[0]
        if first.k > 1 and not CLUSTER_FAMILIES[first.family].has_tails:
            rows[NESTING] = _nesting(draws)
    table = pd.DataFrame([ties, *rows.values()], pd.Index([TIES, *rows], name="check"))
    if draws.observed.any(axis=1).sum() < FEWEST_UNITS:
        return table.assign(failed=False, where="", remedy="")
    return table


def check_cautions(table: pd.DataFrame) -> list[str]:
    """A message for each failure. Ties and skew come first, since they can cause the others."""
    failed = table[table["failed"]]
    order = sorted(failed.index, key=lambda name: name not in (TIES, SkewCheck.name))
    return [
        f"{_TROUBLES[name]}{f' ({where})' * bool(where)}. {remedy}"
        for name, where, remedy in failed.loc[order, ["where", "remedy"]].itertuples()
    ]


def _nesting(draws: Draws) -> CheckRow:
    """The largest ratio of spreads among clusters that share a centre, at the first wave."""
    parameters = draws.parameters
    try:
        found = nests(parameters.clusters(0), draws.n_units * parameters.weights.mean(axis=0))
    except np.linalg.LinAlgError:  # a collapsed cluster, which has a caution of its own
        found = []
    if not found:
        return CheckRow(1.0, 1.0, False)
    involved = sorted({cluster for nest in found for cluster in (nest.inner, nest.outer)})
    where = f"clusters {listing(involved)}"
    return CheckRow(max(found).ratio, 1.0, True, where, 'Use family="t".')


def _ties(draws: Draws, axes: Axes) -> tuple[CheckRow, np.ndarray]:
    """The share of exact values at an end of their range, and the variables that fail.

    Under the model no two values are equal, so this check needs no replicates.
    """
    waves, names = draws.waves[: 1 if axes.ragged else None], [*axes.modes(0).values()][-1]
    shares, remedies = [(0.0, 0.0)], {}
    for at in range(len(names)):
        exact = [wave[..., at][_exact(draws, wave, at)] for wave in waves]
        levels, counts = np.unique(np.concatenate(exact), return_counts=True)
        if len(levels) < 2:
            continue
        shares.append((counts[[0, -1]].max() / counts.sum(), 1 / counts.sum()))
        if (recording := apparent_recording(levels, counts)) is not None:
            remedies[at] = as_code(recording)
    if not remedies:
        return CheckRow(*max(shares), False), np.zeros(0, dtype=int)
    given = ", ".join(f"{names.tolist()[at]!r}: {remedy}" for at, remedy in remedies.items())
    given = f"{{{given}}}"
    if len(remedies) == len(names) and len(set(remedies.values())) == 1:
        given = remedies[0]
    sampled = "" if draws.count > 1 else ", and sample the model"
    where = listing(names[list(remedies)])
    finding = CheckRow(*max(shares), True, where, f"Use observed_as={given}{sampled}.")
    return finding, np.array(list(remedies))


def _exact(draws: Draws, wave: np.ndarray, variable: int) -> np.ndarray:
    values = wave[..., variable]
    lower, upper = draws.parameters.measurement.recordings[variable].bounds(values)
    return (lower == upper) & ~np.isnan(values)


def _mean(values: np.ndarray) -> np.ndarray:
    """Over the first axis, without NaN. It is NaN where all are."""
    seen = ~np.isnan(values)
    return values.sum(axis=0, where=seen) / seen.sum(axis=0)


def _correlation(series: np.ndarray, lag: int) -> np.ndarray:
    """For each entry of the last axis of (unit, occasion, ...), about zero."""
    early, late = (
        part.reshape(-1, series.shape[-1]) for part in (series[:, :-lag], series[:, lag:])
    )
    return _mean(early * late) / _mean((early * early + late * late) / 2)
