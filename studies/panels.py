"""The seven real panels on which the defaults are judged. docs/reproduction.md names the tables."""

import os
import sys
from functools import cache
from pathlib import Path

import numpy as np

import kronmix as km

SEROLOGY = ["IgG1", "IgG2", "IgG3", "IgA1", "IgA2", "IgM"]
SEROLOGY += ["FcRalpha", "FcR2A", "FcR2B", "FcR3A", "FcR3B"]
# The table, its variables, and their transform.
PANELS = {
    "soybean": ("soybean.csv", ["yield", "height", "lodging", "size", "protein", "oil"], None),
    "landsat": ("landsat.csv", ["band1", "band2", "band3", "band4"], None),
    "imdb": ("imdb.csv", ["female", "male"], None),
    "italy": ("italy_insurance.csv", ["ppcd", "rgdp", "bank", "agen"], np.log),
    "cities": ("us_city_crime.csv", ["murder", "rape", "robbery", "burglary"], np.log1p),
    "pbc": ("pbcseq.csv", ["bili", "albumin", "ast", "platelet", "protime"], np.log),
    "serology": ("covid_serology.csv", SEROLOGY, None),
}
PBC_VISITS = 6
WHERE = "Set KRONMIX_DATA to a folder with the tables that docs/reproduction.md lists."


def folder():
    """The folder of the real tables."""
    return Path(os.environ.get("KRONMIX_DATA") or sys.exit(WHERE))


def available():
    """Whether the tables of all panels are at hand."""
    files = [file for file, *_ in PANELS.values()]
    return bool(os.environ.get("KRONMIX_DATA")) and all((folder() / f).is_file() for f in files)


@cache
def raw_panel(name):
    """A panel as it was measured: an array (unit, occasion, variable)."""
    file, variables, _ = PANELS[name]
    data = km.read_table(folder() / file, unit="unit", occasion="occasion", variables=variables)
    return data.isel(occasion=slice(PBC_VISITS)) if name == "pbc" else data


def panel(name):
    """A panel on the scale that suits normal clusters."""
    transform = PANELS[name][2]
    return raw_panel(name) if transform is None else transform(raw_panel(name))
