"""The data as the clusters see it: transformed, and with values in its interval cells."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...data.measurement.scheme import Measurement
from ...data.measurement.transforms import LEAST_RATE, POWER_PRIOR
from ...data.schema.variables import LATENT, POWERS
from ...kernels.measured.latent import Intervals, copy_observed, draw_latent, lane_copies
from ...kernels.measured.powers import Curves, transform
from ...kernels.runtime.compiled import bind
from ...kernels.runtime.lanes import aligned, padded
from ...kernels.runtime.units import flat_places, pack
from ...models.mixture import Mixture
from .components import Components
from .powers import PowerUpdate, TransformedWave
from .shifts import Shifting


class LatentValues:
    """The packed waves, and the variables that they follow. Sweeps of any k may share them.

    Attributes
    ----------
    packed, log_jacobians : by wave. A Jacobian is None if no variable is transformed.
    variables : the powers, if any is learned.
    cells : the values of the interval cells in the order of the data, if there are any.
    """

    def __init__(self, mixture: Mixture) -> None:
        self.measurement = measurement = mixture.measurement
        values, split = mixture.data.values, mixture.layout.waves
        first = measurement.first_latent(values)
        self.packed = [pack(wave) for wave in split(first)]
        self.log_jacobians: list[Any] = [None] * len(self.packed)
        self.variables: dict[str, np.ndarray] = {}
        self.cells: dict[str, np.ndarray] = {}
        self.transformed: list[TransformedWave] = []
        self.intervals: list[Intervals] = []
        if measurement.is_transformed:
            self._transform(mixture.waves)
        if measurement.has_intervals and (wide := measurement.in_interval(values)).any():
            self.cells[LATENT] = first[wide]
            self._locate(split(np.where(wide, wide.cumsum().reshape(wide.shape) - 1, -1)))
            # The sweep draws the missing cells by itself.
            ends = [split(np.where(wide, end, 0.0)) for end in measurement.bounds(values)]
            self.intervals = [
                Intervals(pack(lower).blocks, pack(upper).blocks, units.gaps.positions)
                for units, lower, upper in zip(self.packed, *ends, strict=True)
            ]
        self._first = {name: a.copy() for name, a in (self.variables | self.cells).items()}
        self.refresh_for(self._first)

    def _transform(self, waves: Sequence[np.ndarray]) -> None:
        measurement, n = self.measurement, len(waves[0])
        self.log_jacobians = [aligned(padded(n)) for _ in waves]
        # The learned powers add nothing at one.
        for log_jacobian, wave in zip(self.log_jacobians, waves, strict=True):
            log_jacobian[:n] = measurement.log_jacobian(wave, np.ones(len(measurement.learned)))
        if not measurement.learned:
            return
        self.variables[POWERS] = powers = measurement.pilots
        parts = [_parts(measurement, wave) for wave in waves]
        self.curves = _curves(measurement, parts)
        self._writers = []
        for own, units, log_jacobian in zip(parts, self.packed, self.log_jacobians, strict=True):
            log_sums = np.zeros((len(powers), padded(n)))
            by_variable = own.sum(axis=0).reshape(n, -1, own.shape[-1]).sum(axis=1)
            log_sums[:, :n] = by_variable[:, self.curves.variables].T
            blocks = aligned(2, *units.blocks.shape)
            blocks[:] = [pack(part).blocks for part in own]
            self.transformed.append(TransformedWave(units, blocks, log_sums, log_jacobian.copy()))
            self._writers.append(bind(transform, self.curves, powers, blocks, units.blocks))

    def _locate(self, numbers: Sequence[np.ndarray]) -> None:
        """From each cell's number in `cells`, or -1, find where the blocks have them."""
        self._places = []
        for units, own in zip(self.packed, numbers, strict=True):
            places = flat_places(units)
            self._places.append((units.blocks.reshape(-1), places[own >= 0], own[own >= 0]))

    def reset(self) -> None:
        """Go back to the values that chains start from."""
        for name, view in (self.variables | self.cells).items():
            view[:] = self._first[name]
        self.refresh_for(self._first)

    def refresh_for(self, names: Collection[str]) -> bool:
        """Follow these variables, which were written to. Returns whether any of them is ours."""
        if powers := POWERS in names:
            self.write_powers()
        if cells := LATENT in names:
            for flat, places, numbers in self._places:
                flat[places] = self.cells[LATENT][numbers]
        return powers or cells

    def write_powers(self) -> None:
        excess = self.variables[POWERS] - 1.0
        for write, wave, log_jacobian in zip(
            self._writers, self.transformed, self.log_jacobians, strict=True
        ):
            write()
            # Unlike a matrix product, einsum adds in one order everywhere.
            np.einsum("p,pu->u", excess, wave.log_sums, out=log_jacobian)
            log_jacobian += wave.fixed_jacobian

    def read_cells(self) -> None:
        """Bring `cells` up to date with the blocks."""
        if len(self._places) == 1:
            flat, places, _ = self._places[0]
            flat.take(places, out=self.cells[LATENT], mode="clip")
            return
        for flat, places, numbers in self._places:
            self.cells[LATENT][numbers] = flat[places]

    def log_prior(self) -> float:
        """Of the powers, up to a constant."""
        mean, sd = POWER_PRIOR
        return -0.5 * sum(np.square((p - mean) / sd).sum() for p in self.variables.values())


