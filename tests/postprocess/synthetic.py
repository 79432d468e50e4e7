"""Traces with known answers, and slow but plain formulas to check results against."""

import itertools
import warnings
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import xarray as xr
from scipy import special, stats

from kronmix.data.errors import ClusteringWarning
from kronmix.data.schema.layout import LAYOUT_DIM, ClusterSet, Layout, column_dim
from kronmix.data.schema.patterns import Patterned
from kronmix.data.schema.structures import STRUCTURES
from kronmix.postprocess.results.clustering import Clustering
from tests.kernels.naive import pattern

SAMPLE = ("chain", "draw")


def cluster_set(k=3, shape=(2, 3), covariance=None, **fields):
    modes = ("site", "year", "crime")[-len(shape) :]
    covariance = covariance or ("VVV",) * len(shape)
    scaled = tuple(not STRUCTURES[code].form.is_correlation for code in covariance[:-1])
    if fields.get("deviant") == "uniform":
        cells = int(np.prod(shape))
        fields["bounds"] = ((-30.0,) * cells, (50.0,) * cells)
    return ClusterSet(
        k, modes, shape, covariance, fields.pop("groups", (0,) * k), (*scaled, True), **fields
    )


def plain(membership="dirichlet", **fields):
    return Layout("matrix_mixture", membership, (cluster_set(**fields),))


def markov(ks=(3, 2, 3), sizes=None, shared_clusters=False, shared_transitions=False, **fields):
    sizes = sizes or (2,) * len(ks)
    cluster_sets = tuple(
        cluster_set(k, (size,), suffix=f"_{t}", own_dims=len(set(sizes)) > 1, **fields)
        for t, (k, size) in enumerate(zip(ks, sizes, strict=True))
    )
    if shared_clusters:
        cluster_sets = (replace(cluster_sets[0], suffix=""),)
    return Layout(
        "longitudinal_mixture", "markov", cluster_sets, "wave", len(ks), shared_transitions
    )


def quietly(trace, **options):
    """A `Clustering`, for tests that are not about its warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ClusteringWarning)
        return Clustering(trace, **options)


@dataclass
class Case:
    """A trace whose chains agree and never switch labels; `covariances` are Kronecker products."""

    layout: Layout
    groups: dict
    covariances: dict  # name of the means -> (chain, draw, cluster, cell, cell)
    labels: np.ndarray  # (unit, wave), with the deviant as number k

    @property
    def posterior(self):
        return self.groups["posterior"]

    @property
    def y(self):
        return self.groups["observed_data"]["y"]

    def samples(self):
        return np.ndindex(self.posterior.sizes["chain"], self.posterior.sizes["draw"])

    def normal(self, at, wave, component):
        """Mean and covariance of a normal component in one draw; None for a uniform one."""
        own = self.layout.cluster_set(wave)
        if component == own.k:
            if own.deviant == "uniform":
                return None
            own, component = own.wide, 0
        name = own.name("means")
        return self.posterior[name].values[at][component].ravel(), self.covariances[name][at][
            component
        ]

    def log_density(self, at, wave, component, values):
        seen = ~np.isnan(values)
        normal = self.normal(at, wave, component)
        if normal is None or not seen.any():
            return -np.log(80.0) * seen.sum()
        return stats.multivariate_normal.logpdf(
            values[seen], normal[0][seen], normal[1][seen][:, seen]
        )

    def first_weights(self, at, unit):
        if "field" not in self.posterior:
            weights = self.posterior["weights"].values[at]
            return weights[unit] if weights.ndim == 2 else weights
        field = self.posterior["field_scale"].values[at] * self.posterior["field"].values[at]
        if "deviant_share" not in self.posterior:
            return special.softmax(field[:, unit])
        share = self.posterior["deviant_share"].values[at]
        return np.append((1 - share) * special.softmax(field[:, unit]), share)

    def joint(self, at, unit):
        """Log probability of the unit's data and of each path, with an axis per wave."""
        waves = self.layout.waves(self.y.values)
        sizes = [self.layout.cluster_set(t).n_components for t in range(len(waves))]
        tables = [
            [self.log_density(at, t, c, waves[t][unit].ravel()) for c in range(size)]
            for t, size in enumerate(sizes)
        ]
        steps = [
            self.posterior[self.layout.transition(t)[0]].values[at] for t in range(len(sizes) - 1)
        ]
        result, weights = np.empty(sizes), self.first_weights(at, unit)
        for path in itertools.product(*map(range, sizes)):
            chances = [weights[path[0]], *(q[path[t], path[t + 1]] for t, q in enumerate(steps))]
            result[path] = np.log(chances).sum() + sum(tables[t][c] for t, c in enumerate(path))
        return result

    def path_probabilities(self, unit):
        """(draw, *paths)."""
        return np.array([special.softmax(self.joint(at, unit)) for at in self.samples()])

    def marginalized(self):
        return self.groups | {"posterior": self.posterior.drop_vars("allocation")}


