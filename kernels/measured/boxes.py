"""The probability that a unit's interval cells lie where they do, given its exact cells.

It has no closed form. The simulator of Geweke, Hajivassiliou and Keane draws the cells one after
another, each within its interval, and the product of the intervals' probabilities is an unbiased
estimate. Each lane is one such particle. Missing cells are intervals without ends.
"""

import math
from typing import NamedTuple

import numpy as np

from ..normal.density import Normals
from ..normal.gaps import gap_root
from ..normal.tables import Densities
from ..runtime.compiled import kernel
from ..runtime.lanes import LANES, aligned, exp, load, splat, store, total
from ..runtime.random import Stream, gamma, uniform
from ..runtime.units import Gaps, Units, pack
from .tables import TailDensities
from .tails import Tails, no_tails
from .truncated import draw_chances, truncated_normal


class Particles(NamedTuple):
    """What the particles say of the cells that are not exact, under each of k clusters."""

    lower: np.ndarray  # (gaps,)
    upper: np.ndarray
    means: np.ndarray  # (k, gaps)
    picks: np.ndarray  # (k, gaps) one particle, chosen by its weight
    mean_weights: np.ndarray  # (k, padded units) of u, for t clusters
    picked_weights: np.ndarray  # (k, padded units)
    cells: np.ndarray  # (most gaps, LANES) scratch: residuals
    rows: np.ndarray  # (3, LANES) scratch: uniforms, 1 / √u and log weights


def pack_exact(values: np.ndarray, exact: np.ndarray) -> Units:
    """Units whose gaps are all cells that are not `exact`, even where no other cell is left."""
    units = pack(np.where(exact, values, np.nan))
    # With one more cell, `pack` takes no unit for unseen.
    pattern = np.where(exact, 0.0, np.nan).reshape(len(exact), -1)
    gaps = pack(np.pad(pattern, ((0, 0), (0, 1)))).gaps._replace(positions=units.gaps.positions)
    return units._replace(gaps=gaps, seen=np.arange(len(units.seen)) < len(values))


@kernel
def _simulate(
    handle: np.ndarray,
    particles: Particles,
    first: int,
    root: np.ndarray,
    slopes: np.ndarray,
    means: np.ndarray,
    cells: np.ndarray,
) -> None:
    """One particle a lane, for the gaps from `first` on. `root` is that of their precision."""
    width, log_weight = load(particles.rows, (1, 0)), splat(0.0)
    for a in range(len(cells) - 1, -1, -1):
        pull = splat(-slopes[first + a])
        for b in range(a + 1, len(cells)):
            pull += -root[b, a] * load(particles.cells, (b, 0))
        centre, sharpness = pull / root[a, a], root[a, a] / width
        lower = (particles.lower[first + a] - means[cells[a]] - centre) * sharpness
        upper = (particles.upper[first + a] - means[cells[a]] - centre) * sharpness
        draw_chances(handle, particles.rows[0])
        draw, log_mass = truncated_normal(lower, upper, load(particles.rows, (0, 0)))
        store(particles.cells, (a, 0), centre + draw / sharpness)
        log_weight += log_mass
    store(particles.rows, (2, 0), log_weight)


@kernel
def _estimate(
    handle: np.ndarray,
    particles: Particles,
    tails: Tails,
    place: tuple[int, int, int],
    given: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    rounds: int,
) -> float:
    """The log probability for (cluster, unit, its first gap). It fills the unit's summaries."""
    (c, unit, first), (root, slopes, means, cells) = place, given
    sums, rows = particles.means[c, first : first + len(cells)], particles.rows
    top, mass, sum_of_weights = -1e300, 0.0, 0.0
    sums[:] = 0.0
    rows[1, :] = 1.0
    for _ in range(rounds):
        for lane in range(LANES if len(tails.df) else 0):
            weight = gamma(handle, 0.5 * (tails.df[c] + tails.sizes[unit]))
            rows[1, lane] = math.sqrt(0.5 * (tails.df[c] + tails.distances[c, unit]) / weight)
        _simulate(handle, particles, first, root, slopes, means, cells)
        before = top
        for lane in range(LANES):
            top = max(top, rows[2, lane])
        shrink, weights = math.exp(before - top), exp(load(rows, (2, 0)) - top)
        store(rows, (2, 0), weights)
        width = load(rows, (1, 0))
        sum_of_weights = shrink * sum_of_weights + total(weights / (width * width))
        for a in range(len(cells)):
            sums[a] = shrink * sums[a] + total(weights * load(particles.cells, (a, 0)))
        mass = shrink * mass + total(weights)
        # The earlier rounds keep their pick with the share of the mass that they have.
        rest = mass * uniform(handle)
        for lane in range(LANES):
            rest -= rows[2, lane]
            if rest < 0.0:
                particles.picked_weights[c, unit] = rows[1, lane] ** -2
                for a in range(len(cells)):
                    particles.picks[c, first + a] = means[cells[a]] + particles.cells[a, lane]
                break
    for a in range(len(cells)):
        sums[a] = means[cells[a]] + sums[a] / mass
    particles.mean_weights[c, unit] = sum_of_weights / mass
    return top + math.log(mass / (rounds * LANES))


@kernel
def add_box_probabilities(
    handle: np.ndarray,
    gaps: Gaps,
    normals: Normals,
    tails: Tails,
    of_exact_cells: tuple[np.ndarray, np.ndarray, np.ndarray],
    particles: Particles,
    rounds: int,
) -> None:
    """Add the estimates to the log densities of the exact cells: (table, gap slopes, scratch)."""
    table, gap_slopes, root = of_exact_cells
    for c in range(len(normals.means)):
        for pattern in range(len(gaps.patterns) - 1):
            members = gaps.members[gaps.patterns[pattern] : gaps.patterns[pattern + 1]]
            gap_root(gaps, members[0], normals, c, root)
            for unit in members:
                first = gaps.start[unit]
                cells = gaps.cells[first : gaps.start[unit + 1]]
                given = (root, gap_slopes[c], normals.means[c], cells)
                place = (np.int64(c), unit, first)
                table[c, unit] += _estimate(handle, particles, tails, place, given, rounds)


class Boxes:
    """Estimates of the log likelihood of units that have interval cells.

    Parameters
    ----------
    densities : of the units that `pack_exact` made.
    bounds : the lower and the upper ends (unit, *modes); infinite for a missing cell, and equal for
        an exact one.
    rounds : each has `LANES` particles for every unit and cluster.
    """

    def __init__(
        self, densities: Densities, bounds: tuple[np.ndarray, np.ndarray], rounds: int
    ) -> None:
        self.densities, self.rounds, (lower, upper) = densities, rounds, bounds
        by_gap, by_unit = densities.gap_slopes, densities.table
        self.particles = Particles(
            lower[lower < upper],
            upper[lower < upper],
            np.zeros_like(by_gap),
            np.zeros_like(by_gap),
            np.ones_like(by_unit),
            np.ones_like(by_unit),
            aligned(len(densities.gap_work), LANES),
            aligned(3, LANES),
        )
        self._tails = densities.tails if isinstance(densities, TailDensities) else no_tails()

    def compute(self, stream: Stream) -> np.ndarray:
        """Fill the table of `densities` for the current parameters, and return it."""
        own, table = self.densities, self.densities.compute()
        self.particles.mean_weights[:] = own.expected_weights()
        arrays = (own.normals, self._tails, (table, own.gap_slopes, own.gap_work), self.particles)
        add_box_probabilities(stream.handle, own.units.gaps, *arrays, self.rounds)
        return table
