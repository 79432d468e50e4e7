"""`python -m studies.measurement [PART ...]` rewrites their tables in the manual."""

import sys
from functools import reduce

import numpy as np

import kronmix as km
from studies import panels
from studies.command import chosen, publish
from studies.pages import table
from studies.reproduce.common import QUIET

PAGE = "models/measurement.md"
N_UNITS, SHAPE = 300, (4, 3)
# By the kind of data: the option that it needs, and the check that should name that option.
KINDS = {
    "heavy tails": ({"family": "t"}, "tails"),
    "skew": ({"transform": "power"}, "skew"),
    "ratings": ({"observed_as": "ordinal"}, "ties"),
}
ITEMS = ["calm", "tense", "at_ease", "worrying", "anxious", "nervous", "relaxed", "content"]


def latent_groups(rng, k, n=N_UNITS):
    """Means (unit, *modes), normal residuals and labels. Group c is higher in variable c."""
    lags = np.abs(np.subtract.outer(range(SHAPE[0]), range(SHAPE[0])))
    root = np.linalg.cholesky(reduce(np.kron, [0.5**lags, 0.3 + 0.7 * np.eye(SHAPE[1])]))
    labels = np.arange(n) % k
    means = np.broadcast_to(2.5 * (k > 1) * np.eye(SHAPE[1])[labels, None], (n, *SHAPE))
    return means, (rng.standard_normal((n, len(root))) @ root.T).reshape(n, *SHAPE), labels


def groups(kind, k, seed):
    """k groups: normal, t with 5 degrees of freedom, log-normal, or ratings with a floor."""
    rng = np.random.default_rng([seed, k])
    means, noise, labels = latent_groups(rng, k)
    values = {
        "normal": means + noise,
        "heavy tails": means + noise / np.sqrt(rng.gamma(2.5, 1 / 2.5, (N_UNITS, 1, 1))),
        "skew": np.exp(0.6 * (means + noise)),
        "ratings": np.clip(np.round(1.5 + means + noise), 1, 5),
    }
    return values[kind], labels


def _birth_death(values, seed, **options):
    return km.birth_death(
        values, draws=250, tune=150, chains=2, thin=1, random_seed=seed, **QUIET, **options
    )


def clusters(seeds=10):
    """What birth-death finds with and without each option, and what the checks say without it."""
    rows = []
    for kind, (option, _) in KINDS.items():
        plain = [_birth_death(groups(kind, 1, seed)[0], seed) for seed in range(seeds)]
        ((argument, _),) = option.items()
        named = sum(f"{argument}=" in " ".join(run.check()["remedy"]) for run in plain)
        right = [
            sum(
                _birth_death(groups(kind, k, seed)[0], seed, **option).k == k
                for seed in range(seeds)
            )
            for k in (1, 3)
        ]
        found = [run.k for run in plain]
        counts = (f"{count} of {seeds}" for count in (named, *right))
        span = " to ".join(map(str, sorted({min(found), max(found)})))
        rows.append((kind, span, *counts))
        print(rows[-1], flush=True)
    header = (
        "data",
        "k for one group, without the option",
        "`check()` names the option",
        "with it, one group gives k = 1",
        "with it, three groups give k = 3",
    )
    return table(header, rows)


def false_alarms(seeds=20):
    """How often a check fails on normal data."""
    rows = []
    for k in (1, 3):
        counts = np.zeros(2, dtype=int)
        for seed in range(seeds):
            values, run = groups("normal", k, seed)[0], {"random_seed": seed} | QUIET
            model = km.models.matrix_mixture(values, k)
            fits = (
                km.sample(model, 200, tune=100, chains=1, thin=1, **run),
                km.em(values, k, starts=10, **run),
            )
            counts += [fit.check()["failed"].any() for fit in fits]
        rows.append((k, *(f"{count} of {seeds}" for count in counts)))
    return table(("normal groups", "a check fails after `km.sample`", "after `km.em`"), rows)


def detection_limit(seeds=40, share=0.4):
    """Coverage of the true means of a variable of which `share` is below a limit."""
    covered = {"`km.Censored`": [], "the limit taken as exact": []}
    for seed in range(seeds):
        means, noise, labels = latent_groups(np.random.default_rng(seed), 2)
        values = means + noise
        limit = np.quantile(values[..., 2], share)
        values[..., 2] = values[..., 2].clip(limit)
        for hits, given in zip(covered.values(), ({2: km.Censored(limit)}, None), strict=True):
            model = km.models.matrix_mixture(values, 2, observed_as=given)
            fit = km.sample(model, 400, tune=100, chains=1, thin=2, random_seed=seed, **QUIET)
            truth = [
                means[labels == np.bincount(labels[fit.labels == c], minlength=1).argmax()][0]
                for c in range(2)
            ]
            lower, upper = fit.interval("means").values
            hits.append(((lower < truth) & (truth < upper))[..., 2])
    rows = [(name, f"{np.mean(hits):.1%}", np.size(hits)) for name, hits in covered.items()]
    return table(("fit", "90% intervals that hold the true mean", "intervals"), rows)


def anxiety():
    """Default runs on real ratings."""
    data = km.read_table(panels.folder() / "anxiety.csv", "unit", "occasion", ITEMS)
    rows = []
    for k in (2, 3, 4):
        model = km.models.matrix_mixture(data, k, observed_as="ordinal")
        fit = km.sample(model, random_seed=1, **QUIET)
        worst, collapsed = fit.psrf(), any("collapsed" in message for message in fit.cautions)
        rows.append(
            (
                k,
                "yes" if fit.converged else "**no**",
                f"{worst['r_hat'].max():.3f}",
                f"{worst['ess_bulk'].min():.0f}",
                fit.settings["thin"],
                ", ".join(map(str, fit.sizes.values)),
                "**yes**" if collapsed else "no",
            )
        )
        print(rows[-1], flush=True)
    return table(
        ("k", "converged", "largest r_hat", "least ESS", "thin", "sizes", "collapsed"), rows
    )


PARTS = {
    "clusters": clusters,
    "false-alarms": false_alarms,
    "detection-limit": detection_limit,
    "anxiety": anxiety,
}


def main(names):
    for name in chosen(names, PARTS):
        if name == "anxiety" and not panels.available():
            print(f"Left as it is: {name}. {panels.WHERE}")
            continue
        publish(PAGE, name, PARTS[name])


if __name__ == "__main__":
    main(sys.argv[1:])
