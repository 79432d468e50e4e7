"""Tiny models with fixed proper priors, one for each piece that a sampler has to get right."""

import warnings

import numpy as np
import pandas as pd
from pytensor.compile.mode import Mode

import kronmix as km
from kronmix.data.arrays import as_array
from kronmix.models import Prior

# Tiny graphs are evaluated a few times: interpreting them beats compiling them.
INTERPRETED = Mode(linker="py", optimizer=None)
TIMES = np.array([0.0, 0.5, 2.0, 3.0, 7.0])


def fixed_prior(**fields):
    """A prior that does not look at the data, with fractional degrees of freedom."""
    kind = {} if "mean_strength" in fields else {"mean_scale": 1.3}
    return Prior(
        **{"mean": 0.4, "covariance": 0.8, "df": 5.5, "concentration": 1.5} | kind | fields
    )


def at_uneven_times(values):
    """An array whose entries along every mode lie at the first of `TIMES`."""
    array = as_array(values)
    return array.assign_coords({mode: TIMES[: array.sizes[mode]] for mode in array.dims[1:]})


def some_covariates(n, waves=None):
    """A number and a category for each unit, or for each of its waves."""
    index = pd.MultiIndex.from_product([range(n), range(waves)]) if waves else pd.RangeIndex(n)
    dose = np.random.default_rng(1).normal(5, 2, len(index))
    return pd.DataFrame({"dose": dose, "arm": np.resize([*"abbaa"], len(index))}, index)


def tiny(builder, shape, k=2, missing=0.0, rise=0.0, uneven=False, **options):
    """A function that builds the model on six random units, each `rise` above the one before."""

    def build(**more):
        rng = np.random.default_rng(0)
        arrays = [
            rng.uniform(-2, 2, (6, *one)) for one in (shape if isinstance(shape, list) else [shape])
        ]
        for array in arrays:
            array.T[...] += rise * (np.arange(6) - 2.5)
            array[1:][rng.random(array[1:].shape) < missing] = np.nan
        data = arrays if isinstance(shape, list) else arrays[0]
        data = at_uneven_times(data) if uneven else data
        with warnings.catch_warnings(action="ignore", category=km.ClusteringWarning):
            return getattr(km.models, builder)(data, k, **{"prior": fixed_prior()} | options | more)

    return build


def pooled(builder, shape, prior=None, **options):
    """Under the default prior, which is fixed once it is built. Its means are correlated."""
    return tiny(builder, shape, rise=1.5, prior=prior, **options)


def miscount(components, mode):
    """Plant an error: each cluster's scatter along a mode is said to hold one series more."""
    gather = components.gather

    def miscounting(which):
        gather(which)
        components.mode_scatter.series[:] += which == mode

    components.gather = miscounting


BOX = km.Uniform(ranges=(-30, 30))
CONJUGATE = fixed_prior(mean_strength=0.7)
BY_CLUSTER = fixed_prior(
    mean=[[0, 1, 0], [1, -1, 0]],
    mean_strength=[0.5, 2],
    covariance=[np.eye(3) + 0.5, np.diag([1, 2, 3])],
    df=[3.5, 8],
    concentration=[1, 3],
)
SCALES = {"occasion": [0.5, 1, 2], "variable": [1, 3]}

PROBLEMS = {
    "VVV-VVV": tiny("matrix_mixture", (3, 2), prior=fixed_prior(mean_scale=SCALES)),
    "AR1-VVV": tiny("matrix_mixture", (4, 2), covariance=("AR1", "VVV")),
    "AR1_shared-EEE": tiny("matrix_mixture", (3, 2), covariance=("AR1_shared", "EEE")),
    "scaled AR1-EEI": tiny(
        "matrix_mixture", (3, 2), covariance=("AR1", "EEI"), prior=fixed_prior(ar_scale=True)
    ),
    "EEE-AR1_shared": tiny("matrix_mixture", (2, 3), covariance=("EEE", "AR1_shared")),
    "VVI-EII": tiny("matrix_mixture", (2, 3), covariance=("VVI", "EII")),
    "three modes": tiny("tensor_mixture", (2, 3, 2), covariance=("VVV", "VII", "EEE")),
    "high floor": tiny("matrix_mixture", (2, 3), prior=fixed_prior(floor=0.3, hyper_df=6.5)),
    "conjugate by cluster": tiny("gaussian_mixture", (3,), prior=BY_CLUSTER),
    "conjugate matrix": tiny("matrix_mixture", (3, 2), covariance=("AR1", "EEE"), prior=CONJUGATE),
    "gaps, uniform deviant": tiny("matrix_mixture", (3, 2), missing=0.35, deviant=BOX),
    "gaps, normal deviant": tiny("tensor_mixture", (2, 2, 2), missing=0.3, deviant="normal"),
    "waves": tiny(
        "longitudinal_mixture", [(2,), (1,), (3,)], k=[2, 3, 2], missing=0.3, prior=CONJUGATE
    ),
    "shared waves": tiny(
        "longitudinal_mixture",
        (3, 2),
        missing=0.3,
        prior=CONJUGATE,
        deviant=BOX,
        shared_clusters=True,
        shared_transitions=True,
    ),
    "pooled VVV-VVI": pooled("matrix_mixture", (3, 2), covariance=("VVV", "VVI")),
    "pooled AR1-VVV, high floor": pooled(
        "matrix_mixture", (4, 2), Prior(floor=0.3), covariance=("AR1", "VVV")
    ),
    "pooled VII-EEE-AR1": pooled("tensor_mixture", (2, 2, 3), covariance=("VII", "EEE", "AR1")),
    "pooled, gaps, normal deviant": pooled(
        "matrix_mixture", (3, 2), missing=0.3, covariance=("AR1", "VVV"), deviant="normal"
    ),
    "pooled waves, uniform deviant": pooled(
        "longitudinal_mixture", (2, 2), k=[2, 3], missing=0.3, deviant=BOX
    ),
    # A pattern moves with another mode's scale, with each cluster's, with its own, or with none.
    "EXP-VVV, linear": tiny(
        "matrix_mixture", (4, 2), uneven=True, covariance=("EXP", "VVV"), mean="linear"
    ),
    "pooled EXP_shared-VVI, spline": pooled(
        "matrix_mixture", (5, 2), uneven=True, covariance=("EXP_shared", "VVI"), mean="spline"
    ),
    "TOEP-CS_shared, quadratic": tiny(
        "matrix_mixture", (4, 3), covariance=("TOEP", "CS_shared"), mean="quadratic"
    ),
    "CS-TOEP_shared-EXP, constant": tiny(
        "tensor_mixture", (2, 3, 3), covariance=("CS", "TOEP_shared", "EXP"), mean="constant"
    ),
}
# Their weights or transitions are regressions.
WITH_COVARIATES = {
    "covariates, deviant": tiny(
        "gaussian_mixture", (2,), covariates=some_covariates(6), deviant=BOX
    ),
    "covariates, waves": tiny(
        "longitudinal_mixture",
        (3, 1),
        k=[2, 3, 2],
        missing=0.2,
        covariates=some_covariates(6)["dose"],
        transition_covariates=some_covariates(6, 3)["dose"],
    ),
    "covariates, shared waves": tiny(
        "longitudinal_mixture",
        (3, 2),
        prior=CONJUGATE,
        shared_clusters=True,
        shared_transitions=True,
        transition_covariates=some_covariates(6, 3),
    ),
}
