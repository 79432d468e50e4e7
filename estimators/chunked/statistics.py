"""What an E-step on some units leaves for the M-step, and how such statistics add up.

In memory, each mode's scatter is taken in turn, under the newest precisions of the other modes.
That would read the data once for every mode. So a chunk gives the scatter of whole units, cells x
cells, from which all of those follow.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...data.chunks.passes import ChunkPiece
from ...kernels.em import moments
from ...kernels.em.tails import gather_evidence, weigh_shares
from ...kernels.measured.tails import df_log_likelihood
from ...kernels.normal.density import standard_normals
from ..candidates import Candidate
from ..engine import Engine, Estimate
from ..problem import Problem


class PassRequest(NamedTuple):
    """What every chunk is sent."""

    model: Problem  # its units are ignored
    candidate: Candidate
    ridge: float
    estimate: Estimate
    probes: np.ndarray  # (values, k) degrees of freedom whose likelihood is wanted
    next_df: np.ndarray | None  # those by which t clusters weigh the units; None for no moments
    starts_deviant: bool = False  # whether a start, if there is one, gives the deviant any unit


class ClusterMoments(NamedTuple):
    """Expected moments, in which t clusters weigh each unit."""

    counts: np.ndarray  # (k,) responsibilities of the units that have an observed cell
    masses: np.ndarray  # (k,) the same, weighted
    means: np.ndarray  # (k, cells)
    scatter: np.ndarray  # (k, cells, cells) about `means`


class Statistics(NamedTuple):
    """What every chunk sends back. All but `moments` are sums over its units."""

    objective: float  # the log likelihood of the latent values, less the ridge's penalty
    log_jacobian: float
    n_seen: int
    shares: np.ndarray  # (components,)
    df_heights: np.ndarray  # like `probes`
    moments: ClusterMoments | None


def statistics_of(request: PassRequest, piece: ChunkPiece) -> Statistics:
    """After an E-step, or under the responsibilities that stand beside the piece."""
    problem = _with_units(request.model, piece.values)
    engine = Engine(problem, request.candidate, request.ridge)
    if piece.beside is None:
        objective = engine.evaluate(request.estimate, request.ridge)
    else:
        objective = np.nan
        engine.reset(piece.beside.T)
        # What `reset` decides from these units alone must be the same in all chunks.
        engine.normals.means[:] = request.estimate.means.reshape(request.candidate.k, -1)
        if request.starts_deviant:
            engine.shares[:] = piece.beside.T
    return Statistics(
        objective,
        float(problem.log_jacobian.sum()),
        problem.n_seen,
        engine.shares.sum(axis=1),
        _df_heights(engine, request.probes),
        None if request.next_df is None else _moments(engine, request.next_df),
    )


def add_up(parts: Sequence[Statistics]) -> Statistics:
    """The statistics of all the parts' units."""
    *sums, own = zip(*parts, strict=True)
    return Statistics._make([*map(sum, sums), None if own[0] is None else _pooled(own)])


def _with_units(model: Problem, values: np.ndarray) -> Problem:
    known = np.full(len(values), -1)
    if model.measurement is None:
        return replace(model, values=values, known=known)
    latent = model.measurement.forward(values, model.powers)
    return replace(model, values=latent, recorded=values, known=known)


def _df_heights(engine: Engine, probes: np.ndarray) -> np.ndarray:
    if not probes.size:
        return probes
    evidence = engine.work.evidence
    gather_evidence(engine.out.tails, engine.out.shares[0], evidence)
    return np.array(
        [[df_log_likelihood(df, evidence, c) for c, df in enumerate(row)] for row in probes]
    )


def _moments(engine: Engine, next_df: np.ndarray) -> ClusterMoments:
    data, normals, out, work = engine.problem.observed, engine.normals, engine.out, engine.work
    (k, n_cells), shares, fills = normals.means.shape, out.shares[0], out.gap_slopes
    moments.expect_gaps(data.gaps, normals, shares, fills, work.gap_root)
    out.tails.df[:] = next_df
    weigh_shares(out.tails, shares, data.seen, out.weighted, work.counts)

    flat = standard_normals(k, (n_cells,))
    flat.means[:] = normals.means
    units = (data.blocks, data.seen, data.gaps, out.weighted, fills)
    moments.update_means(*units, flat.means, work.masses, work.sums)
    absent = work.masses == 0
    flat.means[absent] = normals.means[absent]

    stack = moments.empty_stack(flat)
    moments.add_units(*units, flat, 0, stack)
    # The cells count as one more mode, and there are no others to whiten.
    lower, cell_mode = stack.scatter, len(normals.shape)
    gaps = data.gaps._replace(positions=np.vstack([data.gaps.positions, np.arange(n_cells)]))
    scratch = (work.gap_root, work.gap_covariance)
    moments.add_gap_covariances(
        gaps, shares, normals, normals.precisions[:0], cell_mode, lower, *scratch
    )
    scatter = lower + np.tril(lower, -1).swapaxes(1, 2)
    return ClusterMoments(work.counts, work.masses, flat.means, scatter)


def _pooled(parts: Sequence[ClusterMoments]) -> ClusterMoments:
    masses, origin = np.sum([part.masses for part in parts], axis=0), parts[0].means
    moved = np.sum([part.masses[:, None] * (part.means - origin) for part in parts], axis=0)
    means = origin + moved / np.where(masses > 0, masses, 1.0)[:, None]
    scatter = scatter_about(parts[0], means)
    for part in parts[1:]:
        scatter += scatter_about(part, means)
    return ClusterMoments(np.sum([part.counts for part in parts], axis=0), masses, means, scatter)


def scatter_about(own: ClusterMoments, centres: np.ndarray) -> np.ndarray:
    """(k, cells, cells) about other centres. Nothing is subtracted, so no digits are lost."""
    offsets = own.means - centres
    return own.scatter + (own.masses[:, None] * offsets)[:, :, None] * offsets[:, None, :]
