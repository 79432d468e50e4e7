"""The variables that describe a cluster set's normal components, as one table.

A `ClusterSet` turns a row into a name and dims, with `name_of` and `dims_of`.
"""

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

MEANS = "means"
# Of a spline's means, from 0 to 1. All clusters share it.
SMOOTHNESS = "mean_smoothness"


class OwnAxis(NamedTuple):
    """An axis of a variable that is not the mode's own. `ticks` takes the size of the mode."""

    stem: str
    ticks: Callable[[int], Sequence[Any]]


class ModeVariable(NamedTuple):
    """A variable that a mode may have, named `{mode}_{stem}`.

    Attributes
    ----------
    by_cluster : whether each cluster has its own, unless the mode's covariance is shared.
    n_axes : its number of axes along the mode; None for as many as the form's precision has.
    identified : False if the table of convergence is to leave it out, as when its size depends on
        how the modes split their scale.
    own_axis : a last axis named `{mode}_{its stem}`, if it has one.
    support : where it lies, so that jumps between solutions can straighten it out.
    """

    stem: str
    by_cluster: bool = True
    n_axes: int | None = 0
    identified: bool = True
    own_axis: OwnAxis | None = None
    support: Literal["narrow", "correlation", "positive", "shares"] = "narrow"

    def of(self, mode: object) -> str:
        return f"{mode}_{self.stem}"


PRECISION = ModeVariable("precision", n_axes=None, identified=False)
PRECISION_RATE = ModeVariable("precision_rate", by_cluster=False, n_axes=None, identified=False)
# How alike the clusters' precisions are, from 0 to 1, where the prior learns it.
POOLING = ModeVariable("pooling", by_cluster=False)
# Derived from the others for export. Convergence is judged on its distinct entries instead.
COVARIANCE = ModeVariable("cov", n_axes=2, identified=False)
# A mode of any form may have these. A form lists those of its own in `Form.variables`.
OF_EVERY_FORM = (PRECISION, PRECISION_RATE, POOLING, COVARIANCE)

AR_COEFFICIENT = ModeVariable("ar_coefficient", support="correlation")
AR_CENTRE = ModeVariable("ar_centre", by_cluster=False, support="correlation")
AR_POOLING = ModeVariable("ar_pooling", by_cluster=False)

# Of a t cluster: ν - 2 has a gamma prior of this shape and rate, so the variance is always finite.
TAIL_DF = "tail_df"
TAIL_PRIOR = (2.0, 2.0, 0.1)

# Shared by all clusters and waves: a power for some variables, and the values of interval cells.
POWERS, POWER_DIM = "powers", "power_of"
LATENT, LATENT_DIM = "latent", "latent_cell"
MEASUREMENT_NAMES = frozenset({POWERS, POWER_DIM, LATENT, LATENT_DIM})