class LatentUpdate:
    """One sweep's draws of the interval cells and the powers, given its imputed waves."""

    def __init__(self, latent: LatentValues, components: Sequence[Components]) -> None:
        self._copies: list[Callable[[], Any]] = []
        self._stages: list[Callable[[], Any]] = []
        if not (latent.variables or latent.cells):
            return
        waves = {id(wave.units): wave for own in components for wave in own.waves}.values()
        self._copies = [
            bind(copy_observed, wave.units.blocks, wave.filled)
            for wave in waves
            if wave.filled is not wave.units.blocks
        ]
        if latent.cells:
            intervals = dict(zip(map(id, latent.packed), latent.intervals, strict=True))
            # Under a trend, no mean can move at one cell alone.
            free = [own for own in components if not len(own.mean_prior.basis)]
            shifts = [Shifting(own, intervals).run for own in free]
            self._stages = [*self._scans(intervals, components), *shifts, latent.read_cells]
        if latent.variables:
            powers = latent.variables[POWERS]
            self.powers = PowerUpdate(latent.curves, powers, latent.transformed, components)
            self._stages.append(partial(self._draw_powers, latent))

    @staticmethod
    def _scans(
        intervals: Mapping[int, Intervals], components: Sequence[Components]
    ) -> list[Callable[[], Any]]:
        return [
            bind(
                draw_latent,
                own.stream.handle,
                intervals[id(wave.units)],
                own.normals,
                (wave.labels, own.offset, densities.root_weights),
                wave.filled,
                wave.units.blocks,
                work,
            )
            for own in components
            for work in [lane_copies(own.normals)]
            for wave, densities in zip(own.waves, own.densities, strict=True)
        ]

    def _draw_powers(self, latent: LatentValues) -> None:
        if self.powers.run():
            latent.write_powers()
            self.copy_observed()

    def copy_observed(self) -> None:
        """Bring the imputed waves up to date with the latent values."""
        for copy in self._copies:
            copy()

    def run(self) -> None:
        """The table goes stale, and the means may move."""
        for stage in self._stages:
            stage()


def _parts(measurement: Measurement, values: np.ndarray) -> np.ndarray:
    """(2, unit, *modes): `Power.parts` of the learned variables, and zero elsewhere and in gaps."""
    parts = np.zeros((2, *values.shape))
    for at, power in measurement.learned.items():
        own = values[..., at]
        assert not ((own < power.low) | (own > power.high)).any(), "the limits follow the data"
        parts[..., at] = np.nan_to_num(power.parts(own))
    return parts


def _curves(measurement: Measurement, parts: Sequence[np.ndarray]) -> Curves:
    learned = measurement.learned
    return Curves(
        np.array(list(learned)),
        len(measurement.transforms),
        np.array([power.centre for power in learned.values()]),
        np.array([power.anchors for power in learned.values()]),
        np.array([any(own[1, ..., at].any() for own in parts) for at in learned]),
        LEAST_RATE,
        *POWER_PRIOR,
    )
