"""Each family's part of a sweep: its rows of the table, and the state that the sweep updates."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from ...data.schema import families
from ...data.schema.layout import ClusterSet
from ...kernels.normal.tables import uniform_log_density
from ...kernels.runtime.random import Stream
from ...models.priors.hyperparameters import ClusterPrior
from .components import Components, WaveState
from .tails import StudentComponents


class FamilySampler(ABC):
    """One block of components."""

    def __init__(self, block: families.Block, prior: ClusterPrior | None) -> None:
        self.members, self.first, self.prior = block.members, block.first, prior

    @abstractmethod
    def attach(
        self, waves: Sequence[WaveState], values: Sequence[np.ndarray], stream: Stream, threads: int
    ) -> list[Components]:
        """Take the block's rows of each wave's table, whose units are `values` (unit, *modes).

        It returns the state that every sweep must update. Rows that never change are written here.
        """


class NormalSampler(FamilySampler):
    components = Components

    def attach(
        self, waves: Sequence[WaveState], values: Sequence[np.ndarray], stream: Stream, threads: int
    ) -> list[Components]:
        assert self.prior is not None
        return [self.components(self.members, self.prior, waves, stream, self.first, threads)]


class StudentSampler(NormalSampler):
    components = StudentComponents


class UniformSampler(FamilySampler):
    def attach(
        self, waves: Sequence[WaveState], values: Sequence[np.ndarray], stream: Stream, threads: int
    ) -> list[Components]:
        for wave, units in zip(waves, values, strict=True):
            wave.table[self.first, : len(units)] = uniform_log_density(units, self.members.bounds)
        return []


FAMILY_SAMPLERS = families.FamilyRegistry[FamilySampler](
    FamilySampler,
    {
        families.NORMAL: NormalSampler,
        families.STUDENT: StudentSampler,
        families.WIDE: NormalSampler,
        families.UNIFORM: UniformSampler,
    },
)


def spare_clusters(
    cluster_set: ClusterSet, prior: ClusterPrior, wave: WaveState, stream: Stream, threads: int = 1
) -> Components:
    """The clusters of a cluster set, outside any sweep."""
    block = families.blocks(cluster_set)[0]
    return FAMILY_SAMPLERS[block.family](block, prior).attach([wave], [], stream, threads)[0]
