"""Running `kronmix` in this process, on a small table."""

import shlex

import numpy as np
import pandas as pd
from click.testing import CliRunner

from kronmix.cli import main

COLUMNS = "labs.csv --unit id --occasion visit --variables bili,chol"
SHORT = "--draws 20 --tune 20 --chains 2 --cores 1 --seed 1"


def labs():
    """30 units at 3 visits. The last 10 have values 20 times as high; two have a class."""
    rng, units = np.random.default_rng(0), np.repeat(np.arange(30), 3)
    values = np.exp(rng.normal(0, 0.3, (90, 2)) + 3 * (units[:, None] >= 20)).round(4)
    return pd.DataFrame(
        {
            "id": [f"{unit:03}" for unit in units],
            "visit": np.tile([1, 2, 3], 30),
            "bili": values[:, 0],
            "chol": values[:, 1],
            "cluster": pd.Series(units).map({0: "=well", 29: "ill"}),
        }
    )


def run(line):
    """Run a command that must succeed."""
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def refusal(line):
    """The one message of a command that must fail."""
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert result.exit_code != 0
    assert not result.stdout
    (message,) = [line for line in result.stderr.splitlines() if line.startswith("Error: ")]
    return message
