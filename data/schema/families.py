"""The families that a mixture's components belong to, and the registry in which a layer finds them.

A cluster set's components come in blocks of one family each: the clusters, then the deviant. A
`Family` only describes. What a layer does with a block is a class in its `FamilyRegistry`.
"""

import inspect
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import ClassVar, Generic, NamedTuple, TypeVar

from .layout import ClusterSet

Role = TypeVar("Role")


class Family(ABC):
    """The shape of some components."""

    # Whether its components have means and covariance factors, and so priors and variables.
    has_parameters: ClassVar[bool] = True
    # Whether each of its components has degrees of freedom, and each unit a weight.
    has_tails: ClassVar[bool] = False
    # Why its components cannot hold ratings or censored cells. Empty if they can.
    interval_refusal: ClassVar[str] = ""
    # Why EM does not fit it, and what to do instead. Empty if EM does.
    em_refusal: ClassVar[str] = ""

    @abstractmethod
    def members(self, cluster_set: ClusterSet) -> ClusterSet:
        """The components that it adds to `cluster_set`, as a cluster set of their own."""


class NormalClusters(Family):
    def members(self, cluster_set: ClusterSet) -> ClusterSet:
        return cluster_set


class StudentClusters(NormalClusters):
    has_tails = True


class WideDeviant(Family):
    em_refusal = (
        "deviant='normal' needs a prior to keep it wide, so EM does not support it. "
        "Use deviant='uniform', or sample a model from km.models."
    )

    def members(self, cluster_set: ClusterSet) -> ClusterSet:
        return cluster_set.wide


class UniformDeviant(Family):
    has_parameters = False
    interval_refusal = (
        "deviant='uniform' does not support ordinal, binary or censored variables in observed_as, "
        "whose latent values have no bounds. Use deviant='normal' or family='t'."
    )

    def members(self, cluster_set: ClusterSet) -> ClusterSet:
        return replace(cluster_set, k=1, groups=(0,), deviant=None, classes=())


NORMAL, STUDENT = NormalClusters(), StudentClusters()
WIDE, UNIFORM = WideDeviant(), UniformDeviant()
# By the value of `ClusterSet.family`.
CLUSTER_FAMILIES: dict[str, Family] = {"normal": NORMAL, "t": STUDENT}
# By the value of `ClusterSet.deviant`.
DEVIANTS: dict[str, Family] = {"normal": WIDE, "uniform": UNIFORM}
FAMILIES = (*CLUSTER_FAMILIES.values(), *DEVIANTS.values())


class Block(NamedTuple):
    """Components of one family. They are numbered from `first` among those of their cluster set."""

    family: Family
    members: ClusterSet
    first: int

    @property
    def rows(self) -> slice:
        """Their rows in the table of log densities, and their places among the weights."""
        return slice(self.first, self.first + self.members.k)


def blocks(cluster_set: ClusterSet) -> list[Block]:
    """The clusters, then the deviant component if there is one."""
    family = CLUSTER_FAMILIES[cluster_set.family]
    found = [Block(family, family.members(cluster_set), 0)]
    if cluster_set.deviant:
        family = DEVIANTS[cluster_set.deviant]
        found.append(Block(family, family.members(cluster_set), cluster_set.k))
    return found


class FamilyRegistry(Generic[Role]):
    """One layer's class for each family. A missing row or method stops the layer's import."""

    def __init__(self, interface: type, rows: dict[Family, type[Role]]) -> None:
        for family in FAMILIES:
            if not issubclass(rows.get(family, object), interface):
                raise TypeError(f"{type(family).__name__} has no {interface.__name__} registered.")
            if inspect.isabstract(piece := rows[family]):
                lacking = ", ".join(sorted(vars(piece)["__abstractmethods__"]))
                raise TypeError(f"{piece.__name__} lacks {lacking}.")
        self._rows = rows

    def __getitem__(self, family: Family) -> type[Role]:
        return self._rows[family]
