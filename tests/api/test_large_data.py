"""Dask-backed arrays: what is loaded, fitted in chunks, predicted lazily or refused."""

import os
import signal
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kronmix as km
from kronmix.data.chunks import lazy, passes
from studies.designs import separated, with_gaps

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
pytestmark = pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")

N = 600
QUIET = {"random_seed": 0, "progressbar": False, "cores": 1}
FEW = QUIET | {"starts": 3}
DESIGN = separated(0, N, (3, 2), 2)
VALUES = with_gaps(0, DESIGN.values, 0.05)
VALUES[:10] = np.nan
DATA = xr.DataArray(
    VALUES,
    {"pixel": [f"p{at}" for at in range(N)], "year": [2001, 2002, 2003], "band": ["red", "nir"]},
).assign_coords(height=("pixel", np.random.default_rng(0).normal(size=N) + DESIGN.labels))
LAZY = DATA.chunk(pixel=250, year=2)
METHODS = ("predict", "predict_proba", "log_density")


def _fail(block):
    raise AssertionError("The data was read.")


UNREADABLE = DATA.copy(data=LAZY.data.map_blocks(_fail, meta=LAZY.data._meta))


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(lazy, "usable_memory", lambda: 2 * VALUES.nbytes)


@pytest.fixture(scope="module")
def fit():
    return km.em(LAZY, [1, 2], sample_size=200, **FEW)


def test_the_likelihood_and_the_bic_are_of_all_units_and_the_rest_is_of_the_sample(fit):
    assert fit.loglik == pytest.approx(float(fit.log_density(DATA).sum()), rel=1e-12)
    assert fit.bic == pytest.approx(-2 * fit.loglik + fit.n_parameters * np.log(N - 10))
    assert (fit.settings["units"], fit.settings["observed_units"]) == (N, N - 10)
    assert fit.table["sample_size"].tolist() == [200, 200]
    own = DATA.rename(pixel="unit").sel(unit=fit.data["unit"].values)
    xr.testing.assert_equal(fit.data, own)
    xr.testing.assert_equal(fit.labels, fit.predict(own))
    for text in (repr(fit), fit.verdict, fit._repr_html_()):
        assert "of all 600 units. The candidates were compared on a sample of 200" in text


def test_a_fit_in_chunks_saves_loads_and_reports(fit, tmp_path):
    loaded = km.load(fit.save(tmp_path / "fit.nc"))
    assert (loaded.loglik, loaded.bic, repr(loaded)) == (fit.loglik, fit.bic, repr(fit))
    assert "of all 600 units" in loaded.report(tmp_path / "fit.html").read_text(encoding="utf-8")


def test_neither_the_chunks_nor_their_pieces_change_the_fit(fit, monkeypatch):
    monkeypatch.setattr(passes, "PIECE", 1000)
    monkeypatch.setattr(passes, "FAN_IN", 2)
    other = km.em(DATA.chunk(pixel=(400, 50, 50, 100)), 2, sample_size=200, **FEW)
    xr.testing.assert_identical(other.data, fit.data)
    assert other.loglik == pytest.approx(fit.loglik, rel=1e-12)


def test_an_array_that_can_be_loaded_gives_the_full_result():
    loaded, plain = (km.em(data, 2, **FEW) for data in (LAZY, DATA))
    assert loaded.loglik == plain.loglik
    xr.testing.assert_identical(loaded.labels, plain.labels)


def test_a_bare_array_that_is_too_large_is_fitted_in_chunks_with_a_warning(little_memory):
    with pytest.warns(km.ClusteringWarning, match="too large to load"):
        assert km.em(LAZY.data, 2, **FEW).settings["units"] == N


def test_one_variable_of_whole_numbers_and_unknown_length_is_fitted():
    counts = da.from_array(np.random.default_rng(0).poisson(50, N), 250)
    kept = counts[counts > 40]
    chunked, whole = km.em(kept, 1, sample_size=100, **QUIET), km.em(kept.compute(), 1, **QUIET)
    assert chunked.loglik == pytest.approx(whole.loglik, rel=1e-12)
    assert float(chunked.log_density(kept).sum()) == pytest.approx(whole.loglik)


def test_a_start_is_matched_by_id():
    start, options = pd.Series(DESIGN.labels, DATA["pixel"].values), {"max_iter": 1, "tol": 0}
    plain, shuffled = (
        km.em(LAZY, 2, init=init, sample_size=100, **QUIET | options).loglik
        for init in (start.values, start.sample(frac=1, random_state=0))
    )
    assert plain == shuffled


