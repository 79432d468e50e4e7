"""CI tests what it claims to."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.version import Version

ROOT = Path(__file__).parents[1]

UNMARKED = """
import pymc as pm, pytest

@pytest.fixture(scope="module")
def trace():
    return pm.sample()

@pytest.mark.thorough
def test_unmarked(trace): ...

@pytest.mark.thorough
@pytest.mark.pymc
def test_marked():
    assert pm.sample.__name__ == "sample"
"""


@pytest.mark.parametrize("package", ["pandas", "xarray"])
def test_the_lowest_pins_are_the_lower_bounds(package):
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (bound,) = (need.partition(">=")[2] for need in needs if need.startswith(package))
    pin = re.search(f"{package}==(.*)", (ROOT / "constraints/lowest.txt").read_text())[1]
    assert Version(pin) == Version(bound)


def test_a_thorough_test_that_uses_pymc_must_say_so(tmp_path):
    (tmp_path / "conftest.py").write_text((ROOT / "tests/conftest.py").read_text())
    (tmp_path / "test_two.py").write_text(UNMARKED)
    command = [sys.executable, "-m", "pytest", "-q"]
    output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert "Give it @pytest.mark.pymc" in output
    assert re.search("1 passed.*1 error", output)
