"""The default prior finds the clusters that are there."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import adjusted_rand_score

import kronmix as km
from kronmix.models import Prior
from studies.designs import accuracy, growth, separated, tilted
from tests.samplers.problems import INTERPRETED

pytestmark = pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")
RUN = {"tune": 150, "chains": 2, "thin": 2, "cores": 1, "random_seed": 0, "progressbar": False}


def fitted(values, k, draws=200, **options):
    return km.sample(km.models.tensor_mixture(values, k, **options), draws, **RUN)


def names(**fields):
    values, prior = separated(0, 30, (3, 2), 2).values, Prior(**fields)
    model = km.models.matrix_mixture(values, 2, covariance=("AR1", "VVV"), prior=prior)
    return {variable.name for variable in model.free_RVs if "pooling" in variable.name}


def test_only_a_statement_about_the_clusters_brings_the_classic_defaults():
    both = {"occasion_ar_pooling", "variable_pooling"}
    assert names() == names(concentration=2) == names(mean=0, defaults="pooled") == both
    assert names(df=9, defaults="pooled") == {"occasion_ar_pooling"}
    assert not names(mean=0) | names(defaults="classic") | names(hierarchical=False)
    with pytest.raises(km.DataError, match=r"prior\.defaults='old'"):
        names(defaults="old")


def test_the_prior_is_free_of_k():
    values = separated(0, 30, (3, 2), 2).values
    one, five = (km.models.matrix_mixture(values, k).kronmix.mixture.layout.prior for k in (1, 5))
    assert set(one.pop("weights")["concentration"]) == set(five.pop("weights")["concentration"])
    assert one == five


def test_it_finds_the_classes_of_trajectories_nearly_as_well_as_the_oracle():
    shortfalls = [
        adjusted_rand_score(design.labels, design.best_labels())
        - adjusted_rand_score(design.labels, fitted(design.values, 3).labels)
        for design in (growth(seed, 120) for seed in range(10))
    ]
    assert np.mean(shortfalls) < 0.1


@pytest.mark.parametrize(
    ("builder", "shape"), [("gaussian_mixture", (2,)), ("matrix_mixture", (3, 2))]
)
def test_it_parts_two_long_parallel_clusters(builder, shape):
    design = tilted(0, 300, shape)
    fit = km.sample(getattr(km.models, builder)(design.values, 2), 200, **RUN)
    assert accuracy(fit.labels, design.labels) == 1


def test_one_cluster_of_short_vectors_is_likelier_than_all_other_numbers_together():
    data_sets = (np.random.default_rng(seed).normal(size=(100, 2)) for seed in range(6))
    runs = (km.birth_death(values, draws=200, **RUN | {"thin": 1}) for values in data_sets)
    assert np.mean([run.k_posterior.get(1, 0.0) for run in runs]) > 0.5


@pytest.mark.parametrize("where", [np.s_[:6], np.s_[:6, :, 0]], ids=["all", "one variable"])
def test_a_few_far_units_take_one_cluster_and_leave_the_others_alone(where):
    design = growth(0, 300)
    design.values[where] += 1000
    fit = fitted(design.values, 4)
    assert np.flatnonzero(fit.labels == fit.labels[0]).tolist() == list(range(6))
    found, best = (
        adjusted_rand_score(design.labels[6:], labels[6:])
        for labels in (fit.labels, design.best_labels())
    )
    assert found > best - 0.1


@pytest.mark.parametrize("code", ["VVV", "VVI", "VII", "AR1"])
def test_the_pooling_tells_whether_the_covariances_are_alike(code):
    design = separated(0, 400, (4,), 4, distance=40)
    centres = design.means[design.labels]
    unlike = centres + (design.values - centres) * 2.0 ** (design.labels[:, None] - 2)
    alike, unlike = (
        fitted(values, 4, covariance=code).idata.posterior["variable_pooling"].mean()
        for values in (design.values, unlike)
    )
    assert alike > 0.6
    assert unlike < 0.2


def test_results_and_predictive_draws_carry_the_pooling(tmp_path):
    values = separated(0, 60, (3, 2), 2, distance=8).values
    model = km.models.matrix_mixture(values, 2, covariance=("AR1", "VVV"))
    fit = km.sample(model, 100, **RUN)
    shared = ["occasion_ar_centre", "occasion_ar_pooling", "variable_pooling"]
    assert set(shared) <= set(fit.psrf().index)
    fit.save(tmp_path / "fit.nc")
    loaded = km.load(tmp_path / "fit.nc").idata.posterior
    assert all(loaded[name].equals(fit.idata.posterior[name]) for name in shared)

    options = {"random_seed": 0, "compile_kwargs": {"mode": INTERPRETED}}
    new = pm.sample_posterior_predictive(fit.idata, model, progressbar=False, **options)
    replicas = new.posterior_predictive["y"]
    assert_allclose(replicas.std(("chain", "draw", "unit")), values.std(axis=0), rtol=0.2)
    prior = pm.sample_prior_predictive(300, model, **options).prior
    assert prior["variable_pooling"].mean() == pytest.approx(0.5, abs=4 / np.sqrt(12 * 300))
