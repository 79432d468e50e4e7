"""The prior as users state it."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ...data.arrays import as_array
from ...data.checks import check_k
from ...data.errors import DataError
from ...data.scales import variable_range

# The fields that say something of the clusters' means or covariances.
_CLUSTER_FIELDS = (
    "mean",
    "mean_scale",
    "mean_strength",
    "covariance",
    "df",
    "hierarchical",
    "hyper_df",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Prior:
    """The prior of a mixture. Fields left at None follow the data's location and units, not k.

    There are two sets of defaults. Under the *pooled* ones, the means vary as the whole data do,
    and the data decide how alike the clusters' covariances are. The *classic* ones are those of
    `Prior.classic`. A prior that states any field from `mean` to `hyper_df` gets the classic
    defaults for the others, unless it says `defaults="pooled"`.

    The fields marked *by mode* take a mapping from mode name to value. A bare value is for the
    last mode, the variables, which carries the units of measurement. Arrays are read by position,
    in the data's order.

    Parameters
    ----------
    mean : array that broadcasts to (k, *modes)
        Centre of the cluster means. Default: each cell's winsorised mean.
    mean_scale : number or (size,), by mode
        Standard deviation of the means; a cell's is the product over modes. It makes the cells of
        a mean independent, as in Viroli's model. Classic: half the variable's range.
    mean_strength : number or (k,)
        Makes the prior conjugate instead: a mean has its cluster's covariance over this number,
        Franzén's τ. Classic, in `gaussian_mixture` and `longitudinal_mixture`: 0.05.
    covariance : number, (size,), (size, size) or (k, size, size), by mode
        A guess at the covariance: the inverse of the expected precision, Franzén's Ψ / m.
        Pooled: that of the whole data. Classic: a fifth of each variable's variance, and the
        identity on the other modes.
    df : number or (k,), by mode
        Degrees of freedom of the Wishart prior on precisions, Viroli's 2α and Franzén's m.
        Pooled: learned. Classic: the mode's size plus 4; 5 for a diagonal or spherical mode.
    hierarchical : bool
        Whether the clusters learn their guess from each other, through a Wishart hyper-matrix.
        Default: unless the prior differs by cluster, is classic and conjugate, or many units
        are tied. Without it, nothing is pooled.
    hyper_df : number, by mode
        Degrees of freedom of the hyper-matrix, Viroli's 2g. Default: the mode's size plus 1.
    floor : number
        Share of `covariance` that is added to the learned guess. It keeps the posterior proper
        when a cluster's units agree exactly in some variable.
    ar_scale : bool
        Give AR(1) modes a variance. Otherwise they are correlations, except on the last mode.
    concentration : number or (k,)
        Dirichlet concentration of the weights. Pooled: 4. Classic: 1.
    transition_concentration : number, or a matrix over the clusters of two waves
        Dirichlet concentration of each row of a transition matrix.
    deviant_concentration : number
        Concentration of the deviant component, among the weights and in each transition row.
    deviant_width : number
        The normal deviant's expected variance, as a multiple of each variable's variance.
    field_scale : number
        Fixes the scale s of the spatial fields; 1 is Viroli's model. Default: it is estimated.
    field_scale_sd : number
        Scale of the half-normal prior of an estimated s. Default: twice the root of the number
        of units.
    max_spatial_strength : number
        Upper bound of the uniform prior of ζ. Default: ten times the square of `field_scale`,
        or of `field_scale_sd`.
    regular_concentration : number
        On a map, the deviant's share is Beta(`deviant_concentration`, this), and `concentration`
        plays no part.
    effect_scale : number
        With covariates, the standard deviation of each cluster's coefficients: for one standard
        deviation of a number, or for one category. The intercepts have it too, about the logarithms
        of the concentrations.
    defaults : "pooled" or "classic"
        Which defaults fill in the fields that are left at None.

    Examples
    --------
    >>> import kronmix as km
    >>> prior = km.models.Prior(covariance=[1.0, 4.0, 9.0], df={"occasion": 20, "variable": 10})
    >>> model = km.models.matrix_mixture(km.datasets.us_crime(), k=2, prior=prior)
    """

    mean: Any = None
    mean_scale: Any = None
    mean_strength: Any = None
    covariance: Any = None
    df: Any = None
    hierarchical: bool | None = None
    hyper_df: Any = None
    floor: float = 1e-6
    ar_scale: bool = False
    concentration: Any = None
    transition_concentration: Any = 1.0
    deviant_concentration: float = 1.0
    deviant_width: float = 3.0
    field_scale: float | None = None
    field_scale_sd: float | None = None
    max_spatial_strength: float | None = None
    regular_concentration: float = 4.0
    effect_scale: float = 1.5
    defaults: Literal["pooled", "classic"] | None = None

    @classmethod
    def classic(cls, **fields: Any) -> "Prior":
        """The classic defaults, with any `fields` of your own.

        Each cell of a mean is independent and half its variable's range wide, and a cluster's
        covariance has few degrees of freedom. In `gaussian_mixture` and `longitudinal_mixture`
        the prior is conjugate. These were the defaults of kronmix 0.1.0. They can hide clusters
        where cells are strongly correlated.

        Examples
        --------
        >>> import kronmix as km
        >>> prior = km.models.Prior.classic(concentration=2)
        >>> model = km.models.matrix_mixture(km.datasets.us_crime(), k=2, prior=prior)
        """
        return cls(**fields, defaults="classic")

    @classmethod
    def viroli(cls, data: Any, k: int) -> "Prior":
        """The prior of Viroli (2011, Bayesian Analysis, section 6.1).

        It depends on k and on the units of measurement. Its concentration is zero at k = 1,
        where the one weight is certain; any positive number then serves.

        Parameters
        ----------
        data : array (unit, *modes)
        k : int
            Number of clusters.

        Returns
        -------
        Prior

        Examples
        --------
        >>> import kronmix as km, numpy as np
        >>> data = np.random.default_rng(0).normal(size=(150, 3, 5))
        >>> km.models.Prior.viroli(data, k=3).concentration
        20.0
        """
        array = as_array(data)
        k, values = check_k(k, len(array)), array.values
        limits = {
            mode: variable_range(np.moveaxis(values, axis, -1))
            for axis, mode in enumerate(array.dims[1:], start=1)
        }
        ranges = {mode: high - low for mode, (low, high) in limits.items()}
        return cls(
            mean=(np.nanmin(values) + np.nanmax(values)) / 2,
            mean_scale=ranges,
            covariance={mode: width**2 / 100 for mode, width in ranges.items()},
            df={mode: 2 * (1 + len(width) * k) for mode, width in ranges.items()},
            hierarchical=True,
            hyper_df={mode: len(width) for mode, width in ranges.items()},
            floor=0.0,
            concentration=(k - 1) * len(values) / values[0].size or 1.0,
            field_scale=1.0,
        )


def uses_pooled_defaults(prior: Prior) -> bool:
    """Whether the pooled defaults fill in what a prior leaves open, or else the classic ones."""
    if prior.defaults is None:
        return all(getattr(prior, name) is None for name in _CLUSTER_FIELDS)
    if not isinstance(prior.defaults, str) or prior.defaults not in ("pooled", "classic"):
        raise DataError(
            f"prior.defaults={prior.defaults!r} is not known. Use 'pooled' or 'classic'."
        )
    return prior.defaults == "pooled"
