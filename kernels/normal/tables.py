"""Tables of log densities, with the scratch memory that filling them needs."""

from collections.abc import Sequence

import numpy as np

from ..runtime.compiled import bind
from ..runtime.lanes import LANES, aligned
from ..runtime.random import Stream
from ..runtime.threads import chunks, run_all
from ..runtime.units import Units
from .density import Normals, factorise, log_density
from .gaps import fill_gaps, gap_workspace, integrate_out


class Densities:
    """Log densities of the observed cells of `units` under `normals`, which may change in place.

    Parameters
    ----------
    table : where to write, (k, padded units) and C-contiguous. By default, a new array.
    """

    def __init__(
        self, units: Units, normals: Normals, table: np.ndarray | None = None, threads: int = 1
    ) -> None:
        k, n_cells = normals.means.shape
        self.units, self.normals, self.threads = units, normals, threads
        self.table = aligned(k, len(units.seen)) if table is None else table
        self.gap_slopes = np.zeros((k, len(units.gaps.cells)))
        self.gap_work = gap_workspace(units.gaps)
        self.root_weights = np.zeros(0)  # normal units all count alike
        shared = (normals, self.table, self.gap_slopes)
        self._calls = [
            bind(log_density, units.blocks, units.gaps, *span, *shared, aligned(n_cells + k, LANES))
            for span in chunks(len(units.blocks), n_cells)
        ]
        self._integrate = None
        if len(units.gaps.members) or len(units.gaps.unseen):
            self._integrate = bind(integrate_out, units.gaps, *shared, self.gap_work)

    def compute(self) -> np.ndarray:
        """Fill the table for the current parameters, and return it."""
        run_all(self._calls, self.threads)
        if self._integrate is not None:
            self._integrate()
        return self.table

    def fill(
        self, filled: np.ndarray, labels: np.ndarray, stream: Stream | None = None, offset: int = 0
    ) -> None:
        """After `compute`, write the gaps of the units labelled `offset + c` under cluster c.

        `filled` is a copy of the blocks. The gaps get draws, or their means without a stream.
        Units with no observed cell are left alone.
        """
        if len(self.units.gaps.members):
            handle = np.zeros(0, np.uintp) if stream is None else stream.handle
            source = (self.units.gaps, self.normals, labels, offset, self.gap_slopes)
            fill_gaps(handle, stream is not None, *source, self.root_weights, filled, self.gap_work)

    def expected_weights(self) -> np.ndarray:
        """After `compute`, by how much each unit multiplies each cluster's precision on average."""
        return np.ones_like(self.table)


def set_parameters(normals: Normals, means: np.ndarray, precisions: Sequence[np.ndarray]) -> None:
    """Copy in means (k, *modes) and, per mode, precisions (k, size, size) or (size, size)."""
    normals.means[:] = means.reshape(normals.means.shape)
    for mode, precision in enumerate(precisions):
        size = precision.shape[-1]
        normals.precisions[mode, :, :size, :size] = precision
    if not factorise(normals):
        raise np.linalg.LinAlgError("A precision matrix is not positive definite.")


def uniform_log_density(values: np.ndarray, bounds: Sequence[Sequence[float]]) -> np.ndarray:
    """One over the volume of each unit's observed cells, for `bounds` (lower, upper) by cell.

    It is the same outside the bounds, so that a new unit far out counts as deviant.
    """
    log_widths = np.log(np.subtract(bounds[1], bounds[0]))
    missing = np.isnan(values.reshape(len(values), -1))
    result = np.full(len(values), -log_widths.sum())
    incomplete = missing.any(axis=1)
    result[incomplete] = -(~missing[incomplete] @ log_widths)
    return result
