"""The `kronmix` command. Each subcommand imports what it needs, so that `--help` is quick."""

import shlex
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from .. import __version__
from ..data.errors import DataError, warn
from . import options
from .ahead import compile_ahead
from .messages import in_flags, plain_messages, printable

_RESULTS, _DEMO = "kronmix-results", "kronmix-demo"
_DEMO_RUN: dict[str, Any] = {"draws": 900, "tune": 100}


class _Command(click.Command):
    """Speaks plainly, and keeps what the report records: the arguments and the warnings."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["history"] = shlex.join(["kronmix", str(self.name), *args])
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with plain_messages() as ctx.meta["warnings"]:
            return super().invoke(ctx)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="kronmix")
def main() -> None:
    """Cluster units that are vectors, matrices or higher arrays.

    Start with `kronmix demo`, or see how your own file is read with `kronmix inspect FILE`.
    """


main.add_command(compile_ahead)


@main.command(cls=_Command)
@click.argument("file", type=options.FILE)
@options.reading
def inspect(file: Path, **flags: Any) -> None:
    """Show how FILE is read: its occasions, variables and unused columns, and what to check."""
    from .inspection import inspect_file
    from .reading import Reading

    click.echo(inspect_file(file, Reading(**flags)))


@main.command(cls=_Command)
@click.argument("file", type=options.FILE)
@options.model
@options.reading
@options.running
@options.out_folder(_RESULTS)
@options.overwrite
def fit(
    file: Path, outcome: list[str] | None, out: Path | None, overwrite: bool, **flags: Any
) -> None:
    """Cluster FILE, and write labels.csv, fit.nc and report.html.

    Without -k, the number of clusters, the family, transforms, means and covariances are chosen
    from the data; a flag such as --family t fixes that part. With -k the model is the one that your
    flags state, unless you add --choose.

    With a range of k, EM keeps the best candidate by --criterion. Gibbs sampling first runs the
    birth-death sampler, saved as birth-death.nc, and then fits the likeliest k of the range.
    """
    from .fitting import Plan
    from .kept import record_outcomes
    from .output import results_folder
    from .reading import Reading

    reading = Reading.take(flags)
    plan = Plan(**flags, progressbar=sys.stderr.isatty())
    folder = results_folder(out, _RESULTS, overwrite, [file, plan.neighbors])
    data = reading.read(file, {**plan.kept, "outcome": outcome or []})
    record_outcomes(data, outcome or [])
    data.attrs["history"] = printable(click.get_current_context().meta["history"])
    _publish(folder, *plan.run(data), f"Clusters in {file.name}", plan.neighbors)


@main.command(cls=_Command)
@click.argument("saved", metavar="FIT", type=options.FILE)
@click.argument("file", type=options.FILE)
@options.reading
@options.out_file("The CSV file to write. Default: print it.")
@options.overwrite
def predict(saved: Path, file: Path, out: Path | None, overwrite: bool, **flags: Any) -> None:
    """Assign the units in FILE to the clusters of a saved FIT.

    FILE is read with the fit's own columns, missing codes and logarithms, and must hold its
    covariates. Flags for the way one file was saved, such as --encoding and --footer, must be given
    again.
    """
    from ..postprocess.files.spreadsheets import labels_csv
    from ..postprocess.results.loading import load
    from .kept import columns
    from .output import checked_file, write_text
    from .reading import Reading

    out = out and checked_file(out, overwrite, [saved, file])
    result = load(saved)
    if isinstance(result.data, list):
        raise DataError("The fit's waves differ in their variables. Use its predict in Python.")
    roles = [
        role for role in ("covariates", "transition_covariates") if getattr(result.layout, role)
    ]
    kept = {role: [name for name, *_ in getattr(result.layout, role)] for role in roles}
    new = Reading(**flags).read_like(file, result.data, kept)
    covariates = {role: columns(new, names) for role, names in kept.items()}
    table = labels_csv(result.predict_proba(new, **covariates))
    if out is None:
        click.echo(table.encode(), nl=False)
    else:
        write_text(out, table)
        click.echo(f"Wrote {out}")


@main.command(cls=_Command)
@click.argument("saved", metavar="FIT", type=options.FILE)
@click.option("--title", help="The report's heading.")
@click.option("--shapes", type=options.FILE, help="A .shp, .geojson or .gpkg file for the map.")
@click.option("--neighbors", type=options.FILE, help="A neighbour graph for the map.")
@options.outcome
@options.out_file("The HTML file to write. Default: FIT's name, ending in .html.")
@options.overwrite
def report(
    saved: Path, shapes: Path | None, out: Path | None, overwrite: bool, **flags: Any
) -> None:
    """Write the HTML report of a saved FIT.

    --outcome names columns that the fit kept. By default they are those of its own --outcome.
    """
    from ..postprocess.report.page import write_report
    from ..postprocess.results.loading import load
    from .kept import outcomes_of
    from .output import checked_file

    inputs = [saved, shapes, flags["neighbors"]]
    out = checked_file(out or saved.with_suffix(".html"), overwrite, inputs)
    result = load(saved)
    flags["outcomes"] = outcomes_of(result, flags.pop("outcome"))
    out.parent.mkdir(parents=True, exist_ok=True)
    click.echo(f"Wrote {write_report(out, result, where=shapes, reword=in_flags, **flags)}")


@main.command(cls=_Command)
@options.sampling
@click.option("--seed", type=click.IntRange(min=0), default=1, metavar="N", help="Default: 1.")
@click.option("--choose", is_flag=True, help="Choose the model from the data, as fit does.")
@options.out_folder(_DEMO)
@options.overwrite
def demo(out: Path | None, choose: bool, overwrite: bool, **flags: Any) -> None:
    """Cluster the US states by their crime rates in the 1990s.

    The states' borders let neighbours inform each other. Without --choose, this is Viroli's
    spatio-temporal analysis, on the logarithms of three rates: birth-death sampling for the number
    of clusters, then the spatial AR(1) model at the likeliest number.
    """
    from ..data.datasets import us_crime, us_neighbors
    from .fitting import Plan
    from .output import results_folder
    from .reading import Reading

    folder, neighbors = results_folder(out, _DEMO, overwrite), us_neighbors()
    settings = {name: value for name, value in flags.items() if value is not None}
    settings |= {"neighbors": neighbors, "progressbar": sys.stderr.isatty()}
    if choose:
        plan, values = Plan(None, **settings), "the rates"
    else:
        plan = Plan(options.AUTO, covariance=("AR1,VVV",), **_DEMO_RUN | settings)
        values = "logarithms of the rates"
    data = Reading(occasion=["year"], log=not choose).transform(us_crime())
    data.attrs["history"] = f"kronmix demo: {values} in kronmix.datasets.us_crime()"
    _publish(folder, *plan.run(data), "Crime in the US states, 1990 to 1999", neighbors)


def _publish(folder: Path, result: Any, run: Any, title: str, neighbors: Any) -> None:
    """Write a fit's files, the costliest to make again first, and say what was found."""
    from ..postprocess.files.spreadsheets import labels_csv
    from ..postprocess.report.page import write_report
    from ..postprocess.report.portraits import in_brief
    from .kept import outcomes_of
    from .output import BIRTH_DEATH, FIT, LABELS, REPORT, write_text

    folder.mkdir(parents=True, exist_ok=True)
    notes = list(click.get_current_context().meta["warnings"])
    written = [result.save(folder / FIT)]
    if run is not None:
        written.append(run.save(folder / BIRTH_DEATH))
        chances = ", ".join(f"{k}: {p:.2f}" for k, p in run.k_posterior.items() if p >= 0.005)
        click.echo(f"Probability of each number of clusters: {chances}")
    elif (folder / BIRTH_DEATH).exists():
        warn(f"{str(folder / BIRTH_DEATH)!r} is left from an earlier run.")
    written.append(write_text(folder / LABELS, labels_csv(result.membership)))
    if (choice := getattr(result, "choice", None)) is not None:
        # Its call is Python, and must stay so.
        click.echo(printable(f"{replace(choice, reason=in_flags(choice.reason))!r}\n"))
    # The result repeats its warnings, which have been printed.
    lines = [line for line in repr(result).splitlines() if line not in notes]
    click.echo(printable(in_flags("\n".join(lines))))
    click.echo(printable(in_brief(result)))
    parts = {"title": title, "neighbors": neighbors, "run": run, "notes": notes}
    parts["outcomes"] = outcomes_of(result)
    written.append(write_report(folder / REPORT, result, reword=in_flags, **parts))
    click.echo(f"Wrote {', '.join(map(str, written))}")
