"""Functions of parameters and data that do not depend on how the clusters are numbered.

The same code serves draws from the prior and from the posterior. It is plain NumPy on full
covariance matrices, and shares no maths with the samplers.
"""

import numpy as np
from scipy import special


def quantities(state, waves, layout, constants=None):
    """By name, a value per draw.

    `state` maps the model's variable names to arrays (draw, ...), and `waves` holds the data
    (unit, *modes) of each wave. A deviant's label is -1 or the number of clusters. `constants`
    holds any covariates.
    """
    labels = np.atleast_3d(state["allocation"]).astype(int)
    found, log_lik = {}, 0.0
    for t, values in enumerate(waves):
        cluster_set = layout.cluster_set(t)
        means = state[cluster_set.name("means")]
        means, covariances = means.reshape(*means.shape[:2], -1), _covariances(state, cluster_set)
        labels[labels[..., t] == means.shape[1], t] = -1
        log_lik += _log_lik(values, labels[..., t], means, covariances, cluster_set.bounds)
        if (name := cluster_set.tail_name) in state:
            by_unit = _by_unit(np.log(state[name]), labels[..., t])
            found |= {f"{name}, first unit": by_unit[:, 0], f"{name}, all units": by_unit.mean(1)}
        if t in (0, len(waves) - 1):
            wave = f", wave {t + 1}" * (len(waves) > 1)
            parts = _of_clusters(labels[..., t], means, covariances) | _of_labels(labels[..., t])
            found |= {name + wave: value for name, value in parts.items()}
    common = ("_pooling", "_ar_centre", "_smoothness")
    found |= {name: state[name] for name in state if name.endswith(common)}
    found |= _of_covariates(state, labels, layout, constants)
    if "powers" in state:
        found |= {f"power {at + 1}": powers for at, powers in enumerate(state["powers"].T)}
    return {"log likelihood": log_lik} | found | _of_membership(state, labels, layout)


def _covariances(state, cluster_set):
    """(draw, cluster, cell, cell): the Kronecker product over the modes."""
    front = state[cluster_set.name("means")].shape[:2]
    product = np.ones((*front, 1, 1))
    for mode, size, structure in zip(
        cluster_set.modes, cluster_set.shape, cluster_set.structures, strict=True
    ):
        shape = (front[0], 1 if structure.shared else front[1])
        precision = state.get(cluster_set.name(f"{mode}_precision"), np.ones(shape))
        # A birth-death trace pads its clusters with NaN. No unit points at those.
        if structure.form.name == "full":
            precision = precision.reshape(*shape, size, size)
            factor = np.linalg.inv(np.where(np.isnan(precision), np.eye(size), precision))
        elif structure.form.is_correlation:
            names = [cluster_set.name(v.of(mode)) for v in structure.form.variables if v.by_cluster]
            own = [np.nan_to_num(state[name], nan=0.3).reshape(*shape, -1) for name in names]
            times = cluster_set.times_of(cluster_set.modes.index(mode))
            factor = _correlations(structure.form.name, times, *own)
            factor = factor / np.nan_to_num(precision, nan=1).reshape(*shape, 1, 1)
        else:
            factor = np.eye(size) / np.nan_to_num(precision, nan=1).reshape(*shape, -1, 1)
        product = product[:, :, :, None, :, None] * factor[:, :, None, :, None, :]
        product = product.reshape(*front, product.shape[2] * size, -1)
    return product


def _correlations(form, times, first, *others):
    """(draw, cluster, size, size), from a form's variables (draw, cluster, entry)."""
    lags = np.abs(np.subtract.outer(range(len(times)), range(len(times))))
    if form == "ar1":
        return first[..., None] ** lags
    if form == "compound":
        return np.where(lags, first[..., None], 1.0)
    if form == "exponential":
        stable, decaying, noise = np.moveaxis(others[0], -1, 0)[..., None, None]
        decay = np.exp(-np.abs(np.subtract.outer(times, times)) / first[..., None])
        return stable + decaying * decay + noise * (lags == 0)
    # Each correlation follows from the partial one, given the entries between.
    row = np.ones((*first.shape[:2], len(times)))
    for lag in range(len(times) - 1):
        near = row[..., 1 : lag + 1]
        slopes = np.linalg.solve(row[..., lags[:lag, :lag]], near[..., None])[..., 0]
        left = 1 - (slopes * near).sum(axis=-1)
        row[..., lag + 1] = (slopes * near[..., ::-1]).sum(axis=-1) + first[..., lag] * left
    return row[..., lags]


