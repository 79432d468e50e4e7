"""The parameters in a posterior as plain arrays, with all chains' draws along the first axis."""

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import softmax

from ...data.covariates.design import NO_DESIGNS, Designs, chances
from ...data.errors import DataError
from ...data.measurement.scheme import Measurement
from ...data.scales import sample_units
from ...data.schema.families import blocks
from ...data.schema.forms import FULL
from ...data.schema.layout import WEIGHT_COEFFICIENTS, ClusterSet, Layout, column_dim
from ...data.schema.variables import POWER_DIM, POWERS, PRECISION, PRECISION_RATE, ModeVariable
from .factors import DRAWS, FactorDraws, Reader, Selection
from .memory import pieces

EVERY = slice(None)
# Weights and transitions that depend on covariates are averaged over at most so many units.
AVERAGED_UNITS = 5000


def stacked(group: xr.Dataset, name: str, *dims: Any) -> np.ndarray:
    """A variable as (draw, *dims). Those of `dims` that it lacks get length one."""
    if name not in group:
        raise DataError(
            f"The trace lacks the variable {name!r}. Sample without var_names=, so that every "
            "variable of the model is kept."
        )
    variable = group.variables[name]
    own = [dim for dim in dims if dim in variable.dims]
    values = variable.transpose("chain", "draw", *own).values
    count = variable.sizes["chain"] * variable.sizes["draw"]
    return values.reshape(count, *(variable.sizes.get(dim, 1) for dim in dims))


def unit_dim(variable: xr.DataArray) -> str | None:
    """The dim over which a variable holds a value per unit, if it does."""
    return next((dim for dim in ("unit", "anchor") if dim in variable.dims), None)


class ClusterDraws:
    """Draws of the means and covariance factors of one cluster set."""

    def __init__(self, posterior: xr.Dataset, cluster_set: ClusterSet) -> None:
        self.cluster_set = cluster_set
        self.means = stacked(posterior, cluster_set.means_name, *cluster_set.means_dims)
        self.factors = [self._read(posterior, mode) for mode in range(len(cluster_set.modes))]

    def _read(self, posterior: xr.Dataset, mode: int) -> FactorDraws:
        cluster_set, cluster = self.cluster_set, self.cluster_set.cluster_dim
        dim, size = cluster_set.mode_dims[mode], cluster_set.shape[mode]
        form, name = cluster_set.structures[mode].form, cluster_set.name_of(PRECISION, mode)

        def read(variable: ModeVariable) -> np.ndarray:
            axes = [dim for dim in cluster_set.dims_of(variable, mode) if dim != cluster]
            return stacked(posterior, cluster_set.name_of(variable, mode), cluster, *axes)

        if name in posterior and column_dim(dim) in posterior[name].dims:
            # An EM fit stores every factor in full, whatever its form.
            form, precision = FULL, stacked(posterior, name, cluster, dim, column_dim(dim))
        elif cluster_set.scaled[mode]:
            precision = read(PRECISION)
        else:
            precision = np.ones((len(self.means), 1))
        return DRAWS[form](
            precision, size, form.band(size), Reader(read, form, cluster_set.lags_of(mode))
        )

    def entries(
        self, mode: int, rows: np.ndarray, columns: np.ndarray, draws: Selection = EVERY
    ) -> np.ndarray:
        """Entries of a factor at the identified scale, where the last mode has all the scale."""
        values = self.factors[mode].normalised(draws, rows, columns)
        if mode == len(self.factors) - 1:
            for factor in self.factors:
                values = values * factor.scale[draws, :, None]
        return values

    def covariance(self, mode: int, draws: Selection = EVERY) -> np.ndarray:
        """A factor at the identified scale, as (draw, cluster, size, size)."""
        size = self.cluster_set.shape[mode]
        rows, columns = np.indices((size, size)).reshape(2, -1)
        values = self.entries(mode, rows, columns, draws)
        values = values.reshape(*values.shape[:2], size, size)
        return (
            values
            if values.shape[1] == self.cluster_set.k
            else values.repeat(self.cluster_set.k, axis=1)
        )

    @cached_property
    def mean_covariances(self) -> list[np.ndarray]:
        """The posterior mean of each identified factor, as (cluster, size, size)."""
        count, k = self.means.shape[:2]
        return [
            np.sum([self.covariance(mode, part).sum(0) for part in parts], axis=0) / count
            for mode, size in enumerate(self.cluster_set.shape)
            for parts in [pieces(count, k * size**2, most=2**22)]
        ]

    def cell_variances(self, draws: Selection = EVERY) -> np.ndarray:
        """The variance of each cell, as (draw, cluster, cell)."""
        product = np.ones((1, self.cluster_set.k, 1))
        for mode, size in enumerate(self.cluster_set.shape):
            diagonal = self.entries(mode, np.arange(size), np.arange(size), draws)
            product = product[..., None] * diagonal[..., None, :]
            product = product.reshape(*product.shape[:2], -1)
        return product


