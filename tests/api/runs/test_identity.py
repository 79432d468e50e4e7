"""A saved run is known by its data, structure and prior, whatever rounded them or was added."""

import json
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pytest

import kronmix as km
from kronmix import _sample
from kronmix.data.schema.layout import Layout
from kronmix.runs.identity import describes, description

pytestmark = pytest.mark.filterwarnings("ignore:The chains have not converged")
RUN = {"tune": 10, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
VALUES = np.random.default_rng(0).normal(size=(40, 2, 3))
VALUES = (VALUES - VALUES.mean(axis=0)) * [1e6, 1, 1e-6]
GUESS = np.array([[2.0, 1, 0], [1, 2, 1], [0, 1, 2]]) * np.outer([1e6, 1, 1e-6], [1e6, 1, 1e-6])


def build(values=VALUES, k=2, labels=None, covariance="VVV", **stated):
    prior = km.models.Prior(**stated) if stated else None
    options = {"labels": labels, "covariance": covariance, "deviant": "uniform"}
    return km.models.matrix_mixture(values, k, prior=prior, **options)


def known_as(model, other):
    saved = json.loads(json.dumps(description(model.kronmix.mixture)))
    return describes(saved, other.kronmix.mixture)


def rounded(values):
    return np.nextafter(values, np.random.default_rng(1).choice([-np.inf, np.inf], values.shape))


def changed(place, value):
    values = VALUES.copy()
    values[place] = value
    return values


def log_lik(fit):
    return fit.idata.sample_stats["log_lik"].values


def test_a_run_goes_on_where_the_data_and_the_prior_are_rounded_otherwise(tmp_path):
    here, there = build(covariance="EEE"), build(rounded(VALUES), covariance="EEE")
    assert here.kronmix.mixture.layout.prior != there.kronmix.mixture.layout.prior
    first = km.sample(here, 5, checkpoint=tmp_path, **RUN)
    for option in ({"checkpoint": tmp_path}, {"extend": first}):
        longer = km.sample(there, 8, **RUN | option)
        np.testing.assert_array_equal(log_lik(longer)[:, :5], log_lik(first))


def test_a_stated_matrix_may_be_rounded_otherwise_but_not_changed():
    def stated(guess):
        prior = km.models.Prior(covariance=guess, hierarchical=True)
        return km.models.matrix_mixture(VALUES, 2, prior=prior)

    assert known_as(stated(GUESS), stated(rounded(GUESS)))
    assert not known_as(stated(GUESS), stated(GUESS * np.where(np.eye(3), 1, 1.001)))


def test_the_sign_of_a_nan_plays_no_part():
    assert known_as(build(changed((0, 0, 0), np.nan)), build(changed((0, 0, 0), -np.nan)))


@pytest.mark.parametrize(
    "options",
    [
        {"values": changed((7, 1, 2), VALUES[7, 1, 2] * 1.000001)},
        {"values": changed(([3, 4], 0), VALUES[[4, 3], 0])},
        {"values": changed((7, 1, 2), np.nan)},
        {"values": VALUES[:-1]},
        {"k": 3},
        {"covariance": "EEE"},
        {"labels": {0: "a"}},
        {"concentration": 1.0001},
        {"mean": [0, 0, 2e-6]},
        {"hierarchical": False},
    ],
    ids=lambda options: next(iter(options)),
)
def test_a_small_true_change_is_another_model(options):
    fixed = {"mean": 0, "mean_scale": 1, "hierarchical": True}
    assert known_as(build(**fixed), build(**fixed))
    assert not known_as(build(**fixed), build(**fixed | options))


def test_a_new_field_of_the_layout_counts_only_where_it_is_used():
    @dataclass(frozen=True)
    class Later(Layout):
        warp: tuple[str, ...] = ()

    Later.__name__ = "Layout"
    mixture = build().kronmix.mixture
    later = Later(**vars(mixture.layout))
    assert later.to_json() == mixture.layout.to_json()
    assert Later.from_json(mixture.layout.to_json()) == later
    assert describes(description(mixture), replace(mixture, layout=later))

    used = replace(later, warp=("log",))
    assert Later.from_json(used.to_json()) == used
    assert not describes(description(mixture), replace(mixture, layout=used))
    with pytest.raises(km.DataError, match="warp, which needs a newer kronmix"):
        Layout.from_json(used.to_json())


def test_a_run_goes_on_under_the_defaults_that_it_began_with(monkeypatch, tmp_path):
    earlier, today = build(hierarchical=False), build(hierarchical=True)
    first = km.sample(earlier, 5, checkpoint=tmp_path, **RUN)
    unbroken = km.sample(earlier, 8, **RUN)
    mixtures = [model.kronmix.mixture for model in (today, earlier)]
    monkeypatch.setattr(_sample, "_readings", lambda model: iter(mixtures))
    for option in ({"checkpoint": tmp_path}, {"extend": first}):
        with pytest.warns(km.ClusteringWarning, match="goes on under that prior"):
            longer = km.sample(today, 8, **RUN | option)
        np.testing.assert_array_equal(log_lik(longer), log_lik(unbroken))
        assert longer.layout == unbroken.layout
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "This run began")
        assert km.sample(today, 5, checkpoint=tmp_path / "new", **RUN).layout == mixtures[0].layout


@pytest.mark.parametrize("text", ["", "[]", '{"format": 2}', "model"])
def test_a_damaged_description_is_refused(tmp_path, text):
    km.sample(build(), 2, checkpoint=tmp_path, **RUN)
    file = tmp_path / "run.json"
    if text == "model":
        text = json.dumps(json.loads(file.read_text()) | {"model": {}})
    file.write_text(text)
    with pytest.raises(km.DataError, match="damaged"):
        km.sample(build(), 2, checkpoint=tmp_path, **RUN)
