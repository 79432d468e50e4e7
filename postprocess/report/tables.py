"""What a report states of a fit, as text and tables. Templates do all the escaping."""

import platform
from collections.abc import Mapping
from importlib.metadata import PackageNotFoundError, version
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..base.kinds import OverK
from ..base.result import Result
from ..checks.verdict import FEWEST_EFFECTIVE, MOST_R_HAT
from ..plots.style import cluster_names, look
from ..trace.axes import DEVIANT

MOST_ROWS = 500
MOST_LETTERS = 160
_LIBRARIES = ("kronmix", "pymc", "pytensor", "arviz", "numpy", "scipy", "numba", "xarray")
_MEMBERSHIP = {
    "dirichlet": "one set of weights for all units",
    "custom": "weights of the user's own",
    "spatial": "weights that vary over a map",
    "covariates": "weights that depend on covariates",
    "markov": "a Markov chain from wave to wave",
}


class Cell(NamedTuple):
    text: str
    color: str = ""
    flagged: bool = False


class ReportTable(NamedTuple):
    """`words` are the columns of text; the others hold numbers. Long tables start folded."""

    caption: str
    header: list[Cell]
    rows: list[list[Cell]]
    words: tuple[int, ...] = (0,)
    first: int = 15

    @classmethod
    def of_pairs(cls, caption: str, pairs: Mapping[str, Any], first: int = 30) -> "ReportTable":
        rows = [[Cell(str(name)), Cell(brief(value))] for name, value in pairs.items()]
        return cls(caption + _cut(len(rows)), [], rows[:MOST_ROWS], (0, 1), first)


def brief(value: Any) -> str:
    """A value in a line. Large arrays give their shape and range."""
    if isinstance(value, Mapping):
        return "; ".join(f"{name} = {brief(item)}" for name, item in value.items())
    if isinstance(value, float):
        return f"{value:.4g}"
    if not isinstance(value, list | tuple | np.ndarray):
        return str(value)
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        return f"[{', '.join(map(brief, value))}]"
    if (
        array.ndim == 2
        and 1 < len(array) == len(array.T)
        and not np.any(array - array * np.eye(len(array)))
    ):
        return f"diag{brief(np.diag(array))}"
    if array.size <= 12:
        return brief(float(array)) if not array.ndim else f"[{', '.join(map(brief, array))}]"
    low, high = brief(array.min()), brief(array.max())
    span = f"all {low}" if low == high else f"from {low} to {high}"
    return f"{' × '.join(map(str, array.shape))} values, {span}"


def _cut(count: int) -> str:
    return f" The first {MOST_ROWS} of {count:,} rows are listed." if count > MOST_ROWS else ""


def _number(value: float, form: str) -> str:
    return "" if pd.isna(value) else format(value, form if abs(value) < 1e9 else ".3g")


def _named(cluster: int, names: Mapping[int, str]) -> Cell:
    return Cell(names[cluster], look(cluster).color)


def _some(ids: pd.Index, letters: int = MOST_LETTERS) -> str:
    """As many ids as fit in a few lines."""
    names = ids[:letters].astype(str)
    count = max(1, int(np.sum(np.cumsum([len(name) + 2 for name in names]) <= letters)))
    return ", ".join(names[:count]) + f" and {len(ids) - count:,} more" * (len(ids) > count)


def headline(fit: Result) -> str:
    """The fit in one sentence."""
    layout, counts = fit.layout, sorted({cluster_set.k for cluster_set in fit.layout.cluster_sets})
    clusters = str(counts[0]) if len(counts) == 1 else f"{counts[0]} to {counts[-1]}"
    noun = "cluster" if counts == [1] else "clusters"
    deviant = " and a deviant component" * bool(layout.cluster_set(0).deviant)
    waves = f", over {layout.n_waves} waves" * (layout.wave_dim is not None)
    return f"{fit._draws.n_units:,} units in {clusters} {noun}{deviant}{waves}"


def run_headline(run: OverK) -> str:
    """A birth-death run in one sentence."""
    chance, noun = run.k_posterior.max(), "cluster" if run.k == 1 else "clusters"
    return f"{len(run.data):,} units, most likely in {run.k} {noun} (probability {chance:.2f})"


def counts(run: OverK) -> ReportTable:
    """The posterior of the number of clusters, over the numbers that were visited."""
    table = pd.concat([run.k_posterior, run.n_components_posterior], axis=1).fillna(0.0)
    rows = [
        [Cell(str(k)), *(Cell(f"{chance:.3f}") for chance in row)]
        for k, row in table[table.any(axis=1)].sort_index().iterrows()
    ]
    titles = ("clusters", "probability that so many are occupied", "counting empty ones")
    return ReportTable("", [Cell(title) for title in titles], rows)


