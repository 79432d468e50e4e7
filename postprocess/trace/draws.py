"""The groups of a trace, read as plain arrays: data, parameters and allocations."""

from functools import cached_property

import numpy as np
import xarray as xr

from ...data.covariates.design import Designs
from ...data.errors import DataError
from ...data.measurement.scheme import Measurement
from ...data.schema.layout import LAYOUT_DIM, Layout
from ...data.schema.variables import LATENT_DIM
from .memory import MOST_UNASKED, evenly_spaced, pieces
from .parameters import Parameters, stacked, unit_dim
from .scoring import Scorer

ALLOCATIONS = "allocations"
SUMMARIES = "unit_summaries"
SEARCH = "search"
# Averages over the posterior that need the data use this many draws, evenly spaced. Their Monte
# Carlo error is then about 3% of the posterior standard deviation.
MOST_DRAWS = 1000
# With ratings or limits a draw costs far more, and the error is about 8%.
MOST_COSTLY_DRAWS = 150
MOST_ANCHORS = 2000


class Draws:
    """A trace, with all chains' draws along one axis and a wave axis even for one wave."""

    def __init__(self, groups: dict[str, xr.Dataset]) -> None:
        constants = groups.get("constant_data", xr.Dataset())
        if LAYOUT_DIM not in constants.coords or "y" not in groups.get("observed_data", ()):
            raise DataError(
                "The trace does not describe a kronmix model: it lacks the layout in "
                "constant_data, or y in observed_data. Sample a model from kronmix.models, and "
                "keep all groups of the trace."
            )
        sizes = groups.get("posterior", xr.Dataset()).sizes
        self.n_chains, self.n_draws = sizes.get("chain", 0), sizes.get("draw", 0)
        self.count = self.n_chains * self.n_draws
        if not self.count:
            raise DataError("The trace has no posterior draws by chain and draw. Run pm.sample.")
        if LATENT_DIM in groups["posterior"].dims:
            groups = groups | {"posterior": groups["posterior"].drop_dims(LATENT_DIM)}
        if "allocation" in groups["posterior"]:
            groups = groups | _set_allocation_apart(groups["posterior"])
        sizes = groups.get(ALLOCATIONS, groups["posterior"]).sizes
        if (sizes.get("chain"), sizes.get("draw")) != (self.n_chains, self.n_draws):
            raise DataError(
                "The groups posterior and allocations hold different draws. Select chains and "
                "draws on the whole trace, as in idata.sel(draw=slice(100, None))."
            )
        self.groups, self.posterior = groups, groups["posterior"]
        self.layout = read_layout(groups)
        self.y = groups["observed_data"]["y"]
        self.n_units = len(self.y)
        self.waves = self.layout.waves(np.asarray(self.y.values, dtype=np.float64))
        self.cluster_sets = [self.layout.cluster_set(wave) for wave in range(self.layout.n_waves)]
        self.n_positions = max(cluster_set.n_components for cluster_set in self.cluster_sets)
        self.spaced = evenly_spaced(self.count, most_draws(self.layout))
        self.known, self.designs = None, Designs.saved_in(constants)
        if "known_labels" in constants:
            known = constants["known_labels"].transpose("unit", ...).values
            self.known = known.reshape(self.n_units, -1).astype(np.int64)

    @cached_property
    def parameters(self) -> Parameters:
        return Parameters(self.posterior, self.layout, self.designs)

    @cached_property
    def latent_waves(self) -> list[np.ndarray]:
        """The waves on the clusters' scale, at the mean powers. Ratings and limits stay numbers."""
        measurement, powers = self.parameters.measurement, self.parameters.powers.mean(axis=0)
        return [measurement.forward(values, powers) for values in self.waves]

    @cached_property
    def observed(self) -> np.ndarray:
        """(unit, wave): whether any cell was observed."""
        return observed_waves(self.waves)

    @cached_property
    def log_lik(self) -> np.ndarray | None:
        """(chain, draw) total log likelihood, if the sampler recorded one for these draws."""
        stats = self.groups.get("sample_stats", xr.Dataset())
        shape = (self.n_chains, self.n_draws)
        if "log_lik" not in stats or stats["log_lik"].shape != shape:
            return None
        values = stats["log_lik"].values
        return values if np.isfinite(values).all() else None

    @cached_property
    def anchors(self) -> np.ndarray:
        """Positions of the units that `allocation` covers."""
        for group in (self.groups.get(ALLOCATIONS, self.posterior), self.posterior):
            if "anchor" in group.coords:
                return group["anchor"].values.astype(np.int64)
        if ALLOCATIONS in self.groups:
            return np.arange(self.n_units)
        room = MOST_UNASKED // (self.count * len(self.waves))
        return evenly_spaced(self.n_units, max(1, min(MOST_ANCHORS, room)))

    @cached_property
    def allocation(self) -> np.ndarray:
        """(draw, anchor, wave). If it was summed out, it is drawn here, with a fixed seed."""
        if ALLOCATIONS in self.groups:
            group = self.groups[ALLOCATIONS]
            return stacked(group, "allocation", unit_dim(group["allocation"]), self.layout.wave_dim)
        scorer, rng = self.scorer(self.anchors), np.random.default_rng(0)
        shape = (self.count, len(self.anchors), len(self.waves))
        drawn = np.empty(shape, dtype=np.min_scalar_type(-self.n_positions))
        for draw in range(self.count):
            drawn[draw] = scorer.load(draw).labels(rng)[:, : shape[1]].T
        return drawn

    @cached_property
    def frequencies(self) -> np.ndarray:
        """(chain, anchor, wave, position): how often each chain gave each label."""
        by_chain = self.allocation.reshape(self.n_chains, self.n_draws, *self.allocation.shape[1:])
        counts = np.zeros((self.n_positions, self.n_chains, *by_chain.shape[2:]))
        for part in pieces(self.n_draws, by_chain[:, 0].size, most=2**22):
            for position in range(self.n_positions):
                counts[position] += (by_chain[:, part] == position).sum(axis=1, dtype=np.int32)
        return np.moveaxis(counts, 0, -1) / self.n_draws

    def summary(self, name: str) -> np.ndarray:
        """A running summary, as (chain, unit, wave, position)."""
        values = self.groups[SUMMARIES][name].transpose("chain", "unit", ..., "position").values
        return values.reshape(len(values), self.n_units, -1, self.n_positions)

    def pooled_summary(self, name: str) -> np.ndarray:
        """The same, over the posterior's chains, as (unit, wave, position)."""
        total = self.summary(name).sum(axis=0, dtype=np.float64)
        total /= total.sum(axis=-1, keepdims=True)
        return total

    @cached_property
    def membership(self) -> np.ndarray:
        """(unit, wave, position) posterior probabilities."""
        if SUMMARIES in self.groups:
            return self.pooled_summary("membership")
        if ALLOCATIONS in self.groups and len(self.anchors) == self.n_units:
            return self.frequencies.mean(axis=0)
        return self.scorer().average(self.spaced)

    def scorer(self, units: np.ndarray | None = None) -> Scorer:
        """A scorer of the fitted units at these positions; by default, of all."""
        chosen = slice(None) if units is None else units
        positions = np.arange(self.n_units)[chosen]
        columns, fixed = None, None
        if self.parameters.local_dim == "unit":
            columns = positions
        elif self.parameters.local_dim == "anchor":
            columns = np.full(self.n_units, -1)
            columns[self.anchors] = np.arange(len(self.anchors))
            columns = columns[positions]
            if (columns < 0).any():
                # These units' weights were not kept by draw, so their frequencies stand in.
                columns, fixed = None, self.pooled_summary("membership")[positions, 0].T
        known = None if self.known is None else self.known[chosen]
        waves = [values[chosen] for values in self.waves]
        designs = self.designs.take(chosen)
        return Scorer(self.parameters, waves, known, columns, fixed, designs=designs)


def most_draws(layout: Layout) -> int:
    """The number of draws for an average that needs the data."""
    return MOST_COSTLY_DRAWS if Measurement.of(layout.cluster_sets[0]).has_intervals else MOST_DRAWS


def read_layout(groups: dict[str, xr.Dataset]) -> Layout:
    """The model that a trace describes."""
    return Layout.from_json(str(groups["constant_data"][LAYOUT_DIM].values.item()))


def observed_waves(waves: list[np.ndarray]) -> np.ndarray:
    """(unit, wave): whether any cell of the wave was observed."""
    return np.column_stack([~np.isnan(w).reshape(len(w), -1).all(axis=1) for w in waves])


def _set_allocation_apart(posterior: xr.Dataset) -> dict[str, xr.Dataset]:
    allocation = posterior["allocation"]
    small = np.min_scalar_type(-int(allocation.values.max()) - 1)
    rest = posterior.drop_vars("allocation")
    used = {dim for variable in rest.data_vars.values() for dim in variable.dims}
    return {
        "posterior": rest.drop_dims([dim for dim in allocation.dims if dim not in used]),
        ALLOCATIONS: allocation.astype(small, copy=False).to_dataset(),
    }
