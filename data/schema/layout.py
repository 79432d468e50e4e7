"""The names in a trace, shared by the models that write them and the results that read them.

A trace describes itself: its `constant_data` group holds the layout as JSON, in the
coordinate `kronmix_layout`.

Posterior variables, where `{s}` is a cluster set's suffix and `[cluster]` is absent if shared:

=============================  ====================================================
`means{s}`                     (cluster, *modes)
`{mode}_precision{s}`          ([cluster], mode, mode_bis), ([cluster], mode) if
                               diagonal, ([cluster]) if spherical or a scaled AR(1)
`{mode}_precision_rate{s}`     the hyper-matrix, if the prior has one; as above but
                               never by cluster
`{mode}_ar_coefficient{s}`     ([cluster]); `variables.py` has a row for each of these, and
                               `patterns.py` for those of CS, TOEP and EXP
`mean_smoothness`              a scalar, if the means are splines
`tail_df{s}`                   (cluster), if the clusters are t
`powers`                       (power_of), for the variables whose power is learned
`latent`                       (latent_cell), the values of the cells that lie in an
                               interval. Only `pm.sample` keeps its draws
`deviant_means{s}` and so on   the normal deviant, over a cluster dim of length one
`weights`                      (component): shares, at the first wave if Markov;
                               (unit, component) if custom; absent if spatial
`transition_{t}`               (component at t, component at t + 1); one
                               `transition` if shared
`weight_coefficients`          (component, weight_term), in place of `weights`
`transition_coefficients_{t}`  the same, for each row of `transition_{t}`
`field`                        (cluster, unit), with `spatial_strength`,
                               `field_scale` (unless fixed) and `deviant_share`
`allocation`                   (unit), or (unit, wave) if Markov; the deviant
                               component is number k. Absent if marginalised
=============================  ====================================================

`observed_data` holds `y`, with NaN in its gaps. `constant_data` may hold `known_labels`,
shaped like `allocation`, with -1 where the class is unknown, and the standardised covariates.
"""

import json
import math
from dataclasses import MISSING, dataclass, field, fields, is_dataclass, replace
from typing import Any, Literal

import numpy as np

from ..errors import DataError
from .structures import STRUCTURES, Structure
from .trends import TRENDS, Trend
from .variables import MEANS, SMOOTHNESS, TAIL_DF, ModeVariable

LAYOUT_DIM = "kronmix_layout"
# A variable along that dim, since ArviZ drops a group that has coordinates only.
LAYOUT_VARIABLE = "layout_version"
WEIGHT_COEFFICIENTS, WEIGHT_TERM, WEIGHT_DESIGN = (
    f"weight_{stem}" for stem in ("coefficients", "term", "design")
)
TRANSITION_COEFFICIENTS, TRANSITION_TERM, TRANSITION_DESIGN, TRANSITION_STEP = (
    f"transition_{stem}" for stem in ("coefficients", "term", "design", "step")
)
# Fields that go by another name in saved files.
_SAVED_NAMES = {"cluster_sets": "panels"}
# The fields of the first release, which are always written. Any other is written only where it
# differs from its default, so that a new field leaves the JSON of older models as it was.
_FIRST_FIELDS = {
    "ClusterSet": "k modes shape covariance groups scaled suffix own_dims deviant bounds classes "
    "prefix",
    "Layout": "builder membership cluster_sets wave_dim n_waves shared_transitions field_scale "
    "marginalized prior sticky",
}


def column_dim(dim: str) -> str:
    """Name of the second axis of a square matrix over `dim`."""
    return f"{dim}_bis"


