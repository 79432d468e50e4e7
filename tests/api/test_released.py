"""The same call goes on from the checkpoints and fits of the first release."""

import hashlib
import json
import shutil

import numpy as np
import pytest

import kronmix as km
from kronmix.data.schema.layout import LAYOUT_DIM
from tests.api.released.make import DRAWS, FOLDER, MODELS, ROAD, RUN, STOPPED, UNKNOWN_K, call, data

pytestmark = pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")
CHECKPOINTS = [*MODELS, *UNKNOWN_K, *(f"{name}_stopped" for name in STOPPED)]
MORE = DRAWS + 3


def records(folder):
    for chain in range(RUN["chains"]):
        with np.load(folder / f"chain-{chain}.npz") as saved:
            yield dict(saved)


def edit_model(folder, digest):
    file = folder / "run.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"model": digest}))


def rounds_as_the_files_machine():
    """The default priors have one step that processors round differently: a sum of squares."""
    sums = [np.einsum("ij,ij->", unit, unit) for unit in data(7, 9).values]
    return hashlib.sha256(np.array(sums)).hexdigest().startswith("f86a9580dbf3")


def copy(name, tmp_path):
    folder = shutil.copytree(FOLDER / name, tmp_path / name)
    if not rounds_as_the_files_machine():
        edit_model(folder, None)  # as the error message tells its reader to
    return folder


@pytest.mark.parametrize("name", CHECKPOINTS)
def test_a_checkpoint_goes_on_and_keeps_its_draws(name, tmp_path):
    folder = copy(name, tmp_path)
    fit = call(name.removesuffix("_stopped"), MORE, checkpoint=folder)
    log_lik = fit.idata.sample_stats["log_lik"].values
    assert log_lik.shape == (RUN["chains"], MORE)
    assert np.isfinite(log_lik).all()
    for chain, (before, after) in enumerate(
        zip(records(FOLDER / name), records(folder), strict=True)
    ):
        assert before["done"] < after["done"] == RUN["tune"] + MORE
        kept = before.get("draw/log_lik", [])
        assert len(kept) == (0 if name.endswith("_stopped") and chain else DRAWS)
        np.testing.assert_array_equal(log_lik[chain, : len(kept)], kept)
        for key in (key for key in before if key.startswith("draw/")):
            # With an unknown k, later draws may have more clusters.
            np.testing.assert_array_equal(after[key][*map(slice, before[key].shape)], before[key])


@pytest.mark.parametrize("name", MODELS)
def test_a_fit_is_extended_and_keeps_its_draws(name):
    saved = km.load(FOLDER / f"{name}.nc")
    fit = km.sample(MODELS[name](), MORE, extend=saved, cores=1, progressbar=False)
    assert fit.idata.posterior.sizes["draw"] == MORE
    first = fit.idata.isel(draw=slice(DRAWS), missing_dims="ignore")
    assert first.sample_stats["log_lik"].equals(saved.idata.sample_stats["log_lik"])
    for variable, values in saved.idata.posterior.data_vars.items():
        np.testing.assert_allclose(first.posterior[variable], values, rtol=1e-9)


@pytest.mark.parametrize("name", ["matrix", "longitudinal", "birth_death"])
def test_a_run_goes_on_under_its_first_prior_and_says_so(name, tmp_path):
    def pooling(fit):
        group = fit.idata["posterior" if name in MODELS else "clusters"]
        return [variable for variable in group.data_vars if "pooling" in variable]

    ways = [{"checkpoint": copy(name, tmp_path)}]
    ways += [{"extend": km.load(FOLDER / f"{name}.nc")}] if name in MODELS else []
    for way in ways:
        with pytest.warns(km.ClusteringWarning, match="goes on under that prior"):
            fit = call(name, MORE, **way)
        assert not pooling(fit)
        assert set(fit.layout.prior["weights"]["concentration"]) == {1}
    assert pooling(call(name))


@pytest.mark.parametrize("name", MODELS)
def test_a_layout_is_written_as_it_was(name):
    fit = km.load(FOLDER / f"{name}.nc")
    assert fit.layout.to_json() == fit.idata.constant_data[LAYOUT_DIM].item()


def test_a_resumed_checkpoint_gets_todays_format_and_goes_on_again(tmp_path):
    folder = copy("spatial", tmp_path)
    once = call("spatial", MORE, checkpoint=folder).idata.sample_stats["log_lik"]
    assert json.loads((folder / "run.json").read_text())["format"] == 2
    twice = call("spatial", MORE + 1, checkpoint=folder).idata.sample_stats["log_lik"]
    assert twice[:, :MORE].equals(once)


@pytest.mark.parametrize("name", [*MODELS, *UNKNOWN_K])
def test_a_checkpoint_of_another_processor_goes_on_once_the_user_vouches_for_it(name, tmp_path):
    folder = copy(name, tmp_path)
    edit_model(folder, "0" * 64)
    with pytest.raises(km.DataError, match="another kind of processor"):
        call(name, checkpoint=folder)
    edit_model(folder, None)
    log_lik = call(name, checkpoint=folder).idata.sample_stats["log_lik"]
    np.testing.assert_array_equal(log_lik, [r["draw/log_lik"] for r in records(FOLDER / name)])


OTHERS = {
    "data": lambda: km.models.spatial_mixture(data(2, 2) + 1e-3, 2, ROAD),
    "k": lambda: km.models.spatial_mixture(data(2, 2), 3, ROAD),
    "prior": lambda: km.models.spatial_mixture(data(2, 2), 2, ROAD, prior=km.models.Prior(df=7)),
    "map": lambda: km.models.spatial_mixture(data(2, 2), 2, [*ROAD, (0, 5)]),
}


@pytest.mark.parametrize("changed", OTHERS)
def test_another_model_is_refused(changed, tmp_path):
    folder, model = shutil.copytree(FOLDER / "spatial", tmp_path / "run"), OTHERS[changed]()
    for option in ({"checkpoint": folder}, {"extend": km.load(FOLDER / "spatial.nc")}):
        with pytest.raises(km.DataError, match="another model"):
            km.sample(model, MORE, **RUN | option)
    if changed in ("data", "k"):
        edit_model(folder, None)
        with pytest.raises(km.DataError, match=r"another model.*new folder\.$"):
            km.sample(model, MORE, checkpoint=folder, **RUN)


def test_a_fit_is_extended_on_data_that_differs_by_rounding():
    values = data(3, 2, gaps=True) * (1 + 4e-16)
    model = km.models.matrix_mixture(values, 2, covariance=("AR1", "VVV"))
    fit = km.sample(model, MORE, extend=km.load(FOLDER / "matrix.nc"), **RUN)
    assert fit.idata.posterior.sizes["draw"] == MORE
