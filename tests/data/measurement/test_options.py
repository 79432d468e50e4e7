import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import integrate, stats

import kronmix as km
from kronmix.data.arrays import as_array
from kronmix.data.measurement.options import parse_measurement
from kronmix.data.measurement.transforms import BoxCox, YeoJohnson

pytestmark = pytest.mark.filterwarnings("error")
WORDS = ["never", "seldom", "often"]


def frame():
    rng = np.random.default_rng(0)
    crp = np.exp(rng.normal(size=40)).clip(0.5)
    return pd.DataFrame(
        {"crp": crp, "mood": rng.choice([1, 2, 4], 40), "change": rng.normal(size=40)}
    )


@pytest.mark.parametrize("power", [-1.5, 0.0, 0.4, 1.0, 2.0, 3.0])
@pytest.mark.parametrize(
    ("kind", "values"),
    [(BoxCox, [0.5, 2, 9]), (YeoJohnson, [-3, 0, 8]), (YeoJohnson, [-9, -8, -7])],
)
def test_a_power_maps_on_to_the_whole_line_and_back(kind, values, power):
    transform, latent = kind.fitted(np.array(values, dtype=float)), np.linspace(-12, 30, 85)
    back = transform.backward(latent, power)
    assert (np.diff(back) >= 0).all()
    # Far below a positive variable's range, values underflow.
    kept = np.abs(back) > 1e-200
    assert_allclose(transform.forward(back, power)[kept], latent[kept], atol=1e-6)
    ends = transform.backward(transform.centre + np.array([-3.0, 4.0]), power)
    # A positive variable's slope falls by many powers of ten on its way to zero.
    spaced = np.geomspace if kind is BoxCox else np.linspace
    knots = np.union1d(spaced(*ends, 50), np.clip([transform.low, transform.high], *ends))
    pieces = [
        integrate.quad(lambda y: np.exp(transform.log_slope(y, power)), *piece)[0]
        for piece in pairwise(knots)
    ]
    assert sum(pieces) == pytest.approx(np.ptp(transform.forward(ends, power)), rel=1e-4)


def test_the_pilot_power_is_scipys_and_the_kind_follows_the_signs():
    data = frame()
    measurement = parse_measurement(as_array(data), "power", {"mood": "ordinal"})
    assert [one.name for one in measurement.transforms] == ["box-cox", "none", "yeo-johnson"]
    expected = [stats.boxcox(data["crp"])[1], stats.yeojohnson(data["change"])[1]]
    assert_allclose(measurement.pilots, expected, atol=0.011)


def test_a_rating_spans_the_midpoints_and_a_limit_a_half_line():
    given = {"mood": "ordinal", "crp": km.Censored(lower=0.5)}
    measurement = parse_measurement(as_array(frame()), {"crp": "log"}, given)
    assert measurement.recordings[1].levels == (1, 2, 3, 4)
    lower, upper = measurement.bounds(np.array([[0.5, 1, np.nan], [0.7, 2, 0.1], [2, 4, 0.1]]))
    assert_allclose(lower, [[-np.inf, -np.inf, -np.inf], [0, 1.5, 0], [0, 3.5, 0]])
    assert_allclose(upper, [[np.log(0.5), 1.5, np.inf], [0, 2.5, 0], [0, np.inf, 0]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "cauchy"}, "family='cauchy' is not known"),
        ({"transform": "log"}, "'change' has .* zero or less"),
        ({"transform": "sqrt"}, "transform='sqrt', which is not known"),
        ({"transform": {"cpr": "log"}}, "transform names 'cpr'"),
        ({"observed_as": "nominal"}, "observed_as holds 'nominal'"),
        ({"observed_as": {"crp": km.Censored(1.0)}}, "'crp' has .* beyond its limit"),
        ({"observed_as": {"mood": km.Ordinal([1, 2, 3])}}, "'mood' holds 4, outside its levels"),
        ({"observed_as": {"mood": "binary"}}, "'mood' is given as binary, but holds 1, 2, 4"),
        ({"observed_as": {"change": "ordinal"}}, "'change' has 40 different values"),
        ({"observed_as": {"mood": "ordinal"}, "transform": {"mood": "log"}}, "takes no transform"),
        ({"observed_as": {"crp": km.Censored(0.5)}, "transform": "power"}, "'crp' is censored"),
        ({"observed_as": {"mood": "ordinal"}, "deviant": "uniform"}, "deviant='uniform' does not"),
        ({"observed_as": {"mood": "ordinal"}, "marginalize": True}, "marginalize=True does not"),
    ],
)
def test_bad_input_is_refused_by_name(options, message):
    with pytest.raises(km.DataError, match=message):
        km.models.gaussian_mixture(frame(), 2, **options)


