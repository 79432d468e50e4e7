"""A chart of one solution: a map under which its draws look like independent standard normals."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...data.schema.variables import PRECISION, PRECISION_RATE, TAIL_PRIOR
from ..gibbs.sweep import Sweep
from .coordinates import (
    Above,
    Bounded,
    Correlations,
    Frame,
    Means,
    Piece,
    Precisions,
    Shares,
    TrendCoefficients,
    Values,
)

# Doubt about the labels widens the posterior along a few directions. This many are kept track of,
# if their variance in other draws than those that found them is above the bar.
WIDE_DIRECTIONS, WIDE_VARIANCE = 16, 1.5
_BY_SUPPORT: dict[str, Callable[[str, tuple[int, ...]], Piece]] = {
    "narrow": Bounded,
    "correlation": Correlations,
    "positive": partial(Above, least=0.0),
    "shares": Shares,
}


def pieces_of(sweep: Sweep) -> list[Piece]:
    """The pieces that cover a sweep's components, and its weights and transitions."""
    pieces: list[Piece] = []
    for own in sweep.components:
        names = own.cluster_set
        means, basis = (
            (names.means_name, own.variables[names.means_name].shape),
            own.mean_prior.basis,
        )
        pieces.append(TrendCoefficients(*means, basis) if len(basis) else Means(*means))
        if names.trend.is_smoothed:
            pieces.append(Bounded(names.smoothness_name, ()))
        if len(own.tail_df):
            pieces.append(Above(names.tail_name, own.tail_df.shape, TAIL_PRIOR[0]))
        for sampler in own.modes:
            views, blocks = sampler.views(), {}
            for variable, view in views.items():
                name = names.name_of(variable, sampler.mode)
                if variable in (PRECISION, PRECISION_RATE):
                    blocks[name] = view.shape
                else:
                    pieces.append(_BY_SUPPORT[variable.support](name, view.shape))
            if blocks:
                pieces.append(Precisions(blocks, sampler.factor.n_blocks, sampler.factor.width))
    pieces += [Bounded(name, view.shape) for name, view in sweep.latent.variables.items()]
    membership = sweep.membership
    coefficients = sweep.mixture.layout.coefficient_dims
    pieces += [Bounded(name, membership.variables[name].shape) for name in coefficients]
    return pieces + [Shares(name, membership.variables[name].shape) for name in membership.shares]


class Chart:
    """The map, from arrays that `fit_chart` made. It takes and gives a single state."""

    def __init__(self, pieces: list[Piece], arrays: Frame) -> None:
        self.pieces, self.arrays = pieces, arrays
        self.frames = [
            {key.partition(".")[2]: a for key, a in arrays.items() if key.startswith(f"{number}.")}
            for number in range(len(pieces))
        ]
        self.n_coupled = len(arrays["colour"])
        self.whiten = np.linalg.inv(arrays["colour"])
        scales = [arrays["colour"].diagonal(), arrays["spread"], arrays["widths"]]
        self.log_volume = np.log(np.concatenate(scales)).sum()

    def forward(self, values: Values) -> tuple[np.ndarray, float]:
        """The standard coordinates, and log |d values / d coordinates| up to a common constant."""
        one = {name: value[None] for name, value in values.items()}
        parts = [piece.forward(one, f) for piece, f in zip(self.pieces, self.frames, strict=True)]
        raw = np.hstack([*(part.coupled for part in parts), *(part.loose for part in parts)])[0]
        coupled, loose = np.split(raw - self.arrays["centre"], [self.n_coupled])
        point = np.concatenate([self.whiten @ coupled, loose / self.arrays["spread"]])
        log_jacobian = self.log_volume + sum(part.log_jacobian[0] for part in parts)
        return self._stretched(point, 1 / self.arrays["widths"]), log_jacobian

    def backward(self, point: np.ndarray) -> tuple[Values, float]:
        """The inverse of `forward`, with the same log Jacobian."""
        arrays = self.arrays
        coupled, loose = np.split(self._stretched(point, arrays["widths"]), [self.n_coupled])
        raw = arrays["centre"] + np.concatenate(
            [arrays["colour"] @ coupled, loose * arrays["spread"]]
        )
        parts = np.split(raw[None], arrays["ends"][:-1].astype(int), axis=1)
        values: Values = {}
        log_jacobian = self.log_volume
        for number, (piece, frame) in enumerate(zip(self.pieces, self.frames, strict=True)):
            own, term = piece.backward(parts[number], parts[len(self.pieces) + number], frame)
            values |= {name: value[0] for name, value in own.items()}
            log_jacobian += term[0]
        return values, log_jacobian

    def _stretched(self, point: np.ndarray, factors: np.ndarray) -> np.ndarray:
        directions = self.arrays["directions"]
        return point + ((factors - 1) * (directions @ point)) @ directions


def fit_chart(pieces: list[Piece], draws: Values) -> Frame:
    """The arrays of a chart, from draws of one solution in one numbering of its clusters."""
    frames = [piece.fit(draws) for piece in pieces]
    parts = [piece.forward(draws, frame) for piece, frame in zip(pieces, frames, strict=True)]
    columns = [*(part.coupled for part in parts), *(part.loose for part in parts)]
    raw = np.hstack(columns)
    centre = raw.mean(axis=0)
    coupled, loose = np.split(raw - centre, [sum(part.coupled.shape[1] for part in parts)], axis=1)
    covariance = coupled.T @ coupled / len(raw)
    colour = np.linalg.cholesky(covariance + 1e-6 * np.diag(covariance.diagonal()))
    spread = np.concatenate(
        [_spreads(p.loose, one.groups) for p, one in zip(parts, pieces, strict=True)]
    )
    standard = np.hstack([np.linalg.solve(colour, coupled.T).T, loose / spread])
    directions, widths = _wide_directions(standard)
    return {
        **{f"{n}.{key}": a for n, frame in enumerate(frames) for key, a in frame.items()},
        "ends": np.cumsum([column.shape[1] for column in columns]),
        "centre": centre,
        "colour": colour,
        "spread": spread,
        "directions": directions,
        "widths": widths,
    }


def _spreads(points: np.ndarray, groups: int) -> np.ndarray:
    """Each column's standard deviation, drawn to its group's as far as they differ by noise."""
    if not points.size:
        return np.zeros(0)
    halves = [np.log(half.std(axis=0)).reshape(groups, -1) for half in np.array_split(points, 2)]
    logs = np.log(points.std(axis=0)).reshape(groups, -1)
    level = logs.mean(axis=1, keepdims=True)
    noise = np.square(halves[0] - halves[1]).mean(axis=1, keepdims=True) / 4
    trust = 1 - noise / np.maximum(logs.var(axis=1, keepdims=True), noise)
    return np.exp(level + trust * (logs - level)).ravel()


def _wide_directions(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal rows along which the points vary most, and the standard deviations along them."""

    def longest_axes(rows: np.ndarray) -> np.ndarray:
        return np.linalg.svd(rows, full_matrices=False)[2][:WIDE_DIRECTIONS]

    first, second = np.array_split(points, 2)
    held_out = [(a @ longest_axes(b).T).var(axis=0) for a, b in ((first, second), (second, first))]
    directions, tested = longest_axes(points), np.mean(held_out, axis=0)
    variances = np.sqrt(tested * (points @ directions.T).var(axis=0))
    return directions, np.where(tested > WIDE_VARIANCE, np.sqrt(variances), 1.0)
