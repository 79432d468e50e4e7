"""The models that are calibrated, and the errors that are planted."""

from dataclasses import replace

import numpy as np

import kronmix as km
from kronmix.models import Prior
from studies.calibrate.simulation import (
    K_RATE,
    Case,
    DroppedJacobian,
    HeldDefault,
    Measured,
    UnknownK,
)
from studies.spatial import grid

# No field is left to follow the data. Clusters overlap, so that the labels stay in doubt.
CONJUGATE = Prior(mean=0.4, mean_strength=1.0, covariance=0.8, df=5.5, concentration=1.5)
HIERARCHICAL = Prior(
    mean=0.4, mean_scale=0.8, covariance=0.8, df=6.5, hierarchical=True, hyper_df=8
)
MATRIX = replace(
    HIERARCHICAL, df={"occasion": 7.5, "variable": 6.5}, hyper_df={"occasion": 9, "variable": 8}
)
SPATIAL = replace(HIERARCHICAL, field_scale_sd=2.0, max_spatial_strength=5.0)

GAPS = 0.25
DEVIANT = {"deviant": km.Uniform(ranges=(-5, 5))}
AR1 = {"covariance": ("AR1", "VVV")}
MIXED = {"covariance": ("VVV", "VVI", "EEE")}
SHARED = {"shared_clusters": True, "shared_transitions": True}
MAP = {"neighbors": grid(3)}
T, POWER = {"family": "t"}, {"transform": "power"}
POSITIVE = replace(HIERARCHICAL, mean=4.0)
NEAR_THE_LIMITS = replace(HIERARCHICAL, mean=[1.5, 4.0], mean_scale=0.4, covariance=0.3)
RATED = {"observed_as": {0: km.Ordinal([3, 4, 5, 7]), 1: km.Ordinal([3, 5])}}
CENSORED = {"observed_as": {0: km.Censored(3.5, 6.0)}, "transform": {0: "log", 1: "power"}}
CURVES = {"covariance": ("EXP", "VVV"), "mean": "spline"}
LINES = {"covariance": ("TOEP", "CS_shared"), "mean": "linear"}
UNEVEN = (0.0, 0.5, 2.0, 3.0, 7.0)
_DOSES = np.random.default_rng(0).normal(size=(10, 3))
PREDICTED = {"covariates": {"dose": _DOSES[:, 0], "arm": [*"abbaababab"]}}
MOVED = {"covariates": {"dose": _DOSES[:, 0]}, "transition_covariates": {"dose": _DOSES}}

CASES = {
    "matrix": Case("matrix_mixture", (8, 3, 2), MATRIX, 80),
    "matrix-ar1": Case("matrix_mixture", (8, 3, 2), HIERARCHICAL, 60, AR1 | DEVIANT, GAPS),
    "tensor": Case("tensor_mixture", (6, 2, 2, 2), HIERARCHICAL, 120, MIXED, GAPS),
    "gaussian": Case("gaussian_mixture", (10, 3), CONJUGATE, 60, DEVIANT, GAPS),
    "longitudinal": Case("longitudinal_mixture", (8, 2, 2), CONJUGATE, 60, {}, GAPS),
    "longitudinal-shared": Case(
        "longitudinal_mixture", (6, 3, 2), CONJUGATE, 60, SHARED | DEVIANT, GAPS
    ),
    "spatial": Case("spatial_mixture", (9, 2, 2), SPATIAL, 30, MAP | DEVIANT, GAPS),
    "pooled": HeldDefault("matrix_mixture", (8, 3, 2), Prior(), 60, AR1, GAPS),
    "pooled-vectors": HeldDefault("gaussian_mixture", (10, 3), Prior(), 60, {}, GAPS),
    "t": Case("matrix_mixture", (8, 3, 2), MATRIX, 80, T, GAPS),
    "power": Measured("matrix_mixture", (8, 3, 2), POSITIVE, 80, POWER, GAPS),
    "ordinal": Measured("matrix_mixture", (8, 2, 2), POSITIVE, 150, RATED, GAPS),
    "censored": Measured("matrix_mixture", (8, 2, 2), NEAR_THE_LIMITS, 150, CENSORED | T, GAPS),
    "spline-exp": Case("matrix_mixture", (8, 5, 2), HIERARCHICAL, 80, CURVES, GAPS, times=UNEVEN),
    "covariates": Case("gaussian_mixture", (10, 2), CONJUGATE, 60, PREDICTED | DEVIANT, GAPS),
    "transition-covariates": Case(
        "longitudinal_mixture", (10, 3, 2), CONJUGATE, 60, MOVED | SHARED, GAPS
    ),
    "birth-death": UnknownK("matrix_mixture", (8, 2, 2), MATRIX, 15, DEVIANT, GAPS),
    "birth-death-spatial": UnknownK("spatial_mixture", (9, 2, 2), SPATIAL, 15, MAP),
    "birth-death-t": UnknownK("matrix_mixture", (8, 2, 2), MATRIX, 15, T, GAPS),
    "birth-death-trend": UnknownK(
        "matrix_mixture", (8, 3, 3), HIERARCHICAL, 15, LINES, times=UNEVEN[:3]
    ),
}

# Precisions are drawn with one degree of freedom too many, at the same Wishart rate.
_ONE_MORE = replace(CONJUGATE, df=6.5, covariance=0.8 * 5.5 / 6.5)
# Components die at two thirds of their proper rate.
_TOO_FEW_DEATHS = {"k_rate": 1.5 * K_RATE, "birth_rate": K_RATE}
# Levels that do not exist cut the true ones' intervals short.
_NARROWER = {"observed_as": {0: km.Ordinal(range(3, 8)), 1: km.Ordinal([3, 4, 5])}}
PLANTED = {
    "planted-jacobian": DroppedJacobian("matrix_mixture", (8, 3, 2), POSITIVE, 40, POWER),
    "planted-truncation": Measured("matrix_mixture", (8, 2, 2), POSITIVE, 60, RATED, 0, _NARROWER),
    "planted-df": Case("gaussian_mixture", (8, 3), CONJUGATE, 30, error={"prior": _ONE_MORE}),
    "planted-deaths": UnknownK(
        "gaussian_mixture", (8, 2), replace(CONJUGATE, concentration=1), 5, error=_TOO_FEW_DEATHS
    ),
}
