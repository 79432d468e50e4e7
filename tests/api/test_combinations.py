"""Component x membership x gaps x deviant x inference: each cell works or is refused by name."""

import numpy as np
import pytest

import kronmix as km
from kronmix.cli.fitting import Plan
from studies.designs import accuracy, with_gaps
from studies.spatial import grid, regions

SIDE = 9
SHAPES = {"vector": (4,), "matrix": (2, 3), "tensor": (2, 2, 2)}
BUILDERS = {
    "dirichlet": km.models.tensor_mixture,
    "spatial": km.models.spatial_mixture,
    "markov": km.models.longitudinal_mixture,
}
REFUSED = {
    ("em", "spatial"): "--neighbors",
    ("birth-death", "markov"): "--longitudinal",
}
# What is recorded of normal values, and the option that says so.
PIECES = {
    "t": (np.asarray, {"family": "t"}),
    "log": (np.exp, {"transform": "log"}),
    "power": (lambda values: np.exp(values / 4), {"transform": "power"}),
    "ordinal": (lambda values: np.round(values).clip(-1, 8), {"observed_as": "ordinal"}),
    "censored": (lambda values: values.clip(-0.5), {"observed_as": km.Censored(lower=-0.5)}),
}
STRUCTURED = {
    "CS": {"covariance": ("CS", "VVV")},
    "TOEP, linear": {"covariance": ("TOEP_shared", "VVV"), "mean": "linear"},
    "EXP, spline": {"covariance": ("EXP", "EEE"), "mean": "spline"},
    "covariates": {"covariates": np.random.default_rng(0).normal(size=SIDE**2)},
}
OUTLIERS = [0, 40, 80]
QUIET = {"cores": 1, "random_seed": 0, "progressbar": False}
SHORT = {"draws": 40, "tune": 40, "chains": 1} | QUIET

pytestmark = pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")


def planted(shape, waves, missing, deviant):
    """Two regions of a grid, a few units that move at a second wave, and three far outliers."""
    rng, labels = np.random.default_rng(0), regions(SIDE, (0.6, 0.4))
    paths = np.column_stack([labels, np.where(np.arange(len(labels)) % 7 == 3, 1 - labels, labels)])
    values = 7.0 * paths.reshape(-1, 2, *[1] * len(shape)) + rng.normal(size=(*paths.shape, *shape))
    if deviant:
        values[OUTLIERS] = rng.choice([-1, 1], values[OUTLIERS].shape) * rng.uniform(
            15, 30, values[OUTLIERS].shape
        )
        paths[OUTLIERS] = -1
    values = with_gaps(0, values, 0.1 * missing)
    return (values, paths) if waves else (values[:, 0], paths[:, 0])


def fit(inference, membership, values, deviant, **options):
    options |= {"deviant": deviant} | ({"neighbors": grid(SIDE)} if membership == "spatial" else {})
    if inference == "em":
        return km.em(
            values, 2, longitudinal=membership == "markov", bootstrap=0, **options, **QUIET
        )
    if inference == "birth-death":
        return km.birth_death(values, k_max=4, **options, **SHORT | {"chains": 4}).select()
    return km.sample(BUILDERS[membership](values, 2, **options), **SHORT)


def ask_on_the_command_line(inference, membership, deviant):
    """In Python, the calls that cannot do these have no argument to ask with."""
    return Plan(
        k=2 if inference == "em" else range(1, 5),
        method="em" if inference == "em" else "gibbs",
        deviant=deviant,
        neighbors=grid(SIDE) if membership == "spatial" else None,
        longitudinal=membership == "markov",
    )


@pytest.mark.parametrize("deviant", [None, "uniform", "normal"])
@pytest.mark.parametrize("missing", [False, True], ids=["complete", "gaps"])
@pytest.mark.parametrize("component", SHAPES)
@pytest.mark.parametrize("membership", ["dirichlet", "spatial", "markov"])
@pytest.mark.parametrize("inference", ["gibbs", "birth-death", "em"])
@pytest.mark.thorough
def test_a_combination_recovers_planted_clusters_or_is_refused(
    inference, membership, component, missing, deviant
):
    values, truth = planted(SHAPES[component], membership == "markov", missing, deviant)
    if (inference, membership) in REFUSED:
        with pytest.raises(km.DataError, match=f"not support {REFUSED[inference, membership]}"):
            ask_on_the_command_line(inference, membership, deviant)
        return
    if (inference, deviant) == ("em", "normal"):
        with pytest.raises(km.DataError, match="normal"):
            fit(inference, membership, values, deviant)
        return
    assert_recovered(fit(inference, membership, values, deviant).labels.values, truth)


@pytest.mark.parametrize("piece", PIECES)
@pytest.mark.parametrize("membership", ["dirichlet", "spatial", "markov"])
@pytest.mark.parametrize("inference", ["gibbs", "birth-death", "em"])
@pytest.mark.thorough
def test_a_way_of_measuring_recovers_planted_clusters_or_is_refused(inference, membership, piece):
    (measure, option), refusal = PIECES[piece], REFUSED.get((inference, membership))
    values, truth = planted(SHAPES["matrix"], membership == "markov", missing=True, deviant=None)
    if refusal:
        with pytest.raises(km.DataError, match=f"not support {refusal}"):
            ask_on_the_command_line(inference, membership, None)
    elif inference == "em" and "observed_as" in option:
        with pytest.raises(km.DataError, match="EM does not support ordinal, binary or censored"):
            fit(inference, membership, measure(values), None, **option)
    else:
        found = fit(inference, membership, measure(values), None, **option)
        assert_recovered(found.labels.values, truth)


@pytest.mark.parametrize("piece", STRUCTURED)
@pytest.mark.parametrize("membership", ["dirichlet", "spatial", "markov"])
@pytest.mark.parametrize(
    "inference", ["gibbs", pytest.param("birth-death", marks=pytest.mark.slow), "em"]
)
@pytest.mark.thorough
def test_a_pattern_trend_or_covariate_recovers_planted_clusters_or_is_refused(
    inference, membership, piece
):
    option, refusal = STRUCTURED[piece], REFUSED.get((inference, membership))
    values, truth = planted((4, 2), membership == "markov", missing=True, deviant="uniform")
    if refusal:
        with pytest.raises(km.DataError, match=f"not support {refusal}"):
            ask_on_the_command_line(inference, membership, None)
    elif ("mean" in option and membership == "markov") or (
        "covariates" in option and (membership == "spatial" or inference == "birth-death")
    ):
        with pytest.raises(km.DataError, match=r"not support (mean|covariates)"):
            fit(inference, membership, values, "uniform", **option)
    else:
        found = fit(inference, membership, values, "uniform", **option)
        assert_recovered(found.labels.values, truth)


def assert_recovered(labels, truth):
    for found, wanted in zip(
        labels.reshape(SIDE**2, -1).T, truth.reshape(SIDE**2, -1).T, strict=True
    ):
        assert accuracy(found, wanted) > 0.95
        assert (found[wanted == -1] == -1).all()