@dataclass(frozen=True)
class ClusterSet:
    """One set of clusters. A model has one, or one per wave if each has its own clusters.

    Attributes
    ----------
    k : number of clusters, without the deviant component.
    modes : the user's name for each mode of a unit.
    shape : the size of each mode.
    covariance : the code of each mode.
    groups : for each cluster, a number that it shares with the clusters it may swap with.
    suffix : ends the names of this cluster set's variables and of its cluster dims.
    own_dims : whether the mode dims carry the suffix too, as when waves differ in variables.
    scaled : for each mode, whether `{mode}_precision` exists. An AR(1) mode may lack it.
    deviant : the kind of deviant component, if any.
    bounds : for a uniform deviant, the lower and the upper limits of each cell, flattened.
    classes : names of the known classes, which are clusters 0, 1, ...
    prefix : starts the names of this cluster set's variables.
    family : the shape of the clusters.
    transforms, recordings : a row for each variable, as `Measurement` saves them; none if all are
        untransformed, or exact.
    mean : how the means may change along the first mode.
    times : by mode, the times of its entries, where the mean or the covariance follows them.
    """

    k: int
    modes: tuple[str, ...]
    shape: tuple[int, ...]
    covariance: tuple[str, ...]
    groups: tuple[int, ...]
    scaled: tuple[bool, ...]
    suffix: str = ""
    own_dims: bool = False
    deviant: Literal["uniform", "normal"] | None = None
    bounds: tuple[tuple[float, ...], ...] = ()
    classes: tuple[str, ...] = ()
    prefix: str = ""
    family: str = "normal"
    transforms: tuple[tuple[Any, ...], ...] = ()
    recordings: tuple[tuple[Any, ...], ...] = ()
    mean: str = "free"
    times: tuple[tuple[float, ...], ...] = ()

    def name(self, stem: str) -> str:
        """The trace's name for one of this cluster set's variables, such as `means`."""
        return f"{self.prefix}{stem}{self.suffix}"

    def name_of(self, variable: ModeVariable, mode: int) -> str:
        """The trace's name for a variable of a mode."""
        return self.name(variable.of(self.modes[mode]))

    def dims_of(self, variable: ModeVariable, mode: int) -> tuple[str, ...]:
        """The dims that the model gives a variable of a mode."""
        structure, dim = self.structures[mode], self.mode_dims[mode]
        rows = (self.cluster_dim,) if variable.by_cluster and not structure.shared else ()
        n_axes = structure.n_axes if variable.n_axes is None else variable.n_axes
        own = (f"{dim}_{variable.own_axis.stem}",) if variable.own_axis else ()
        return rows + (dim, column_dim(dim))[:n_axes] + own

    def shape_of(self, variable: ModeVariable, mode: int) -> tuple[int, ...]:
        sizes = {dim: len(ticks) for dim, ticks in self.own_coords.items()}
        sizes[self.cluster_dim] = self.k
        return tuple(sizes.get(dim, self.shape[mode]) for dim in self.dims_of(variable, mode))

    @property
    def own_coords(self) -> dict[str, np.ndarray]:
        """The axes that the modes' variables have beside the modes themselves."""
        return {
            self.dims_of(variable, mode)[-1]: np.array(variable.own_axis.ticks(self.shape[mode]))
            for variable, mode in self.mode_variables
            if variable.own_axis
        }

    def times_of(self, mode: int) -> np.ndarray:
        """The times of a mode's entries, or else their positions."""
        return np.array((self.times and self.times[mode]) or range(self.shape[mode]), dtype=float)

    def lags_of(self, mode: int) -> np.ndarray:
        """(size, size): how far apart a mode's entries are, as its covariance counts it."""
        follows_times = self.structures[mode].form.needs_times
        places = self.times_of(mode) if follows_times else np.arange(self.shape[mode])
        return np.abs(np.subtract.outer(places, places))

    @property
    def trend(self) -> Trend:
        return TRENDS[self.mean]

    @property
    def smoothness_name(self) -> str:
        return self.name(SMOOTHNESS)

    @property
    def mode_variables(self) -> list[tuple[ModeVariable, int]]:
        """Every variable that a mode may have, with that mode."""
        return [(v, mode) for mode, one in enumerate(self.structures) for v in one.variables]

    @property
    def means_name(self) -> str:
        return self.name(MEANS)

    @property
    def tail_name(self) -> str:
        return self.name(TAIL_DF)

    @property
    def means_dims(self) -> tuple[str, ...]:
        return (self.cluster_dim, *self.mode_dims)

    @property
    def variable_dims(self) -> dict[str, tuple[str, ...]]:
        """The dims of the means, and of every other variable that it may have, by name."""
        by_mode = {self.name_of(*one): self.dims_of(*one) for one in self.mode_variables}
        others = {self.tail_name: (self.cluster_dim,), self.smoothness_name: ()}
        return {self.means_name: self.means_dims} | others | by_mode

    @property
    def structures(self) -> tuple[Structure, ...]:
        return tuple(STRUCTURES[code] for code in self.covariance)

    @property
    def bands(self) -> tuple[int, ...]:
        return tuple(s.band(size) for s, size in zip(self.structures, self.shape, strict=True))

    @property
    def mode_dims(self) -> tuple[str, ...]:
        return tuple(mode + self.suffix * self.own_dims for mode in self.modes)

    @property
    def cluster_dim(self) -> str:
        return self.name("cluster")

    @property
    def component_dim(self) -> str:
        """The clusters, then the deviant component (coordinate -1) if there is one."""
        return self.name("component") if self.deviant else self.cluster_dim

    @property
    def n_components(self) -> int:
        return self.k + (self.deviant is not None)

    @property
    def n_cells(self) -> int:
        return math.prod(self.shape)

    @property
    def wide(self) -> "ClusterSet":
        """The normal deviant component, as a cluster set of one cluster."""
        order = len(self.modes)
        return replace(
            self,
            k=1,
            covariance=("VVV",) * order,
            groups=(0,),
            scaled=(True,) * order,
            deviant=None,
            classes=(),
            prefix="deviant_",
            family="normal",
            mean="free",
            times=(),
        )


