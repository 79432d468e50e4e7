"""A posterior's solutions for the reader: their table, notes on them, and each one's trace."""

import numpy as np
import pandas as pd
import xarray as xr

from ...data.errors import DataError
from ..checks.solutions import NEGLIGIBLE, Peaks
from ..checks.strays import disputed_units
from ..relabel.matching import by_size, labellings
from ..trace.birth_death_draws import balanced
from ..trace.draws import SEARCH, SUMMARIES, Draws

# Averages are a blend worth a warning if the first solution leaves this share to the others.
BLENDING_SHARE = 0.05
# The searches' estimates of a solution's log mass are trusted to within so many nats.
ESTIMATE_ERROR = 10.0


def reached(draws: Draws, peaks: Peaks, solution: int) -> int | None:
    """How many searches reached a solution, if the run made any."""
    if SEARCH not in draws.groups:
        return None
    # One search may have found several variants of it, so their counts cannot be added.
    return int(draws.groups[SEARCH]["reached"].values[peaks.of_searches == solution].max(initial=0))


def solutions_table(draws: Draws, peaks: Peaks, ids: pd.Index) -> pd.DataFrame:
    """The table of `Clustering.solutions`."""
    first, ties, count = peaks.frequencies[0], labellings(draws), len(peaks.frequencies)
    columns = {
        "probability": peaks.shares,
        "sizes": [
            _sizes(draws, t) for t in (peaks.frequencies if count > 1 else [draws.membership])
        ],
        "searches": pd.array([reached(draws, peaks, at) for at in range(count)], dtype="Int64"),
        "differing_units": [
            tuple(ids[draws.anchors[disputed_units(first, table, ties)]].tolist())
            for table in peaks.frequencies
        ],
    }
    return pd.DataFrame(columns, pd.RangeIndex(count, name="solution"))


def _sizes(draws: Draws, table: np.ndarray) -> tuple:
    """As `Clustering.sizes`; a tuple for each wave where labels move."""
    by_wave = {}
    for labelling in labellings(draws):
        order = by_size(table, labelling)
        for wave in labelling.waves:
            counts = np.bincount(table[:, wave].argmax(axis=1), minlength=len(order))[order]
            by_wave[wave] = tuple(
                round(count * draws.n_units / len(table)) for count in counts.tolist()
            )
    return by_wave[0] if draws.layout.wave_dim is None else tuple(by_wave.values())


def solution_notes(draws: Draws, peaks: Peaks, converged: bool) -> tuple[list[str], list[str]]:
    """Cautions, which are worth a warning, and mere remarks."""
    cautions: list[str] = []
    remarks: list[str] = []
    shares, left_out = peaks.shares, peaks.of_searches < 0
    if len(shares) > 1 and converged:
        (cautions if 1 - shares[0] >= BLENDING_SHARE else remarks).append(
            f"{len(shares)} different partitions share the posterior, with probabilities "
            f"{', '.join(f'{share:.2f}' for share in shares)}, so labels and averages blend them. "
            "fit.solutions lists them, and fit.solution(0) gives the first alone."
        )
    elif len(shares) > 1:
        remarks.append(
            f"The draws fall into {len(shares)} different partitions, which labels and averages "
            "blend. fit.solutions lists them, but its probabilities need chains that converge."
        )
    if left_out.any():
        masses, count = draws.groups[SEARCH]["log_mass"].values, int(left_out.sum())
        lead = masses[left_out].max() - masses[~left_out].max(initial=-np.inf)
        if ESTIMATE_ERROR < lead < np.inf:
            cautions.append(
                f"A search found a partition that seems {lead:,.0f} nats likelier than any that "
                "the chains stayed in. Run again with another seed, and compare the two fits."
            )
        else:
            others = (
                "1 other solution, which is"
                if count == 1
                else f"{count} other solutions, which are"
            )
            remarks.append(
                f"The searches found {others} left out as negligible: under {NEGLIGIBLE:.0%} of "
                f"the draws{' each' * (count > 1)}."
            )
    return cautions, remarks


def given_solution(draws: Draws, chosen: np.ndarray) -> dict[str, xr.Dataset]:
    """The trace of the draws (chain, draw) so marked, with equally many from each chain kept."""
    chains, rows = balanced(chosen)
    groups = {name: draws.groups[name] for name in ("observed_data", "constant_data")}
    at = {
        "chain": xr.Variable("chain", chains),
        "draw": xr.Variable(("chain", "draw"), rows),
    }
    for name, group in draws.groups.items():
        if (group.sizes.get("chain"), group.sizes.get("draw")) == chosen.shape:
            taken = group.drop_vars("draw", errors="ignore").isel(at)
            groups[name] = taken.assign_coords(draw=np.arange(rows.shape[1]))
    groups["posterior"].attrs = draws.posterior.attrs | {"draws": rows.shape[1]}
    if SUMMARIES in draws.groups and chosen[chains].all():
        groups[SUMMARIES] = draws.groups[SUMMARIES].isel(chain=chains)
    elif draws.parameters.local_dim == "anchor":
        raise DataError(
            "This run kept most units' weights only as averages over all its solutions, so one "
            "cannot be taken apart. Run it with fewer draws and a larger thin."
        )
    return groups
