"""Write the saved results that test_saved.py loads, each with the values that it then gave.

    python tests/postprocess/files/saved/make.py [NAME ...]

The files stand for those that users keep, so a released format's files are never made again.
Write some on each PyMC stack: every test run then loads files from the other.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import kronmix as km

FOLDER = Path(__file__).parent
GROUPS = np.repeat([0, 1], [16, 8])
ROAD = [(f"{i:03}", f"{i + 1:03}") for i in range(23)]
KNOWN = ["low", *[None] * 23]
RUN = {"draws": 10, "tune": 100, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}


def data():
    values = np.random.default_rng(0).normal(size=(24, 2, 2)) + 10 * GROUPS[:, None, None]
    values[3, 1, 0] = np.nan
    coords = {"unit": [f"{i:03}" for i in range(24)], "year": [2020, 2021], "lab": ["Na", "Kå"]}
    return xr.DataArray(values, coords, list(coords))


RESULTS = {
    "clustering": lambda: km.sample(
        km.models.matrix_mixture(data(), 2, covariance=("AR1", "VVV"), deviant="uniform"), **RUN
    ),
    "longitudinal": lambda: km.sample(km.models.longitudinal_mixture(data(), 2), **RUN),
    "spatial": lambda: km.sample(
        km.models.spatial_mixture(data(), 2, ROAD, deviant="normal", labels=KNOWN), **RUN
    ),
    "em": lambda: km.em(data(), k=[1, 2], covariance="EEE", random_seed=1, progressbar=False),
    "birth_death": lambda: km.birth_death(data(), k_max=4, k_start=2, deviant="uniform", **RUN),
}


def values(fit):
    """Figures that between them depend on every part of a file."""
    if isinstance(fit, km.BirthDeathRun):
        own = {"k": fit.k_posterior, "components": fit.n_components_posterior}
        return values(fit.select()) | {name: shares.tolist() for name, shares in own.items()}
    first = fit.covariances[0] if isinstance(fit.covariances, list) else fit.covariances
    figures = {
        "shares": fit.shares,
        "means": fit.means,
        "transitions": fit.transitions,
        "lab_cov": first["lab"],
        "imputed": fit.imputed[3],
        "prediction": fit.predict_proba(np.full((2, 2), 5.0)),
        "criterion": fit.bic if isinstance(fit, km.EMFit) else fit.psrf()["psrf"].max(),
    }
    if fit.layout.membership == "spatial":
        figures["local_weights"] = fit.local_weights
    return {name: np.ravel(figure).tolist() for name, figure in figures.items()}


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The chains have not converged")
    for name in sys.argv[1:] or RESULTS:
        fit = RESULTS[name]()
        fit.save(FOLDER / f"{name}.nc")
        (FOLDER / f"{name}.json").write_text(json.dumps(values(fit)) + "\n")
