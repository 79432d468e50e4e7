"""What `kronmix inspect` prints: how a file was understood, and what might mislead a fit."""

import shlex
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ..data.naming.occasions import ALPHABETICAL, BY_ROWS, GUESSED
from ..data.scales import cell_range
from ..data.suspects import Code, constant_cells, fixed_cells, suspected_codes
from ..data.tidy.arguments import Account
from .messages import printable
from .reading import Reading

# With fewer values, the shape of a variable's distribution is mostly chance.
LEAST_VALUES = 30
RATING_LEVELS = 11
FLOOR_SHARE = 0.1
SKEWED = 1.5
FEW_STAY = 0.1
_FOUND_UNASKED = (
    "Without -k, `kronmix fit` looks for skew, ratings and limits by itself, so it needs no flags "
    "for those."
)


def inspect_file(path: Path, reading: Reading) -> str:
    raw, account = reading.understand(path)
    codes = suspected_codes(raw)
    checks = list(_code_advice(codes, reading))
    # A negative code has no logarithm, and the advice on it is what the user needs to see.
    if (reading.log or reading.log_only) and any(float(code.value) < 0 for code in codes):
        data, checks = raw, [*checks, "The figures below are without the logarithms."]
    else:
        data = reading.transform(raw)
    checks += [*_cell_advice(data), *_dropout_advice(data)]
    if shapes := list(_shape_advice(data, {code.variable for code in codes}, reading)):
        checks += [*shapes, _FOUND_UNASKED]
    parts = [
        "\n".join([*_outline(data, account), *_left_out(account)]),
        "\n".join(["to check:", *(f"- {check}" for check in checks)]) if checks else "",
        _figures(data),
    ]
    return printable("\n\n".join(filter(None, parts)))


def _flag(name: str, values: Iterable[str]) -> str:
    return f"--{name} " + shlex.quote(",".join(value.replace(",", "\\,") for value in values))


def _few(names: Iterable[str]) -> str:
    names = list(names)
    return ", ".join(names if len(names) <= 24 else [*names[:12], "...", *names[-3:]])


def _outline(data: xr.DataArray, account: Account) -> Iterator[str]:
    yield f"shape: {' x '.join(f'{size} {dim}' for dim, size in data.sizes.items())}"
    for dim in map(str, data.dims):
        yield f"{dim}: {_few(data.get_index(dim).astype(str))}"
        if basis := account.orders.get(dim):
            doubtful = basis in (ALPHABETICAL, GUESSED, BY_ROWS)
            yield f"  order: {basis}" + ". To change it, list them all with --order" * doubtful
    yield f"read as: {account.layout}"
    if others := [str(name) for name in data.coords if name not in data.dims]:
        yield f"carried along: {', '.join(others)}"
    gaps = np.isnan(data.values)
    incomplete = gaps.reshape(len(data), -1).any(axis=1).sum()
    yield f"missing: {gaps.mean():.1%} of the cells, in {incomplete} unit(s)"


def _left_out(account: Account) -> Iterator[str]:
    if account.left_out:
        yield "left out (use a column with --variables, or carry it along with --keep):"
    for reason in dict.fromkeys(account.left_out.values()):
        names = (name for name, own in account.left_out.items() if own == reason)
        yield f"  {_few(names)}: {reason}"


def _figures(data: xr.DataArray) -> str:
    cells = pd.DataFrame(data.values.reshape(-1, data.shape[-1]))
    figures = {"mean": cells.mean(), "sd": cells.std(), "min": cells.min(), "max": cells.max()}
    table = pd.DataFrame(figures).map("{:.6g}".format)
    table.insert(0, "missing", cells.isna().mean().map("{:.1%}".format))
    table = table.set_axis(data.get_index(data.dims[-1]).astype(str))
    return table.rename_axis(index=None, columns=data.dims[-1]).to_string()


def _code_advice(codes: list[Code], reading: Reading) -> Iterator[str]:
    if not codes:
        return
    declared = reading.missing or []
    # Codes for all variables and codes for one cannot be mixed. Only -999 is safe for all.
    for_all = not any("=" in code for code in declared) and (
        bool(declared) or all(float(code.value) <= -99 for code in codes)
    )
    new = [code.value if for_all else f"{code.variable}={code.value}" for code in codes]
    values, names = (dict.fromkeys(part) for part in zip(*codes, strict=True))
    yield (
        f"Suspected missing codes: {_few(values)} in {_few(names)}. If they mark gaps, give "
        f"{_flag('missing', dict.fromkeys([*declared, *new]))}"
    )


