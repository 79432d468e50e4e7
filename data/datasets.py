"""Sample data: crime rates of the 48 contiguous US states, and which states touch.

The credits are in samples/CREDITS.txt beside this file.
"""

from importlib import resources as _resources

import pandas as _pd
import xarray as _xr

from .tidy import frames as _frames

__all__ = ["us_crime", "us_neighbors"]


def us_crime() -> _xr.DataArray:
    """Murder, robbery and all violent crime per 100,000 people, 1990 to 1999.

    The rates are those of the `Guns` table in the R package AER (Kleiber and Zeileis), which has
    them from Stock and Watson (2007) after Ayres and Donohue (2003).

    Returns
    -------
    DataArray
        (unit: 48, occasion: 10, variable: 3). Ids are postal codes. The coordinates `state`,
        `longitude` and `latitude` give each state's name and centroid.

    Examples
    --------
    >>> import kronmix as km
    >>> km.datasets.us_crime().sel(unit="AL", occasion=1990, variable="murder").item()
    11.6
    """
    about = ["state", "longitude", "latitude"]
    table = _read("us_crime.csv").merge(_read("us_states.csv")[["unit", *about]], on="unit")
    return _frames.from_frame(table, unit="unit", occasion="year", keep=about)


def us_neighbors() -> dict[str, list[str]]:
    """For each state in `us_crime`, the states that share a border or a corner with it.

    From `states48.gal` in libpysal, by the PySAL developers.

    Returns
    -------
    dict
        From postal code to a list of postal codes, as `neighbors=` takes it.

    Examples
    --------
    >>> import kronmix as km
    >>> km.datasets.us_neighbors()["WA"]
    ['ID', 'OR']
    """
    states = _read("us_states.csv")
    return dict(zip(states["unit"], states["neighbors"].str.split(), strict=True))


def _read(name: str) -> _pd.DataFrame:
    with (_resources.files(__package__) / "samples" / name).open("rb") as file:
        return _pd.read_csv(file)
