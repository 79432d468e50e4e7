"""PyMC step methods: thin adapters between a point and a `Sweep`."""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep
from pytensor.graph.traversal import ancestors

from ..data.checks import check_count
from ..data.errors import DataError
from ..kernels.runtime.random import Stream
from ..models.graph.declare import declared_in
from .gibbs.sweep import Sweep
from .moves.schedule import Plan, Schedule
from .points import codec
from .search.pilots import sweeps_for_a_draw
from .search.survey import start_in, survey

Point = dict[str, np.ndarray]
Thin = int | Literal["auto"]

# Under `pm.sample` the chains cannot pool what they find, so each searches more than once.
SEARCHES_ALONE = 2


class GibbsStep(BlockedStep):
    """All variables of a mixture in one sweep: Viroli (2011), equations (16) to (22).

    A chain without initial values of the user's first searches for the best solutions. Its sweeps
    then include exact jumps between them, and transfers of single units.

    Parameters
    ----------
    model : a model from `km.models`; by default the one in context.
    thin : number of sweeps for each draw. They run inside the step, at no cost in PyMC.
        With "auto", each chain that searches for its start chooses 1 to 10 from a pilot run.
    threads : threads over the units of large data. The draws do not depend on it.
    """

    name = "kronmix_gibbs"
    stats_dtypes_shapes: Any = {"log_lik": (np.float64, [])}  # noqa: RUF012 (PyMC's own attribute)

    def __new__(cls, model: pm.Model | None = None, **options: Any) -> "GibbsStep":
        # The variables are known only later, but PyMC wants to see some.
        return super().__new__(cls, [None], model=model)

    def __getnewargs_ex__(self) -> tuple[tuple[pm.Model], dict[str, Any]]:
        return (self.model,), {}

    def __init__(self, model: pm.Model | None = None, *, thin: Thin = 1, threads: int = 1) -> None:
        self.model = model = pm.modelcontext(model)
        self.mixture, own_names = declared_in(model)
        if self.mixture.layout.marginalized:
            raise DataError(
                "The Gibbs steps need the allocations. Build the model without marginalize=True, "
                "or call pm.sample without a step to run NUTS."
            )
        self.chooses_thin = isinstance(thin, str) and thin == "auto"
        self.thin = 1 if self.chooses_thin else check_count("thin", thin)
        self.threads = check_count("threads", threads)
        self.tune, self.stream = True, Stream()
        self.plan: Plan | None = None  # for chains that come with initial values
        self._attach()
        self.names = list(self._names())
        if not self.names:
            raise DataError(f"{type(self).__name__} has nothing to draw: the weights are your own.")
        _check_exact(model, self.names, own_names, type(self).__name__)
        self.vars = [model.rvs_to_values[model[name]] for name in self.names]
        self._given_weights = None
        if self.mixture.layout.membership == "custom" and "allocation" in self.names:
            (weights,) = model.replace_rvs_by_values([model["weights"]])
            inputs = model.value_vars
            self._given_weights = model.compile_fn(weights, inputs=inputs, on_unused_input="ignore")

    def _names(self) -> Iterable[str]:
        return self.sweep.state

    def _draw(self) -> dict[str, float]:
        self.schedule.run(self.thin)
        return {"log_lik": self.sweep.membership.log_lik.sum()}

    def advance(self) -> dict[str, float]:
        """One draw from the state in `sweep`, which it replaces. Returns the draw's statistics."""
        self.sweep.membership.tuning = self.tune
        return self._draw()

    def step(self, point: Point) -> tuple[Point, list[dict[str, float]]]:
        """Draw this step's variables given the current values of all others."""
        self._read(point)
        stats = self.advance()
        variables, codecs = self.sweep.state, self._codecs
        drawn = {codecs[name].key: codecs[name].forward(variables[name]) for name in self.names}
        self._held |= drawn
        return {**point, **drawn}, [stats]

    def reset_tuning(self) -> None:
        """PyMC calls this before each chain. Beside other steps, it would leave `tune` false."""
        self.tune = True

    def _read(self, point: Point) -> None:
        """Load what other steps changed. The rest stays as it is, free of rounding."""
        held, first = self._held, not self._held
        changed = {
            name: one
            for name, one in self._codecs.items()
            if first
            or not (point[one.key] is held[one.key] or _same(point[one.key], held[one.key]))
        }
        if changed:
            self.sweep.load({name: one.backward(point[one.key]) for name, one in changed.items()})
            held |= {one.key: np.array(point[one.key]) for one in changed.values()}
        if first and self._needs_start():
            self._start()
        elif first:
            self.schedule.follow(self.plan)
            self.thin = 1 if self.chooses_thin else self.thin
        if self._given_weights is not None:
            self.sweep.membership.set_weights(self._given_weights(point))

    def _start(self) -> None:
        seed = np.random.SeedSequence(int(self.rng.integers(2**63)))
        found = survey(self.mixture, seed, SEARCHES_ALONE)
        home = found.home_of(int(self.rng.integers(len(found.findings))))
        self.schedule.follow(found.plan)
        if self.chooses_thin:
            self.sweep.load(home.state)
            self.thin = sweeps_for_a_draw(self.schedule)
        start_in(self.sweep, home)

    def _needs_start(self) -> bool:
        # PyMC's default point has every mean at the centre of its prior, a poor place to start.
        clusters = self.sweep.components[0]
        location = clusters.mean_prior.location
        # A trend's transform leaves it there only up to rounding.
        rounding = 1e-13 * np.abs(location).max() * (len(clusters.mean_prior.basis) > 0)
        return bool(np.abs(clusters.normals.means - location).max() <= rounding)

    def _attach(self) -> None:
        self.sweep = Sweep(self.mixture, self.stream, self.threads)
        self.schedule = Schedule(self.sweep)
        self._codecs = {name: codec(self.model, name) for name in self.sweep.state}
        self._held: Point = {}

    @property
    def rng(self) -> np.random.Generator:
        return self.stream.rng

    @rng.setter
    def rng(self, rng: np.random.Generator) -> None:
        # Both PyMC 5 (in `set_rng`) and PyMC 6 (in `setup_chain`) begin a chain by setting this.
        self.stream.use(rng)
        self._held = {}
        self.sweep.membership.reset()

    def __getstate__(self) -> dict[str, Any]:
        # Bound kernels hold addresses, so a worker process makes its own.
        remade = ("sweep", "schedule", "_codecs")
        return {key: value for key, value in vars(self).items() if key not in remade}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._attach()


