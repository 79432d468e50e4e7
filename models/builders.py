"""One builder per paper. Each picks components, a membership law and a classic prior."""

from collections.abc import Sequence
from typing import Any

import pymc as pm

from ..data.arrays import as_array
from ..data.errors import DataError
from ..data.measurement.options import Measuring
from ..data.schema.trends import check_no_trend
from .graph.declare import declare
from .graph.field import default_covariance, on_map
from .mixture import specify, with_covariates
from .priors.stated import Prior
from .waves import specify_waves


def matrix_mixture(
    data: Any,
    k: int,
    *,
    covariance: str | Sequence[str] = "VVV",
    mean: str = "free",
    covariates: Any = None,
    prior: Prior | None = None,
    deviant: Any = None,
    labels: Any = None,
    family: str = "normal",
    transform: Any = None,
    observed_as: Any = None,
    weights: Any = None,
    marginalize: bool = False,
) -> pm.Model:
    """A hierarchical mixture of matrix normals (Viroli 2011, Bayesian Analysis 6, section 4).

    Weights are Dirichlet. A cluster has a matrix-normal mean M, and Wishart precisions for the
    occasions (inverse Φ) and the variables (inverse Ω), whose rates are Wishart hyper-matrices.

    Parameters
    ----------
    data : array (unit, occasion, variable)
        A DataArray or a NumPy array. NaN is missing, and is taken to be missing at random.
    k : int
        Number of clusters, without the deviant component.
    covariance : str, or one per mode
        `VVV`, `EEE`, `VVI`, `EEI`, `VII`, `EII`; or a correlation over time: `AR1`, `CS`, `TOEP` or
        `EXP`, each by cluster or, as in `EXP_shared`, shared.
    mean : "free", "constant", "linear", "quadratic" or "spline"
        How a cluster's mean may change over the occasions, at their numbers or dates.
    covariates : DataFrame by unit id, or names of the data's coordinates, optional
        Numbers and categories that predict a unit's cluster, by a multinomial logistic regression.
    prior : Prior, optional
        By default the means vary as the data do, and the covariances are pooled.
    deviant : None, "uniform", "normal" or `km.Uniform`
        One more component, for units that belong to no cluster.
    labels : array, Series or mapping, optional
        Known classes of some units; None, NaN or -1 for the others.
    family : "normal" or "t"
        The shape of a cluster. A t cluster learns how heavy its tails are, and can hold far units.
    transform : "log", "power", or a mapping by variable, optional
        For skewed variables. A power is learned for each: Box-Cox, or Yeo-Johnson unless all values
        are positive. A single word is for all variables but ratings. Means, covariances and their
        priors are then on the transformed scale.
    observed_as : "ordinal", "binary", "exact", `km.Ordinal`, `km.Censored`, or a mapping, optional
        For ratings and detection limits. By default all variables are exact, but for those that
        the table declared as ordered categories.
    weights : tensor (component,) or (unit, component), optional
        Your own weights in place of the Dirichlet ones, with the deviant component's last.
        Call the builder inside the `with pm.Model()` block that defines them.
    marginalize : bool
        Sum the allocations out, so that the model runs under NUTS.

    Returns
    -------
    pm.Model
        The model in context if there is one, else a new one.

    Examples
    --------
    >>> import kronmix as km
    >>> model = km.models.matrix_mixture(km.datasets.us_crime(), k=3, covariance=("AR1", "VVV"))
    >>> model.named_vars_to_dims["means"]
    ('cluster', 'occasion', 'variable')
    """
    measuring = Measuring(family, transform, observed_as, marginalize)
    mixture = specify(
        "matrix_mixture",
        data,
        k,
        covariance,
        prior,
        deviant,
        labels,
        measuring,
        mean=mean,
        n_modes=2,
    )
    return declare(with_covariates(mixture, prior, covariates), marginalize, weights)