def test_a_chunk_and_its_start_are_read_and_summarised_in_one_task():
    """The results of separate tasks would wait in the workers' memory."""
    blank, tasks = da.zeros((N, 3, 2), chunks=30), []
    data = blank.map_blocks(lambda _: DESIGN.values[:30], meta=VALUES[:0])
    start = da.zeros(N, chunks=30).map_blocks(lambda _: DESIGN.labels[:30], dtype=int)
    with dask.callbacks.Callback(start=lambda graph: tasks.append(len(graph))):
        km.em(data, 2, "EII", init=start, sample_size=100, max_iter=1, **QUIET)
    assert data.npartitions < max(tasks) < 2 * data.npartitions


def test_values_outside_the_sample_decide_the_box_and_the_kind_of_power():
    values = np.exp(DESIGN.values / 4)
    options = QUIET | {"sample_size": 50, "max_iter": 2, "starts": 1}
    sampled = km.em(da.from_array(values), 1, **options).data["unit"].values
    odd = np.setdiff1d(np.arange(N), sampled)[-1]
    values[odd, 1, 0] = -3.0
    data = da.from_array(values, (250, 3, 2))
    own = km.em(data, 1, deviant="uniform", transform="power", **options).layout.cluster_sets[0]
    assert [row[0] for row in own.transforms] == ["yeo-johnson", "box-cox"]
    assert [side[0] for side in own.bounds] == [-3.0, values[..., 0].max()]
    with pytest.raises(km.DataError, match="zero or less, such as -3"):
        km.em(data, 1, transform="log", **options)
    values[odd, 1, 0] = np.inf
    with pytest.raises(km.DataError, match=f"infinite value in the unit at position {odd}"):
        km.em(da.from_array(values, (250, 3, 2)), 1, **options)


def test_what_is_said_of_the_sample_names_the_sample():
    with pytest.warns(km.ClusteringWarning, match=r"In the sample of 300 .* no observed cell"):
        km.em(LAZY, 1, sample_size=300, max_iter=1, **QUIET)
    with pytest.raises(km.DataError, match=r"In the sample of 3 units \(sample_size\)"):
        km.em(LAZY, 3, sample_size=3, **QUIET)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": {"p20": "a"}}, "does not support labels"),
        ({"covariates": "height"}, "does not support covariates"),
        ({"longitudinal": True}, "does not support longitudinal"),
        ({"bootstrap": 50}, "does not support bootstrap"),
        ({"family": "gamma"}, "family='gamma'"),
        ({"observed_as": "ordinal"}, "does not support ordinal"),
        ({"deviant": "normal"}, "normal"),
        ({"transform": {"blue": "log"}}, "transform names 'blue'"),
        ({"init": np.zeros(5)}, "init has the shape"),
        ({"sample_size": 0.1}, "sample_size=0.1"),
        ({"sample_size": 1}, "more than sample_size"),
        ({"data": VALUES}, "this ndarray is neither"),
        ({"data": UNREADABLE.to_dataset(name="y")}, "Of a Dataset, give one variable"),
        ({"data": da.zeros((9, 100, 40))}, "4,000 cells are too large"),
        ({"data": da.zeros((10**12, 3, 2), chunks=(-1, 1, 2))}, "chunks of fewer units"),
    ],
)
def test_em_refuses_before_it_reads(options, message):
    with pytest.raises(km.DataError, match=message):
        km.em(**{"data": UNREADABLE, "k": 2, "sample_size": 100} | options)


@pytest.mark.parametrize(
    "call",
    [
        lambda data: km.models.matrix_mixture(data, 2),
        lambda data: km.models.gaussian_mixture(data[:, 0, :][np.arange(3 * N) % N], 2),
        lambda data: km.models.longitudinal_mixture(data, 2),
        lambda data: km.models.longitudinal_mixture([data, data], 2),
        lambda data: km.models.spatial_mixture(data, 2, [(0, 1)]),
        lambda data: km.birth_death(data),
        lambda data: km.cluster(data),
    ],
    ids=["matrix", "vectors", "longitudinal", "waves", "spatial", "birth_death", "cluster"],
)
@pytest.mark.parametrize("data", [UNREADABLE, UNREADABLE.data], ids=["labelled", "bare"])
def test_the_others_refuse_what_they_cannot_load_and_say_what_to_do(little_memory, call, data):
    with pytest.raises(km.DataError, match=r"Fit a sample.*fit\.predict\(data\)"):
        call(data)


