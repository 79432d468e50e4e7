import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kronmix as km
from kronmix.data.arrays import as_array
from kronmix.data.checks import check_data, check_variation
from kronmix.data.schema.structures import STRUCTURES
from kronmix.data.suspects import suspected_codes

pytestmark = pytest.mark.filterwarnings("error::kronmix.ClusteringWarning")

SHAPE = (100, 3, 2)
DRAWS = {
    "normal": lambda rng, shape: rng.normal(20, 2, shape),
    "centred": lambda rng, shape: rng.normal(0, 1, shape).round(1),
    "pressure": lambda rng, shape: rng.normal(130, 10, shape).round(),
    "income": lambda rng, shape: rng.lognormal(8, 1.5, shape).round(),
    "ratings": lambda rng, shape: rng.integers(1, 6, shape).astype(float),
    "signed ratings": lambda rng, shape: rng.integers(-2, 3, shape).astype(float),
    "counts": lambda rng, shape: rng.poisson(2, shape).astype(float),
    "percent": lambda rng, shape: rng.integers(0, 100, shape).astype(float),
    "zeros": lambda rng, shape: rng.lognormal(2, 1, shape) * (rng.random(shape) < 0.7),
    "tails": lambda rng, shape: rng.standard_t(1.5, shape).round(),
}


def coded(kind, codes, share=0.03):
    rng = np.random.default_rng(0)
    values = DRAWS[kind](rng, SHAPE)
    for code in codes:
        values[rng.random(SHAPE) < share] = code
    return values


@pytest.mark.parametrize(
    ("kind", "codes"),
    [
        ("normal", ["-999"]),
        ("normal", ["-9", "9999"]),
        ("normal", ["-1"]),
        ("centred", ["-99.99"]),
        ("centred", ["1e+20"]),
        ("centred", ["-1234"]),
        ("pressure", ["0"]),
        ("pressure", ["888", "999"]),
        ("income", ["-9", "-8"]),
        ("income", ["9999"]),
        ("ratings", ["9"]),
        ("ratings", ["-1"]),
        ("ratings", ["97", "98", "99"]),
    ],
)
def test_codes_are_found_and_nothing_else(kind, codes):
    values = coded(kind, list(map(float, codes))).astype(np.float32)
    assert {code.value for code in suspected_codes(as_array(values))} == set(codes)


@pytest.mark.parametrize("kind", DRAWS)
def test_honest_values_are_not_suspected(kind):
    for seed, size in enumerate([10, 30, 100, 1000] * 3):
        values = DRAWS[kind](np.random.default_rng(seed), (size, 3, 2))
        assert suspected_codes(as_array(values)) == []


def test_one_code_among_more_cells_than_are_sampled_is_found(monkeypatch):
    monkeypatch.setattr("kronmix.data.suspects.SAMPLE_CELLS", 100)
    values = np.random.default_rng(0).normal(size=(5000, 2))
    values[1234, 1] = -999
    assert suspected_codes(as_array(values)) == [("-999", "1")]


def test_a_reader_names_the_option_that_declares_a_code():
    frame = pd.DataFrame(coded("normal", [-999])[:, 0], columns=["a", "b"])
    with pytest.warns(km.ClusteringWarning, match="'a', 'b' .*missing=-999"):
        km.from_frame(frame)
    assert km.from_frame(frame, missing=-999).isnull().sum() == (frame == -999).sum().sum()


def with_baseline(form):
    values = coded("normal", [])
    if form == "change":
        return values - values[:, :1]
    if form == "index":
        return values * 100 / values[:, :1]
    values[:, 0, 1] = 0
    return values


@pytest.mark.parametrize("form", ["change", "index", "one variable"])
def test_a_constant_cell_is_named(form):
    values = with_baseline(form)
    values[:20, 0] = np.nan
    with pytest.warns(km.ClusteringWarning, match="constant .*'occasion 0, variable 1'"):
        check_variation(as_array(values))


def test_a_cell_that_few_units_have_is_not_called_constant():
    values = coded("normal", [])
    values[:, 2], values[:2, 2] = np.nan, 20
    check_variation(as_array(values))


@pytest.mark.parametrize(
    ("values", "message"),
    [(coded("normal", [-999]), "missing=-999"), (with_baseline("change"), "constant over")],
)
@pytest.mark.parametrize("fit", ["em", "model"])
def test_a_fit_on_a_bare_array_warns_before_any_work(values, message, fit):
    with pytest.raises(km.ClusteringWarning, match=message):
        (km.em if fit == "em" else km.models.matrix_mixture)(values, 2)


@pytest.mark.parametrize("scales", [[1, 1000], [5e4, 0.1, 70], [1e-3, 1, 1, 1]])
def test_a_bare_array_with_its_variables_in_the_middle_draws_a_warning(scales):
    values = np.random.default_rng(0).normal(size=(50, 5, len(scales))) * scales
    check_variation(as_array(values))
    with pytest.warns(km.ClusteringWarning, match=r"np.moveaxis\(data, 1, -1\)"):
        check_variation(as_array(values.swapaxes(1, 2)))


def test_a_last_dim_that_is_named_like_occasions_draws_a_warning():
    with pytest.warns(km.ClusteringWarning, match="'year', is taken as the variables"):
        check_variation(as_array(xr.DataArray(coded("normal", []), dims=("id", "gas", "year"))))


def test_covariances_in_the_order_of_dims_that_were_moved_draw_a_warning():
    data = xr.DataArray(coded("normal", []), {"variable": list("abc")}, ("id", "variable", "time"))
    full, serial = STRUCTURES["VVV"], STRUCTURES["AR1"]
    check_data(as_array(data), [(serial, full)])
    with pytest.warns(km.ClusteringWarning, match="Swap the codes"):
        check_data(as_array(data), [(full, serial)])
