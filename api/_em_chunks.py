"""`km.em` on a Dask-backed array: a sample for the search, and then all chunks for the winner."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ._em_model import ModelOptions, state_problem
from .data.arrays import as_array
from .data.checks import check_count
from .data.chunks.census import take_census
from .data.chunks.lazy import as_lazy, is_lazy, is_too_large, whole_units
from .data.chunks.passes import ChunkedUnits
from .data.deviant import Uniform, parse_deviant
from .data.errors import ClusteringWarning, DataError, warn
from .estimators.candidates import Candidate
from .estimators.chunked.run import ChunkedStart, fit_chunks
from .estimators.search import FAILURES
from .estimators.selection import RESCUE_RIDGE, Selection, warn_if_stopped
from .estimators.stages import job_at
from .estimators.starts import as_shares, check_start_shape, rows_by_id
from .runs.jobs import progress_bar

# The default sample has so many units, unless they would hold more than so many values.
SAMPLE_UNITS, SAMPLE_VALUES = 100_000, 2**24
# The most values in the statistics of one chunk, which are k x cells x cells.
MOST_STATISTICS = 2**24


def is_fitted_in_chunks(data: Any, sample_size: int | None) -> bool:
    if sample_size is not None and not is_lazy(data):
        raise DataError(
            f"sample_size is for a Dask array, or a DataArray that holds one, and this "
            f"{type(data).__name__} is neither. Leave it out to fit data that is in memory. Of a "
            "Dataset, give one variable, or dataset.to_dataarray() with the units first."
        )
    return sample_size is not None or is_too_large(data)


class LargeData:
    """All units of a fit. `array` is lazy, and is read anew in each pass."""

    def __init__(self, data: Any, sample_size: int | None, executor: Any, cores: int) -> None:
        array = as_lazy(data)
        if not array.ndim or not array.size:
            as_array(array)  # which names the fault
        self.array = array.expand_dims("variable", -1) if array.ndim == 1 else array
        self._asked, self._cells = sample_size is not None, array.size // len(array)
        usual = min(SAMPLE_UNITS, SAMPLE_VALUES // self._cells)
        size = usual if sample_size is None else check_count("sample_size", sample_size)
        self._size = min(size, len(array))
        options = {"scheduler": executor} if hasattr(executor, "get_executor") else {}
        self._units = ChunkedUnits(whole_units(self.array), options | {"num_workers": cores})
        self._start: ChunkedStart | None = None

    def check(
        self, options: ModelOptions, candidates: Sequence[Candidate], bootstrap: int | None
    ) -> None:
        """Refuse, before any data is read, what cannot be done in chunks."""
        asked = {
            "labels": options.labels is not None,
            "covariates": options.covariates is not None,
            "longitudinal": options.longitudinal,
            "bootstrap": bootstrap,
        }
        if refused := [name for name, given in asked.items() if given]:
            raise DataError(
                f"km.em fits this Dask array chunk by chunk, which does not support "
                f"{' or '.join(refused)}. Leave that out, or fit a sample that is in memory and "
                "label the rest with fit.predict(data), which is lazy."
            )
        largest = candidates[-1]
        if largest.k * self._cells**2 > MOST_STATISTICS:
            raise DataError(
                f"Units of {self._cells:,} cells are too large for a fit in chunks with "
                f"k={largest.k}: k x cells x cells may be at most {MOST_STATISTICS:,}. Check that "
                f"the first axis, {self.array.dims[0]!r}, holds the units. If so, average over "
                "some occasions, or fit a sample that is in memory and predict the rest."
            )
        if largest.k > self._size:
            raise DataError(f"k={largest.k} is more than sample_size={self._size}. Raise that.")
        self._check_arguments(options, candidates)

    def _check_arguments(self, options: ModelOptions, candidates: Sequence[Candidate]) -> None:
        """State the problem for a few harmless units, so that any error is one of the arguments."""
        count = min(len(self.array), 3)
        values = np.random.default_rng(0).uniform(1, 2, (count, *self.array.shape[1:]))
        if isinstance(options.deviant, Uniform):
            options = replace(options, deviant=None)  # only the real values can be held to its box
        with warnings.catch_warnings(action="ignore"):
            state_problem(self._labelled(np.arange(count), values), candidates, options, True)

    def draw_sample(
        self, options: ModelOptions, init: Any, k: int, seed: int
    ) -> tuple[xr.DataArray, ModelOptions, np.ndarray | None]:
        """The data, the options and the start for the search."""
        rng = np.random.default_rng([seed, 0, 1])
        positions = np.sort(rng.choice(len(self.array), self._size, replace=False))
        shares = None if init is None else self._lazy_shares(init, k, options.deviant is not None)
        values, limits, lowest_at = take_census(self._units, positions)
        if options.transform is not None:
            # One value of zero or less decides which transforms can be used.
            missed = (limits[0] <= 0) & ~(values <= 0).reshape(-1, limits.shape[1]).any(axis=0)
            if len(extra := np.unique(lowest_at[missed])):
                positions = np.union1d(positions, extra)
                values, self._size = take_census(self._units, positions).sample, len(positions)
        sample = self._labelled(positions, values)
        variables = sample.get_index(sample.dims[-1])
        extremes = xr.DataArray(limits, {"variable": variables.values}, ("unit", "variable"))
        if bounds := parse_deviant(options.deviant, extremes)[1]:
            options = replace(options, deviant=Uniform(list(zip(*bounds, strict=True))))
        if shares is None:
            return sample, options, None
        init, (_, highest), _ = take_census(self._units._replace(values=shares), positions)
        self._start = ChunkedStart(shares, bool(highest[k:].any()))
        return sample, options, init

    @contextmanager
    def naming_the_sample(self) -> Iterator[None]:
        """Errors and warnings count and name units, so they must say of which data they speak."""
        where = f"In the sample of {self._size:,} units (sample_size)"
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                yield
        except DataError as error:
            raise DataError(f"{where}: {error}") from None
        for one in caught:
            if issubclass(one.category, ClusteringWarning):
                warn(f"{where}: {one.message}")
            else:
                warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)

    def finish(self, best: Selection, progressbar: bool) -> tuple[Selection, float, dict[str, int]]:
        """The sample's winner after EM on all units, its log likelihood, and more settings."""
        job = job_at(best.job, best.estimate)
        with progress_bar("EM on all units", None, progressbar) as advance:
            found = fit_chunks(self._units, job, best.estimate, self._start, partial(advance, 1))
        if found.estimate.failed:
            raise DataError(
                f"The model that suited the sample, k={job.candidate.k} with covariance "
                f"{','.join(job.candidate.codes)}, failed on all units: "
                f"{FAILURES[found.estimate.status]}. Raise sample_size, lower k, add "
                f'deviant="uniform", or set regularization={RESCUE_RIDGE} or more.'
            )
        warn_if_stopped(found.estimate, job.max_iter, job.tol)
        if not self._asked:
            warn(
                f"The data is too large to load, so it was fitted in chunks. The fit's labels and "
                f"plots cover a sample of {self._size:,} units; fit.predict(data) labels all. "
                "Give sample_size to silence this."
            )
        settings = {
            "iterations": found.estimate.iterations,
            "units": len(self.array),
            "observed_units": found.n_seen,
            "sample_size": self._size,
        }
        table = best.table.assign(sample_size=self._size)
        best = best._replace(estimate=found.estimate, table=table, flat_counts=found.flat_counts)
        return best, found.loglik, settings

    def _labelled(self, positions: np.ndarray, values: np.ndarray) -> xr.DataArray:
        """Some units' values under their own ids, or else under their positions."""
        first, blank = self.array.dims[0], np.broadcast_to(0.0, self.array.shape)
        array = self.array.copy(deep=False, data=blank).isel({first: positions})
        array = array.copy(deep=False, data=values).drop_encoding()
        return as_array(array if first in array.coords else array.assign_coords({first: positions}))

    def _lazy_shares(self, init: Any, k: int, deviant: bool) -> Any:
        """The user's start as responsibilities (unit, component), chunked like the units."""
        import dask.array as da

        units, lengths = self.array.get_index(self.array.dims[0]), self._units.values.chunks[0]
        values: Any = as_lazy(init).data if is_lazy(init) else np.asarray(init)
        check_start_shape(values.shape, len(units), k, deviant)
        labelled = isinstance(init, xr.DataArray | pd.Series | pd.DataFrame)
        values = values[rows_by_id(init, units)] if labelled else values
        chunks = (lengths, *values.shape[1:])
        lazy = values.rechunk(chunks) if is_lazy(values) else da.from_array(values, chunks)
        return lazy.map_blocks(
            partial(as_shares, k=k, deviant=deviant),
            chunks=(lengths, (k + deviant,)),
            new_axis=1 if values.ndim == 1 else None,
            meta=np.empty((0, 0)),
        )
