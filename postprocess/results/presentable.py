"""What every kind of result can do: be saved, and be shown. Matplotlib and Jinja load on use."""

from abc import abstractmethod
from pathlib import Path
from typing import Any, ClassVar

import xarray as xr

from ..files.netcdf import FilePath, write_groups


class Presentable:
    """Gives a result its file, its report and its look in a notebook."""

    # Stands in saved files, so it must never change.
    _KIND: ClassVar[str]

    @abstractmethod
    def _groups_to_save(self) -> dict[str, xr.Dataset]: ...

    def save(self, path: FilePath, *, overwrite: bool = True) -> Path:
        """Write a NetCDF file that `km.load` and ArviZ read, and return its path.

        Parameters
        ----------
        path : str or Path
        overwrite : bool
            If false, a file that exists is an error. A failure leaves an old file whole.

        Examples
        --------
        >>> import kronmix as km, numpy as np, tempfile
        >>> fit = km.em(np.log(km.datasets.us_crime()), 1, ("AR1", "VVV"))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     km.load(fit.save(f"{folder}/crime.nc")).bic == fit.bic
        True
        """
        return write_groups(path, self._groups_to_save(), self._KIND, overwrite=overwrite)

    def report(
        self,
        path: FilePath,
        *,
        title: str | None = None,
        where: Any = None,
        neighbors: Any = None,
        outcomes: Any = None,
        overwrite: bool = True,
    ) -> Path:
        """Write one self-contained HTML file: the findings, a draft of methods, and diagnostics.

        Parameters
        ----------
        path : str or Path
        title : str, optional
        where, neighbors : optional
            For the map, as in `plot.map`. Units with a longitude and a latitude get one unasked.
        outcomes : names of the data's coordinates, or a Series or DataFrame by unit id, optional
            Variables to compare the clusters on, as in `relate`.
        overwrite : bool
            If false, a file that exists is an error. A failure leaves an old file whole.

        Examples
        --------
        >>> import kronmix as km, numpy as np, tempfile
        >>> fit = km.em(np.log(km.datasets.us_crime()), 3, ("AR1", "VVV"), random_seed=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.report(f"{folder}/crime.html", title="Crime in the 1990s").name
        'crime.html'
        """
        from ..report.page import write_report

        given = {"title": title, "where": where, "neighbors": neighbors, "outcomes": outcomes}
        return write_report(path, self, overwrite=overwrite, **given)

    def _repr_html_(self) -> str:
        from ..report.page import summary

        return summary(self)