class _PartialStep(GibbsStep):
    stats_dtypes_shapes = {}  # noqa: RUF012

    def _needs_start(self) -> bool:
        return False


class AllocationStep(_PartialStep):
    """Labels, or paths of labels, with missing cells integrated out. Arguments as `GibbsStep`."""

    name = "kronmix_allocation"

    def _names(self) -> Iterable[str]:
        return ["allocation"]

    def _draw(self) -> dict[str, float]:
        self.sweep.allocate()
        return {}


class ComponentStep(_PartialStep):
    """All that describes the clusters and the measurement, given the labels. As `GibbsStep`."""

    name = "kronmix_components"

    def _names(self) -> Iterable[str]:
        return self.sweep.component_variables | self.sweep.latent.cells

    def _draw(self) -> dict[str, float]:
        for _ in range(self.thin):
            self.sweep.update_components()
        return {}


class MembershipStep(_PartialStep):
    """Weights, transition matrices or the field, given the labels. Arguments as `GibbsStep`."""

    name = "kronmix_membership"

    def _names(self) -> Iterable[str]:
        return self.sweep.membership.variables

    def _draw(self) -> dict[str, float]:
        for _ in range(self.thin):
            self.sweep.membership.update()
        return {}


def gibbs_steps(model: pm.Model | None = None, *, thin: Thin = "auto") -> list[GibbsStep]:
    """The steps for `pm.sample(step=...)`, which draw every variable that a builder declared.

    Variables of your own are left to PyMC, which gives them NUTS. To hand it some of the
    mixture's too, pick from the separate steps in `km.samplers`.

    Parameters
    ----------
    model : pm.Model, optional
        By default, the model in context.
    thin : int or "auto"
        Sweeps for each draw. By default each chain chooses 1 to 10 from a pilot run, so that a
        run of usual length can converge. A chain with initial values of your own gets 1.

    Examples
    --------
    >>> import kronmix as km, pymc as pm
    >>> with km.models.matrix_mixture(km.datasets.us_crime(), k=2):
    ...     idata = pm.sample(step=km.gibbs_steps(), cores=1, random_seed=1, quiet=True)
    """
    return [GibbsStep(model, thin=thin)]


def _same(left: np.ndarray, right: np.ndarray) -> bool:
    return left.tobytes() == right.tobytes()


def _check_exact(model: pm.Model, names: list[str], own_names: frozenset[str], step: str) -> None:
    """Refuse a model in which a term of the user's depends on a variable that the step draws."""
    drawn = {model[name] for name in names}
    drawn |= {model.rvs_to_values[variable] for variable in drawn}
    for term in (*model.basic_RVs, *model.potentials):
        if term.name in own_names:
            continue
        roots = [term, model.rvs_to_values.get(term, term)]
        blockers = [variable for variable in model.basic_RVs if variable is not term]
        if touched := drawn.intersection(ancestors(roots, blockers)):
            raise DataError(
                f"{step} cannot draw {sorted(v.name for v in touched)} exactly, because "
                f"{term.name!r} depends on it. Pass pm.sample only those of AllocationStep, "
                "ComponentStep and MembershipStep (in km.samplers) that the term leaves alone."
            )
