"""Whether the chains converged: two or three plain sentences, with one next step."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from ...data.errors import warn
from ...data.ids import listing
from ..relabel.relabelling import RELABELLING
from ..trace.draws import SEARCH, Draws
from .diagnostics import FEWEST_DRAWS
from .strays import strays

# The usual 1.01 is meant for one scalar. The largest of hundreds exceeds it by chance alone.
MOST_R_HAT = 1.05
FEWEST_EFFECTIVE = 100
# Fewer draws over all chains, or in each, would miss those limits even if they were independent.
ENOUGH_DRAWS, ENOUGH_IN_A_CHAIN = 400, 50
# A longer run aims well inside the limits, so that it does not end on them.
AIMED_R_HAT, AIMED_EFFECTIVE = 1.025, 250
# The thin that a verdict advises is between these multiples of the run's own.
ADVISED_GROWTH = (3, 10)

# Why a run with thin="auto" ended. Its settings hold this under `ENDED`.
Ending = Literal["converged", "budget", "no progress", "interrupted"]
ENDED = "auto_ended"


class Verdict(NamedTuple):
    """The answer and its text, and what a run that lengthens itself needs to know.

    Attributes
    ----------
    shortfall : about how many times as long the run must be; 0 if length is not what it lacks.
    effective : the smallest effective sample size.
    apart : whether the chains sit in different solutions.
    """

    converged: bool
    text: str
    shortfall: float = 0.0
    effective: float = 0.0
    apart: bool = False


class Searches(NamedTuple):
    """How many of the independent searches reached the best solution."""

    reached: int
    made: int


def searches_in(groups: Mapping[str, xr.Dataset], reached: int | None = None) -> Searches | None:
    """A run's searches, if it made any. By default, the best solution is their first."""
    if SEARCH not in groups:
        return None
    first = int(groups[SEARCH]["reached"][0])
    return Searches(first if reached is None else reached, int(groups[SEARCH]["count"]))


class Judged(ABC):
    """Gives a sampled result its diagnostics, from the table and the verdict that it computes."""

    @cached_property
    @abstractmethod
    def _psrf(self) -> pd.DataFrame: ...

    @cached_property
    @abstractmethod
    def _verdict(self) -> Verdict: ...

    @property
    @abstractmethod
    def _settings(self) -> dict[Any, Any]:
        """The trace's own record of the run, not a copy."""

    @property
    def settings(self) -> dict[str, Any]:
        """What the sampler recorded of its run, such as the seed and the `thin` that it reached."""
        return dict(self._settings)

    def psrf(self) -> pd.DataFrame:
        """A row per identified scalar: `psrf`, `r_hat`, `ess_bulk`, `ess_tail` and `constant`."""
        return self._psrf.copy()

    @property
    def converged(self) -> bool:
        """Whether the chains agree and hold enough effective draws."""
        return self._verdict.converged

    @property
    def verdict(self) -> str:
        """The reason for `converged` in plain words, and what to do if it is false."""
        return self._verdict.text

    def _ended(self, ending: Ending) -> Self:
        """Record why the run went no further, which bears on the advice."""
        self._settings[ENDED] = ending
        vars(self).pop("_verdict", None)
        return self

    def _warn(self, cautions: tuple[str, ...]) -> None:
        if not self.converged:
            warn(self.verdict)
        for message in cautions:
            warn(message)


def could_pass(chains: int, draws: int) -> bool:
    """Whether so many draws can meet the limits, if the chains mix well."""
    return chains * draws >= ENOUGH_DRAWS and draws >= ENOUGH_IN_A_CHAIN


class Mixing(NamedTuple):
    """The worst rows of a table of PSRFs."""

    r_hat: float
    effective: float
    r_hat_of: str
    effective_of: str

    @classmethod
    def of(cls, table: pd.DataFrame) -> Self:
        r_hat, size = table["r_hat"].fillna(np.inf), table["ess_bulk"].fillna(0.0)
        return cls(r_hat.max(), size.min(), str(r_hat.idxmax()), str(size.idxmin()))

    @property
    def passes(self) -> bool:
        return self.r_hat <= MOST_R_HAT and self.effective >= FEWEST_EFFECTIVE

    @property
    def shortfall(self) -> float:
        """Effective draws grow with the length of a run, and r_hat² - 1 falls with it."""
        by_r_hat = (self.r_hat**2 - 1) / (AIMED_R_HAT**2 - 1)
        return max(by_r_hat, AIMED_EFFECTIVE / max(self.effective, 1.0), 1.0)

    @property
    def fault(self) -> str:
        """The limit that is missed, as a sentence without its stop."""
        if self.r_hat > MOST_R_HAT:
            r_hat = np.ceil(1000 * self.r_hat) / 1000
            return f"They disagree on {self.r_hat_of} (r_hat {r_hat:.4g}, above {MOST_R_HAT})"
        return (
            f"Their draws of {self.effective_of} are worth only {int(self.effective)} independent "
            f"ones, of the {FEWEST_EFFECTIVE} needed"
        )