def _factor(own, mode, sample, rng, noise, tilt):
    """One mode's raw variables, and its covariances (chain, draw, cluster, size, size)."""
    structure, size, dim = own.structures[mode], own.shape[mode], own.mode_dims[mode]
    lead, dims = (*sample, 1 if structure.shared else own.k), (*SAMPLE, own.cluster_dim)
    name, eye = own.name(f"{own.modes[mode]}_precision"), np.eye(size)

    def around(*shape):
        return tilt * rng.normal(size=(lead[2], *shape)) + noise * rng.normal(size=(*lead, *shape))

    if structure.form.name == "full":
        root = eye + np.tril(around(size, size))
        covariance = root @ root.swapaxes(-1, -2)
        variables = {name: ((*dims, dim, column_dim(dim)), np.linalg.inv(covariance))}
    elif structure.form.name == "diagonal":
        variances = np.exp(around(size))
        covariance, variables = variances[..., None] * eye, {name: ((*dims, dim), 1 / variances)}
    else:
        scale = np.exp(around()) if own.scaled[mode] else np.ones(lead)
        variables = {name: (dims, 1 / scale)} if own.scaled[mode] else {}
        covariance = scale[..., None, None] * eye
        if structure.form.name == "ar1":
            beta = np.tanh(0.5 + around())
            variables[own.name(f"{own.modes[mode]}_ar_coefficient")] = (dims, beta)
            lags = np.abs(np.subtract.outer(range(size), range(size)))
            covariance = (scale[..., None, None]) * beta[..., None, None] ** lags
        if isinstance(structure.form, Patterned):
            drawn, correlation = _pattern(structure.form, size, around)
            covariance = scale[..., None, None] * correlation
            for variable, values in zip(structure.form.variables, drawn, strict=True):
                extra = own.dims_of(variable, mode)[-1:] if variable.own_axis else ()
                variables[own.name_of(variable, mode)] = ((*dims, *extra), values)
    arrays = {key: xr.Variable(*value) for key, value in variables.items()}
    if structure.shared:
        arrays = {key: value[:, :, 0] for key, value in arrays.items()}
    return arrays, np.broadcast_to(covariance, (*sample, own.k, size, size))


def _pattern(form, size, around):
    """The variables of CS, TOEP or EXP, and their correlation matrices."""
    drawn = {
        "compound": [special.expit(around())],
        "toeplitz": [np.tanh(around(size - 1))],
        "exponential": [np.exp(around()), special.softmax(around(3), axis=-1)],
    }[form.name]
    rows = np.concatenate([one.reshape(*one.shape[:3], -1) for one in drawn], axis=-1)
    return drawn, np.apply_along_axis(
        lambda row: pattern(form.name, np.arange(size), row), -1, rows
    )


def _kron(left, right):
    product = np.einsum("...ab,...cd->...acbd", left, right)
    return product.reshape(*left.shape[:-2], *[left.shape[-1] * right.shape[-1]] * 2)


def _law(layout, sample, n, rng):
    first = layout.cluster_set(0)
    shares = 0.5 ** np.arange(first.n_components)
    if layout.membership == "spatial":
        variables = {
            "field": ((*SAMPLE, first.cluster_dim, "unit"), rng.normal(size=(*sample, first.k, n))),
            "field_scale": (SAMPLE, rng.uniform(1, 2, sample)),
        }
        if first.deviant:
            variables["deviant_share"] = (SAMPLE, rng.uniform(0.05, 0.1, sample))
        return variables
    if layout.membership == "custom":
        weights = rng.dirichlet(5 * shares, (*sample, n))
        return {"weights": ((*SAMPLE, "unit", first.component_dim), weights)}
    variables = {"weights": ((*SAMPLE, first.component_dim), rng.dirichlet(200 * shares, sample))}
    for step in range(layout.n_waves - 1):
        name, dims = layout.transition(step)
        rows, columns = (layout.cluster_set(t).n_components for t in (step, step + 1))
        matrix = [rng.dirichlet(row, sample) for row in rng.uniform(5, 100, (rows, columns))]
        variables[name] = ((*SAMPLE, *dims), np.stack(matrix, axis=2))
    return variables


