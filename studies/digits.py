"""Telling the handwritten digits 3, 5 and 8 apart with a mixture of matrix normals per class.

This is the study in section 7.3 of Viroli (2011), which reports a test error of 7.1%. Settings are
chosen by cross-validation on the training split; the test split is scored once, at the end.

    python -m studies.digits FOLDER
"""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter
from sklearn.model_selection import GridSearchCV, StratifiedKFold

import kronmix as km

SIZES, FAMILIES, RIDGES = [6, 12, 24], ["normal", "t"], [0.1, 0.3, 1.0]
GRID = [
    {
        "n_components": SIZES,
        "family": FAMILIES,
        "mean": ["free", "spline"],
        "regularization": RIDGES,
    },
    {
        "n_components": [12, 24],
        "covariance": ["EEE", "VII", ("TOEP", "TOEP", "VII")],
        "regularization": [0.1, 1.0],
    },
]
# For images that were blurred first, and the standard deviations of the blur, in pixels.
BLURRED_GRID = {"n_components": SIZES, "family": FAMILIES, "regularization": RIDGES[:2]}
BLURS = (0.6, 1.0)


class Result(NamedTuple):
    settings: dict
    cv_error: float
    train_error: float
    test_error: float
    table: pd.DataFrame  # the cross-validated error of every setting


def load(folder):
    """For "train" and "test", the images (unit, 16, 16) and their digits."""
    rows = pd.read_csv(Path(folder) / "usps_358.csv.gz").sort_values(["unit", "occasion"])
    images = rows.filter(regex=r"^c\d\d$").to_numpy(float).reshape(-1, 16, 16)
    units = rows.drop_duplicates("unit")
    digits, splits = units["label"].to_numpy(), units["split"].to_numpy()
    return {
        split: (images[splits == split], digits[splits == split]) for split in ("train", "test")
    }


def blurred(splits, width):
    return {
        name: (gaussian_filter(x, width, axes=(1, 2), mode="nearest"), y)
        for name, (x, y) in splits.items()
    }


def cross_validate(images, digits, grid=GRID, seed=0, n_jobs=None):
    """A three-fold grid search, refitted on all the images with its best settings."""
    # A last mode of size one makes all pixels one variable, so that they get the same ridge.
    classifier = km.MixtureDiscriminant(
        unit_shape=(16, 16, 1), n_init=2, tol=1e-2, random_state=seed
    )
    folds = StratifiedKFold(3, shuffle=True, random_state=seed)
    search = GridSearchCV(classifier, grid, cv=folds, n_jobs=n_jobs, error_score="raise")
    return search.fit(images, digits)


def run(folder, seed=0, n_jobs=None):
    """The whole study, on the file usps_358.csv.gz in `folder`."""
    splits = load(folder)
    search = cross_validate(*splits["train"], seed=seed, n_jobs=n_jobs)
    table = pd.DataFrame(search.cv_results_["params"])
    table["cv_error"] = 1 - search.cv_results_["mean_test_score"]
    errors = {name: float(np.mean(search.predict(x) != y)) for name, (x, y) in splits.items()}
    cv_error = float(1 - search.best_score_)
    return Result(search.best_params_, cv_error, errors["train"], errors["test"], table)


if __name__ == "__main__":
    result = run(sys.argv[1])
    print(result.table.sort_values("cv_error").to_string(index=False))
    print(f"Chosen: {result.settings}")
    print(f"Error: {result.train_error:.1%} on the training split, {result.test_error:.1%} on test")
