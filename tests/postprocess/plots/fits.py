"""Small fits of each kind, made once for the tests of plots and reports."""

import warnings
from functools import cache, wraps

import numpy as np
import pandas as pd
import xarray as xr

import kronmix as km

RUN = {"draws": 40, "tune": 30, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}
MARKUP = "<script>alert(1)</script>"
# Matplotlib fails on this if it takes it for a formula.
DOLLARS = r"$\nonsense{$"


def once(make):
    @cache
    @wraps(make)
    def quietly():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", km.ClusteringWarning)
            return make()

    return quietly


def groups(sizes, shape, gap=6.0):
    """Groups of these sizes, whose means rise by `gap` from one to the next."""
    levels = np.repeat(gap * np.arange(len(sizes)), sizes).reshape(-1, *[1] * len(shape))
    return levels + np.random.default_rng(0).normal(size=(sum(sizes), *shape))


def awkward_data():
    """Two groups and, last, one far unit. All names try to be markup or formulas."""
    values = groups([24, 15], (3, 2))
    values[0, 1, 1] = np.nan
    values = np.concatenate([values, [[[40, -40], [-40, 40], [40, -40]]]])
    coords = {
        "unit": [f"{MARKUP}{n}" for n in range(39)] + [DOLLARS],
        "visit": [1, 2, 10],
        "variable": [DOLLARS, MARKUP],
    }
    array = xr.DataArray(values, coords, list(coords))
    return array.assign_coords(
        Longitude=("unit", np.arange(40.0) % 8), Latitude=("unit", 58 + np.arange(40.0) // 8)
    )


@once
def matrix():
    model = km.models.matrix_mixture(
        awkward_data(), 2, covariance=("AR1", "VVV"), deviant="uniform"
    )
    return km.sample(model, **RUN)


@once
def trial():
    """Skewed marker values that stay low in 60 patients and climb in 30, who are older.

    The second variable is noise. Most who climb die, and few of the others.
    """
    rng, climbs = np.random.default_rng(0), np.arange(90) >= 60
    logs = rng.normal(0, 0.3, (90, 4, 2)) + np.log([10, 200])
    logs[climbs, :, 0] += 1 + 0.1 * np.array([0, 3, 6, 12])
    frame = pd.DataFrame(np.exp(logs).reshape(-1, 2), columns=["marker", "=noise"])
    patients = {
        "id": [f"={n}+é" for n in range(90)],
        "age": 50 + 8 * climbs + rng.normal(0, 6, 90),
        "status": np.where(rng.random(90) < 0.1 + 0.8 * climbs, "dead", "@home"),
    }
    frame = frame.assign(month=np.tile([0, 3, 6, 12], 90))
    frame = frame.assign(**{name: np.repeat(values, 4) for name, values in patients.items()})
    data = km.from_frame(frame, "id", "month", ["marker", "=noise"], keep=["age", "status"])
    model = {"mean": "linear", "transform": "log", "covariates": "age", "bootstrap": 40}
    return km.em(data, [1, 2], "EEE", **model, starts=3, cores=1, random_seed=1, progressbar=False)


@once
def twelve():
    """An EM fit of twelve groups of vectors, chosen among four candidates."""
    data = groups(range(20, 8, -1), (2,), gap=30.0)
    return km.em(data, [11, 12], ["EII", "VVI"], starts=10, random_seed=1, progressbar=False)


@once
def longitudinal():
    """Waves that differ in their variables and clusters. Five units miss the second."""
    waves = [groups([20, 10], (2,)), groups([14, 10, 6], (3,))]
    waves[1][:5] = np.nan
    return km.sample(km.models.longitudinal_mixture(waves, [2, 3]), **RUN)


@once
def birth_death():
    return km.birth_death(groups([20, 12], (2, 2)), k_max=5, **RUN)
