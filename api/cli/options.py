"""The flags of the commands. Nothing here imports more than click, so `--help` is quick."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

AUTO = range(1, 11)
FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_COUNT = click.IntRange(min=1)


class _Clusters(click.ParamType):
    """A number; a range, to choose from; or a list, with a number for each wave."""

    name = "k"

    def convert(self, value: Any, param: Any, ctx: Any) -> int | range | list[int]:
        text = str(value).replace(" ", "").lower()
        if text == "auto":
            return AUTO
        number = r"[1-9]\d{0,5}"
        if re.fullmatch(rf"{number}(,{number})*", text):
            counts = [int(count) for count in text.split(",")]
            return counts if len(counts) > 1 else counts[0]
        ends = re.fullmatch(rf"({number})-({number})", text)
        if not ends or int(ends[1]) > int(ends[2]):
            self.fail(f"{value!r} is not a number of clusters. Give 3, 2-6 or auto.", param, ctx)
        low, high = int(ends[1]), int(ends[2])
        return range(low, high + 1) if low < high else low


class _Thin(click.ParamType):
    """A number, or `auto`."""

    name = "thin"

    def convert(self, value: Any, param: Any, ctx: Any) -> int | str:
        return "auto" if str(value).lower() == "auto" else _COUNT.convert(value, param, ctx)


def _names(_context: Any, _parameter: Any, values: tuple[str, ...]) -> list[str] | None:
    """Repeated or comma-separated values. A backslash keeps a comma in a name."""
    parts = [part for value in values for part in re.split(r"(?<!\\),", value)]
    return [part.replace("\\,", ",").strip() for part in parts if part.strip()] or None


def _rows(_context: Any, _parameter: Any, value: str | None) -> list[int] | bool | None:
    """Row numbers, or False for none."""
    if value is None:
        return None
    if value.lower() in ("no", "none", "false"):
        return False
    if not re.fullmatch(r"\d+(,\d+)*", value.replace(" ", "")):
        raise click.BadParameter(f"{value!r} is not a row's number. Give 3, 1,2 or no.")
    return [int(number) for number in value.split(",")]


def _list(flag: str, metavar: str, text: str) -> Callable[..., Any]:
    return click.option(flag, metavar=metavar, multiple=True, callback=_names, help=text)


def _together(*options: Callable[..., Any]) -> Callable[..., Any]:
    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


reading = _together(
    click.option("--unit", metavar="COL", help="The column of ids."),
    _list("--occasion", "COL[,COL]", "The column of occasions; several give a mode each."),
    _list("--variables", "A,B", "Columns to cluster on, or the stems of wide columns."),
    _list("--variable", "COL[,COL]", "The column that holds the variables' names."),
    click.option("--value", metavar="COL", help="The column of values beside --variable."),
    _list("--order", "A,B", "All occasions from first to last."),
    click.option("--until", metavar="OCCASION", help="Leave out the occasions after this one."),
    click.option("--log", is_flag=True, help="Take the natural logarithm of all variables."),
    _list("--log-only", "A,B", "Take the logarithm of these variables only."),
    click.option("--log-offset", type=float, metavar="X", help="Add this before the logarithm."),
    _list("--missing", "99,A=-9", "Codes for a gap, in all variables or in one."),
    _list("--keep", "A,B", "Columns to carry along, such as longitude,latitude."),
    click.option("--wide", metavar="TEMPLATE", help="Such as '{variable}_{occasion}', or 'no'."),
    click.option("--decimal", metavar="CHAR", help="The decimal mark: '.' or ','."),
    click.option("--dayfirst/--no-dayfirst", default=None, help="Whether 01/02 is 1 February."),
    click.option("--encoding", metavar="NAME", help="The code page, such as cp1251."),
    click.option("--separator", metavar="CHAR", help="The character between fields, or 'tab'."),
    click.option(
        "--header", metavar="N[,N]", callback=_rows, help="The row(s) of names, from 1, or 'no'."
    ),
    click.option("--footer", type=int, metavar="N", help="Filled rows to skip at the end."),
    click.option("--sheet", metavar="NAME", help="A workbook's sheet, or a data frame in RData."),
)

outcome = _list("--outcome", "COL[,COL]", "Columns to compare the clusters on. Not clustered on.")

model = _together(
    click.option(
        "-k",
        type=_Clusters(),
        help="Clusters: 3; a range to choose from, 2-6; auto (1-10); or one per wave, 2,3,3. "
        "Without -k, the whole model is chosen from the data.",
    ),
    click.option("--choose", is_flag=True, help="With -k, still choose the rest of the model."),
    click.option(
        "--method",
        type=click.Choice(["gibbs", "em", "nuts"], case_sensitive=False),
        default="gibbs",
        show_default=True,
        help="Gibbs sampling, maximum likelihood, or NUTS with the labels summed out.",
    ),
    click.option(
        "--covariance",
        metavar="CODE[,CODE]",
        multiple=True,
        help="VVV, EEE, VVI, EEI, VII or EII; or AR1, CS, TOEP or EXP, each also with _shared. "
        "One for all modes, or one for each. EM compares several: repeat the flag, or give 'all'.",
    ),
    click.option(
        "--mean",
        type=click.Choice(
            ["free", "constant", "linear", "quadratic", "spline"], case_sensitive=False
        ),
        help="How a cluster's mean may change over the occasions.",
    ),
    _list("--covariates", "A,B", "Columns that predict a unit's cluster. Not clustered on."),
    outcome,
    click.option(
        "--deviant",
        type=click.Choice(["uniform", "normal"], case_sensitive=False),
        is_flag=False,
        flag_value="uniform",
        help="A component for units that fit no cluster; alone, it means uniform.",
    ),
    click.option(
        "--family",
        type=click.Choice(["normal", "t"], case_sensitive=False),
        help="The shape of a cluster: normal, or t for heavy tails.",
    ),
    _list("--transform", "power|log|A=log", "For skew, in all variables or in those named."),
    _list(
        "--observed-as",
        "ordinal|A=binary",
        "ordinal, binary or exact; ordinal:1:5 with its ends; censored:0.3, censored::90 or "
        "censored:0.3:90 with its limits. For all variables, or for those named.",
    ),
    click.option(
        "--prior",
        type=click.Choice(["pooled", "classic"], case_sensitive=False),
        help="The samplers' default priors: pooled, or the classic ones of kronmix 0.1.0.",
    ),
    click.option("--labels", metavar="COL", help="A column of known classes, blank if unknown."),
    click.option("--neighbors", type=FILE, help="A map: .gal, pairs of ids, or shapes."),
    click.option(
        "--longitudinal", is_flag=True, help="Units may change cluster between occasions."
    ),
    click.option("--shared-clusters", is_flag=True, help="The same clusters at every occasion."),
    click.option("--shared-transitions", is_flag=True, help="One transition matrix for all steps."),
    _list("--transition-covariates", "A,B", "Columns that predict a move to another cluster."),
)

sampling = _together(
    click.option("--draws", type=_COUNT, metavar="N", help="Draws to keep in each chain."),
    click.option("--tune", type=click.IntRange(min=0), metavar="N", help="Draws to discard first."),
    click.option("--chains", type=_COUNT, metavar="N", help="Number of chains."),
    click.option(
        "--thin",
        type=_Thin(),
        metavar="N|auto",
        help="Sweeps for each draw. Default: auto, which runs on until the chains converge.",
    ),
)

running = _together(
    sampling,
    click.option(
        "--checkpoint",
        type=click.Path(file_okay=False, path_type=Path),
        help="A folder from which the same command resumes a killed run.",
    ),
    click.option(
        "--criterion", type=click.Choice(["bic", "aic", "icl"]), help="EM: how to choose."
    ),
    click.option(
        "--bootstrap",
        type=click.IntRange(min=0),
        metavar="N",
        help="EM: refits to resampled units, which give intervals.",
    ),
    click.option("--starts", type=_COUNT, metavar="N", help="EM: starts for each candidate."),
    click.option("--max-iter", type=_COUNT, metavar="N", help="EM: most iterations of a run."),
    click.option("--regularization", type=float, metavar="X", help="EM: share of variance to add."),
    click.option("--cores", type=_COUNT, metavar="N", help="Most cores to use."),
    click.option("--seed", type=click.IntRange(min=0), metavar="N", help="Makes a run repeatable."),
)

overwrite = click.option("--overwrite", is_flag=True, help="Replace results that exist.")


def out_folder(default: str) -> Callable[..., Any]:
    text = f"The folder for results. Default: the first free of {default}, {default}-2, ..."
    return click.option("--out", type=click.Path(file_okay=False, path_type=Path), help=text)


def out_file(text: str) -> Callable[..., Any]:
    return click.option("--out", type=click.Path(dir_okay=False, path_type=Path), help=text)
