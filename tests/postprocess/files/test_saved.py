import json

import numpy as np
import pytest
import xarray as xr

import kronmix as km
from kronmix.postprocess.files.netcdf import read_groups
from tests.postprocess.files.saved.make import FOLDER, GROUPS, RESULTS, data, values


@pytest.mark.filterwarnings("ignore:The chains have not converged")
@pytest.mark.parametrize("name", RESULTS)
def test_a_file_of_format_1_gives_the_values_that_were_saved(name):
    fit = km.load(FOLDER / f"{name}.nc")
    xr.testing.assert_equal(fit.data, data())
    clustering = fit.select() if isinstance(fit, km.BirthDeathRun) else fit
    assert (clustering.labels.values.T == GROUPS).all()
    assert fit.settings["random_seed"] == 1
    found = values(fit)
    for figure, expected in json.loads((FOLDER / f"{name}.json").read_text()).items():
        np.testing.assert_allclose(found[figure], expected, rtol=1e-8, err_msg=figure)


@pytest.mark.parametrize("name", RESULTS)
def test_a_file_of_format_1_is_shown_and_saved_again_whole(name, tmp_path):
    fit = km.load(FOLDER / f"{name}.nc")
    assert "converged" in fit._repr_html_()
    xr.testing.assert_equal(fit.idata["observed_data"]["y"], data())
    old, kind = read_groups(FOLDER / f"{name}.nc")
    new, new_kind = read_groups(fit.save(tmp_path / "again.nc"))
    assert (new_kind, set(new)) == (kind, set(old))
    for group in old:
        xr.testing.assert_allclose(new[group], old[group])
        assert new[group].attrs == old[group].attrs


def test_psrf_takes_a_birth_death_run():
    run = km.load(FOLDER / "birth_death.nc")
    assert km.psrf(run).equals(run.psrf())