def _log_lik(values, labels, means, covariances, bounds):
    """Of the observed cells given the labels, as if they were exact and the clusters normal."""
    draws, total = np.arange(len(labels)), 0.0
    for unit, label in zip(values.reshape(len(values), -1), labels.T, strict=True):
        seen = ~np.isnan(unit)
        residual = (unit - means[draws, label])[:, seen, None]
        covariance = covariances[draws, label][:, seen][:, :, seen]
        distance = (residual * np.linalg.solve(covariance, residual)).sum(axis=(1, 2))
        normal = -(distance + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2
        uniform = -np.log(np.ptp(bounds, axis=0)[seen]).sum() if bounds else np.nan
        total += np.where(label < 0, uniform, normal)
    return total


def _by_unit(values, labels):
    """(draw, unit): the value (draw, cluster) of each unit's cluster, and zero for deviants."""
    return np.where(labels < 0, 0.0, np.take_along_axis(values, labels, axis=1))


def _of_clusters(labels, means, covariances):
    deviations = np.sqrt(np.einsum("dkii->dki", covariances))
    features = {
        "mean of the first cell": means[..., 0],
        "mean of the last cell": means[..., -1],
        "length of the mean": np.linalg.norm(means, axis=-1),
        "log determinant": np.linalg.slogdet(covariances)[1],
        "ratio of two variances": np.log(deviations[..., 0] / deviations[..., -1]),
    }
    # Cell 1 differs from cell 0 on the last mode, and the middle cell on the first.
    for cell in sorted({1, means.shape[-1] // 2}):
        scale = deviations[..., 0] * deviations[..., cell]
        features[f"correlation of cells 0 and {cell}"] = covariances[..., 0, cell] / scale
    found = {}
    for name, values in features.items():
        by_unit = _by_unit(values, labels)
        found |= {f"{name}, first unit": by_unit[:, 0], f"{name}, all units": by_unit.mean(axis=1)}
    return found


def _of_labels(labels):
    together = (labels[:, :, None] == labels[:, None]) & (labels >= 0)[:, None]
    return {
        "occupied clusters": ((labels >= 0) & ~np.tril(together, -1).any(axis=2)).sum(axis=1),
        "pairs together": together.sum(axis=(1, 2)),
        "first two units together": together[:, 0, 1],
        "deviant units": (labels < 0).sum(axis=1),
    }


def _of_membership(state, labels, layout):
    scalars = ("n_components", "spatial_strength", "field_scale", "deviant_share")
    found, first = {name: state[name] for name in scalars if name in state}, labels[..., 0]
    if "weights" in state:
        if layout.cluster_set(0).deviant:
            found.setdefault("deviant_share", state["weights"][:, -1])
        found["weight, all units"] = _by_unit(state["weights"], first).mean(axis=1)
    if "field" in state:
        field = np.take_along_axis(state["field"], first[:, None], axis=1)[:, 0] * (first >= 0)
        found |= {"own field, first unit": field[:, 0], "own field, all units": field.mean(axis=1)}
        found["roughness of own field"] = np.square(np.diff(field)).sum(axis=1)
    for t in range(0 if layout.transition_covariates else layout.n_waves - 1):
        matrix = state[layout.transition(t)[0]]
        taken = matrix[np.arange(len(matrix))[:, None], labels[..., t], labels[..., t + 1]]
        found[f"transition {t + 1}, all units"] = np.log(taken).sum(axis=1)
        found[f"entropy of transition {t + 1}"] = special.entr(matrix).sum(axis=(1, 2))
    return found


def _of_covariates(state, labels, layout, constants):
    """Of the regressions: the chances of the labels, and the coefficients that lead to them."""
    draws, found, regressions = np.arange(len(labels))[:, None], {}, {}
    if layout.covariates:
        rows = state["weight_coefficients"][:, None].repeat(labels.shape[1], axis=1)
        regressions["weights"] = rows, constants["weight_design"].values, labels[..., 0]
    for t in range(layout.n_waves - 1 if layout.transition_covariates else 0):
        rows = state[layout.transition_coefficients(t)[0]][draws, labels[..., t]]
        design = constants["transition_design"].values[:, t]
        regressions[f"transition {t + 1}"] = rows, design, labels[..., t + 1]
    for name, (rows, design, targets) in regressions.items():
        taken = (draws, np.arange(len(design)), targets)
        chances = special.log_softmax(np.einsum("duct,ut->duc", rows, design), axis=-1)
        found[f"{name}, all units"] = chances[taken].sum(axis=1)
        # Only the differences between the targets are identified.
        own = (rows - rows.mean(axis=2, keepdims=True))[taken]
        for term, values in enumerate(np.moveaxis(own, -1, 0)):
            found[f"term {term} of {name}, first unit"] = values[:, 0]
            found[f"size of term {term} of {name}"] = np.square(values).mean(axis=1)
    return found
