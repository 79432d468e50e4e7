"""Sections 5 and 7 of Viroli (2011, Statistics and Computing)."""

import numpy as np
import pandas as pd
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import kronmix as km
from studies import digits as usps
from studies.designs import draw_units, random_kronecker
from studies.pages import table
from studies.reproduce.common import (
    BASFORD_MCLACHLAN,
    criteria_rows,
    em,
    error,
    labelled,
    listed,
)

SIZES = (100, 200, 500)
# Table 3, by occasions and variables.
PUBLISHED_ERRORS = {
    (2, 3): (0.270, 0.223, 0.215),
    (4, 5): (0.100, 0.055, 0.058),
    (6, 7): (0.029, 0.015, 0.017),
    (8, 9): (0.013, 0.013, 0.007),
}


def design(seed, n, shape):
    """Section 5.1: means that differ in two cells, random covariances, and added noise."""
    rng, means = np.random.default_rng(seed), np.zeros((3, *shape))
    means[0, :2, 0], means[2, :2, 0] = (0.5, 0.5), (-0.5, 0.5)
    noise = 0.2 * np.eye(means[0].size)
    covariances = [random_kronecker(rng, shape) + noise for _ in range(3)]
    return draw_units(rng, rng.choice(3, n, p=[0.3, 0.4, 0.3]), means, covariances)


def selection(replicates=20):
    """Tables 1 and 2."""
    designs = [design(seed, 300, (3, 5)) for seed in range(replicates)]
    fits = [em(one.values, range(1, 6), starts=10) for one in designs]
    published = {"bic": (0, 7, 93, 0, 0), "aic": (0, 0, 39, 28, 33), "icl": (0, 13, 87, 0, 0)}
    header = (f"% of {replicates} data sets", *(f"k = {k}" for k in range(1, 6)))
    wrong = np.mean([error(fit.labels, one.labels) for fit, one in zip(fits, designs, strict=True)])
    return (
        f"{table(header, criteria_rows(fits, published))}\n\n"
        f"The model that BIC picks misclassifies {wrong:.1%} on average (5.3%)."
    )


def errors(replicates=20):
    """Table 3."""
    rows = []
    for shape, published in PUBLISHED_ERRORS.items():
        cells, best = [], []
        for n, theirs in zip(SIZES, published, strict=True):
            designs = [design([seed, n], n, shape) for seed in range(replicates)]
            ours = np.mean(
                [error(em(one.values, 3, starts=20).labels, one.labels) for one in designs]
            )
            best += [error(one.best_labels(), one.labels) for one in designs]
            cells.append(f"{ours:.3f} ({theirs:.3f})")
        rows.append((f"{shape[0]} × {shape[1]}", *cells, f"{np.mean(best):.3f}"))
    header = (f"mean error over {replicates} data sets", *(f"n = {n}" for n in SIZES), "oracle")
    return table(header, rows)


def soybean(folder):
    """Section 7.1."""
    data = km.read_table(
        folder / "soybean.csv", unit="unit", occasion="occasion", variables=["yield", "protein"]
    )
    best, seven = em(data, range(1, 9), "all"), em(data, 7, BASFORD_MCLACHLAN)
    nested = pd.crosstab(best.labels.values, seven.labels.values).max().sum()
    rows = [
        (
            "best of 36 models, k = 1 to 8",
            f"k = {best.k}, {listed(best.covariance)}",
            "k = 3, EEE, VVI",
        ),
        ("its log likelihood", f"{best.loglik:.2f}", ""),
        ("its BIC", f"{best.bic:.0f}", 2443),
        ("its sizes", listed(best.sizes), "34, 15, 9"),
        ("Basford-McLachlan, k = 7: BIC", f"{seven.bic:.0f}", 2635),
        ("its sizes", listed(seven.sizes), "16, 9, 9, 9, 9, 3, 3"),
        ("lines on which the seven groups nest in the best model's", f"{nested} of 58", "58 of 58"),
    ]
    return table(("", "ours", "published"), rows)


def landsat(folder):
    """Section 7.2."""
    data, truth = labelled(folder / "landsat.csv", [f"band{i}" for i in (1, 2, 3, 4)])
    best = em(data, 3, "all", starts=10)
    fits = {
        "matrix mixture, VVV, VVV": (em(data, 3), "11.6%"),
        'the same with `family="t"`': (em(data, 3, family="t"), ""),
        f"best BIC of 36 normal models: {listed(best.covariance)}": (best, "VVV, VVV"),
        "matrix mixture, EEE, EEE": (em(data, 3, "EEE"), ""),
        "Gaussian mixture on the central pixel": (em(data.values[:, 4], 3), "25.8%"),
        "Gaussian mixture on all 36 values": (em(data.values.reshape(-1, 36), 3), "28.3%"),
        "diagnosis only: normal VVV, VVV from the true classes": (em(data, 3, init=truth), ""),
    }
    rows = [
        (name, f"{fit.loglik:.1f}", f"{error(fit.labels, truth):.1%}", published)
        for name, (fit, published) in fits.items()
    ]
    return table(("k = 3", "log likelihood", "misclassified", "published"), rows)


def digits(folder):
    """Table 7."""
    splits = usps.load(folder)
    flat = {name: (x.reshape(len(x), -1), y) for name, (x, y) in splits.items()}
    linear = LinearDiscriminantAnalysis().fit(*flat["train"])
    papers = {"n_components": [6], "regularization": [*usps.RIDGES, 3.0]}
    searches = {
        "the paper's model": (usps.cross_validate(*splits["train"], papers), splits, "4.0%, 7.1%"),
        "best of the grid": (usps.cross_validate(*splits["train"]), splits, ""),
    }
    smooth = {width: usps.blurred(splits, width) for width in usps.BLURS}
    found = {w: usps.cross_validate(*one["train"], usps.BLURRED_GRID) for w, one in smooth.items()}
    width = max(found, key=lambda width: found[width].best_score_)
    searches[f"images blurred by {width} pixels"] = (found[width], smooth[width], "")

    def errors(model, splits):
        return listed([1 - model.score(x, y) for x, y in splits.values()], ".1%")

    rows = [("LDA", "", "", errors(linear, flat), "1.6%, 8.7%")]
    for name, (search, own, published) in searches.items():
        chosen = _named(search.best_estimator_.get_params())
        rows.append((name, chosen, f"{1 - search.best_score_:.1%}", errors(search, own), published))
    return table(("errors", "settings", "cross-validation", "training, test", "published"), rows)


def _named(settings):
    words = "{n_components} {family} components a class, {mean} means, {covariance}"
    return f"{words}, ridge {{regularization}}".format(**settings)