def case(
    layout, n=60, chains=2, draws=3, gap=8.0, missing=0.0, noise=0.05, stray=0.02, seed=0, tilt=0.2
):
    """Cluster c lies at `gap * c` and holds half as many units as the one before it.

    The data has independent cells of variance 1. The trace's covariances lie `tilt` from that.
    """
    rng, sample = np.random.default_rng(seed), (chains, draws)
    ids = [f"u{unit}" for unit in range(n)]
    variables, covariances = _law(layout, sample, n, rng), {}
    coords = {"chain": np.arange(chains), "draw": np.arange(draws), "unit": ids}
    for own in [
        *layout.cluster_sets,
        *(p.wide for p in layout.cluster_sets if p.deviant == "normal"),
    ]:
        centres = np.full(1, -gap) if own.prefix else gap * np.arange(own.k)
        means = centres[:, None] + noise * rng.normal(size=(*sample, own.k, own.n_cells))
        dims = (*SAMPLE, own.cluster_dim, *own.mode_dims)
        variables[own.name("means")] = (dims, means.reshape(*sample, own.k, *own.shape))
        factors = [_factor(own, mode, sample, rng, noise, tilt) for mode in range(len(own.shape))]
        for arrays, _ in factors:
            variables |= arrays
        covariances[own.name("means")] = reduce(_kron, [matrices for _, matrices in factors])
        coords[own.component_dim] = [*range(own.k), *[-1] * bool(own.deviant)]
        coords[own.cluster_dim] = np.arange(own.k)
        for mode, dim, size in zip(own.modes, own.mode_dims, own.shape, strict=True):
            coords[dim] = coords[column_dim(dim)] = [f"{mode}{i}" for i in range(size)]
    cluster_sets = [layout.cluster_set(t) for t in range(layout.n_waves)]
    ends = [np.cumsum(0.5 ** np.arange(p.n_components)) for p in cluster_sets]
    labels = np.column_stack(
        [rng.permutation(np.searchsorted(end / end[-1], (np.arange(n) + 0.5) / n)) for end in ends]
    )
    cells = np.hstack(
        [
            gap * np.where(z == p.k, -1, z)[:, None] + rng.normal(size=(n, p.n_cells))
            for z, p in zip(labels.T, cluster_sets, strict=True)
        ]
    )
    cells[rng.random(cells.shape) < missing] = np.nan
    others = rng.integers([p.n_components for p in cluster_sets], size=(*sample, *labels.shape))
    allocation = np.where(rng.random(others.shape) < stray, others, labels)
    waves = ("wave",) * (layout.membership == "markov")
    coords |= {dim: 2000 + np.arange(layout.n_waves) for dim in waves}
    variables["allocation"] = (
        (*SAMPLE, "unit", *waves),
        allocation if waves else allocation[..., 0],
    )
    if cluster_sets[0].own_dims:
        y = xr.DataArray(cells, {"unit": ids}, ("unit", "cell"))
    else:
        axes = {dim: coords[dim] for dim in ("unit", *waves, *cluster_sets[0].modes)}
        y = xr.DataArray(cells.reshape([len(axis) for axis in axes.values()]), axes, list(axes))
    groups = {
        "posterior": xr.Dataset(variables, coords),
        "observed_data": y.to_dataset(name="y"),
        "constant_data": xr.Dataset(
            {"layout_version": (LAYOUT_DIM, [1.0])}, {LAYOUT_DIM: [layout.to_json()]}
        ),
    }
    return Case(layout, groups, covariances, labels)


def switched(example, by_draw=True, seed=1):
    """The case's trace with its clusters renumbered at random, in each draw or in each chain."""
    layout, posterior = example.layout, example.posterior.copy(deep=True)
    rng = np.random.default_rng(seed)
    tied = len(layout.cluster_sets) == 1 or layout.shared_transitions
    cluster_sets = [layout.cluster_set(t) for t in range(layout.n_waves)]
    arrays = {name: (array.dims[2:], array.values) for name, array in posterior.items()}
    for at in example.samples():
        if by_draw or at[1] == 0:
            orders = [np.append(rng.permutation(p.k), p.k)[: p.n_components] for p in cluster_sets]
            orders = orders[:1] * len(cluster_sets) if tied else orders
        by_dim = {}
        for own, order in zip(cluster_sets, orders, strict=True):
            by_dim[own.cluster_dim] = by_dim[column_dim(own.cluster_dim)] = order[: own.k]
            by_dim[own.component_dim] = by_dim[column_dim(own.component_dim)] = order
        for dims, values in arrays.values():
            for axis, dim in enumerate(dims):
                if dim in by_dim:
                    values[at] = values[at].take(by_dim[dim], axis)
        labels = arrays["allocation"][1][at].reshape(-1, len(cluster_sets))
        for wave, order in enumerate(orders):
            labels[:, wave] = np.argsort(order)[labels[:, wave]]
    return example.groups | {"posterior": posterior}


def anchored(example, groups, every=3):
    """A trace past the memory budget, whose chains summarise units in numberings of their own."""
    posterior, layout = groups["posterior"], example.layout
    first, rng = layout.cluster_set(0), np.random.default_rng(2)
    positions = np.arange(max(p.n_components for p in layout.cluster_sets))
    allocation = example.posterior["allocation"]
    summaries = {
        "membership": (allocation == xr.DataArray(positions, dims="position")).mean("draw")
    }
    if layout.membership == "custom":
        weights = example.posterior["weights"].mean("draw")
        summaries["weights"] = weights.drop_vars(first.component_dim).rename(
            {first.component_dim: "position"}
        )
    movable = min(p.k for p in layout.cluster_sets)
    summary = xr.Dataset(summaries).astype(np.float32).copy(deep=True)
    for chain in range(summary.sizes["chain"]):
        order = np.append(rng.permutation(movable), positions[movable:])
        for array in summary.values():
            array.values[chain] = array.values[chain][..., order]
    anchors = np.arange(0, posterior.sizes["unit"], every)
    posterior = posterior.isel(unit=anchors).rename(unit="anchor").assign_coords(anchor=anchors)
    return groups | {"posterior": posterior, "unit_summaries": summary}
