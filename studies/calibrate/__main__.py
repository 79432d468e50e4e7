"""`python -m studies.calibrate [CASE ...]` rewrites the cases' rows of docs/validation.md."""

import logging
import sys

import numpy as np
import pytensor

from studies import pages
from studies.calibrate.cases import CASES, PLANTED
from studies.calibrate.simulation import REPLICATIONS, calibrate
from studies.command import chosen, environment, running

PAGE = "validation.md"
SEED = 10
# The most used model, and the one with the most parts, are held to a finer test.
# The error in the deaths is so small that the usual number may miss it.
MORE_REPLICATIONS = {"matrix": 1000, "longitudinal-shared": 1000, "planted-deaths": 600}
HEADER = (
    "case",
    "replications",
    "quantities",
    "thin",
    "largest autocorrelation",
    "ranks of the log likelihood, by fifths",
    "least uniform quantity",
    "adjusted p",
    "verdict",
)
# By whether an error was planted, and whether the alarm went off.
VERDICTS = {
    (False, False): "passes",
    (False, True): "**FAILS**",
    (True, True): "caught",
    (True, False): "**MISSED**",
}


def row(name, case, outcome):
    fifths = np.histogram(outcome.ranks["log likelihood"], 5, (0, 1))[0]
    return (
        f"`{name}`",
        *outcome.ranks.shape,
        case.thin,
        f"{outcome.autocorrelation.max():.2f}",
        " ".join(map(str, fifths)),
        outcome.p_values.min().idxmin(),
        f"{outcome.p_value:.2g}",
        VERDICTS[case.is_planted, outcome.alarm],
    )


def write(new):
    """Put one row in the page's table, and keep the other cases' rows."""
    lines = (pages.DOCS / PAGE).read_text(encoding="utf-8").split("<!-- results -->")[1]
    old = [line.strip("| ").split(" | ") for line in lines.split("<!-- /")[0].splitlines()]
    rows = {cells[0].strip("`"): cells for cells in (*old, new)}
    kept = [rows[name] for name in CASES | PLANTED if name in rows]
    pages.fill(PAGE, "results", f"{pages.table(HEADER, kept)}\n\n{environment()}")


def main(names):
    cases, failed = CASES | PLANTED, []
    logging.getLogger("pymc").setLevel(logging.WARNING)
    for name in chosen(names, cases):
        # Building graphs takes most of the time, and their tracebacks are of no use here.
        with running(name), pytensor.config.change_flags(traceback__limit=0):
            outcome = calibrate(cases[name], MORE_REPLICATIONS.get(name, REPLICATIONS), SEED)
            result = row(name, cases[name], outcome)
            print(pages.table(HEADER, [result]))
        write(result)
        if outcome.alarm != cases[name].is_planted:
            failed.append(name)
    if failed:
        sys.exit(f"The calibration failed for {', '.join(failed)}.")


if __name__ == "__main__":
    main(sys.argv[1:])
