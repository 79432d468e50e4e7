"""Whether `km.em` reaches the same maximum from any seed, on the real panels."""

import time
import warnings

import numpy as np

import kronmix as km
from studies.pages import table
from studies.panels import PANELS, panel

SIZES = (2, 3, 4, 5)
SEEDS = (0, 1, 2)
# Maxima are the same if their log likelihoods are this close.
SAME = 1.0
HEADER = ["panel", "k", "highest `loglik`", "spread", "searches that reached it", "seconds a fit"]


def em_maxima(names=tuple(PANELS), sizes=SIZES, seeds=SEEDS):
    """A Markdown table with a row for each panel and k, and the count of those whose seeds agree.

    Seconds are processor time, averaged over the seeds.
    """
    km.em(np.random.default_rng(0).normal(size=(30, 2)), 1)  # loads the kernels
    rows, agreeing = [], 0
    for name in names:
        data = panel(name)
        for k in sizes:
            began = time.process_time()
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", km.ClusteringWarning)
                fits = [km.em(data, k, random_seed=seed) for seed in seeds]
            seconds = (time.process_time() - began) / len(seeds)
            maxima = [fit.loglik for fit in fits]
            agreeing += bool(np.ptp(maxima) <= SAME)
            reached = ", ".join("{reached}/{searches}".format(**fit.settings) for fit in fits)
            figures = f"{max(maxima):.1f}", f"{np.ptp(maxima):.2f}", reached, f"{seconds:.1f}"
            rows.append([name, k, *figures])
    count = f"The seeds' maxima agree within {SAME:g} in {agreeing} of {len(rows)} cases."
    return f"{table(HEADER, rows)}\n\n{count}"
