"""The likelihood of a sweep's state with its interval cells integrated out, as searches need it."""

import numpy as np

from ...kernels.gibbs.membership import law_workspace, smooth
from ...kernels.measured.boxes import Boxes, pack_exact
from ...kernels.runtime.lanes import LANES, aligned
from ...models.mixture import Mixture
from .components import Components
from .latent import LatentValues
from .membership import Membership


class MarginalLikelihood:
    """A noisy estimate. Given the latent values, a cluster could gain by merely growing narrow."""

    def __init__(
        self,
        mixture: Mixture,
        latent: LatentValues,
        components: list[Components],
        membership: Membership,
    ) -> None:
        measurement, waves = mixture.measurement, mixture.waves
        self.latent, self.membership = latent, membership
        self.table = aligned(*membership.table.shape)
        self.exact = [pack_exact(values, measurement.exact(values)) for values in waves]
        numbers = {id(units): t for t, units in enumerate(latent.packed)}
        self.boxes = [
            Boxes(
                own.densities_of(self.exact[t], self.table[t, own.rows]),
                measurement.bounds(waves[t]),
                1,
            )
            for own in components
            for t in (numbers[id(wave.units)] for wave in own.waves)
        ]

    def estimate(self) -> float:
        """The log likelihood, with the labels summed out too. Known classes must be pinned."""
        membership = self.membership
        for exact, units in zip(self.exact, self.latent.packed, strict=True):
            np.copyto(exact.blocks, units.blocks, where=~np.isnan(exact.blocks))
        for boxes in self.boxes:
            boxes.compute(membership.stream)
        self.table[np.isneginf(membership.table)] = -np.inf
        log_lik, blocks = aligned(self.table.shape[-1]), self.table.shape[-1] // LANES
        scratch = (aligned(*self.table.shape), log_lik, law_workspace(membership.law))
        smooth(self.table, membership.law, 0, blocks, *scratch)
        log_jacobian = sum(one.sum() for one in self.latent.log_jacobians if one is not None)
        return float(log_lik[: membership.n_units].sum() + log_jacobian)