def solutions(table: pd.DataFrame) -> ReportTable:
    """The table of `Clustering.solutions`."""
    rows = [
        [
            Cell(str(number)),
            Cell(f"{chance:.2f}"),
            Cell(", ".join(map(str, sizes))),
            Cell("" if pd.isna(searches) else str(searches)),
            Cell(_some(pd.Index(units))),
        ]
        for number, chance, sizes, searches, units in table.itertuples()
    ]
    titles = ("solution", "probability", "sizes", "searches", "units that differ from solution 0")
    caption = "The partitions among the draws. The rest of this report averages over them."
    return ReportTable(caption, [Cell(title) for title in titles], rows, (0, 2, 4))


def model(fit: Result) -> ReportTable:
    """The data and the model's structure."""
    layout, cluster_set, values = fit.layout, fit.layout.cluster_set(0), fit._draws.y.values
    facts = {"model": layout.builder, "membership": _MEMBERSHIP[layout.membership]}
    if layout.wave_dim is not None:
        facts["waves"] = _some(fit._axes.waves)
        facts["clusters"] = "shared by all waves" if len(layout.cluster_sets) == 1 else "per wave"
        facts["transitions"] = "one matrix" if layout.shared_transitions else "a matrix per step"
    first = " (first wave)" * fit._axes.ragged
    for (mode, index), code in zip(fit._axes.modes(0).items(), cluster_set.covariance, strict=True):
        facts[f"mode {mode}{first}"] = f"{len(index)}, covariance {code}: {_some(index)}"
    facts["means"], facts["family"] = cluster_set.mean, cluster_set.family
    facts["deviant component"] = cluster_set.deviant or "none"
    facts["missing cells"] = f"{np.isnan(values).sum():,} of {values.size:,}"
    if fit._draws.known is not None:
        facts["units with a known class"] = f"{(fit._draws.known >= 0).any(axis=1).sum():,}"
    if "history" in fit._draws.y.attrs:
        facts["source"] = fit._draws.y.attrs["history"]
    return ReportTable.of_pairs("", facts)


def clusters(fit: Result, intervals: bool, letters: int = MOST_LETTERS) -> ReportTable:
    """Sizes and weights; where labels move, the sizes at each wave."""
    names, sizes = cluster_names(fit.membership), fit.sizes
    if fit.layout.wave_dim is not None:
        header = [Cell(fit.layout.wave_dim), *(_named(cluster, names) for cluster in names)]
        rows = [
            [
                Cell(wave),
                *(
                    Cell(f"{n:,}" * (c in fit._axes.components(at)))
                    for c, n in zip(names, row, strict=True)
                ),
            ]
            for at, (wave, row) in enumerate(
                zip(fit._axes.waves.astype(str), sizes.values, strict=True)
            )
        ]
        caption = "Units in each cluster at each wave, unobserved ones included."
        return ReportTable(caption, header, rows)
    limits = fit.interval("weights").values.T if intervals else None
    units, sureness = fit.labels.get_index("unit"), fit.membership.values.max(axis=1)
    rows = []
    for at, cluster in enumerate(names):
        own = np.flatnonzero(fit.labels.values == cluster)
        row = [f"{len(own):,}", f"{fit.weights.values[at]:.3f}"]
        row += [] if limits is None else ["{:.3f} to {:.3f}".format(*limits[at])]
        row += [f"{sureness[own].mean():.2f}" if len(own) else ""]
        surest = units[own[np.argsort(-sureness[own], kind="stable")]]
        listed = _some(surest, letters)
        rows.append([_named(cluster, names), *map(Cell, [*row, listed])])
    titles = ["cluster", "units", "weight", *["90% interval"] * intervals, "mean probability"]
    header = [Cell(title) for title in (*titles, "members, surest first")]
    return ReportTable("", header, rows, (0, len(titles)), first=30)


def transitions(fit: Result) -> ReportTable:
    """The transition matrices, one below the other."""
    names, waves = cluster_names(fit.membership), fit._axes.waves.astype(str)
    shared, rows = fit.layout.shared_transitions, []
    for step, matrix in enumerate(fit.transitions[: 1 if shared else None]):
        when = Cell("every step" if shared else f"{waves[step]} to {waves[step + 1]}")
        for source, row in matrix.reindex(target=list(names)).to_pandas().iterrows():
            rows.append([when, _named(source, names), *(Cell(_number(p, ".3f")) for p in row)])
    header = [Cell("step"), Cell("from"), *(_named(cluster, names) for cluster in names)]
    caption = f"Probabilities of moving to each cluster.{_cut(len(rows))}"
    return ReportTable(caption, header, rows[:MOST_ROWS], (0, 1))


