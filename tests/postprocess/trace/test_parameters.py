import numpy as np
import pytest
import xarray as xr

from kronmix.data.schema.structures import STRUCTURES
from kronmix.postprocess.trace.parameters import Parameters
from tests.postprocess.synthetic import SAMPLE, case, plain, quietly

CODES = [
    *((code, "VVV") for code in STRUCTURES),
    *(("VVV", code) for code in list(STRUCTURES)[1:]),
    ("EEE", "EEI"),
    ("AR1", "EII"),
    ("VVI", "AR1_shared", "EEE"),
]


def kron(factors):
    product = factors[0]
    for factor in factors[1:]:
        product = np.kron(product, factor)
    return product


@pytest.mark.parametrize("codes", CODES, ids="-".join)
def test_the_identified_scale_leaves_every_kronecker_product_unchanged(codes):
    example = case(plain(k=2, shape=(2, 3, 4)[-len(codes) :], covariance=codes), n=9, draws=2)
    fit = quietly(example.groups)
    factors = [factor.values for factor in fit.draws("covariances").values()]
    for factor in factors[:-1]:
        np.testing.assert_allclose(np.einsum("...ii", factor), factor.shape[-1])
    raw = Parameters(fit._draws.posterior, fit.layout).clusters(0).factors
    for draw, at in enumerate(example.samples()):
        for cluster, expected in enumerate(example.covariances["means"][at]):
            np.testing.assert_allclose(kron([f[at][cluster] for f in factors]), expected)
            precisions = [f.dense_precision(draw).take(cluster, 0, mode="clip") for f in raw]
            np.testing.assert_allclose(
                kron(precisions) @ expected, np.eye(len(expected)), atol=1e-9
            )
    np.testing.assert_allclose(fit.covariances["crime"], factors[-1].mean(axis=(0, 1)))


@pytest.mark.parametrize("codes", [("VVV", "VVV"), ("VVI", "EEE"), ("EII", "VII")])
def test_a_drifting_split_of_the_scale_leaves_no_mark(codes):
    example, rng = case(plain(covariance=codes)), np.random.default_rng(0)
    for mode in ("year", "crime"):
        precision = example.posterior[f"{mode}_precision"]
        first = precision.isel(cluster=0, drop=True, missing_dims="ignore")
        example.posterior[f"{mode}_precision_rate"] = first * rng.uniform(1, 2, first.shape)
    drift = xr.DataArray(np.exp(rng.normal(size=(2, 3))), dims=SAMPLE)
    drifted = example.posterior.copy(deep=True)
    powers = {"year_precision": 1, "crime_precision": -1}
    for name, power in (
        powers | {"year_precision_rate": -0.8, "crime_precision_rate": 0.7}
    ).items():
        drifted[name] = drifted[name] * drift**power
    fits = quietly(example.groups), quietly(example.groups | {"posterior": drifted})
    xr.testing.assert_allclose(*(fit._draws.posterior for fit in fits))
