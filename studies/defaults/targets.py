"""The designs on which the classic prior fails, each over more data sets."""

from collections import Counter

import numpy as np
from sklearn.cluster import KMeans

import kronmix as km
from studies import franzen
from studies.defaults.methods import PRIORS, agreement, likeliest_k, sampled
from studies.designs import growth
from studies.pages import table
from studies.reproduce.common import count, listed, sample

MARGIN = 0.1
DEFAULT_RUN = {}
# The number of units, the distance between the classes, and the number of data sets.
GROWTH = ((120, 1.0, 10), (300, 1.0, 10), (120, 0.0, 20))
WAVES = {"two waves": franzen.paper_three_first, "three waves": franzen.paper_three_second}
WAVE_RUN = {"draws": 150, "tune": 100, "thin": 5, "chains": 2}


def growth_known_k(seeds=10):
    designs = [growth(seed, 120) for seed in range(seeds)]
    best = np.array([agreement(one, one.best_labels()) for one in designs])
    fits = [sampled(one.values, 3, None, seed, DEFAULT_RUN) for seed, one in enumerate(designs)]
    found = np.array([agreement(one, fit.labels) for one, fit in zip(designs, fits, strict=True)])
    rows = [
        (name, *(f"{index:.2f}" for index in indices))
        for name, indices in {"oracle": best, "default": found}.items()
    ]
    return (
        f"{table(('ARI by data set', *map(str, range(seeds))), rows)}\n\n"
        f"The default is within {MARGIN} of the oracle in {count(found >= best - MARGIN)}."
    )


def growth_unknown_k(cases=GROWTH, run=DEFAULT_RUN):
    rows = []
    for n, distance, seeds in cases:
        truth = 3 if distance else 1
        found = [likeliest_k(growth(s, n, distance).values, None, s, run) for s in range(seeds)]
        others = sorted(Counter(k for k in found if k != truth).items())
        wrong = ", ".join(f"k = {k} in {times}" for k, times in others)
        rows.append((n, truth, count(np.equal(found, truth)), wrong))
    return table(("n", "classes", "data sets with the right k", "the others"), rows)


def _percent_correct(design, seed, run):
    """By method, the percentage of right labels at each wave."""
    labels = {"oracle": design.best_labels()}
    for name, prior in PRIORS.items():
        model = km.models.longitudinal_mixture(design.values, design.k, prior=prior)
        labels[name] = sample(model, seed, **run).labels.values.T
    pairs = zip(design.k, design.values, strict=True)
    labels["k-means"] = [KMeans(k, n_init=10, random_state=0).fit_predict(y) for k, y in pairs]
    return {name: 100 * design.correct(found).mean(axis=1) for name, found in labels.items()}


def waves(seeds=4, run=WAVE_RUN):
    rows = []
    for title, draw in WAVES.items():
        results = [_percent_correct(draw(seed), seed, run) for seed in range(seeds)]
        correct = {name: np.array([result[name] for result in results]) for name in results[0]}
        for name, found in correct.items():
            behind = [
                "" if name in (other, "oracle") else listed((correct[other] - found).max(0), ".1f")
                for other in ("oracle", "k-means")
            ]
            rows.append((title, name, listed(found.mean(axis=0), ".1f"), *behind))
    header = ("design", "method", "% correct by wave", "most behind the oracle")
    return table((*header, "most behind k-means"), rows)
