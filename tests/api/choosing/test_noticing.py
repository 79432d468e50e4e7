import numpy as np
import pytest
import xarray as xr

import kronmix as km
from kronmix.choosing.noticing import noticed, transforms
from kronmix.choosing.options import covariance_options, mean_options
from kronmix.data.arrays import as_array


def labelled(values, **coords):
    return as_array(xr.DataArray(values, coords, ("unit", "occasion", "variable")))


@pytest.fixture
def mixed():
    normal = np.random.default_rng(0).normal(size=(100, 3))
    columns = [normal, np.exp(normal), (normal + 3).round().clip(1, 5), np.exp(normal).clip(0.5)]
    return labelled(np.stack(columns, -1), variable=["plain", "skewed", "mood", "crp"])


def test_ratings_and_floors_are_noticed(mixed):
    assert noticed(mixed, "auto") == {"mood": km.Ordinal(), "crp": km.Censored(lower=0.5)}


def test_a_floor_under_very_many_cells_of_a_unit_is_left_alone():
    values = np.random.default_rng(0).normal(size=(50, 100, 1)).clip(0)
    assert noticed(labelled(values[:, :20]), "auto") == {0: km.Censored(lower=0.0)}
    assert noticed(labelled(values), "auto") is None


def test_a_variable_that_the_user_transforms_is_no_rating(mixed):
    assert "mood" not in noticed(mixed, {"mood": "log"})


def test_only_positive_amounts_are_offered_a_logarithm(mixed):
    offered = transforms(mixed, "auto", noticed(mixed, "auto"))
    assert offered["log"] == {"crp": "log", "skewed": "log"}
    assert offered["power"] == {"crp": "log", "plain": "power", "skewed": "power"}


@pytest.mark.parametrize(
    ("occasions", "serial", "has_trends"),
    [
        ([1, 2, 3, 4, 5], {"EXP", "AR1", "TOEP"}, True),
        ([1, 2, 4, 8, 16], {"EXP"}, True),
        (list("abcde"), set(), False),
    ],
)
def test_forms_and_trends_follow_the_occasions(occasions, serial, has_trends):
    data = labelled(np.random.default_rng(0).normal(size=(20, 5, 4)), occasion=occasions)
    over_time, over_variables = map(set, covariance_options(data, None))
    assert over_time & {"EXP", "AR1", "TOEP"} == serial
    assert over_variables == {"EEE", "VVV", "EEI", "VVI"}
    assert ("linear" in mean_options(data, None)) == has_trends
