"""Errors and warnings as a person at a terminal should see them: plain, and in terms of flags."""

import re
import shlex
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from ..data.errors import DataError

_SAME_NAMES = (
    "unit occasion variables missing keep wide decimal dayfirst encoding separator header footer "
    "sheet variable value order covariance deviant labels neighbors draws tune chains thin cores "
    "checkpoint criterion mean starts max_iter regularization family transform observed_as "
    "covariates transition_covariates outcome bootstrap"
)
_FLAGS = {name: "--" + name.replace("_", "-") for name in _SAME_NAMES.split()} | {"k": "-k"}
_PHRASES = {
    "dayfirst=True": "--dayfirst",
    "dayfirst=False": "--no-dayfirst",
    "header=False": "--header no",
    "wide=False": "--wide no",
    "pass overwrite=True": "pass --overwrite",
    "Raise k_max": "Raise the top of -k",
    "or sample a model from km.models": "or --method gibbs",
    "in covariates": "in --covariates",
    "in transition_covariates": "in --transition-covariates",
    "in outcome": "in --outcome",
    "longitudinal=True": "--longitudinal",
    "random_seed": "--seed",
    "marginalize=True": "--method nuts",
    "Sample a model from km.models, or use km.birth_death.": "Use --method gibbs.",
    "km.Ordinal(levels)": "--observed-as ordinal:LOW:HIGH",
    "with km.Censored": "with --observed-as censored:LOWER:UPPER",
    "shared_clusters": "--shared-clusters",
    "shared_transitions": "--shared-transitions",
    "fit.solutions lists": "The report lists",
    "fit.solution(0) gives": "in Python, fit.solution(0) gives",
    "Leave out one variable of each set.": "Leave out one of each set with --variables.",
    "Use gaussian_mixture.": "Leave out --longitudinal.",
}
_QUOTED = r"""(?<!\w)'[^']*'(?!\w)|(?<!\w)"[^"]*"(?!\w)"""
# Quoted text comes first and stays as it is: it is the user's own.
_PYTHON = re.compile(
    rf"{_QUOTED}|(?<!\w)(?P<phrase>{'|'.join(map(re.escape, _PHRASES))})"
    rf"|(?<!\w)(?<!\w\()(?P<name>{'|'.join(_FLAGS)}|k_max)="
    rf"(?:\[(?P<items>(?:{_QUOTED}|[\w.,+ -])*)\]|(?P<value>(?=[\w'\"\[-])))?"
)


_CENSORED = r"km\.Censored\((?:lower=([^,)]+))?(?:, )?(?:upper=([^,)]+))?\)"
_ENTRY = rf"({_QUOTED}|\d+): (\"ordinal\"|{_CENSORED})"
_ADVICE = re.compile(rf"Use observed_as=(\{{(?:{_ENTRY}(?:, )?)+\}}|{_CENSORED})")


def _observed_as(match: re.Match[str]) -> str:
    """The advice of the check for ties, as it is typed."""

    def word(python: str) -> str:
        limits = re.fullmatch(_CENSORED, python)
        return f"censored:{limits[1] or ''}:{limits[2] or ''}".rstrip(":") if limits else "ordinal"

    entries = [
        "=".join([name.strip("'\"").replace(",", "\\,"), word(given)])
        for name, given, *_ in re.findall(_ENTRY, match[1])
    ]
    return f"Use --observed-as {shlex.quote(','.join(entries) or word(match[1]))}"


def in_flags(message: str) -> str:
    """A message of the library, with flags where it names Python's keywords."""

    def flag(match: re.Match[str]) -> str:
        if match["phrase"]:
            return _PHRASES[match["phrase"]]
        if match["name"] == "k_max":
            return "-k 1-" if match["value"] is not None else "the top of -k"
        if match["items"]:
            items = re.findall(rf"{_QUOTED}|[\w.+-]+", match["items"])
            names = (item[1:-1].replace(",", "\\,") if item[0] in "'\"" else item for item in items)
            return f"{_FLAGS[match['name']]} {shlex.quote(','.join(names))}"
        if match["name"]:
            return _FLAGS[match["name"]] + " " * (match["value"] is not None)
        return match[0]

    return _PYTHON.sub(flag, _ADVICE.sub(_observed_as, message))


def printable(text: Any) -> str:
    """Text without the control characters that a file may hold and a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in str(text))


@contextmanager
def plain_messages() -> Iterator[list[str]]:
    """Print each warning once, as a line, and turn errors into click's. Yields the warnings."""
    seen: list[str] = []

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.append(str(message))
            click.echo(f"Warning: {printable(in_flags(str(message)))}", err=True)

    with warnings.catch_warnings():
        # What libraries plan to change is no concern of someone who writes no code.
        warnings.simplefilter("ignore", FutureWarning)
        warnings.simplefilter("ignore", DeprecationWarning)
        warnings.showwarning = show
        try:
            yield seen
        except DataError as error:
            raise click.ClickException(printable(in_flags(str(error)))) from None
        except MemoryError:
            raise click.ClickException(
                "The machine ran out of memory. Use fewer units, variables, --draws or --chains."
            ) from None
        except BrokenPipeError:
            raise  # click ends quietly, as `kronmix predict ... | head` needs
        except OSError as error:
            raise click.ClickException(f"{error}. Check the path and the free space.") from None
