"""One self-contained HTML page for a result, and the short form that notebooks show."""

import re
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from ..base.kinds import Estimated, OverK, Sampled
from ..files.netcdf import FilePath, replacing
from . import choosing, findings, tables
from .appendix import appendix
from .methods import methods
from .parts import Section


class Ruling(NamedTuple):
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
        fit = result
        if isinstance(result, OverK):
            # With no cluster likeliest, all units are deviant and there is nothing to select.
            run, fit = result, result.select() if result.k else None
        judged = [one for one in (run, fit) if one is not None]
        said = [one.verdict for one in judged]
        notes = [*notes, *(note for one in judged for note in one.cautions)]
        notes += [fit._scope] if isinstance(fit, Estimated) and fit._scope else []
        warnings = [note for note in dict.fromkeys(notes) if note not in said]
        main = [] if fit is None else findings.details(fit, where, neighbors, outcomes)
        main.insert(0, findings.overview(fit, run, warnings))
        main.append(Section("Choice of model", list(choosing.choice_of_model(fit, run))))
        if fit is not None:
            main.append(methods(fit, run, outcomes is not None))
        page = _template("report.html").render(
            title=title or "Cluster analysis",
            headline=findings.headline(fit) if fit is result else findings.run_headline(result),
            verdicts=_verdicts(fit, run),
            n_warnings=len(warnings),
            main=_filled(main),
            appendix=_filled(list(appendix(fit, run))),
            reword=reword,
        )
        draft.write_text(page, encoding="utf-8", errors="replace")
    return Path(path).expanduser()


def summary(result: Any) -> str:
    """A few lines of HTML without plots, for a notebook cell."""
    if isinstance(result, OverK):
        headline, table = findings.run_headline(result), choosing.counts(result)
    else:
        headline = findings.headline(result)
        table = tables.clusters(result, intervals=isinstance(result, Sampled), letters=40)
    return _template("summary.html").render(
        headline=f"{type(result).__name__}: {headline}",
        verdict=Ruling(result.converged, result.verdict),
        cautions=[*result.cautions, *(result._remarks if isinstance(result, Sampled) else ())],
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
    environment.filters["slug"] = _slug
    return environment.get_template(name)


def _slug(title: str) -> str:
    """Fit for an anchor, and for the name of a file on any system."""
    return "-".join(re.findall(r"[a-z0-9]+", title.lower().replace("'", "")))[:60]


def _filled(sections: list[Section]) -> list[Section]:
    kept = [Section(title, [one for one in parts if one is not None]) for title, parts in sections]
    return [section for section in kept if section.parts]


def _verdicts(fit: Any, run: OverK | None) -> list[Ruling]:
    """Each failure in full, or else one line. The diagnostics have the whole of each verdict."""
    stages = {"The number of clusters.": run, "The fit.": fit}
    judged = {about: one for about, one in stages.items() if one is not None}
    failures = [
        Ruling(False, one.verdict, about * (len(judged) > 1))
        for about, one in judged.items()
        if not one.converged
    ]
    last: Any = fit or run
    return failures or [
        Ruling(True, "EM has converged." if isinstance(last, Estimated) else last.verdict)
    ]
