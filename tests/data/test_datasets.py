import subprocess
import sys

import numpy as np

import kronmix as km
from kronmix.data.maps.adjacency import as_adjacency


def test_us_crime_is_complete_and_named():
    data = km.datasets.us_crime()
    assert dict(data.sizes) == {"unit": 48, "occasion": 10, "variable": 3}
    assert data.sel(unit="NY").state == "New York"
    parts = data.sel(variable=["murder", "robbery"]).sum("variable", skipna=False)
    assert (parts < data.sel(variable="violent")).all()


def test_neighbouring_states_lie_close_together():
    data = km.datasets.us_crime()
    first, second = as_adjacency(km.datasets.us_neighbors(), data.indexes["unit"]).nonzero()
    centres = np.column_stack([data.longitude, data.latitude])
    assert len(first) == 2 * 107
    assert np.linalg.norm(centres[first] - centres[second], axis=1).max() < 10


def test_reading_imports_no_heavy_library():
    code = (
        "import sys, kronmix as km, kronmix.data.maps.adjacency;"
        "km.read_table; km.datasets.us_crime();"
        "print({'pymc', 'numba', 'geopandas', 'libpysal', 'openpyxl'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