def spatial_mixture(
    data: Any,
    k: int,
    neighbors: Any,
    *,
    covariance: str | Sequence[str] | None = None,
    mean: str = "free",
    covariates: Any = None,
    prior: Prior | None = None,
    deviant: Any = None,
    labels: Any = None,
    family: str = "normal",
    transform: Any = None,
    observed_as: Any = None,
    marginalize: bool = False,
) -> pm.Model:
    """A mixture whose weights vary over a map (Viroli 2011, Bayesian Analysis 6, section 4.3).

    Each cluster has a normal field x of precision I + ζL, where L is the map's Laplacian. A unit's
    weights are softmax(s x). The strength ζ is uniform, and the scale s half-normal or fixed.

    Parameters
    ----------
    data : array (unit, *modes)
        A vector, matrix or tensor for each area. NaN is missing.
    neighbors : map
        A libpysal `W` or `Graph`, a GeoDataFrame, a mapping of id to ids, a table of pairs, a path
        (such as a .gal file) or an adjacency matrix. It is aligned by id wherever it has ids.
    covariance : str, or one per mode
        Default: `AR1` on the first mode and `VVV` on the others; `VVV` for vectors.
    prior : Prior, optional
        `Prior(field_scale=1)` gives the paper's field.
    k, mean, deviant, labels, family, transform, observed_as, marginalize
        As in `matrix_mixture`. The deviant's share is the same all over the map.
    covariates : None
        The map sets the weights, so covariates are not supported.

    Returns
    -------
    pm.Model

    Examples
    --------
    >>> import kronmix as km
    >>> model = km.models.spatial_mixture(km.datasets.us_crime(), 3, km.datasets.us_neighbors())
    >>> model.named_vars_to_dims["field"]
    ('cluster', 'unit')
    """
    if covariates is not None:
        raise DataError(
            "A spatial mixture does not support covariates, since its map sets the weights. Use "
            "matrix_mixture, or compare the clusters afterwards with fit.relate."
        )
    array = as_array(data)
    codes = default_covariance(array.ndim - 1) if covariance is None else covariance
    measuring = Measuring(family, transform, observed_as, marginalize)
    mixture = specify(
        "spatial_mixture", array, k, codes, prior, deviant, labels, measuring, mean=mean
    )
    return declare(on_map(mixture, neighbors, prior), marginalize)


def tensor_mixture(
    data: Any,
    k: int,
    *,
    covariance: str | Sequence[str] = "VVV",
    mean: str = "free",
    covariates: Any = None,
    prior: Prior | None = None,
    deviant: Any = None,
    labels: Any = None,
    family: str = "normal",
    transform: Any = None,
    observed_as: Any = None,
    weights: Any = None,
    marginalize: bool = False,
) -> pm.Model:
    """A mixture of multilinear normals, for units of any order (Tait and McNicholas 2019).

    Each mode has the priors of `matrix_mixture`.

    Parameters
    ----------
    data : array (unit, *modes)
        The variables are the last mode. NaN is missing.
    k, covariance, mean, covariates, prior, deviant, labels, family, transform, observed_as
        As in `matrix_mixture`, as are `weights` and `marginalize`.

    Returns
    -------
    pm.Model

    Examples
    --------
    >>> import kronmix as km, numpy as np
    >>> data = np.random.default_rng(0).normal(size=(40, 2, 3, 4))
    >>> model = km.models.tensor_mixture(data, k=2, covariance=("EEE", "AR1", "VVI"))
    >>> model.named_vars_to_dims["means"]
    ('cluster', 'mode_0', 'mode_1', 'variable')
    """
    measuring = Measuring(family, transform, observed_as, marginalize)
    mixture = specify(
        "tensor_mixture", data, k, covariance, prior, deviant, labels, measuring, mean=mean
    )
    return declare(with_covariates(mixture, prior, covariates), marginalize, weights)


