import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kronmix as km
from kronmix.postprocess.files.netcdf import read_groups, write_groups
from tests.postprocess.synthetic import anchored, case, markov, plain, quietly, switched


@pytest.fixture(scope="module")
def fit():
    return quietly(switched(case(plain(), draws=5, missing=0.1)))


@pytest.fixture
def path(fit, tmp_path):
    return fit.save(tmp_path / "fit.nc")


@pytest.mark.parametrize("layout", [plain("custom", deviant="normal"), markov(sizes=(2, 3, 1))])
def test_a_loaded_result_equals_the_saved_one(layout, tmp_path):
    example = case(layout, draws=5, missing=0.1)
    fit = quietly(anchored(example, switched(example)))
    loaded = km.load(fit.save(tmp_path / "fit.nc"))
    assert type(loaded) is km.Clustering
    assert repr(loaded) == repr(fit)
    pd.testing.assert_frame_equal(loaded.psrf(), fit.psrf())
    xr.testing.assert_equal(loaded.membership, fit.membership)
    xr.testing.assert_equal(loaded.predict_proba(fit.data), fit.predict_proba(fit.data))


def test_groups_come_back_with_their_types_and_attributes(tmp_path):
    attrs = {"seed": 2**100, "draws": 5, "none": None, "flag": True, "seeds": [1], "é": "ü"}
    group = xr.Dataset(
        {
            "state": ("unit", np.array([2**64 - 1, 0, 9969209968386869], dtype=np.uint64)),
            "mark": ("unit", [True, False, True], {"nested": {"a": 1}}),
            "small": ("long", np.arange(-1000, 1000).astype(np.int8)),
            "y": (("unit", "day"), [[np.nan, 1.0]] * 3),
        },
        {
            "unit": ["007", "NA", "Åland"],
            "day": pd.to_datetime(["2020-01-01", "2020-03-01"]),
            "region": ("unit", pd.Categorical(["n", "", "n"])),
        },
        attrs,
    )
    before = group.copy()
    groups, kind = read_groups(write_groups(tmp_path / "x.nc", {"resume": group}, "checkpoint"))
    assert kind == "checkpoint"
    xr.testing.assert_identical(group, before)
    xr.testing.assert_identical(
        groups["resume"], group.assign_coords(region=("unit", ["n", "", "n"]))
    )
    assert [v.dtype for v in groups["resume"].values()] == [v.dtype for v in group.values()]
    assert type(groups["resume"].attrs["draws"]) is int


@pytest.mark.parametrize(
    "attrs",
    [
        {"scale_factor": 2.0, "add_offset": 1.0},
        {"missing_value": 1.0, "_FillValue": 2.0},
        {"units": "days since 2020-01-01", "calendar": "noleap"},
        {"dtype": "bool", "coordinates": "elsewhere"},
        {"NAME": "reserved", "": 1, "note": "a\0b\udc80"},
    ],
)
def test_attributes_that_netcdf_acts_on_change_no_value(attrs, tmp_path):
    group = xr.Dataset({"y": ("day", [1.0, 2.0], attrs)}, {"day": ("day", [1, 2], attrs)})
    groups, _ = read_groups(write_groups(tmp_path / "x.nc", {"data": group}, "checkpoint"))
    xr.testing.assert_identical(groups["data"], group)


def test_a_subclass_is_saved_as_its_kind_of_result(fit, tmp_path):
    class Mine(km.Clustering):
        pass

    mine = Mine._from_groups(fit._draws.groups)
    assert type(km.load(mine.save(tmp_path / "mine.nc"))) is km.Clustering


def test_arviz_opens_a_saved_file(fit, path):
    idata = az.from_netcdf(str(path))
    np.testing.assert_array_equal(idata.posterior["year_cov"], fit.draws("covariances")["year"])
    xr.testing.assert_equal(quietly(idata).labels, fit.labels)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(fit, path, monkeypatch):
    def full_disk(self, target, **options):
        target.write_bytes(b"half")
        raise OSError("No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(xr.DataTree, "to_netcdf", full_disk)
    with pytest.raises(km.DataError, match="No space left"):
        fit.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_bad_places_to_save_are_refused(fit, path):
    with pytest.raises(km.DataError, match="exists"):
        fit.save(path, overwrite=False)
    with pytest.raises(km.DataError, match="is a folder"):
        fit.save(path.parent)
    with pytest.raises(km.DataError, match="does not exist"):
        fit.save(path.parent / "absent" / "fit.nc")


def test_a_changed_byte_or_a_lost_end_is_noticed_anywhere(path):
    whole = path.read_bytes()
    for place in np.linspace(100, len(whole) - 100, 25).astype(int):
        flipped = whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]
        for content in (flipped, whole[:place], whole[:place].ljust(len(whole), b"\0")):
            path.write_bytes(content)
            with pytest.raises(km.DataError, match="damaged"):
                km.load(path)


def test_a_newer_format_is_refused(path):
    with h5py.File(path, "a") as file:
        file.attrs["kronmix_format"] = 2
    with pytest.raises(km.DataError, match=r"format 2.*Upgrade"):
        km.load(path)


def test_files_that_are_not_results_are_refused(fit, tmp_path):
    (tmp_path / "table.csv").write_text("a,b\n1,2\n")
    (tmp_path / "empty.nc").touch()
    fit.data.to_netcdf(tmp_path / "data.nc", engine="h5netcdf")
    write_groups(tmp_path / "other.nc", {}, "checkpoint")
    write_groups(tmp_path / "hollow.nc", {}, "EMFit")
    for name, message in {
        "absent.nc": "no file",
        "table.csv": "not a NetCDF-4 file",
        "empty.nc": "not a NetCDF-4 file",
        "data.nc": "not saved by kronmix",
        "other.nc": "holds a 'checkpoint'",
        "hollow.nc": "damaged or incomplete",
    }.items():
        with pytest.raises(km.DataError, match=message):
            km.load(tmp_path / name)
