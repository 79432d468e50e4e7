"""`python -m studies.convergence [PART ...]` rewrites their tables in docs/convergence.md."""

import sys

from studies import panels
from studies.command import chosen, environment, running
from studies.convergence import em, sampling
from studies.pages import fill

PAGE = "convergence.md"
PARTS = {
    "fixed-k": sampling.fixed_k,
    "unknown-k": sampling.unknown_k,
    "em": em.em_maxima,
    "examples": sampling.examples,
}


def main(names):
    if not panels.available():
        sys.exit(panels.WHERE)
    for name in chosen(names, PARTS):
        with running(name):
            text = PARTS[name]()
            print(text)
        fill(PAGE, name, text)
        fill(PAGE, "environment", environment())


if __name__ == "__main__":
    main(sys.argv[1:])
