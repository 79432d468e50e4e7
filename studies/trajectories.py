"""`python -m studies.trajectories [PART ...]` rewrites their tables in docs/validation.md."""

import os
import sys
import time

import numpy as np
import pandas as pd
from scipy import linalg, special
from sklearn.metrics import adjusted_rand_score

import kronmix as km
from studies import designs, panels
from studies.command import chosen, publish
from studies.pages import table
from studies.reproduce.common import QUIET

PAGE = "validation.md"
GROWTH_SEEDS, DATA_SETS = range(10), 100
OVER_TIME, NEAR = ("EXP_shared", "EEE"), 0.1
# One chain for each of many data sets.
BRIEF = {"draws": 400, "tune": 150, "chains": 1, "thin": 3}
REPLICATES = 60
SHARED = {"shared_clusters": True, "shared_transitions": True}
# Log odds of the higher cluster for a year of age, a treatment, and a point of stress.
AGE, TREATED, STRESS = 0.06, 0.8, 0.5
# At this Mahalanobis distance, the true parameters misclassify 15% of the units.
DISTANCE, DIFFERENCE = 2 * special.ndtri(0.85), 1.0


def growth():
    rows = []
    for seed in GROWTH_SEEDS:
        design = designs.growth(seed, 60)
        oracle = agreement(design, design.best_labels())
        row = [seed, f"{oracle:.2f}"]
        for mean in ("linear", "spline"):
            model = km.models.matrix_mixture(design.values, 3, covariance=OVER_TIME, mean=mean)
            fit = km.sample(model, random_seed=seed, **QUIET)
            row += [against_oracle(agreement(design, fit.labels.values), oracle), yes(fit)]
        rows.append(row)
    header = ("seed", "oracle", "linear", "converged", "spline", "converged")
    return table(header, rows)


def agreement(design, labels):
    return adjusted_rand_score(design.labels, labels)


def against_oracle(found, oracle):
    return f"{found:.2f}" if oracle - found <= NEAR else f"**{found:.2f}**"


def yes(fit):
    return "yes" if fit.converged else "**no**"


def motions():
    frame, rows = pd.read_csv(panels.folder() / "basic_motions.csv.gz"), []
    activity = frame.groupby("unit")["label"].first()
    data = km.from_frame(frame.drop(columns="label"), unit="unit", occasion="occasion")
    for mean in ("constant", "spline"):
        began = time.process_time()
        model = km.models.matrix_mixture(data, 4, covariance=("EXP", "VVV"), mean=mean)
        fit = km.sample(model, random_seed=0, **QUIET)
        seconds, worst = time.process_time() - began, fit.psrf()
        found = adjusted_rand_score(activity[data["unit"].values], fit.labels.values)
        figures = (f"{worst['r_hat'].max():.3f}", f"{worst['ess_bulk'].min():.0f}", f"{found:.2f}")
        rows.append((mean, yes(fit), *figures, f"{seconds:.0f}"))
        print(rows[-1], flush=True)
    return table(("mean", "converged", "largest r_hat", "least ESS", "ARI", "CPU seconds"), rows)


def moving_panel(rng, n=300):
    """Three waves of two variables, and the covariates that drive the first label and the moves."""
    people = pd.DataFrame({"age": rng.normal(50, 10, n), "treated": rng.integers(2, size=n)})
    stress = rng.normal(size=(n, 3))
    logits = -1.0 + (people.to_numpy() - [50, 0]) @ [AGE, TREATED]
    high = [rng.random(n) < special.expit(logits)]
    for wave in (1, 2):
        logits = np.where(high[-1], 1.0, -1.5) + STRESS * stress[:, wave]
        high.append(rng.random(n) < special.expit(logits))
    values = 2.0 * np.transpose(high)[..., None] + rng.normal(size=(n, 3, 2))
    return values, {"covariates": people, "transition_covariates": {"stress": stress}}