class Parameters:
    """Draws of all clusters and of the law of their labels."""

    def __init__(
        self, posterior: xr.Dataset, layout: Layout, designs: Designs = NO_DESIGNS
    ) -> None:
        self.posterior, self.layout, self.designs = posterior, layout, designs
        self.count = posterior.sizes["chain"] * posterior.sizes["draw"]
        self.measurement = Measurement.of(layout.cluster_sets[0])
        self.cluster_sets = [
            ClusterDraws(posterior, cluster_set) for cluster_set in layout.cluster_sets
        ]
        self.wide = [
            ClusterDraws(posterior, block.members)
            for cluster_set in layout.cluster_sets
            for block in blocks(cluster_set)[1:]
            if block.family.has_parameters
        ]
        source = "field" if layout.membership == "spatial" else "weights"
        self.local_dim = unit_dim(posterior[source]) if source in posterior else None

    def clusters(self, wave: int) -> ClusterDraws:
        return self.cluster_sets[wave % len(self.cluster_sets)]

    def of(self, members: ClusterSet) -> ClusterDraws:
        """The draws of a block's members, be they clusters or a deviant component."""
        return next(one for one in self.cluster_sets + self.wide if one.cluster_set == members)

    @cached_property
    def powers(self) -> np.ndarray:
        """(draw, power) of the variables that learn one."""
        if not self.measurement.learned:
            return np.zeros((self.count, 0))
        return stacked(self.posterior, POWERS, POWER_DIM)

    def _probabilities(self, name: str, dims: tuple[Any, ...], choices: int) -> np.ndarray:
        if choices == 1 and name not in self.posterior:
            return np.ones((self.count,) + (1,) * len(dims))
        return stacked(self.posterior, name, *dims)

    @cached_property
    def weights(self) -> np.ndarray:
        """(draw, component) at the first wave; the mean over the units if each has its own."""
        cluster_set = self.layout.cluster_set(0)
        if self.layout.covariates:
            return self._averaged[0]
        if self.local_dim is None:
            return self._probabilities(
                "weights", (cluster_set.component_dim,), cluster_set.n_components
            )
        parts = pieces(self.count, cluster_set.n_components * self.posterior.sizes[self.local_dim])
        return np.concatenate([self.local_weights(part).mean(axis=-1) for part in parts])

    @cached_property
    def transitions(self) -> list[np.ndarray]:
        """For each step, (draw, component, component at the next wave); likewise a mean."""
        layout = self.layout
        if layout.transition_covariates:
            return self._averaged[1:]
        return [
            self._probabilities(*layout.transition(step), layout.cluster_set(step + 1).n_components)
            for step in range(layout.n_waves - 1)
        ]

    @cached_property
    def coefficients(self) -> dict[str, np.ndarray]:
        """By name, those of the standardised covariates, as (draw, [source,] target, term)."""
        dims = self.layout.coefficient_dims
        return {name: stacked(self.posterior, name, *dims[name]) for name in dims}

    def first_chances(self, draws: Selection, design: np.ndarray) -> np.ndarray:
        """(draw, component, unit): the weights of units with the covariates (unit, term)."""
        return chances(self.coefficients[WEIGHT_COEFFICIENTS][draws], design)

    def step_chances(self, draws: Selection, design: np.ndarray, step: int) -> np.ndarray:
        """(draw, source, target, unit): the transitions of units with (unit, step, term)."""
        name = self.layout.transition_coefficients(step)[0]
        return chances(self.coefficients[name][draws], design[:, step])

    @cached_property
    def _averaged(self) -> list[np.ndarray]:
        """The weights, then any transitions with covariates: flows over their sources' shares."""
        units = sample_units(np.arange(len(self.designs.arrays[0])), AVERAGED_UNITS)
        (first, moving), found = self.designs.take(units), []
        widest = max(cluster_set.n_components for cluster_set in self.layout.cluster_sets)
        for part in pieces(self.count, len(units) * widest**2):
            own = self.weights[part, :, None] if first is None else self.first_chances(part, first)
            found.append([own.mean(axis=-1)])
            for step in range(0 if moving is None else moving.shape[1]):
                assert moving is not None
                flows = own[:, :, None] * self.step_chances(part, moving, step)
                own, totals = flows.sum(axis=1), flows.sum(axis=-1) + 1e-300
                found[-1].append(totals / totals.sum(axis=-1, keepdims=True))
        return [np.concatenate(parts) for parts in zip(*found, strict=True)]

    @cached_property
    def shares(self) -> list[np.ndarray]:
        """For each wave, (draw, component): the weights carried through the transitions."""
        shares = [self.weights]
        for transition in self.transitions:
            shares.append((shares[-1][..., None] * transition).sum(axis=1))
        return shares

    @cached_property
    def _local(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The field or the weights by unit, the field's scale, and the deviant's share."""
        posterior, cluster_set = self.posterior, self.layout.cluster_set(0)
        scale, share = np.full(self.count, self.layout.field_scale or 0.0), np.zeros(self.count)
        if self.layout.membership != "spatial":
            return (
                stacked(posterior, "weights", cluster_set.component_dim, self.local_dim),
                scale,
                share,
            )
        if self.layout.field_scale is None:
            scale = stacked(posterior, "field_scale")
        if cluster_set.deviant:
            share = stacked(posterior, "deviant_share")
        return stacked(posterior, "field", cluster_set.cluster_dim, self.local_dim), scale, share

    def local_weights(self, draws: slice, columns: Selection = EVERY) -> np.ndarray:
        """(draw, component, unit) for spatial and custom weights, at `columns` of `local_dim`."""
        source, scale, share = self._local
        values = np.ascontiguousarray(source[draws][..., columns])
        if self.layout.membership != "spatial":
            return values
        values = softmax(scale[draws, None, None] * values, axis=1)
        if not self.layout.cluster_set(0).deviant:
            return values
        deviant = np.broadcast_to(share[draws, None, None], values[:, :1].shape)
        return np.concatenate([(1.0 - deviant) * values, deviant], axis=1)


def fix_scale(posterior: xr.Dataset, layout: Layout) -> xr.Dataset:
    """Settle what the data cannot tell, leaving each density as it is.

    The scale of the raw precisions moves to one mode. Coefficients of covariates get the mean zero
    over their targets: their common level follows the prior alone, and would hide slow mixing.
    """
    changed = {
        name: posterior.variables[name] - posterior.variables[name].mean(dims[-2])
        for name, dims in layout.coefficient_dims.items()
        if name in posterior
    }
    parameters = Parameters(posterior, layout)
    for clusters in parameters.cluster_sets + parameters.wide:
        cluster_set = clusters.cluster_set
        factors = {
            name: (factor, cluster_set.name_of(PRECISION_RATE, mode))
            for mode, factor in enumerate(clusters.factors)
            if (name := cluster_set.name_of(PRECISION, mode)) in posterior
        }
        if len(factors) < 2:
            continue
        # A shared factor cannot take a scale that differs by cluster.
        carrier = max(
            reversed(factors), key=lambda name: cluster_set.cluster_dim in posterior[name].dims
        )
        divisors = {name: 1.0 / factors[name][0].scale for name in factors if name != carrier}
        divisors[carrier] = 1.0 / np.prod(np.broadcast_arrays(*divisors.values()), axis=0)
        for name, divisor in divisors.items():
            factor, rate = factors[name]
            old = posterior.variables[name]
            by_draw = divisor.reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)
            by = xr.Variable(("chain", "draw", cluster_set.cluster_dim), by_draw)
            changed[name] = old / (by if by_draw.shape[-1] > 1 else by[..., 0])
            if name != carrier and factor.precision[0, 0].size == 1:
                # Rounding noise around one would look like a chain that does not mix.
                changed[name] = old.copy(data=np.ones(old.shape))
            if rate in posterior:
                changed[rate] = _without_scale(posterior.variables[rate])
    return posterior.assign(changed)


def _without_scale(rate: xr.Variable) -> xr.Variable:
    """A hyper-matrix over the mean of its diagonal: its size follows the split of scales."""
    values = rate.transpose("chain", "draw", ...).values
    diagonal = np.einsum("...ii->...i", values) if values.ndim == 4 else np.atleast_3d(values)
    return rate / xr.Variable(("chain", "draw"), diagonal.mean(axis=-1))
