"""Moving single units between clusters, with the cluster means integrated out.

A small cluster's mean clings to its units, and an empty one's lies far from all data. Without the
means, a unit can leave the first and enter the second as often as the posterior says it should.
"""

import numpy as np

from ...kernels.moves.transfers import empty_frames, measure_beyond, set_frames, transfer
from ...kernels.runtime.compiled import bind, bind_leading
from ..gibbs.components import Components
from ..gibbs.sweep import Sweep

# Units move one after another, which is slow, so only this many blocks of a wave take part.
MOST_BLOCKS = 4


class Transfers:
    """The move for one sweep. It conditions on the precisions, the law and all that is latent."""

    def __init__(self, sweep: Sweep) -> None:
        regular = [own for own in sweep.components if own.offset == 0]
        self._sets = [_OneSet(sweep, own, number) for number, own in enumerate(regular)]
        self.share_of_units = min(1.0, MOST_BLOCKS / self._sets[0].n_blocks)

    def run(self) -> None:
        """Draw some units' labels, then all means. Run it just after the components' update."""
        for one in self._sets:
            one.run()


class _OneSet:
    """The move within one set of clusters, over the waves that it explains."""

    def __init__(self, sweep: Sweep, own: Components, number: int) -> None:
        self.components, self.membership = own, sweep.membership
        frames = empty_frames(own.normals)._replace(df=own.tail_df)
        clusters = (own.mean_prior, own.normals)
        self._set_frames = bind(set_frames, *clusters, own.moments, own.mean_work, frames)
        self._waves, known = {}, sweep.mixture.known
        for t, wave, densities in zip(
            sweep.mixture.waves_of(number), own.waves, own.densities, strict=True
        ):
            frames = frames._replace(root_weights=densities.root_weights)
            movable = wave.units.seen.copy()
            if known is not None:
                movable[np.flatnonzero(known[t] >= 0)] = False
            units = (wave.filled, movable, wave.labels, self.membership.wave_law)
            stages = [bind_leading(transfer, own.stream.handle, *units, *clusters, frames, 0)]
            if len(own.mean_prior.basis):
                stages.insert(0, bind_leading(measure_beyond, wave.filled, *clusters, frames, 0))
            self._waves[t] = stages
        self.n_blocks = len(own.waves[0].filled)

    def run(self) -> None:
        own = self.components
        if own.cluster_set.k == 1:
            return
        own.gather(0)
        self._set_frames()
        for t, stages in self._waves.items():
            blocks = own.stream.rng.permutation(self.n_blocks)[:MOST_BLOCKS]
            self.membership.condition_on_other_waves(t, blocks)
            for block in blocks.tolist():
                for stage in stages:
                    stage(block)
        own.gather(0)
        own.draw_means()
