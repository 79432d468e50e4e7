"""`Prior.classic`, and a prior that states something of the clusters, mean what they always did."""

import numpy as np
import pytest

import kronmix as km
from kronmix.models import Prior
from tests.api.released.make import ROAD, data
from tests.samplers.problems import INTERPRETED


def call(builder, shape, prior, **options):
    return lambda: getattr(km.models, builder)(data(*shape, gaps=True), 2, prior=prior, **options)


# With the `log_density` that release 4db7fac gave, where `Prior.classic()` was `Prior()`.
CALLS = {
    "vectors": (call("gaussian_mixture", (3,), Prior.classic(), deviant="normal"), -3619.31127894),
    "matrices": (
        call("matrix_mixture", (3, 2), Prior.classic(), covariance=("AR1", "VVV")),
        -3918.98796877,
    ),
    "tensors": (call("tensor_mixture", (2, 3, 2), Prior.classic(concentration=3)), -29687.9791024),
    "waves": (call("longitudinal_mixture", (2, 2), Prior.classic()), -2559.74043995),
    "map": (call("spatial_mixture", (2, 2), Prior.classic(), neighbors=ROAD), -4216.03894267),
    "mean": (call("gaussian_mixture", (3,), Prior(mean=2)), -1919.4316839),
    "mean_scale": (call("gaussian_mixture", (3,), Prior(mean_scale=3)), -1887.12416834),
    "mean_strength": (call("matrix_mixture", (3, 2), Prior(mean_strength=0.5)), -5885.77690769),
    "covariance": (call("longitudinal_mixture", (2, 2), Prior(covariance=[1, 2])), -2505.78614645),
    "df": (call("matrix_mixture", (3, 2), Prior(df={"year": 9})), -5815.12784934),
    "hierarchical": (call("matrix_mixture", (3, 2), Prior(hierarchical=False)), -5801.92568758),
    "hyper_df": (call("matrix_mixture", (3, 2), Prior(hyper_df=6)), -5809.81143019),
}


def log_density(model):
    """The joint density at an arbitrary point of the unconstrained space."""
    point = {}
    for name, shape in model.eval_rv_shapes().items():
        wave = np.sin(1.0 + np.arange(np.prod(shape, dtype=int))).reshape(shape)
        point[name] = (wave > 0).astype(int) if name == "allocation" else wave / 2
    values = {value.name: point[value.name] for value in model.value_vars}
    return float(model.compile_logp(mode=INTERPRETED)(values))


@pytest.mark.parametrize("name", CALLS)
def test_the_density_is_that_of_the_first_release(name):
    build, released = CALLS[name]
    assert log_density(build()) == pytest.approx(released, rel=1e-10)
