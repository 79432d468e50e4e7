"""Whether default runs of the samplers converge, and give the same answer from any seed."""

import time
from typing import NamedTuple

import numpy as np
import pymc as pm
from sklearn.metrics import adjusted_rand_score

import kronmix as km
from studies import franzen, panels
from studies.command import side_by_side
from studies.pages import table
from studies.reproduce.common import QUIET, count, listed, yes
from studies.spatial import italian_data

SIZES = (2, 3, 4, 5)
# Two seeds agree if their labels have this adjusted Rand index, or their posteriors of k this
# total variation distance.
SAME_LABELS, SAME_POSTERIOR = 0.9, 0.15


class Answer(NamedTuple):
    converged: bool
    thin: int
    labels: np.ndarray
    solutions: list[float]
    seconds: float


def _answer(name, k, seed, cores):
    began = time.perf_counter()
    model = km.models.matrix_mixture(panels.panel(name), k)
    fit = km.sample(model, random_seed=seed, cores=cores, progressbar=False)
    seconds, shares = time.perf_counter() - began, fit.solutions["probability"].tolist()
    print(name, k, seed, fit.verdict, f"{seconds:.0f} s", flush=True)
    return Answer(fit.converged, fit.settings["thin"], fit.labels.values, shares, seconds)


def fixed_k():
    """The first seed's runs are timed, one at a time. The second's run side by side."""
    cases = [(name, k) for name in panels.PANELS for k in SIZES]
    second = side_by_side(_answer, [(*case, 1, 1) for case in cases])
    first = [_answer(*case, 0, None) for case in cases]
    rows, indices = [], []
    for case, *pair in zip(cases, first, second, strict=True):
        indices.append(adjusted_rand_score(*(one.labels for one in pair)))
        verdicts = listed([yes(one.converged) for one in pair])
        solutions = " and ".join(listed(one.solutions, ".2f") for one in pair)
        if all(len(one.solutions) == 1 for one in pair):
            solutions = "one"
        thins, seconds = listed([one.thin for one in pair]), f"{pair[0].seconds:.0f}"
        rows.append((*case, verdicts, thins, solutions, f"{indices[-1]:.2f}", seconds))
    header = ("panel", "k", "converged", "`thin`", "solutions", "ARI of the seeds", "seconds")
    passed = [count([one.converged for one in answers]) for answers in (first, second)]
    times = [one.seconds for one in first]
    return (
        f"{table(header, rows)}\n\nOf the runs, {passed[0]} converge with the first seed and "
        f"{passed[1]} with the second. The seeds agree at an ARI of {SAME_LABELS} or more in "
        f"{count(np.greater_equal(indices, SAME_LABELS))}. The median run takes "
        f"{np.median(times):.0f} s and the slowest {max(times):.0f} s."
    )


def _posterior_of_k(name, seed):
    began = time.process_time()
    run = km.birth_death(panels.panel(name), random_seed=seed, **QUIET)
    print(name, seed, run.verdict, flush=True)
    return run.converged, run.k_posterior, time.process_time() - began


def unknown_k():
    answers = side_by_side(_posterior_of_k, [(n, seed) for n in panels.PANELS for seed in (0, 1)])
    rows, distances = [], []
    for name, *pair in zip(panels.PANELS, answers[::2], answers[1::2], strict=True):
        verdicts, (one, other), seconds = zip(*pair, strict=True)
        distances.append(one.sub(other, fill_value=0).abs().sum() / 2)
        likeliest = ", ".join(f"{p.idxmax()} ({p.max():.2f})" for p in (one, other))
        cells = listed([*map(yes, verdicts)]), likeliest, f"{distances[-1]:.2f}"
        rows.append((name, *cells, f"{np.mean(seconds):.0f}"))
    header = ("panel", "converged", "likeliest k (its probability)", "distance", "CPU seconds")
    passed = [count([one[0] for one in answers[seed::2]]) for seed in (0, 1)]
    return (
        f"{table(header, rows)}\n\nOf the runs, {passed[0]} converge with the first seed and "
        f"{passed[1]} with the second. The two posteriors of k are within {SAME_POSTERIOR} in "
        f"total variation in {count(np.less_equal(distances, SAME_POSTERIOR))}."
    )


def _state_crime():
    return km.models.matrix_mixture(np.log(km.datasets.us_crime()), 3, covariance=("AR1", "VVV"))


def _provinces(k):
    data, neighbors = italian_data(panels.folder())
    return km.models.spatial_mixture(data, k, neighbors)


def _waves(draw):
    design = draw(0)
    return km.models.longitudinal_mixture(design.values, design.k)


def _by_km_sample(model, seed):
    return km.sample(model, random_seed=seed, **QUIET)


def _by_pm_sample(model, seed):
    options = {"chains": 4, "cores": 1, "quiet": True, "compute_convergence_checks": False}
    steps = km.gibbs_steps(model)
    return km.Clustering(pm.sample(model=model, step=steps, random_seed=seed, **options))


# The model, how it is sampled, and the number of seeds.
EXAMPLES = {
    "US states, logs, `AR1,VVV`, k = 3": (_state_crime, _by_km_sample, 20),
    "the same, by `pm.sample`": (_state_crime, _by_pm_sample, 20),
    "Italian provinces on their map, k = 3": (lambda: _provinces(3), _by_km_sample, 5),
    "the same, k = 4": (lambda: _provinces(4), _by_km_sample, 5),
    "Paper III, two waves": (lambda: _waves(franzen.paper_three_first), _by_km_sample, 5),
    "Paper III, three waves": (lambda: _waves(franzen.paper_three_second), _by_km_sample, 5),
}


def _converges(title, seed):
    build, sample, _ = EXAMPLES[title]
    fit = sample(build(), seed)
    print(title, seed, fit.verdict, flush=True)
    return fit.converged


def examples():
    jobs = [(title, seed) for title, (*_, seeds) in EXAMPLES.items() for seed in range(seeds)]
    verdicts = dict(zip(jobs, side_by_side(_converges, jobs), strict=True))
    rows = [
        (title, count([verdicts[title, seed] for seed in range(seeds)]))
        for title, (*_, seeds) in EXAMPLES.items()
    ]
    return table(("model", "seeds that converge"), rows)
