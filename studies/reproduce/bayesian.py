"""Sections 6.1 and 6.2 of Viroli (2011, Bayesian Analysis)."""

import numpy as np

import kronmix as km
from studies.designs import VIROLI_MEANS, matching, viroli
from studies.pages import table
from studies.reproduce.common import (
    BASFORD_MCLACHLAN,
    QUIET,
    criteria_rows,
    em,
    error,
    labelled,
    linked,
    sample,
    yes,
)

# Table 2's estimates in hundredths: a row per cluster, each column of its matrix in turn.
PUBLISHED_MEANS = [
    [-18, -86, -10, -20, 1, 25, -32, -48, -72, -58, -43, 4, -33, -92, 31],
    [-41, 21, -61, 33, -71, -10, -52, -66, -61, 68, 74, 5, -38, 13, -1],
    [-20, 96, -30, -27, -25, 43, 77, 9, -27, -2, 15, 84, 30, 61, -5],
]
PUBLISHED_CHANGES = {1: "9.3%", 3: "23.9%", 6: "40.9%", 10: "45.4%"}


def _errors_of(means):
    errors = np.abs(means - VIROLI_MEANS)
    return f"{np.sqrt(np.mean(errors**2)):.3f}", f"{errors.max():.2f}"


def gibbs(draws=800, thin=10):
    """Table 2, with the paper's ten chains of 10,000 sweeps."""
    design = viroli(0)
    published = np.reshape(PUBLISHED_MEANS, (3, 5, 3)).mT / 100
    rows = [("published", *_errors_of(published), "1.03", "")]
    priors = {"the paper's prior": km.models.Prior.viroli(design.values, 3), "default prior": None}
    for name, prior in priors.items():
        model = km.models.matrix_mixture(design.values, 3, prior=prior)
        fit = sample(model, draws=draws, tune=draws // 4, chains=10, thin=thin)
        means = fit.means.values[matching(fit.labels.values, design.labels)]
        psrf = fit.psrf().filter(like="means", axis=0)["psrf"].max()
        wrong = error(fit.labels, design.labels)
        rows.append((name, *_errors_of(means), f"{psrf:.3f}", f"{wrong:.1%}"))
    rows.append(("oracle", "", "", "", f"{error(design.best_labels(), design.labels):.1%}"))
    return table(("", "RMSE of the means", "largest error", "largest PSRF", "misclassified"), rows)


def birth_death(draws=2000):
    """Figure 1, and the shares of iterations that changed k."""
    rows, values = [], viroli(0).values
    for rate, published in PUBLISHED_CHANGES.items():
        run = km.birth_death(values, k_rate=rate, draws=draws, random_seed=0, **QUIET)
        components = run.n_components_posterior
        rows.append(
            (
                rate,
                f"{components.idxmax()} (3)",
                f"{components[3]:.2f}",
                f"{run.k_posterior[3]:.2f}",
                f"{run.change_rates['n_components']:.1%} ({published})",
                yes(run.converged),
            )
        )
    header = ("λ", "likeliest k", "P(3 components)", "P(3 occupied)", "iterations that change k")
    return table((*header, "converged"), rows)


def criteria(searches=20):
    """Table 3: searches from different random starts on the one data set."""
    values = viroli(0).values
    fits = [em(values, range(1, 5), seed=seed, starts=10) for seed in range(searches)]
    published = {"bic": (0, 20, 41, 39), "aic": (0, 17, 43, 40), "icl": (0, 20, 41, 39)}
    header = (f"% of {searches} searches", *(f"k = {k}" for k in range(1, 5)))
    return table(header, criteria_rows(fits, published))


def headache(folder):
    """Table 4. The last four methods see each subject's mean over the two occasions."""
    variables = ["uncomfortable", "definitely_uncomfortable"]
    data, truth = labelled(folder / "headache.csv", variables)
    collapsed = data.values.mean(axis=1)
    fit = sample(km.models.matrix_mixture(data, 2))
    logged = sample(km.models.matrix_mixture(np.log(data), 2))
    methods = {
        "matrix mixture, Gibbs": (fit.labels, "6.7%"),
        "the same on logarithms": (logged.labels, ""),
        "Basford-McLachlan": (em(data, 2, BASFORD_MCLACHLAN).labels, "21.3%"),
        "complete linkage": (linked(collapsed, 2, "complete"), "17.3%"),
        "single linkage": (linked(collapsed, 2, "single"), "29.3%"),
        "Ward": (linked(collapsed, 2, "ward"), "20.0%"),
        "Gaussian mixture, best BIC": (em(collapsed, 2, "all").labels, "13.3%"),
    }
    rows = [(name, f"{error(z, truth):.1%}", theirs) for name, (z, theirs) in methods.items()]
    taught = km.MixtureDiscriminant(1, random_state=0).fit(data.values, truth)
    missed = 1 - taught.score(data.values, truth)
    rows.append(("a matrix normal per true type, on its training data", f"{missed:.1%}", ""))
    return table(("misclassified", f"ours, {len(data)} subjects", "published, 75 subjects"), rows)
