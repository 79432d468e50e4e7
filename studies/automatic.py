"""What `km.cluster` finds with no help. It writes the tables of docs/automatic.md.

python -m studies.automatic [STUDY ...]
"""

import sys
import time
from collections import Counter

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score
from sklearn.mixture import GaussianMixture

import kronmix as km
from studies.command import chosen, publish, side_by_side
from studies.designs import accuracy, growth
from studies.pages import table
from studies.panels import PANELS, folder, raw_panel

PAGE = "automatic.md"
SEEDS, UNITS = range(10), 200
NOT_MEASURED = ("unit", "occasion", "label")
# The table of each set, and its published adjusted mutual information.
LABELLED = {
    "landsat": ("landsat.csv", None),
    "basic_motions": ("basic_motions.csv.gz", 1.0),
    "pen_digits": ("pen_digits.csv.gz", 0.728),
    "racket_sports": ("racket_sports.csv.gz", 0.41),
    "headache": ("headache.csv", None),
    "serology": ("covid_serology.csv", None),
    "usps": ("usps_358.csv.gz", None),
}


def as_table(rows):
    return table(list(rows[0]), [row.values() for row in rows])


def model_of(fit):
    best = fit.choice.candidates.iloc[0]
    words = [best["family"], best["transform"], best["mean"], f"({best['covariance']})"]
    return ", ".join(word for word in words if word != "none")


def labelled_set(name):
    """The data (unit, occasion, variable) and the true classes."""
    rows = pd.read_csv(folder() / LABELLED[name][0])
    variables = [column for column in rows.select_dtypes("number") if column not in NOT_MEASURED]
    data = km.from_frame(rows, unit="unit", occasion="occasion", variables=variables)
    classes = rows.groupby("unit")["label"].first().loc[data["unit"].values]
    return data, pd.factorize(classes)[0]


def score_set(name):
    data, truth = labelled_set(name)
    k = truth.max() + 1
    fit = km.cluster(data, k, cores=1, random_seed=0, progressbar=False)
    scaled = (data - data.mean(data.dims[:2])) / data.std(data.dims[:2])
    flat = scaled.values.reshape(len(data), -1)
    found = {
        "`km.cluster`": fit.labels.values,
        "k-means": KMeans(k, n_init=10, random_state=0).fit_predict(flat),
        "scikit-learn's mixture": GaussianMixture(k, n_init=5, random_state=0).fit_predict(flat),
    }
    scores = {
        method: f"{adjusted_mutual_info_score(truth, own):.3f} ({1 - accuracy(own, truth):.1%})"
        for method, own in found.items()
    }
    facts = {"published": LABELLED[name][1] or "", "converged": "yes" if fit.converged else "no"}
    return {"data": name, "k": k} | scores | facts | {"model": model_of(fit)}


def labelled():
    return as_table(side_by_side(score_set, [(name,) for name in LABELLED]))


def growth_case(case, seed):
    """The growth design, as it might have been measured."""
    made = growth(seed, UNITS, distance=float(case != "one class"))
    values, means = made.values, made.means[made.labels]
    if case == "after `exp`":
        values = np.exp(values)
    elif case == "t tails":
        scales = np.random.default_rng([seed, 1]).gamma(4 / 2, 2 / 4, size=(UNITS, 1, 1))
        values = means + (values - means) / np.sqrt(scales)
    elif case == "ratings":
        values = (values + 3).round().clip(1, 5)
    return values, made.labels


def fit_growth(case, seed):
    values, truth = growth_case(case, seed)
    fit = km.cluster(values, cores=1, random_seed=seed, progressbar=False)
    return fit.k, fit.converged, adjusted_rand_score(truth, fit.labels), model_of(fit)


def number_of_clusters():
    rows = []
    for case in ("as drawn", "after `exp`", "t tails", "ratings", "one class"):
        found = side_by_side(fit_growth, [(case, seed) for seed in SEEDS])
        ks, converged, scores, models = zip(*found, strict=True)
        true_k = 1 if case == "one class" else 3
        rows.append(
            {
                "data": case,
                "right k": f"{ks.count(true_k)} of {len(ks)}",
                "other k": ", ".join(str(k) for k in ks if k != true_k),
                "converged": sum(converged),
                "median ARI": f"{np.median(scores):.2f}" if true_k > 1 else "",
                "commonest model": Counter(models).most_common(1)[0][0],
            }
        )
    return as_table(rows)


def panels():
    rows = []
    for name in PANELS:
        fits, seconds = [], []
        for seed in (0, 1):
            began = time.perf_counter()
            fits.append(km.cluster(raw_panel(name), cores=2, random_seed=seed, progressbar=False))
            seconds.append(time.perf_counter() - began)
        rows.append(
            {
                "panel": name,
                "k": ", ".join(str(fit.k) for fit in fits),
                "converged": ", ".join("yes" if fit.converged else "no" for fit in fits),
                "seconds": ", ".join(f"{one:.0f}" for one in seconds),
                "ARI between seeds": f"{adjusted_rand_score(*(fit.labels for fit in fits)):.2f}",
                "model of the first": model_of(fits[0]),
            }
        )
    return as_table(rows)


STUDIES = {"growth": number_of_clusters, "labelled": labelled, "panels": panels}

if __name__ == "__main__":
    for name in chosen(sys.argv[1:], STUDIES):
        publish(PAGE, name, STUDIES[name])
