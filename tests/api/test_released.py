"""The same call goes on from the checkpoints and fits of the first release."""

import shutil

import numpy as np
import pytest

import kronmix as km
from tests.api.released.make import DRAWS, FOLDER, MODELS, RUN, STOPPED, UNKNOWN_K, call

pytestmark = pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")
CHECKPOINTS = [*MODELS, *UNKNOWN_K, *(f"{name}_stopped" for name in STOPPED)]
MORE = DRAWS + 3


def records(folder):
    for chain in range(RUN["chains"]):
        with np.load(folder / f"chain-{chain}.npz") as saved:
            yield dict(saved)


@pytest.mark.parametrize("name", CHECKPOINTS)
def test_a_checkpoint_goes_on_and_keeps_its_draws(name, tmp_path):
    folder = shutil.copytree(FOLDER / name, tmp_path / name)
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
