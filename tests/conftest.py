import importlib
import os
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")

# The ways into PyMC and ArviZ that differ between their stacks.
STACK_CALLS = {
    "pymc": ["sample", "sample_posterior_predictive", "compute_log_likelihood"],
    "arviz": ["loo", "compare", "summary", "from_netcdf"],
}


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """CI runs a thorough test on one stack unless it is marked `pymc`, so fail one that should be.

    A hook and not a fixture, so that it covers the test's fixtures of any scope.
    """
    marks = {mark.name for mark in item.iter_markers()}

    def refuse(*args, **options):
        pytest.fail("This thorough test uses PyMC or ArviZ. Give it @pytest.mark.pymc as well.")

    with pytest.MonkeyPatch.context() as patch:
        if "thorough" in marks and marks.isdisjoint({"pymc", "slow"}):
            for module, names in STACK_CALLS.items():
                for name in names:
                    patch.setattr(importlib.import_module(module), name, refuse)
        return (yield)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real data sets, which the project does not ship."""
    folder = os.environ.get("KRONMIX_DATA")
    if not folder:
        pytest.skip("KRONMIX_DATA is unset, so the real data sets are not available")
    return Path(folder)
