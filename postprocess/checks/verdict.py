"""Whether the chains converged, in plain words and with what to do if not."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ...data.errors import warn
from ...data.ids import listing
from ..relabel.matching import best_orders, labellings
from ..relabel.relabelling import RELABELLING
from ..trace.draws import Draws
from .diagnostics import FEWEST_DRAWS

# The usual 1.01 is meant for one scalar. The largest of hundreds exceeds it by chance alone.
MOST_R_HAT = 1.05
FEWEST_EFFECTIVE = 100
# Two chains sit in different partitions if this share of the units, and at least two units,
# have more than half of their probability in different clusters.
DISPUTED_SHARE = 0.01
FEWEST_TO_COMPARE = 20


class Verdict(NamedTuple):
    converged: bool
    text: str


class Judged(ABC):
    """Gives a sampled result its diagnostics, from the table and the verdict that it computes."""

    @cached_property
    @abstractmethod
    def _psrf(self) -> pd.DataFrame: ...

    @cached_property
    @abstractmethod
    def _verdict(self) -> Verdict: ...

    def psrf(self) -> pd.DataFrame:
        """A row per identified scalar: `psrf`, `r_hat`, `ess_bulk`, `ess_tail` and `constant`."""
        return self._psrf.copy()

    @property
    def converged(self) -> bool:
        """Whether the chains agree and hold enough effective draws."""
        return self._verdict.converged

    @property
    def verdict(self) -> str:
        """The reasons for `converged` in plain words, and what to do if it is false."""
        return self._verdict.text

    def _warn(self, cautions: tuple[str, ...]) -> None:
        if not self.converged:
            warn(self.verdict)
        for message in cautions:
            warn(message)


def judge(draws: Draws, table: pd.DataFrame) -> Verdict:
    """The verdict on a relabelled trace, given its table of PSRFs."""
    if draws.n_draws < FEWEST_DRAWS:
        return _failure(
            f"{draws.n_draws} draw(s) a chain are too few to tell. Raise draws= to 1000 or so."
        )
    broken = table.index[table["r_hat"].isna()]
    if len(broken):
        return _failure(
            f"Some draws of {listing(broken, most=3)} are not finite. Check the prior, and the "
            "data for extreme values."
        )
    stats = draws.groups.get("sample_stats", xr.Dataset())
    if "diverging" in stats and (count := int(stats["diverging"].sum())):
        return _failure(
            f"NUTS diverged in {count:,} of {draws.count:,} draws, so it may have missed a part of "
            "the posterior. Raise target_accept= to 0.95 or 0.99. If that does not help, give "
            "your own variables tighter priors, or a non-centred form."
        )
    r_hat, size = table["r_hat"], table["ess_bulk"]
    figures = (
        f"The largest r_hat of {len(table):,} quantities is {r_hat.max():.4g} ({r_hat.idxmax()}; "
        f"the limit is {MOST_R_HAT}), and the smallest effective sample size is {size.min():.0f} "
        f"({size.idxmin()}; at least {FEWEST_EFFECTIVE} are needed)."
    )
    strays, thin = _strays(draws), 10 * int(draws.posterior.attrs.get("thin", 1))
    if strays:
        return _failure(
            f"{strays} {figures} If a longer run (thin={thin}) does not mend this, try a smaller k "
            "or a simpler covariance, or keep the chains of one partition: "
            "Clustering(fit.idata.sel(chain=[...]))."
        )
    if r_hat.max() > MOST_R_HAT or size.min() < FEWEST_EFFECTIVE:
        method = draws.groups[RELABELLING].attrs["method"]
        switching = "Labels may still be switching: try relabel='allocations'. "
        return _failure(
            f"{figures} {switching * (method not in ('allocations', 'stephens'))}Run longer: "
            f"raise draws= and tune=, or set thin={thin}, which makes ten times the Gibbs sweeps "
            "in the same memory. If that does not help, try a smaller k or a simpler covariance."
        )
    if draws.n_chains == 1:
        return Verdict(
            True,
            f"The two halves of the one chain agree. {figures} One chain cannot show that the "
            "data allow another partition; run chains=4 for that.",
        )
    return Verdict(True, f"The chains have converged. {figures}")


def _failure(reason: str) -> Verdict:
    return Verdict(False, f"The chains have not converged, so do not rely on this fit. {reason}")


def _disputed(draws: Draws) -> np.ndarray:
    """(chain, chain): anchors that two chains place differently, under any allowed renumbering."""
    chains, n = draws.frequencies.shape[:2]
    apart = np.zeros((chains, chains, n), dtype=bool)
    for waves, groups in labellings(draws):
        tables = draws.frequencies[:, :, waves, : len(groups)].reshape(chains, n * len(waves), -1)
        for a, b in zip(*np.triu_indices(chains, 1), strict=True):
            order = best_orders((tables[a].T @ tables[b])[None], groups)[0]
            distance = 0.5 * np.abs(tables[a] - tables[b][:, order]).sum(axis=1)
            apart[a, b] |= (distance.reshape(n, -1) > 0.5).any(axis=1)
    counts = apart.sum(axis=2)
    return counts + counts.T


def _strays(draws: Draws) -> str:
    """Names the chains outside the partition that most chains found; empty if there are none."""
    if draws.n_chains == 1 or draws.n_draws < FEWEST_TO_COMPARE:
        return ""
    disputed, n = _disputed(draws), len(draws.anchors)
    agree = disputed < max(2, DISPUTED_SHARE * n)
    fits = np.zeros(draws.n_chains) if draws.log_lik is None else draws.log_lik.mean(axis=1)
    main = np.lexsort([-fits, -agree.sum(axis=1)])[0]
    names = draws.posterior["chain"].values
    sentences = []
    for chain in np.flatnonzero(~agree[main]):
        sentence = (
            f"Chain {names[chain]} sits in another partition than chain(s) "
            f"{listing(names[agree[main]])}: it places {disputed[main, chain] / n:.0%} of the "
            "units differently"
        )
        if draws.log_lik is not None:
            gap = fits[chain] - fits[agree[main]].mean()
            side = "higher" if gap > 0 else "lower"
            sentence += f", and its mean log likelihood is {abs(gap):,.1f} {side}"
        sentences.append(f"{sentence}.")
    return " ".join(sentences)
