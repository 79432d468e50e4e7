"""`python -m studies.convergence [PART ...]` rewrites their tables in docs/convergence.md."""

import sys

from studies import panels
from studies.command import chosen, publish
from studies.convergence import em, sampling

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
        publish(PAGE, name, PARTS[name])


if __name__ == "__main__":
    main(sys.argv[1:])
