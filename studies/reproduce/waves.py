"""The simulations of Franzén's Papers III and IV: clusters that change from wave to wave."""

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans

import kronmix as km
from kronmix.kernels.runtime.random import Stream
from kronmix.samplers.gibbs.sweep import Sweep
from studies import franzen
from studies.pages import table
from studies.reproduce.common import count, listed, sample, span

LONG = {"draws": 400, "tune": 100, "thin": 20}
MARGIN = 2.0
RATES = (0, 0.05, 0.1, 0.25, 0.4, 0.5)


def two_waves():
    return accuracies(franzen.paper_three_first, "93, 87", "81", "94, 87", "82")


def three_waves():
    return accuracies(
        franzen.paper_three_second, "90.0, 83.3, 89.0", "67.0", "88.9, 79.8, 91.1", "64.6", seeds=3
    )


def from_the_truth(model, design, seed, draws, tune, thin):
    """The likeliest labels (wave, unit) in one chain that starts at the true ones."""
    truth = np.array([wave.labels for wave in design.waves])
    sweep, positions = Sweep(model.kronmix.mixture, Stream(seed)), np.arange(max(design.k))
    sweep.start_from(truth)
    sweep.run(tune * thin)
    counts = 0
    for _ in range(draws):
        sweep.run(thin)
        counts += sweep.membership.allocation.T[..., None] == positions
    return counts.argmax(axis=-1)


def classifications(design, seed, long):
    """By method, the labels (wave, unit), and whether its chains converged."""

    def model(**options):
        return km.models.longitudinal_mixture(design.values, design.k, **options)

    def fitted(model):
        fit = sample(model, seed)
        return fit.labels.values.T, fit.converged

    papers, diagonal = model(prior=design.priors()), model(prior=design.priors(), covariance="VVI")
    pairs = zip(design.k, design.values, strict=True)
    return {
        "oracle": (design.best_labels(), None),
        "paper's priors": fitted(papers),
        "paper's priors, from the truth": (from_the_truth(papers, design, seed, **long), None),
        "paper's priors, `VVI`": fitted(diagonal),
        "k-means": ([KMeans(k, n_init=10, random_state=0).fit_predict(y) for k, y in pairs], None),
    }


def accuracies(draw, theirs, their_paths, their_k_means, their_k_means_paths, seeds=5, long=LONG):
    """Tables 4 and 8 of Paper III."""
    designs = [draw(seed) for seed in range(seeds)]
    results = [classifications(design, seed, long) for seed, design in enumerate(designs)]
    correct = {
        name: np.array([d.correct(r[name][0]) for d, r in zip(designs, results, strict=True)])
        for name in results[0]
    }
    rows = []
    for name, hits in correct.items():
        gaps = 100 * (correct["oracle"].mean(axis=2) - hits.mean(axis=2))
        verdicts = [result[name][1] for result in results]
        behind = (
            listed(gaps.mean(axis=0), ".1f"),
            listed((gaps.round(6) <= MARGIN).sum(axis=0)),
        )
        rows.append(
            (
                name,
                listed(100 * hits.mean(axis=(0, 2)), ".1f"),
                f"{100 * hits.all(axis=1).mean():.1f}",
                *(("", "") if name == "oracle" else behind),
                "" if None in verdicts else count(verdicts),
            )
        )
    rows.append(("published, model", theirs, their_paths, "", "", ""))
    rows.append(("published, k-means", their_k_means, their_k_means_paths, "", "", ""))
    header = ("", "% correct by wave", "at all waves", "points behind the oracle")
    return table((*header, f"data sets of {seeds} within {MARGIN:.0f} points", "converged"), rows)


def separated():
    published = {
        "ours": (0.009, 0.011, 0.013, 0.022, 0.026, 0.177),
        "mean filling": (None, 0.031, 0.028, 0.869, 2.142, None),
        "dropping": (None, 0.074, None, None, None, None),
        "accuracy": (0.979, 0.975, 0.965, 0.933, 0.890, 0.811),
    }
    return gaps_and_errors(1.5, published)


def overlapping():
    published = {
        "ours": (0.009, 0.010, 0.012, 0.044, 0.026, 0.217),
        "mean filling": (None, 0.021, 0.092, 0.633, 1.184, None),
        "dropping": (None, 0.109, None, None, None, None),
        "accuracy": (0.933, 0.918, 0.910, 0.840, 0.803, 0.731),
    }
    return gaps_and_errors(1.0, published, seeds=1)


def gaps_and_errors(stretch, published, seeds=3, draws=250):
    """Tables 1 to 4 of Paper IV. `published` has its figures by rate, averaged over the waves."""
    rows, run = [], {"draws": draws, "tune": draws // 2, "thin": 4, "cores": 1}
    for at, rate in enumerate(RATES):
        found = pd.DataFrame(franzen.missing_study(s, rate, stretch, **run) for s in range(seeds))
        cells = [_beside(found.get(name), theirs[at]) for name, theirs in published.items()]
        checks = ("", "")
        if rate:
            best = found["ours"] < found[["mean filling", "dropping"]].min(axis=1)
            checks = (count(best), span(found["coverage"], ".1%"))
        rows.append((f"{rate:.0%}", *cells, *checks, count(found["converged"])))
    errors = ("error: ours", "mean filling", "dropping units")
    checks = ("ours is least", "coverage of 90% intervals", "converged")
    return table(("missing", *errors, "our accuracy", *checks), rows)


def _beside(values, published):
    if values is None:
        return ""
    ours = f"{values.mean():.3f}" if np.isfinite(values).all() else "too few left"
    return ours if published is None else f"{ours} ({published:.3f})"
