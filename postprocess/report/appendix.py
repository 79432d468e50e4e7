"""The end of the report: the units, the other parameters, the diagnostics and the settings."""

import platform
from collections.abc import Iterator
from importlib.metadata import PackageNotFoundError, version

import numpy as np
import pandas as pd

from ..base.kinds import OverK, Sampled
from ..base.result import Result
from ..checks.verdict import FEWEST_EFFECTIVE, MOST_R_HAT
from . import measured
from .figures import picture
from .parts import MOST_ROWS, Cell, Part, Prose, ReportTable, Section
from .words import number, some

WORST_TRACES = 4
_LIBRARIES = ("kronmix", "pymc", "pytensor", "arviz", "numpy", "scipy", "numba", "xarray")
_MEMBERSHIP = {
    "dirichlet": "one set of weights for all units",
    "custom": "weights of the user's own",
    "spatial": "weights that vary over a map",
    "covariates": "weights that depend on covariates",
    "markov": "a Markov chain from wave to wave",
}


def appendix(fit: Result | None, run: OverK | None) -> Iterator[Section]:
    if fit is not None:
        yield Section("Units", list(_units(fit)))
        yield Section("Parameters", list(_parameters(fit)))
    yield Section("Diagnostics", [*_run_diagnostics(run), *_fit_diagnostics(fit)])
    yield Section("Settings", list(_settings(fit, run)))


def _units(fit: Result) -> Iterator[Part | None]:
    if len(fit.membership["cluster"]) > 1:
        yield picture("Membership of each unit", fit, lambda plots: plots.membership())
        title = "Probability that two units share a cluster"
        yield picture(title, fit, lambda plots: plots.co_clustering())
    yield picture("The units on two principal components", fit, lambda plots: plots.pca())
    yield measured.outliers(fit)


def _parameters(fit: Result) -> Iterator[Part | None]:
    yield measured.tails(fit)
    yield measured.powers(fit)
    yield picture("Heat maps of the clusters' covariances", fit, lambda plots: plots.covariances())
    if isinstance(fit, Sampled):
        yield picture("Posterior histograms", fit, lambda plots: plots.posterior())


def _run_diagnostics(run: OverK | None) -> Iterator[Part]:
    if run is None:
        return
    yield Prose(run.verdict, "The number of clusters.", "advice")
    yield psrf(run.psrf(), "Convergence of the birth-death run")
    yield picture("Traces of the birth-death run", run, lambda plots: plots.trace())
    title = "Autocorrelation of the number of clusters"
    yield picture(title, run, lambda plots: plots.autocorrelation())


def _fit_diagnostics(fit: Result | None) -> Iterator[Part]:
    if fit is None:
        return
    yield Prose(fit.verdict, "The fit.", "advice")  # type: ignore[attr-defined]
    yield measured.checks(fit)
    if isinstance(fit, Sampled):
        worst = _worst_first(fit.psrf()).index[:WORST_TRACES]
        yield psrf(fit.psrf())
        title = "Traces of the parameters with the worst PSRF"
        yield picture(title, fit, lambda plots: plots.trace(worst))
        yield picture("Traces before and after relabelling", fit, lambda plots: plots.trace())


def _settings(fit: Result | None, run: OverK | None) -> Iterator[Part | None]:
    if fit is not None:
        yield _model(fit)
        yield measured.variables(fit)
        chains = {}
        if isinstance(fit, Sampled):
            caption = "As they were resolved for this data; the fit's layout.prior has all values."
            yield ReportTable.of_pairs("Priors", fit.layout.prior, caption)
            chains = {"chains": fit._draws.n_chains}
        yield ReportTable.of_pairs("Run", chains | fit.settings)
    if run is not None:
        rates = {f"iterations that changed {n}": f"{r:.1%}" for n, r in run.change_rates.items()}
        settings = {"chains": run._scalars.sizes["chain"]} | run.settings | rates
        caption = "Its prior on the number of components is Poisson."
        yield ReportTable.of_pairs("Birth-death run", settings, caption)
    yield Prose(_versions(), "Versions that wrote this report:")


def _model(fit: Result) -> ReportTable:
    """The data and the model's structure."""
    layout, cluster_set, values = fit.layout, fit.layout.cluster_set(0), fit._draws.y.values
    facts = {"model": layout.builder, "membership": _MEMBERSHIP[layout.membership]}
    if layout.wave_dim is not None:
        facts["waves"] = some(fit._axes.waves)
        facts["clusters"] = "shared by all waves" if len(layout.cluster_sets) == 1 else "per wave"
        facts["transitions"] = "one matrix" if layout.shared_transitions else "a matrix per step"
    first = " (first wave)" * fit._axes.ragged
    for (mode, index), code in zip(fit._axes.modes(0).items(), cluster_set.covariance, strict=True):
        facts[f"mode {mode}{first}"] = f"{len(index)}, covariance {code}: {some(index)}"
    facts["means"], facts["family"] = cluster_set.mean, cluster_set.family
    facts["deviant component"] = cluster_set.deviant or "none"
    facts["missing cells"] = f"{np.isnan(values).sum():,} of {values.size:,}"
    if fit._draws.known is not None:
        facts["units with a known class"] = f"{(fit._draws.known >= 0).any(axis=1).sum():,}"
    if "history" in fit._draws.y.attrs:
        facts["source"] = fit._draws.y.attrs["history"]
    return ReportTable.of_pairs("Model", facts)


def _worst_first(table: pd.DataFrame) -> pd.DataFrame:
    """A table of PSRFs, by the larger of each row's two statistics. NaN is worst of all."""
    worst = table[["psrf", "r_hat"]].max(axis=1, skipna=False).fillna(np.inf)
    return table.iloc[np.argsort(-worst.to_numpy(), kind="stable")]


def psrf(table: pd.DataFrame, title: str = "Convergence") -> ReportTable:
    """The convergence statistics, with those past their limits flagged."""
    frame = _worst_first(table).rename_axis("parameter")
    rows = [
        [
            Cell(f"{name} (constant)" if row.get("constant") else str(name)),
            Cell(number(row["psrf"], ".3f")),
            Cell(number(row["r_hat"], ".3f"), flagged=row["r_hat"] > MOST_R_HAT),
            Cell(number(row["ess_bulk"], ",.0f"), flagged=row["ess_bulk"] < FEWEST_EFFECTIVE),
            Cell(number(row["ess_tail"], ",.0f")),
        ]
        for name, row in frame.head(MOST_ROWS).iterrows()
    ]
    caption = (
        "Potential scale reduction factors, worst first. PSRF is Gelman and Rubin's; r_hat is its "
        f"rank-normalised form on split chains. Marked: r_hat above {MOST_R_HAT}, and effective "
        f"sample sizes (ESS) below {FEWEST_EFFECTIVE}."
    )
    header = ("parameter", "PSRF", "r_hat", "bulk ESS", "tail ESS")
    return ReportTable(title, caption, header, rows, frame, first=10)


def _versions() -> str:
    found = {"Python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            found[name] = version(name)
        except PackageNotFoundError:
            found[name] = "not installed"
    return ", ".join(f"{name} {release}" for name, release in found.items()) + "."
