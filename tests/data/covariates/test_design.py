import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from kronmix import ClusteringWarning, DataError
from kronmix.data.covariates.design import in_own_units, read_designs, term_names

IDS, YEARS = ["ann", "bo", "cy", "di", "ed", "flo"], pd.Index([2001, 2003, 2005], name="year")
FRAME = pd.DataFrame({"age": [30.0, 41, 52, 38, 67, 45], "site": [*"bacbac"]}, IDS)
DOSE = xr.DataArray(np.arange(18.0).reshape(6, 3) ** 1.5, {"unit": IDS, "year": YEARS}, name="dose")
DATA = DOSE.expand_dims(variable=2, axis=-1).assign_coords(
    dose=DOSE, **{name: ("unit", column.to_numpy()) for name, column in FRAME.items()}
)


def weights(given):
    designs, fields = read_designs((given, None), DATA, YEARS)
    return designs.weights, fields["covariates"]


def as_polars():
    polars = pytest.importorskip("polars")
    return polars.DataFrame(FRAME[::-1].reset_index(names="unit").to_dict("list"))


@pytest.mark.parametrize(
    "given",
    [
        lambda: FRAME,
        lambda: FRAME[::-1],
        lambda: FRAME[::-1].reset_index(names="unit"),
        lambda: FRAME.convert_dtypes(),
        lambda: FRAME.astype({"site": "category"}),
        lambda: FRAME[::-1].rename_axis("unit").to_xarray(),
        lambda: FRAME.to_dict("list"),
        lambda: ["age", "site"],
        as_polars,
    ],
)
def test_every_way_of_giving_covariates_yields_effects_in_their_own_units(given):
    design, covariates = weights(given())
    raw = np.column_stack([np.ones(6), FRAME["age"], FRAME["site"] == "b", FRAME["site"] == "c"])
    assert term_names(covariates) == ["intercept", "age", "site[b]", "site[c]"]
    assert_allclose(design, raw @ in_own_units(np.eye(4), covariates).T, atol=1e-12)
    assert_allclose([design[:, 1].mean(), design[:, 1].std()], [0, 1], atol=1e-12)


def test_an_ordered_category_is_compared_with_its_first_level():
    site = pd.Categorical(FRAME["site"], ["c", "unused", "b", "a"])
    assert term_names(weights(FRAME.assign(site=site))[1])[2:] == ["site[b]", "site[a]"]


@pytest.mark.parametrize(
    "given",
    [
        "dose",
        DOSE.T,
        DOSE.to_series()[::-1],
        DOSE.to_series().reset_index()[::-1],
        DOSE.where(DOSE["year"] > 2001).to_dataframe().dropna(),
        DOSE.to_series().swaplevel(),
        {"dose": DOSE.to_pandas()[::-1]},
    ],
)
def test_a_step_reads_the_values_of_the_wave_that_it_reaches(given):
    design, later = read_designs((None, given), DATA, YEARS)[0].transitions, DOSE.values[:, 1:]
    assert_allclose(design[..., 1], (later - later.mean()) / later.std())


def test_a_unit_s_one_value_serves_all_its_steps():
    design = read_designs((None, FRAME[::-1]), DATA, YEARS)[0].transitions
    assert_allclose(design, np.stack([weights(FRAME)[0]] * 2, axis=1), atol=1e-12)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (FRAME.assign(age=[30, np.nan, 52, 38, np.inf, 45]), "'age'.*missing for 2 unit.*bo.*ed"),
        (FRAME.assign(site=[*"bac", " ", None, "c"]), "'site'.*missing for 2 unit.*di.*ed"),
        (FRAME.drop("cy"), "missing for 1 unit.*cy"),
        (FRAME.rename({"cy": "zed"}), "zed.*which the data lacks"),
        (FRAME.reset_index(drop=True), "Set its ids as the index"),
        (pd.concat([FRAME, FRAME[:1]]), "repeats the unit.*ann"),
        (FRAME.assign(months=12 * FRAME["age"]), "collinear.*age.*months"),
        (FRAME.assign(north=FRAME["site"] == "a"), "collinear.*north"),
        (FRAME.assign(study=1), "'study'.*constant"),
        (FRAME.assign(born=pd.date_range("2000", periods=6)), "'born'.*neither numbers nor"),
        (np.arange(5.0), r"shape \(5,\).*6 units"),
        ("height", "names 'height'.*age"),
        ("dose", "several values for a unit.*ann.* has 0.0, 1.0"),
        (FRAME[[]], "is empty"),
    ],
)
def test_bad_covariates_are_refused_with_their_cause(given, message):
    with pytest.raises(DataError, match=message):
        weights(given)


@pytest.mark.parametrize(
    ("site", "message"),
    [
        (["Yes", "no", "yes", "no", "yes", "Yes"], "separate categories 'Yes', 'yes'"),
        (["no.", "no", "yes", "no", "yes", "no."], "separate categories 'no', 'no.'"),
        (["1", "2,5", "?", "1", "2,5", "?"], r"read as categories, since it holds '\?'"),
        (["a", "b", "<b>a</b>", "a", "b", "b"], "'<b>a</b>' only once"),
    ],
)
def test_categories_that_may_be_slips_get_a_warning(site, message):
    with pytest.warns(ClusteringWarning, match=message):
        weights(FRAME.assign(site=site))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("site", [["A+", "A-", "B+"] * 2, pd.Categorical([1, 2, 3] * 2)])
def test_signs_and_declared_categories_get_no_warning(site):
    assert len(term_names(weights(FRAME.assign(site=site))[1])) == 4


def test_a_value_that_is_missing_at_a_later_wave_names_its_unit():
    with pytest.raises(DataError, match=r"transition_covariates is missing for 1 unit.*bo"):
        read_designs((None, DOSE.to_series().drop(("bo", 2005))), DATA, YEARS)