def assert_lazy_and_equal(result, chunked, plain):
    for name in METHODS:
        answer = getattr(result, name)(chunked)
        assert isinstance(answer.data, da.Array)
        xr.testing.assert_allclose(answer.compute(), getattr(result, name)(plain), rtol=1e-12)


def test_predictions_are_lazy_and_equal_those_in_memory(fit, little_memory):
    assert [getattr(fit, name)(UNREADABLE).sizes["unit"] for name in METHODS] == [N] * 3
    assert_lazy_and_equal(fit, LAZY, DATA)
    assert_lazy_and_equal(fit, LAZY.data, VALUES)
    turned = DATA.transpose("pixel", "band", "year")[:, ::-1]
    assert_lazy_and_equal(fit, turned.chunk(pixel=250), DATA)


def test_a_wrong_shape_is_refused_at_once_and_a_wrong_value_when_it_is_read(fit):
    with pytest.raises(km.DataError, match="lacks the year 2003"):
        fit.predict(UNREADABLE[:, :2])
    labels = fit.predict(LAZY.where(LAZY["pixel"] != "p300", np.inf))
    with pytest.raises(km.DataError, match=r"positions 250 to 499: .* the first at unit 300"):
        labels.compute()


def test_the_answer_for_a_billion_units_holds_nothing_of_that_length(fit):
    labels = fit.predict(da.zeros((10**9, 3, 2), chunks=(10**5, 3, 2)))
    assert labels.sizes == {"unit": 10**9}
    assert not labels.coords


def test_a_scenes_labels_go_back_on_its_grid(fit):
    scene = xr.DataArray(
        da.from_array(VALUES.reshape(20, 30, 3, 2), 10), dims=[*"yx", *DATA.dims[1:]]
    )
    pixels = scene.stack(pixel=("y", "x")).reset_index("pixel").transpose("pixel", ...)
    grid = fit.predict(pixels).set_index(unit=["y_", "x"]).unstack()
    np.testing.assert_array_equal(grid, fit.predict(VALUES).values.reshape(20, 30))


def test_waves_and_covariates_are_predicted_lazily(little_memory):
    options = {"longitudinal": True, "shared_clusters": True, "covariates": "height"}
    moving = km.em(DATA[:200], 2, bootstrap=0, max_iter=5, **FEW | options)
    assert_lazy_and_equal(moving, LAZY, DATA)
    with pytest.raises(km.DataError, match="must be its coordinates"):
        moving.predict(UNREADABLE, covariates=DATA["height"].to_series())


@pytest.mark.thorough
@pytest.mark.pymc
def test_samplers_load_a_small_array_and_their_results_predict_lazily():
    short = QUIET | {"draws": 10, "tune": 10, "chains": 1, "thin": 1}
    model = km.models.matrix_mixture(LAZY[:100], 2, deviant="uniform")
    for result in (km.sample(model, **short), km.birth_death(LAZY[:100], k_max=3, **short)):
        assert_lazy_and_equal(result, LAZY, DATA)
    rated = DATA[10:90].round().clip(-1, 1)
    result = km.sample(km.models.matrix_mixture(rated, 1, observed_as="ordinal"), **short)
    assert_lazy_and_equal(result, rated.chunk(), rated)


def _read_or_die(folder, block):
    """On a worker: the tenth reading of any chunk takes the process with it."""
    with Path(folder, "readers").open("a") as readers:
        print(os.getpid(), file=readers)
    if len(Path(folder, "readers").read_text().split()) >= 10 and not Path(folder, "died").exists():
        Path(folder, "died").touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return block


@pytest.mark.thorough
def test_a_cluster_gives_the_local_fit_even_when_a_worker_dies(fit, tmp_path):
    distributed = pytest.importorskip("distributed")
    pytest.importorskip("zarr")
    with warnings.catch_warnings(action="ignore"):
        LAZY.rename("y").to_zarr(tmp_path / "data")
        data = xr.open_zarr(tmp_path / "data")["y"].chunk(year=-1)
    data.data = data.data.map_blocks(lambda block: _read_or_die(tmp_path, block), meta=VALUES[:0])
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        remote = km.em(data, 2, sample_size=200, executor=client, **FEW)
        labels = remote.predict(data).compute(scheduler=client)
    assert (tmp_path / "died").exists()
    assert str(os.getpid()) not in (tmp_path / "readers").read_text().split()
    assert remote.loglik == fit.loglik
    np.testing.assert_array_equal(labels, fit.predict(DATA))
