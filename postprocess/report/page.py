"""One self-contained HTML page for a result, and the short form that notebooks show."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

from ..base.kinds import Estimated, OverK, Sampled
from ..base.result import Result
from ..files.netcdf import FilePath, replacing
from ..plots.accessors import BirthDeathPlots, EMPlots, Plots, PosteriorPlots
from ..plots.geography import find_geography
from . import measured, tables
from .figures import Picture, picture
from .tables import ReportTable

WORST_TRACES = 4


class Section(NamedTuple):
    title: str
    parts: list[ReportTable | Picture | None]


class Notice(NamedTuple):
    """A verdict. `about` tells it from another in the same report."""

    sound: bool
    text: str
    about: str = ""


def write_report(
    path: FilePath,
    result: Any,
    *,
    title: str | None = None,
    where: Any = None,
    neighbors: Any = None,
    outcomes: Any = None,
    overwrite: bool = True,
    run: OverK | None = None,
    notes: Sequence[str] = (),
    reword: Callable[[str], str] = str,
) -> Path:
    """Write the page.

    `run` is the birth-death run that chose the result's k, `notes` are warnings from the making of
    either, and `reword` is applied to all advice.
    """
    with replacing(path, overwrite=overwrite) as draft:
        fit, notes = result, list(notes)
        if isinstance(result, OverK):
            # With no cluster likeliest, all units are deviant and there is nothing to select.
            run, fit = result, result.select() if result.k else None
        sections, verdicts = [], []
        if run is not None:
            sections += [_number_of_clusters(run)]
            verdicts += [_verdict(run, "Number of clusters.")]
            notes += run.cautions
        if fit is not None:
            sections += _sections(fit, where, neighbors)
            verdicts += [_verdict(fit, f"Fit with k = {fit.k}." * (run is not None))]
            notes += _notes(fit)
        said = [verdict.text for verdict in verdicts]
        page = _template("report.html").render(
            title=title or "Cluster analysis",
            headline=tables.headline(fit) if fit is result else tables.run_headline(result),
            verdicts=[verdict._replace(text=reword(verdict.text)) for verdict in verdicts],
            cautions=[reword(note) for note in dict.fromkeys(notes) if note not in said],
            sections=sections,
        )
        draft.write_text(page, encoding="utf-8", errors="replace")
    return Path(path).expanduser()


def summary(result: Any) -> str:
    """A few lines of HTML without plots, for a notebook cell."""
    if isinstance(result, OverK):
        headline, table = tables.run_headline(result), tables.counts(result)
    else:
        headline = tables.headline(result)
        table = tables.clusters(result, intervals=isinstance(result, Sampled), letters=40)
    return _template("summary.html").render(
        headline=f"{type(result).__name__}: {headline}",
        verdicts=[_verdict(result)],
        cautions=_notes(result),
        table=table,
    )


@cache
def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(name)


def _verdict(result: Any, about: str = "") -> Notice:
    return Notice(result.converged, result.verdict, about)


def _notes(result: Any) -> list[str]:
    return [*result.cautions, *(result._remarks if isinstance(result, Sampled) else ())]


def _number_of_clusters(run: OverK) -> Section:
    plots = BirthDeathPlots(run, Figure)
    rates = {f"iterations that changed {name}": f"{r:.1%}" for name, r in run.change_rates.items()}
    settings = {"chains": run._scalars.sizes["chain"]} | run.settings | rates
    return Section(
        "Number of clusters",
        [
            picture("Posterior of the number of clusters", plots.k_posterior),
            tables.counts(run),
            tables.psrf(run.psrf()),
            picture("Traces of the birth-death run", plots.trace),
            picture("Autocorrelation of the number of clusters", plots.autocorrelation),
            ReportTable.of_pairs(
                "The run. Its prior on the number of components is Poisson.", settings
            ),
        ],
    )


def _sections(fit: Any, where: Any, neighbors: Any) -> Iterator[Section]:
    sampled = isinstance(fit, Sampled)
    plots: Any = (PosteriorPlots if sampled else EMPlots)(fit, Figure)
    if sampled and len(solutions := fit.solutions) > 1:
        yield Section("Solutions", [tables.solutions(solutions)])
    yield Section("Clusters", list(_clusters(fit, plots, where, neighbors)))
    if any(cluster_set.k > 1 for cluster_set in fit.layout.cluster_sets):
        shown = picture("Separation by variable and occasion", plots.separation)
        yield Section("What tells the clusters apart", [shown, tables.separation(fit)])
    yield Section(
        "Units",
        [
            picture("Membership of each unit", plots.membership),
            picture("The units on two principal components", plots.pca),
            picture("Probability that two units share a cluster", plots.co_clustering),
            tables.deviants(fit),
            measured.outliers(fit),
        ],
    )
    spread = [picture("Heat maps of the clusters' covariances", plots.covariances)]
    histograms = [picture("Posterior histograms", plots.posterior)] if sampled else []
    shapes = [measured.tails(fit, sampled), measured.powers(fit, sampled), measured.levels(fit)]
    yield Section("Parameters", [*shapes, *spread, *histograms])
    yield _convergence(fit, plots) if sampled else _selection(fit, plots)
    prior = tables.priors(fit.layout.prior) if sampled else None
    yield Section(
        "Model", [tables.model(fit), measured.variables(fit), measured.checks(fit), prior]
    )
    chains = {"chains": fit._draws.n_chains} if sampled else {}
    yield Section("Run", [ReportTable.of_pairs("", chains | fit.settings), tables.versions()])


def _clusters(
    fit: Result, plots: Plots, where: Any, neighbors: Any
) -> Iterator[ReportTable | Picture]:
    # The map comes first, so that a wrong `where` is refused before the other plots are drawn.
    maps = []
    if where is not None or neighbors is not None or find_geography(fit.labels, None, None):
        maps.append(picture("The clusters on a map", plots.map, where, neighbors=neighbors))
    yield tables.clusters(fit, intervals=isinstance(fit, Sampled))
    yield picture("Mean profiles of the clusters", plots.means)
    yield from maps
    if fit.layout.wave_dim is not None:
        yield picture("Flows between the clusters", plots.transitions)
        yield tables.transitions(fit)


def _convergence(fit: Sampled, plots: PosteriorPlots) -> Section:
    table = fit.psrf()
    worst = tables.worst_first(table).index[:WORST_TRACES]
    return Section(
        "Convergence",
        [
            tables.psrf(table),
            picture("Traces of the parameters with the worst PSRF", plots.trace, worst),
            picture("Traces before and after relabelling", plots.trace),
        ],
    )


def _selection(fit: Estimated, plots: EMPlots) -> Section:
    curves = picture("The criterion of each candidate", plots.bic) if len(fit.table) > 1 else None
    return Section("Choice of model", [curves, tables.candidates(fit.table)])
