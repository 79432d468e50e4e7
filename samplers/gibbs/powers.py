"""The update of the powers, bound to the clusters of one sweep."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...data.kronecker import multiply_modes
from ...kernels.measured import powers as kernels
from ...kernels.normal.density import Normals, standard_normals
from ...kernels.normal.scatter import empty_moments, empty_staging, label_moments
from ...kernels.normal.tables import set_parameters
from ...kernels.runtime.compiled import bind
from ...kernels.runtime.lanes import LANES, aligned
from ...kernels.runtime.units import Units, unpack
from .components import Components

# The length of a step is judged on this many blocks of units.
JUDGED_BLOCKS = 16


class TransformedWave(NamedTuple):
    """What the latent values and the Jacobian of one wave are made from."""

    units: Units
    parts: np.ndarray  # (2, blocks, cells, LANES) as `Power.parts` gives them
    log_sums: np.ndarray  # (powers, padded units) their sums over each unit's cells
    fixed_jacobian: np.ndarray  # (padded units,) of the variables that learn no power


class PowerUpdate:
    """Draws `powers` and shifts the means, given all else. The components must be newly made."""

    def __init__(
        self,
        curves: kernels.Curves,
        powers: np.ndarray,
        waves: Sequence[TransformedWave],
        components: Sequence[Components],
    ) -> None:
        width, handle = curves.width, components[0].stream.handle
        self.move = move = kernels.PowerMove(
            powers=powers,
            proposed=powers.copy(),
            steps=_step_lengths(curves, waves, components[0].normals),
            log_sums=np.zeros(len(powers)),
            form=np.zeros((2 * width, 2 * width)),
            sources=np.arange(width),
        )
        self.propose = bind(kernels.propose, handle, move)
        self.decide = bind(kernels.decide, handle, curves, move)
        self.weighing: list[Callable[[], Any]] = []
        self._adoptions = []
        by_units, n_blocks = {id(wave.units): wave for wave in waves}, len(waves[0].units.blocks)
        both = aligned(n_blocks, 2 * waves[0].units.blocks.shape[1], LANES)
        for own in components:
            pair, last = _pair(own), len(own.cluster_set.shape) - 1
            self.weighing.append(bind(kernels.copy_clusters, own.normals, pair.normals))
            for number, (wave, densities) in enumerate(zip(own.waves, own.densities, strict=True)):
                its, proposed = by_units[id(wave.units)], aligned(*wave.filled.shape)
                # Only the observed cells of the learned variables get new values.
                learned = np.isin(np.arange(proposed.shape[1]) % width, curves.variables)
                proposed[:] = np.where(learned[:, None], wave.units.blocks, np.nan)
                moments = empty_moments(pair.normals) if number else pair.moments
                staging = empty_staging(pair.normals, densities.root_weights)
                members = (wave.units.seen, 0, n_blocks, wave.labels, own.offset)
                labelled = (wave.labels, own.offset, own.cluster_set.k)
                self.weighing += [
                    bind(kernels.transform, curves, move.proposed, its.parts, proposed),
                    bind(kernels.side_by_side, wave.filled, proposed, width, both),
                    bind(label_moments, both, *members, pair.normals, last, moments, staging),
                    bind(kernels.add_log_sums, its.log_sums, labelled, move),
                    *[bind(kernels.add_moments, moments, pair.moments)] * bool(number),
                ]
            self.weighing.append(bind(kernels.add_to_form, pair, move.form))
            self._adoptions.append(bind(kernels.adopt_means, pair, move.sources, own.normals.means))

    def run(self) -> bool:
        """Returns whether a power has changed, which the latent values must then follow."""
        self.propose()
        for stage in self.weighing:
            stage()
        if not self.decide():
            return False
        for adopt in self._adoptions:
            adopt()
        return True


def _pair(own: Components) -> kernels.Pair:
    (*rows, width), k, prior = own.cluster_set.shape, own.cluster_set.k, own.mean_prior
    bands = [*own.cluster_set.bands[:-1], 2 * width - 1]
    normals = standard_normals(k, [*rows, 2 * width], bands)
    of_means = standard_normals(k, [*rows, 2 * width])
    # The prior of the means, first over the variables as they are.
    single = standard_normals(k, own.cluster_set.shape)
    precisions = []
    for size, scales, root in zip(
        own.cluster_set.shape, prior.mode_scales, prior.roots, strict=True
    ):
        inverse = np.linalg.inv(root[:size, :size]) / scales[:size]
        precisions.append(inverse.T @ inverse)
    set_parameters(single, prior.location, precisions)
    kernels.copy_clusters(single, of_means)
    if prior.conjugate:
        of_means = normals._replace(means=of_means.means)
    strengths = prior.strength if prior.conjugate else np.ones(k)
    scratch = (aligned(normals.means.shape[1], LANES), np.eye(LANES)[0].copy())
    moments = (empty_moments(normals), empty_moments(normals))
    return kernels.Pair(normals, of_means, strengths, *moments, *scratch)


def _step_lengths(
    curves: kernels.Curves, waves: Sequence[TransformedWave], typical: Normals
) -> np.ndarray:
    """About twice each power's standard deviation, were all units in a cluster like `typical`.

    It depends on the data and the prior alone, so no tuning is needed.
    """
    information, shape = np.zeros(len(curves.variables)), waves[0].units.shape
    roots = [
        np.tril(root[0, :size, :size]) for root, size in zip(typical.roots, shape, strict=True)
    ]
    for wave in waves:
        count = min(wave.units.n_units, JUDGED_BLOCKS * LANES)
        units = wave.units._replace(n_units=count)
        logs = unpack(wave.parts[:, :JUDGED_BLOCKS].sum(axis=0), units)
        # Near the centre, the latent value's slope in the power is exp|t| t² / 2.
        slopes = np.square(logs) / 2
        slopes = (slopes - slopes.mean(axis=0))[None]
        white = multiply_modes(slopes, [*roots[:-1], np.eye(curves.width)], slopes.shape)
        squares = np.square(white).reshape(-1, curves.width).sum(axis=0)
        squares *= np.square(roots[-1]).sum(axis=1) * wave.units.n_units / count
        units_of = np.exp(curves.anchors[:, 0] - curves.anchors[:, 1])
        information += squares[curves.variables] * units_of**2
    return 2.0 / np.sqrt(information + curves.prior_sd**-2)
