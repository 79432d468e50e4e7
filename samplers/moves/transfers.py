"""Moving single units between clusters, with the cluster means integrated out.

A small cluster's mean clings to its units, and an empty one's lies far from all data. Without the
means, a unit can leave the first and enter the second as often as the posterior says it should.
"""

from ...kernels.gibbs.transfers import empty_frames, set_frames, transfer
from ...kernels.runtime.compiled import bind, bind_leading
from ..gibbs.sweep import Sweep

# Units move one after another, which is slow, so only this many blocks of them take part.
MOST_BLOCKS = 4


class Transfers:
    """The move for one sweep. It conditions on the precisions, the weights and the imputations."""

    def __init__(self, sweep: Sweep) -> None:
        self.components = own = sweep.components[0]
        (wave,), frames = own.waves, empty_frames(own.normals)
        self.n_blocks = len(wave.filled)
        clusters = (own.mean_prior, own.normals)
        self._set_frames = bind(set_frames, *clusters, own.moments, own.mean_work, frames)
        units = (wave.filled, wave.units.seen, wave.labels, sweep.membership.law)
        self._transfer = bind_leading(transfer, own.stream.handle, *units, *clusters, frames, 0)

    def run(self) -> None:
        """Draw some units' labels, then all means. Run it just after the components' update."""
        own = self.components
        own.gather(0)
        self._set_frames()
        for block in own.stream.rng.permutation(self.n_blocks)[:MOST_BLOCKS].tolist():
            self._transfer(block)
        own.gather(0)
        own.draw_means()