def against_truth(found, truth):
    """By row, the estimate over the truth, and whether the interval holds the truth."""
    covered = (found["lower"] <= truth) & (truth <= found["upper"])
    return np.column_stack([found["mean"] / truth, covered])


def effects():
    results = {}
    for seed in range(DATA_SETS):
        values, given = moving_panel(np.random.default_rng(seed))
        options, run = given | SHARED, {"random_seed": seed} | QUIET
        fits = {
            "Gibbs": km.sample(
                km.models.longitudinal_mixture(values, 2, **options), **BRIEF, **run
            ),
            "EM, bootstrap": km.em(
                values, 2, longitudinal=True, starts=3, bootstrap=REPLICATES, **options, **run
            ),
        }
        for method, fit in fits.items():
            sign = np.sign((fit.means[1] - fit.means[0]).sum().item())
            first = against_truth(
                fit.effects.drop("intercept", level="term"), sign * np.array([AGE, TREATED])
            )
            later = against_truth(
                fit.transition_effects.xs("stress", level="term"),
                sign * np.array([STRESS, -STRESS]),
            )
            results.setdefault(("weights", method), []).extend(first)
            results.setdefault(("transitions", method), []).extend(later)
    rows = [(*key, len(found), *percentages(found)) for key, found in sorted(results.items())]
    return table(("effects on", "method", "intervals", "estimate over truth", "coverage"), rows)


def percentages(found):
    """The mean of each column, with its standard error."""
    means, errors = 100 * np.mean(found, axis=0), 100 * np.std(found, axis=0) / len(found) ** 0.5
    return [f"{mean:.1f}% ± {error:.1f}" for mean, error in zip(means, errors, strict=True)]


def overlapping(rng, n=1000):
    """Two equal clusters over four occasions, of which one rises in its first variable."""
    covariance = np.kron(linalg.toeplitz(0.5 ** np.arange(4)), 0.3 + 0.7 * np.eye(2))
    rise = np.outer(np.arange(4.0), [1, 0])
    rise *= DISTANCE / np.sqrt(rise.ravel() @ np.linalg.solve(covariance, rise.ravel()))
    return designs.draw_units(rng, rng.integers(2, size=n), [0 * rise, rise], [covariance] * 2)


def outcomes():
    results, options = {}, {"covariance": ("AR1_shared", "EEE"), "mean": "linear"}
    for seed in range(DATA_SETS):
        rng, run = np.random.default_rng(seed), {"random_seed": seed} | QUIET
        values, labels = overlapping(rng)[:2]
        outcome = DIFFERENCE * labels + rng.normal(size=len(labels))
        fits = {
            "Gibbs": km.sample(km.models.matrix_mixture(values, 2, **options), **BRIEF, **run),
            "EM": km.em(values, 2, starts=5, **options, **run),
            "EM, bootstrap": km.em(values, 2, starts=5, bootstrap=REPLICATES, **options, **run),
        }
        for method, fit in fits.items():
            assigned, rises = fit.labels.values, fit.means[:, -1, 0].values.argmax()
            truth = DIFFERENCE if rises else -DIFFERENCE
            plain = outcome[assigned == 1].mean() - outcome[assigned == 0].mean()
            [corrected] = against_truth(fit.relate(outcome, differences=True), truth)
            wrong = np.mean((assigned == rises) != labels)
            results.setdefault(method, []).append([wrong, plain / truth, *corrected])
    header = ("method", "misclassified", "means by label", "`relate`", "coverage")
    return table(header, [(method, *percentages(found)) for method, found in results.items()])


PARTS = {"growth": growth, "motions": motions, "effects": effects, "outcomes": outcomes}


def main(names):
    for name in chosen(names, PARTS):
        if name == "motions" and not os.environ.get("KRONMIX_DATA"):
            print(f"Left as it is: {name}. {panels.WHERE}")
            continue
        publish(PAGE, name, PARTS[name])


if __name__ == "__main__":
    main(sys.argv[1:])
