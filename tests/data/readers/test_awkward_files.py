"""Files of kinds that users have reported, from the folder `inputs` beside the real data."""

import numpy as np
import pytest

import kronmix as km

pytestmark = pytest.mark.filterwarnings("error::kronmix.ClusteringWarning")

EVENTS = {"unit": "record_id", "occasion": "redcap_event_name"}
NAMES = {"unit": "country", "variable": "indicator"}


@pytest.fixture
def inputs(real_data):
    folder = real_data.parent / "inputs"
    if not folder.is_dir():
        pytest.skip("There is no folder `inputs` beside that of KRONMIX_DATA")
    return folder


@pytest.mark.parametrize(
    ("name", "options", "shape", "first"),
    [
        ("daily.csv", {}, (2, 4, 1), [1, 2, 3, 4]),
        ("month_ends.csv", {}, (2, 3, 1), [1, 2, 3]),
        ("waves_9_to_11.csv", {"wide": "r{occasion}{variable}"}, (2, 3, 1), [21, 22, 23]),
        ("prepost.csv", {"wide": "{occasion}{variable}"}, (2, 2, 2), [1, 3, 2, 4]),
        ("items.csv", {"wide": "dass{occasion}_{variable}"}, (2, 3, 2), [1, 2, 3, 4]),
        ("events.csv", EVENTS, (2, 3, 1), [10, 9, 8]),
        ("two_arms.csv", EVENTS, (4, 2, 1), [10, 9, 20, 18, 30]),
        ("tidy.csv", NAMES | {"occasion": "year"}, (60, 3, 2), [30628.7, 0.393395, 33202.1]),
        ("indicator_rows.csv", NAMES, (60, 3, 2), [30628.7, 0.393395, 33202.1]),
        ("survey.csv", {}, (8, 2), [1, 1, 2, 4]),
        ("two_headers.csv", {}, (2, 2, 2), [1.5, 3.5, 2.5, 4.5]),
        *(
            (name, {"occasion": "visit"}, (2, 2, 1), [0.5, 0.7, 1.5, 1.1])
            for name in ("write_table.txt", "write_table.tsv", "panel.xpt", "panel.rds")
        ),
    ],
)
def test_an_awkward_file_gives_its_array(inputs, name, options, shape, first):
    data = km.read_table(inputs / name, **options)
    assert (data.shape, data.values.ravel()[: len(first)].tolist()) == (shape, first)


def test_the_files_with_flags_and_codes_are_read_with_a_warning(inputs):
    with pytest.warns(km.ClusteringWarning, match="'b', 'p'"):
        data = km.read_table(inputs / "flags.tsv")
    np.testing.assert_array_equal(
        data.sel(unit=["AA", "BB"])[..., 0], [[5.1, 5.3, 5.9], [7, 7.2, np.nan]]
    )
    with pytest.warns(km.ClusteringWarning, match="missing=-999"):
        km.read_table(inputs / "coded.csv")


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "options"), [("indicator_rows.csv", NAMES), ("coded.csv", {"missing": -999})]
)
def test_the_clusters_are_odd_against_even_rows_once_a_file_is_read_right(inputs, name, options):
    data = km.read_table(inputs / name, **options)
    labels = np.asarray(km.em(data, 2, random_seed=0, cores=1, progressbar=False).labels)
    # One unit of coded.csv is nearer the other group, even under the true groups' parameters.
    agreeing = (labels == labels[0]) == (np.arange(len(labels)) % 2 == 0)
    assert np.flatnonzero(~agreeing).tolist() == ([39] if name == "coded.csv" else [])
