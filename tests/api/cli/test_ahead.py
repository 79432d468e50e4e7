"""`kronmix compile` leaves nothing for later runs to compile."""

import os
import subprocess
import sys

import pytest

LATER = """
import numpy as np, kronmix as km
data, quiet = np.log(km.datasets.us_crime()), {"random_seed": 1, "cores": 1, "progressbar": False}
print(km.sample(km.models.matrix_mixture(data, 3, covariance=("AR1", "VVV")), **quiet))
print(km.sample(km.models.gaussian_mixture(data[:, 0], 2, family="t"), 100, thin=1, **quiet))
print(km.em(data, range(1, 4), ["VVV", ("AR1", "EEE")], **quiet))
print(km.birth_death(data, neighbors=km.datasets.us_neighbors(), draws=50, thin=1, **quiet))
"""


@pytest.mark.slow
def test_after_compile_other_data_and_models_compile_nothing(tmp_path):
    def compiled(*arguments):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DEBUG_CACHE": "1"}
        printed = subprocess.check_output([sys.executable, *arguments], env=environment, text=True)
        return [line for line in printed.splitlines() if "data saved to" in line]

    assert compiled("-m", "kronmix", "compile")
    assert compiled("-c", LATER) == []