def gaussian_mixture(
    data: Any,
    k: int,
    *,
    covariance: str | Sequence[str] = "VVV",
    mean: str = "free",
    covariates: Any = None,
    prior: Prior | None = None,
    deviant: Any = None,
    labels: Any = None,
    family: str = "normal",
    transform: Any = None,
    observed_as: Any = None,
    weights: Any = None,
    marginalize: bool = False,
) -> pm.Model:
    """A mixture of multivariate normals (Franzén 2008, Papers I and II).

    Her prior, the conjugate normal-inverse-Wishart, is `Prior(mean_strength=...)`. It may differ by
    cluster.

    Parameters
    ----------
    data : array or DataFrame (unit, variable)
        NaN is missing.
    k, covariance, mean, covariates, prior, deviant, labels, family, transform, observed_as
        As in `matrix_mixture`, as are `weights` and `marginalize`.

    Returns
    -------
    pm.Model

    Examples
    --------
    >>> import kronmix as km, numpy as np
    >>> data = np.random.default_rng(0).normal(size=(100, 3))
    >>> prior = km.models.Prior(mean=0, mean_strength=1, covariance=1, df=10, concentration=10)
    >>> model = km.models.gaussian_mixture(data, k=2, prior=prior, deviant="uniform")
    >>> model.named_vars_to_dims["variable_precision"]
    ('cluster', 'variable', 'variable_bis')
    """
    measuring = Measuring(family, transform, observed_as, marginalize)
    mixture = specify(
        "gaussian_mixture",
        data,
        k,
        covariance,
        prior,
        deviant,
        labels,
        measuring,
        mean=mean,
        conjugate=True,
        n_modes=1,
    )
    return declare(with_covariates(mixture, prior, covariates), marginalize, weights)


def longitudinal_mixture(
    data: Any,
    k: int | Sequence[int],
    *,
    covariance: str | Sequence[str] = "VVV",
    mean: str = "free",
    covariates: Any = None,
    prior: Prior | Sequence[Prior] | None = None,
    deviant: Any = None,
    labels: Any = None,
    family: str = "normal",
    transform: Any = None,
    observed_as: Any = None,
    transition_covariates: Any = None,
    shared_clusters: bool = False,
    shared_transitions: bool = False,
    marginalize: bool = False,
) -> pm.Model:
    """A hidden Markov mixture: units change cluster from wave to wave (Franzén, Papers III, IV).

    Each wave has the components of `gaussian_mixture`, and each step a transition matrix with
    Dirichlet rows. A deviant component is one more state of the chain.

    Parameters
    ----------
    data : array (unit, occasion, *modes), or a list with an array (unit, *modes) per wave
        A list always runs over waves, which may differ in their variables. A unit may miss
        whole waves.
    k, prior : one for all waves, or a list with one per wave
        A wave's `transition_concentration` is for the step that leaves it.
    labels : array (unit, occasion), optional
        Known classes.
    covariates, transition_covariates : DataFrames, or names of the data's coordinates, optional
        Predictors of the first cluster, and of each step. The second kind may change over time,
        with an index (unit, occasion); a step takes the values of the wave that it reaches.
    mean : "free"
        Change over time is in the labels here, so a trend is not supported.
    shared_clusters : bool
        One set of means and covariances for all waves.
    shared_transitions : bool
        One transition matrix for all steps.
    covariance, deviant, family, transform, observed_as, marginalize
        As in `matrix_mixture`. The occasions are not a mode here, and take no code. All waves
        share the powers.

    Returns
    -------
    pm.Model

    Examples
    --------
    >>> import kronmix as km, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> waves = [rng.normal(size=(50, 2)), rng.normal(size=(50, 4))]
    >>> model = km.models.longitudinal_mixture(waves, k=[2, 3])
    >>> model.named_vars_to_dims["transition_0"]
    ('cluster_0', 'cluster_1')
    """
    check_no_trend(mean)
    measuring = Measuring(family, transform, observed_as, marginalize)
    mixture = specify_waves(
        data, k, covariance, prior, deviant, labels, measuring, shared_clusters, shared_transitions
    )
    first = prior[0] if isinstance(prior, Sequence) else prior
    return declare(with_covariates(mixture, first, covariates, transition_covariates), marginalize)
