"""What happens before the chains begin: each is given its first record."""

from functools import partial

import numpy as np

from ...kernels.runtime.random import Stream
from ...models.mixture import Mixture
from ..gibbs.sweep import Sweep
from ..moves.regions import scouted_units
from ..search.solutions import Solution
from ..search.survey import JobRunner, Survey, start_in, survey
from .chain import PLAN, state_record
from .watch import Record, Watch

# A run with fewer sweeps of tuning than this searches less hard, in proportion.
USUAL_TUNING = 1000
# Tells the survey's random numbers from those of any chain.
_SURVEY_KEY = 2**31


def prepare(
    mixture: Mixture,
    seed: int,
    chains: int,
    run_jobs: JobRunner,
    *,
    tuning_sweeps: int = USUAL_TUNING,
    anchors: np.ndarray | None = None,
    threads: int = 1,
) -> list[Record]:
    """Each chain's first record. It depends on the seed, and not on where the jobs run."""
    effort = min(1.0, tuning_sweeps / USUAL_TUNING)
    own_seed = np.random.SeedSequence(seed, spawn_key=(_SURVEY_KEY,))
    found = survey(mixture, own_seed, chains, effort, run_jobs)
    jobs = [(Watch(chain, seed), found.home_of(chain)) for chain in range(chains)]
    records = run_jobs("Starting", partial(_first_record, mixture, threads), jobs)
    common = {f"adaptation/{PLAN}{name}": array for name, array in found.plan.items()}
    common |= _findings(mixture, found, anchors) | {"search/count": np.array(found.searches)}
    return [record | common for record in records]


def _first_record(mixture: Mixture, threads: int, job: tuple[Watch, Solution]) -> Record:
    watch, home = job
    sweep = Sweep(mixture, Stream(watch.new_rng()), threads)
    start_in(sweep, home)
    return state_record(sweep, 0)


def _findings(mixture: Mixture, found: Survey, anchors: np.ndarray | None) -> Record:
    """What a result tells of the searches."""
    solutions, n = [one.solution for one in found.findings], mixture.n_units
    labels = np.stack([one.state["allocation"].reshape(n, -1).T for one in solutions])
    labels[..., scouted_units(mixture)] = [one.labels for one in solutions]
    labels = labels.astype(np.min_scalar_type(-solutions[0].shares.shape[-1]))
    return {
        "search/log_mass": np.array([one.log_mass for one in solutions]),
        "search/reached": np.array([len(one.reached_by) for one in found.findings]),
        "search/labels": labels if anchors is None else labels[..., anchors],
    }
