"""Choosing the means that are drawn with their hidden values integrated out, and drawing them."""

from collections.abc import Mapping

import numpy as np

from ...kernels.measured import shifts
from ...kernels.measured.latent import Intervals
from ...kernels.runtime.compiled import bind, bind_leading
from .components import Components

# Up to this share of values beyond one limit, a mean moves well enough given the hidden values.
CROWDED = 0.9


class Shifting:
    """The move for one cluster set. `intervals` has each wave's, by the `id` of its units."""

    def __init__(self, own: Components, intervals: Mapping[int, Intervals]) -> None:
        waves = [
            shifts.ShiftedWave(
                intervals=intervals[id(wave.units)],
                blocks=wave.units.blocks,
                filled=wave.filled,
                seen=wave.units.seen,
                labels=wave.labels,
                offset=own.offset,
                root_weights=densities.root_weights,
                span=np.zeros(2, np.int64),
            )
            for wave, densities in zip(own.waves, own.densities, strict=True)
        ]
        prior, normals, positions = own.mean_prior, own.normals, waves[0].intervals.positions
        self.shift = shift = shifts.empty_shift(prior, sum(len(wave.seen) for wave in waves))
        self._counts = np.zeros((3, *normals.means.shape), np.int64)
        self._count = [bind(shifts.count_beyond, wave, *self._counts) for wave in waves]
        # These are called with a cluster and a cell.
        self._stages = [
            bind_leading(shifts.begin_shift, prior, normals, positions, shift, 0, 0, free=2),
            *(bind_leading(shifts.enter_wave, one, normals, shift, 0, 0, free=2) for one in waves),
            bind_leading(shifts.draw_shift, own.stream.handle, normals, shift, 0, 0, free=2),
        ]
        self._write = [bind_leading(shifts.write_wave, wave, shift, 0) for wave in waves]

    def run(self) -> None:
        """Which means move depends on the labels and the data alone, so the move stays exact."""
        self._counts[:] = 0
        for count in self._count:
            count()
        above, below, seen = self._counts
        for c, cell in np.argwhere(np.maximum(above, below) > CROWDED * seen).tolist():
            for stage in self._stages:
                stage(c, cell)
            for write in self._write:
                write(cell)
