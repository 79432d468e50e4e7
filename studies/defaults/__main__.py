"""`python -m studies.defaults [PART ...]` rewrites their tables in docs/defaults.md."""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from studies import panels
from studies.command import chosen, environment, running
from studies.defaults import planted, real, targets
from studies.pages import fill

PAGE = "defaults.md"
# A part returns its table. The longest come first, so that the processes end together.
PARTS = {
    "growth-k": targets.growth_unknown_k,
    "unknown-k": planted.unknown_k,
    "concentration": planted.concentrations,
    "known-k": planted.known_k,
    "waves": targets.waves,
    "panels": real.held_out,
    "panels-concentration": real.concentrations,
    "growth": targets.growth_known_k,
}
NEED_TABLES = ("panels", "panels-concentration")


def section(name):
    with running(name):
        text = PARTS[name]()
        print(text)
    return text


def sections(names):
    """The table of each part. Several parts run side by side, with a core each."""
    if len(names) < 2:
        yield from map(section, names)
        return
    with ProcessPoolExecutor(min(len(names), os.cpu_count() or 1), get_context("spawn")) as pool:
        yield from pool.map(section, names)


def main(names):
    names = chosen(names, PARTS)
    skipped = [name for name in names if name in NEED_TABLES and not panels.available()]
    names = [name for name in names if name not in skipped]
    for name, text in zip(names, sections(names), strict=True):
        fill(PAGE, name, text)
        fill(PAGE, "environment", environment())
    if skipped:
        print(f"Left as they are: {', '.join(skipped)}. {panels.WHERE}")


if __name__ == "__main__":
    # Worker processes can find `section` only in a module that has a name of its own.
    from studies.defaults import __main__ as command

    command.main(sys.argv[1:])