def separation(fit: Result) -> ReportTable:
    """The measures of `separation`, for the rows with most variance between clusters first."""
    table = fit.separation()
    table = table.iloc[np.argsort(-table["between", "mean"].to_numpy(), kind="stable")]
    measures = list(table.columns.unique(0))

    def stated(values: np.ndarray) -> Cell:
        mean, *limits = (_number(value, ".2f") for value in values)
        return Cell(f"{mean} ({' to '.join(limits)})" if mean and limits else mean)

    shown = table.head(MOST_ROWS)
    rows = [
        [*(Cell(str(name)) for name in names), *map(stated, values.reshape(len(measures), -1))]
        for names, values in zip(shown.index, shown.to_numpy(), strict=True)
    ]
    caption = (
        "between: the share of the variance that lies between clusters. lost: the share of the "
        "distance between clusters that goes if the row is left out; it is small where other rows "
        "say the same. spread_ratio: how many times as wide one cluster typically is as another."
        + " In brackets, 90% intervals." * ("lower" in table["lost"])
        + _cut(len(table))
    )
    header = [Cell(str(title)) for title in (*table.index.names, *measures)]
    return ReportTable(caption, header, rows, tuple(range(table.index.nlevels)), first=10)


def deviants(fit: Result) -> ReportTable | None:
    """The units labelled deviant, if there are any."""
    if DEVIANT not in fit.labels.values:
        return None
    found = fit.deviants
    frame = found.head(MOST_ROWS).reset_index()
    rows = [
        [*map(Cell, ids), Cell(f"{chance:.3f}")]
        for ids, chance in zip(
            frame.iloc[:, :-1].astype(str).to_numpy(), frame.iloc[:, -1], strict=True
        )
    ]
    header = [Cell(name) for name in frame.columns]
    caption = f"Deviants, the surest first.{_cut(len(found))}"
    return ReportTable(caption, header, rows, tuple(range(len(header) - 1)), first=10)


def worst_first(table: pd.DataFrame) -> pd.DataFrame:
    """A table of PSRFs, by the larger of each row's two statistics. NaN is worst of all."""
    worst = table[["psrf", "r_hat"]].max(axis=1, skipna=False).fillna(np.inf)
    return table.iloc[np.argsort(-worst.to_numpy(), kind="stable")]


def psrf(table: pd.DataFrame) -> ReportTable:
    """The convergence statistics, with those past their limits flagged."""
    rows = [
        [
            Cell(f"{name} (constant)" if row.get("constant") else str(name)),
            Cell(_number(row["psrf"], ".3f")),
            Cell(_number(row["r_hat"], ".3f"), flagged=row["r_hat"] > MOST_R_HAT),
            Cell(_number(row["ess_bulk"], ",.0f"), flagged=row["ess_bulk"] < FEWEST_EFFECTIVE),
            Cell(_number(row["ess_tail"], ",.0f")),
        ]
        for name, row in worst_first(table).head(MOST_ROWS).iterrows()
    ]
    caption = (
        "Potential scale reduction factors, worst first. PSRF is Gelman and Rubin's; r_hat is its "
        f"rank-normalised form on split chains. Marked: r_hat above {MOST_R_HAT}, and effective "
        f"sample sizes (ESS) below {FEWEST_EFFECTIVE}.{_cut(len(table))}"
    )
    titles = ("parameter", "PSRF", "r_hat", "bulk ESS", "tail ESS")
    return ReportTable(caption, [Cell(title) for title in titles], rows, first=10)


def candidates(table: pd.DataFrame) -> ReportTable:
    """What EM tried."""
    forms = {"k": "d", "loglik": ",.1f", "n_parameters": ",.0f"}
    forms |= dict.fromkeys(("bic", "aic", "icl"), ",.1f")
    rows = [
        [
            Cell(row["covariance"]),
            *(Cell(_number(row[name], form)) for name, form in forms.items()),
            Cell(row["status"]),
        ]
        for row in table.head(MOST_ROWS).to_dict("records")
    ]
    titles = ("covariance", "k", "log likelihood", "parameters", "BIC", "AIC", "ICL", "status")
    caption = f"The candidates, best first.{_cut(len(table))}"
    return ReportTable(caption, [Cell(title) for title in titles], rows, (0, 7), first=10)


def priors(prior: Mapping[str, Any]) -> ReportTable:
    caption = (
        "Priors as they were resolved for this data; the result's layout.prior has all values."
    )
    return ReportTable.of_pairs(caption, prior, first=12)


def versions() -> ReportTable:
    found = {"Python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            found[name] = version(name)
        except PackageNotFoundError:
            found[name] = "not installed"
    listed = ", ".join(f"{name} {number}" for name, number in found.items())
    return ReportTable.of_pairs("", {"versions that wrote this report": listed})
