"""Franzén's analyses of school children, on patients' laboratory values that stand in."""

import numpy as np
import pandas as pd

import kronmix as km
from studies.designs import accuracy, matching
from studies.pages import table
from studies.reproduce.common import linked, listed, sample, yes

VARIABLES = ["bili", "chol", "albumin", "alk_phos", "ast", "platelet", "protime"]
ENTRY, ONE_YEAR = 0, 2


def logs(folder, visits):
    """(patient, visit, variable)."""
    rows = pd.read_csv(folder / "pbcseq.csv")
    rows = rows[rows["occasion"].isin(visits)]
    return np.log(km.from_frame(rows, unit="unit", occasion="occasion", variables=VARIABLES).values)


def at_entry(folder):
    """Paper II, sections 5 and 6: k by Bayes factors, and explained variance against Ward's."""
    values = logs(folder, [ENTRY])[:, 0]
    values = values[~np.isnan(values).any(axis=1)]
    values = (values - values.mean(axis=0)) / values.std(axis=0)
    models = {k: km.models.gaussian_mixture(values, k, deviant="uniform") for k in range(1, 6)}
    evidence = {
        k: km.marginal_likelihood(model, random_seed=0, progressbar=False)
        for k, model in models.items()
    }
    k = max(evidence, key=lambda k: evidence[k].log)
    fit = sample(models[k])
    explained = fit.explained_variance()
    ward = pd.DataFrame(values).groupby(linked(values, k, "ward")).transform("mean").values.var()
    logs_by_k = ", ".join(f"{one.log:.1f} ± {one.error:.1f}" for one in evidence.values())
    rows = [
        ("complete units", len(values), 935),
        ("log marginal likelihood, k = 1 to 5", logs_by_k, ""),
        ("clusters chosen, beside the deviant one", k, 5),
        ("explained variance, layout 1", listed(explained.loc["model"], ".1%"), "44.3%, 35.0%"),
        ("explained variance, layout 2", listed(explained.loc["labels"], ".1%"), "47.8%, 42.2%"),
        ("explained variance, Ward", f"{ward:.1%}", "36.5%"),
        ("converged", yes(fit.converged), ""),
    ]
    return table(("", "stand-in", "published for schools"), rows)


def over_a_year(folder):
    """Papers III and IV: two waves, on the complete units and then on all."""
    values = logs(folder, [ENTRY, ONE_YEAR])
    complete = ~np.isnan(values).any(axis=(1, 2))
    fits = {
        name: sample(km.models.longitudinal_mixture(data, 2))
        for name, data in (("complete units", values[complete]), ("all units", values))
    }
    rows = []
    for (name, fit), theirs in zip(fits.items(), (720, 1206), strict=True):
        labels = fit.labels.values
        variance = np.mean([means.var(("chain", "draw")) for means in fit.draws("means")])
        stays = fit.transitions[0].values[[0, 1], matching(labels[:, 1], labels[:, 0])]
        size = f"{len(labels)} ({theirs})"
        rows.append((name, size, f"{variance:.4f}", listed(stays, ".2f"), yes(fit.converged)))
    few, every = (fit.labels.values for fit in fits.values())
    agreement = [accuracy(few[:, t], every[complete, t]) for t in (0, 1)]
    header = ("", "units", "posterior variance of the means", "chance of staying", "converged")
    return (
        f"{table(header, rows)}\n\n"
        f"Complete units that get the same label in both fits, by wave: {listed(agreement, '.0%')}."
    )