def _cell_advice(data: xr.DataArray) -> Iterator[str]:
    if cells := fixed_cells(data, constant_cells(*cell_range(data.values))):
        yield (
            f"Constant over the units: {'; '.join(cells[:6])}{' and more' * (len(cells) > 6)}. One "
            "cluster may then take all units. Leave a variable out with --variables, or remove "
            "the occasion from the file."
        )


def _dropout_advice(data: xr.DataArray) -> Iterator[str]:
    if data.ndim < 3:
        return
    counts = data.notnull().any(data.dims[2:]).sum("unit").values
    last = np.flatnonzero(counts >= FEW_STAY * counts.max())[-1]
    if last + 1 < len(counts):
        occasions = data.get_index(data.dims[1]).astype(str)
        yield (
            f"Few units reach the last occasions: at most {counts[last + 1 :].max():,} after "
            f"{occasions[last]}. The clusters' values there are little more than a guess, and the "
            f"fit is slower. Leave them out with --until {shlex.quote(occasions[last])}"
        )


def _shape_advice(data: xr.DataArray, coded: set[str], reading: Reading) -> Iterator[str]:
    """Advice on the variables that a normal distribution fits badly. Codes would distort it."""
    found: dict[str, list[str]] = {
        "rating": [],
        "floor": [],
        "ceiling": [],
        "right": [],
        "other": [],
    }
    ranges = {}
    for at, name in enumerate(data.get_index(data.dims[-1]).astype(str)):
        cells = data.values[..., at].reshape(len(data), -1)
        cells = cells[:, np.fmax.reduce(cells) > np.fmin.reduce(cells)]
        if name not in coded and np.count_nonzero(~np.isnan(cells)) >= LEAST_VALUES:
            ranges[name] = np.nanmin(data.values[..., at]), np.nanmax(data.values[..., at])
            for trait in _traits(cells):
                found[trait].append(name)
    if found["rating"]:
        yield (
            f"Ratings or counts with few levels: {_few(found['rating'])}. Clusters may form around "
            "tied answers. Fit them as ratings with "
            + _flag("observed-as", [f"{name}=ordinal" for name in found["rating"]])
        )
    for end, word in (("floor", "lowest"), ("ceiling", "highest")):
        if found[end]:
            entries = [f"{name}={_censored(name, found, ranges[name])}" for name in found[end]]
            yield (
                f"A {end} in {_few(found[end])}: at least {FLOOR_SHARE:.0%} of the values equal "
                f"the {word}, and may form a cluster of their own. If that is a limit of the "
                f"measurement, say so with {_flag('observed-as', entries)}"
            )
    # One offset serves all logarithms, so it is offered only where none has been taken.
    logged = reading.log or bool(reading.log_only)
    if found["right"] and not logged:
        offset = " --log-offset 1" * any(ranges[name][0] == 0 for name in found["right"])
        yield (
            f"Skewed to the right: {_few(found['right'])}. A long tail is fitted by extra "
            f"clusters. Take logarithms with {_flag('log-only', found['right'])}{offset}"
        )
    if skewed := found["other"] + found["right"] * logged:
        yield (
            f"Skewed: {_few(skewed)}. A long tail is fitted by extra clusters. Learn a power "
            "for each variable with --transform power, or allow far units with --family t."
        )


def _censored(name: str, found: dict[str, list[str]], ends: tuple[float, float]) -> str:
    """A variable's entry in `--observed-as`, with the ends at which its values pile up."""
    piled = (name in found["floor"], name in found["ceiling"])
    limits = [f"{end:.10g}" if is_piled else "" for end, is_piled in zip(ends, piled, strict=True)]
    return ":".join(["censored", *limits]).rstrip(":")


def _traits(cells: np.ndarray) -> Iterator[str]:
    """The ways in which one variable's `cells` (unit, cell) are far from normal."""
    values, counts = np.unique(cells[~np.isnan(cells)], return_counts=True)
    if len(values) <= RATING_LEVELS and (values % 1 == 0).all():
        yield "rating"
        return
    for end, count in (("floor", counts[0]), ("ceiling", counts[-1])):
        if count >= max(5, FLOOR_SHARE * counts.sum()):
            yield end
    deviations = (cells - np.nanmean(cells, axis=0)) / np.ptp(values)
    skew = np.nanmean(deviations**3) / np.nanmean(deviations**2) ** 1.5
    if abs(skew) > SKEWED:
        yield "right" if skew > 0 and values[0] >= 0 else "other"