@pytest.mark.parametrize(
    "make",
    [
        km.Censored,
        lambda: km.Censored(2, 1),
        lambda: km.Censored("0"),
        lambda: km.Ordinal([2, 1]),
        lambda: km.Ordinal(5),
    ],
)
def test_senseless_limits_and_levels_are_refused(make):
    with pytest.raises(km.DataError, match="cannot be used"):
        make()


def test_waves_with_other_variables_take_no_transform():
    with pytest.raises(km.DataError, match="waves that differ in their variables"):
        km.models.longitudinal_mixture([frame(), frame()[["crp"]]], 2, transform="power")


def rated(words=WORDS):
    answers = pd.Categorical(np.resize([*words[:2], words[1]], 40), words, ordered=True)
    return frame().assign(mood=answers, id=np.arange(40) // 2, occasion=np.arange(40) % 2)


def levels(data, **options):
    recordings = parse_measurement(
        as_array(data), None, **{"observed_as": None} | options
    ).recordings
    return [getattr(one, "levels", None) for one in recordings]


def test_ordered_categories_are_ratings_in_every_layout():
    long = rated()
    wide = long.pivot(index="id", columns="occasion")
    wide.columns = [f"{name}_{occasion}" for name, occasion in wide.columns]
    for data in (long[["crp", "mood", "change"]], km.from_frame(long), km.from_frame(wide)):
        assert levels(data) == [None, (1, 2, 3), None]
        assert levels(data, observed_as="exact") == [None] * 3
        assert as_array(data).values[..., 1].ravel().tolist() == [1, 2, 2] * 13 + [1]
    stacked = km.from_frame(long.assign(item="mood"), variable="item", value="mood")
    assert levels(stacked) == [(1, 2, 3)]
    assert levels(km.from_frame(long, missing={"mood": "often"})) == [None, (1, 2), None]
    assert km.from_frame(long, keep="mood")["mood"].values[0].tolist() == WORDS[:2]


def test_categories_that_would_be_numbered_differently_are_refused():
    wide = pd.DataFrame({"mood_1": rated()["mood"], "mood_2": rated(WORDS[::-1])["mood"]})
    with pytest.raises(km.DataError, match="categories of 'mood' differ"):
        km.from_frame(wide)
    columns = ["crp", "mood", "change"]
    fit = km.em(rated()[columns], 1, observed_as="exact")
    with pytest.raises(km.DataError, match="categories of 'mood' differ"):
        fit.predict(rated(WORDS[1:])[columns])


def test_the_ordinal_variables_of_an_spss_file_are_ratings(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    labels = {"mood": {1: "never", 2: "seldom", 4: "often", 5: "always", 9: "no answer"}}
    pyreadstat.write_sav(
        frame(),
        tmp_path / "a.sav",
        variable_value_labels=labels,
        variable_measure={"mood": "ordinal"},
    )
    data = km.read_table(tmp_path / "a.sav")
    assert levels(data) == [None, (1, 2, 4, 5), None]
    xr.testing.assert_allclose(data.reset_coords(drop=True), as_array(frame()))
    with pytest.warns(km.ClusteringWarning, match="'mood' as ordered categories.*plain numbers"):
        assert km.em(data, 1).loglik == pytest.approx(km.em(frame(), 1).loglik)


@pytest.mark.parametrize("option", [{"marginalize": True}, {"deviant": "uniform"}])
def test_a_model_that_takes_no_ratings_refuses_them_only_if_they_are_asked_for(option):
    data = km.from_frame(rated())
    with pytest.warns(km.ClusteringWarning, match="'mood' as ordered categories.*plain numbers"):
        km.models.matrix_mixture(data, 2, **option)
    with pytest.raises(km.DataError, match=f"{next(iter(option))}=.* does not support ordinal"):
        km.models.matrix_mixture(data, 2, observed_as={"mood": "ordinal"}, **option)


def test_categories_that_arithmetic_has_changed_are_numbers():
    data = km.from_frame(rated())
    assert levels(data / 7) == [None] * 3
    assert levels(10 * data, observed_as={"mood": "ordinal"}) == [None, (10, 20), None]


@pytest.mark.parametrize("builder", ["matrix_mixture", "longitudinal_mixture"])
def test_a_run_that_took_categories_as_numbers_goes_on_so(builder):
    data, build = km.from_frame(rated()), getattr(km.models, builder)
    run = {"tune": 2, "chains": 1, "thin": 1, "cores": 1, "progressbar": False}
    as_released = build(data, 2, prior=km.models.Prior.classic(), observed_as="exact")
    with warnings.catch_warnings(action="ignore"):
        earlier = km.sample(as_released, 5, random_seed=0, **run)
    with pytest.warns(km.ClusteringWarning) as caught:  # so short a run does not converge either
        assert km.sample(build(data, 2), 8, extend=earlier, **run).layout == earlier.layout
    assert any("goes on under that prior" in str(one.message) for one in caught)