def longer_run(mixing: Mixing, settings: Mapping[Any, Any], chains: int, draws: int) -> str:
    """The step that makes a run long enough, as a sentence without its stop."""
    if not could_pass(chains, draws):
        return "Raise draws= to 1000 or so"
    growth = np.clip(mixing.shortfall, *ADVISED_GROWTH)
    thin = math.ceil(growth) * int(settings.get("thin", 1))
    if settings.get(ENDED) == "budget":
        return f"The run has used up its automatic budget, so run it again with thin={thin}"
    return f"Run longer, with thin={thin}"


def passed(opening: str, doubt: str, searches: Searches | None) -> Verdict:
    """The verdict on chains within the limits. `doubt` is what they still cannot show."""
    if doubt:
        return Verdict(True, f"{opening} {doubt}")
    if searches is None or searches.made == 1:
        return Verdict(True, f"{opening} They agree, and hold enough effective draws.")
    step = f" To search more, run again with chains={2 * searches.made}." * (searches.reached <= 1)
    return Verdict(True, f"{opening} {_reach(searches).capitalize()}.{step}")


def failed(subject: str, reason: str, step: str, searches: Searches | None = None) -> Verdict:
    """The verdict on chains outside the limits, from two sentences without their stops."""
    if searches is not None and searches.made > 1:
        reason += f"; {_reach(searches)}"
    opening = f"The chains have not converged, so do not rely on {subject}."
    return Verdict(False, f"{opening} {reason}. {step}.")


def too_few_draws(subject: str, draws: int) -> Verdict:
    reason = f"{draws} draw(s) a chain are too few to tell"
    return failed(subject, reason, "Raise draws= to 1000 or so")


def _reach(searches: Searches) -> str:
    reached, made = searches
    words = {0: "none of", 1: "only 1 of", made: "all"}.get(reached, f"{reached} of")
    doubt = ", so a better one may exist" * (reached <= 1)
    return f"{words} {made} independent searches reached the best solution{doubt}"


def judge(draws: Draws, table: pd.DataFrame, reached: Callable[[], int | None]) -> Verdict:
    """The verdict on a relabelled trace, given its table of PSRFs.

    `reached` counts the searches that reached the solution with the most draws. That is the best
    one only if the chains have converged.
    """
    subject, settings = "this fit", draws.posterior.attrs
    if draws.n_draws < FEWEST_DRAWS:
        return too_few_draws(subject, draws.n_draws)
    broken = table.index[table["r_hat"].isna()]
    if len(broken):
        reason = f"Some draws of {listing(broken, most=3)} are not finite"
        return failed(subject, reason, "Check the prior, and the data for extreme values")
    stats = draws.groups.get("sample_stats", xr.Dataset())
    if "diverging" in stats and (count := int(stats["diverging"].sum())):
        reason = (
            f"NUTS diverged in {count:,} of {draws.count:,} draws, so it may have missed a part of "
            "the posterior"
        )
        return failed(subject, reason, "Raise target_accept= to 0.95 or 0.99")
    mixing, apart = Mixing.of(table), strays(draws)
    if mixing.passes and not apart:
        searches = searches_in(draws.groups, reached())
        if draws.n_chains > 1:
            return passed("The chains have converged.", "", searches)
        doubt = (
            "One chain cannot show that the data allow another partition; run chains=4 for that."
        )
        return passed("The two halves of the one chain agree.", doubt, searches)
    step = longer_run(mixing, settings, draws.n_chains, draws.n_draws)
    if apart and settings.get(ENDED) == "no progress":
        step = "A longer run did not bring them together, so try a smaller k"
    elif apart:
        step += "; if they stay apart, the data call for a smaller k"
    elif draws.groups[RELABELLING].attrs["method"] not in ("allocations", "stephens"):
        step = "Labels may still be switching, so try relabel='allocations'"
    return failed(subject, apart or mixing.fault, step, searches_in(draws.groups))._replace(
        shortfall=mixing.shortfall, effective=mixing.effective, apart=bool(apart)
    )