@dataclass(frozen=True)
class Layout:
    """What a trace holds.

    Attributes
    ----------
    builder : the function that made the model.
    membership : how units come to their clusters.
    cluster_sets : the sets of clusters.
    wave_dim : under Markov membership, the dim along which labels move.
    n_waves : its length; 1 otherwise.
    shared_transitions : whether one matrix serves every step.
    field_scale : the scale of a spatial field, where it is fixed.
    marginalized : whether allocations were summed out.
    prior : the prior in plain values, for reports.
    sticky : whether the prior of every step favours staying, alike for all clusters.
    covariates, transition_covariates : a row for each, as `Covariate` has it.
    """

    builder: str
    membership: Literal["dirichlet", "custom", "spatial", "markov", "covariates"]
    cluster_sets: tuple[ClusterSet, ...]
    wave_dim: str | None = None
    n_waves: int = 1
    shared_transitions: bool = False
    field_scale: float | None = None
    marginalized: bool = False
    prior: dict[str, Any] = field(default_factory=dict)
    sticky: bool = False
    covariates: tuple[tuple[Any, ...], ...] = ()
    transition_covariates: tuple[tuple[Any, ...], ...] = ()

    @property
    def one_labelling(self) -> bool:
        """Whether clusters can be renumbered only at all waves at once."""
        # Two waves have one step, so sharing it ties nothing.
        return (
            len(self.cluster_sets) == 1
            or self.sticky
            or (self.shared_transitions and self.n_waves > 2)
        )

    def cluster_set(self, wave: int) -> ClusterSet:
        """The clusters of a wave."""
        return self.cluster_sets[wave if len(self.cluster_sets) > 1 else 0]

    def resized(self, k: int) -> "Layout":
        """The layout with k clusters. It must have one set of clusters, all exchangeable."""
        (cluster_set,), prior = self.cluster_sets, dict(self.prior)
        if "weights" in prior:
            given = prior["weights"]["concentration"]
            prior["weights"] = {"concentration": given[:1] * k + given[cluster_set.k :]}
        return replace(
            self, cluster_sets=(replace(cluster_set, k=k, groups=(0,) * k),), prior=prior
        )

    def transition(self, step: int) -> tuple[str, tuple[str, str]]:
        """Name and dims of the matrix that leads from wave `step` to the next."""
        if self.shared_transitions:
            step = 0
        source, target = (
            self.cluster_set(step).component_dim,
            self.cluster_set(step + 1).component_dim,
        )
        name = "transition" if self.shared_transitions else f"transition_{step}"
        return name, (source, column_dim(target) if target == source else target)

    def transition_coefficients(self, step: int) -> tuple[str, tuple[str, ...]]:
        """Name and dims of the coefficients that take the place of that matrix."""
        name, dims = self.transition(step)
        return name.replace("transition", TRANSITION_COEFFICIENTS), (*dims, TRANSITION_TERM)

    @property
    def coefficient_dims(self) -> dict[str, tuple[str, ...]]:
        """The dims of all coefficients of covariates, by name. The targets are second to last."""
        steps = range(self.n_waves - 1 if self.transition_covariates else 0)
        first = {WEIGHT_COEFFICIENTS: (self.cluster_set(0).component_dim, WEIGHT_TERM)}
        return (first if self.covariates else {}) | dict(map(self.transition_coefficients, steps))

    def waves(self, y: np.ndarray) -> list[np.ndarray]:
        """Cut the observed array into one array (unit, *modes) per wave.

        `y` is (unit, *modes), or (unit, wave, *modes), or (unit, cell) with the waves' cells
        side by side where waves differ in shape.
        """
        cluster_sets = [self.cluster_set(wave) for wave in range(self.n_waves)]
        ends = np.cumsum([cluster_set.n_cells for cluster_set in cluster_sets])
        parts = np.split(y.reshape(len(y), -1), ends[:-1], axis=1)
        return [part.reshape(len(y), *p.shape) for part, p in zip(parts, cluster_sets, strict=True)]

    def to_json(self) -> str:
        """A new field needs a default that means what models meant without it, for ever."""
        return json.dumps(self, default=_written)

    @classmethod
    def from_json(cls, text: str) -> "Layout":
        values = json.loads(text)
        saved = values.pop(_SAVED_NAMES["cluster_sets"])
        cluster_sets = tuple(_read(ClusterSet, one) for one in saved)
        return _read(cls, values | {"cluster_sets": cluster_sets})


def _written(part: Any) -> dict[str, Any]:
    if not is_dataclass(part):
        raise TypeError(f"A layout holds plain values, not a {type(part).__name__}.")
    names = _FIRST_FIELDS.get(type(part).__name__, "").split()
    for one in fields(part):
        default = one.default if one.default_factory is MISSING else one.default_factory()
        if one.name not in names and getattr(part, one.name) != default:
            names.append(one.name)
    return {_SAVED_NAMES.get(name, name): getattr(part, name) for name in names}


def _read(kind: Any, values: dict[str, Any]) -> Any:
    if unknown := values.keys() - {one.name for one in fields(kind)}:
        raise DataError(
            f"The saved model uses {', '.join(sorted(unknown))}, which needs a newer kronmix. "
            "Upgrade kronmix."
        )
    return kind(**{name: _frozen(value) for name, value in values.items()})


def _frozen(value: Any) -> Any:
    return tuple(_frozen(item) for item in value) if isinstance(value, list) else value
