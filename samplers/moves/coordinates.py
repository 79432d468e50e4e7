"""Coordinates in which the posterior within one solution is close to a normal.

Each piece maps some of a sweep's variables to real numbers and back, given a `Frame` of arrays that
it fitted to that solution's draws. Any frame gives an exact map; a good one gives better jumps.
Values have a first axis of draws, so that the same code serves one state and a whole pilot run.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert
from scipy.special import softmax

from ...data.kronecker import multiply_modes
from ...data.schema.trends import along_first_mode

Values = dict[str, np.ndarray]
Frame = dict[str, np.ndarray]


class Coordinates(NamedTuple):
    """Arrays (draw, coordinate), and log |d values / d coordinates| up to a constant."""

    coupled: np.ndarray  # few, and closely tied to each other, such as scales
    loose: np.ndarray  # many, and nearly independent
    log_jacobian: np.ndarray  # (draw,)


class Piece(ABC):
    """Some variables of a sweep. The maps raise `LinAlgError` where they are not defined."""

    # The loose coordinates are this many equal runs, such as a cluster's, each of even spread.
    groups = 1

    def fit(self, draws: Values) -> Frame:
        return {}

    @abstractmethod
    def forward(self, values: Values, frame: Frame) -> Coordinates: ...

    @abstractmethod
    def backward(
        self, coupled: np.ndarray, loose: np.ndarray, frame: Frame
    ) -> tuple[Values, np.ndarray]:
        """The values, and the log Jacobian that `forward` gives for them."""


class Bounded(Piece):
    """Numbers whose posterior is narrow enough to take as they are. The prior checks the bounds."""

    def __init__(self, name: str, shape: tuple[int, ...]) -> None:
        self.name, self.shape = name, shape

    def forward(self, values: Values, frame: Frame) -> Coordinates:
        flat = _flat(values[self.name])
        return Coordinates(flat, flat[:, :0], np.zeros(len(flat)))

    def backward(
        self, coupled: np.ndarray, loose: np.ndarray, frame: Frame
    ) -> tuple[Values, np.ndarray]:
        return {self.name: coupled.reshape(len(coupled), *self.shape)}, np.zeros(len(coupled))


class Correlations(Bounded):
    """Numbers between -1 and 1."""

    def forward(self, values: Values, frame: Frame) -> Coordinates:
        flat = _flat(values[self.name])
        return Coordinates(np.arctanh(flat), flat[:, :0], np.log1p(-(flat**2)).sum(axis=1))

    def backward(
        self, coupled: np.ndarray, loose: np.ndarray, frame: Frame
    ) -> tuple[Values, np.ndarray]:
        flat = np.tanh(coupled)
        return {self.name: flat.reshape(len(flat), *self.shape)}, np.log1p(-(flat**2)).sum(axis=1)


class Above(Bounded):
    """Numbers above a bound, as the logarithms of their excess."""

    def __init__(self, name: str, shape: tuple[int, ...], least: float) -> None:
        super().__init__(name, shape)
        self.least = least

    def forward(self, values: Values, frame: Frame) -> Coordinates:
        logs = np.log(_flat(values[self.name]) - self.least)
        return Coordinates(logs, logs[:, :0], logs.sum(axis=1))

    def backward(
        self, coupled: np.ndarray, loose: np.ndarray, frame: Frame
    ) -> tuple[Values, np.ndarray]:
        values = self.least + np.exp(coupled).reshape(len(coupled), *self.shape)
        return {self.name: values}, coupled.sum(axis=1)


class Shares(Bounded):
    """Rows that sum to one, as contrasts of their logarithms."""

    def __init__(self, name: str, shape: tuple[int, ...]) -> None:
        super().__init__(name, shape)
        self.contrasts = helmert(shape[-1])

    def forward(self, values: Values, frame: Frame) -> Coordinates:
        logs = np.log(values[self.name])
        coupled = _flat(logs @ self.contrasts.T)
        return Coordinates(coupled, coupled[:, :0], _flat(logs).sum(axis=1))

    def backward(
        self, coupled: np.ndarray, loose: np.ndarray, frame: Frame
    ) -> tuple[Values, np.ndarray]:
        rows = coupled.reshape(len(coupled), *self.shape[:-1], len(self.contrasts))
        shares = softmax(rows @ self.contrasts, axis=-1)
        return {self.name: shares}, _flat(np.log(shares)).sum(axis=1)


class Means(Piece):
    """Each cluster's mean, whitened along every mode by the spread of its draws."""

    def __init__(self, name: str, shape: tuple[int, ...]) -> None:
        self.name, self.k, self.modes = name, shape[0], shape[1:]
        self.groups = self.k

    def fit(self, draws: Values) -> Frame:
        centre = draws[self.name].mean(axis=0)
        frame, log_jacobian = {"centre": centre}, 0.0
        rest = np.swapaxes(draws[self.name] - centre, 0, 1)
        for mode, size in reversed(list(enumerate(self.modes))):
            series = np.moveaxis(rest, 2 + mode, -1)
            rows = series.reshape(self.k, -1, size)
            colour = np.linalg.cholesky(rows.mT @ rows / rows.shape[1]).mT
            frame[f"colour_{mode}"], frame[f"whiten_{mode}"] = colour, np.linalg.inv(colour)
            rest = np.moveaxis((rows @ frame[f"whiten_{mode}"]).reshape(series.shape), -1, 2 + mode)
            log_jacobian += math.prod(self.modes) / size * _log_pivots(colour).sum()
        return frame | {"log_jacobian": np.full(1, log_jacobian)}

    def forward(self, values: Values, frame: Frame) -> Coordinates:
        loose = _flat(self._times(values[self.name] - frame["centre"], frame, "whiten"))
        return Coordinates(loose[:, :0], loose, frame["log_jacobian"])

    def backward(
        self, coupled: np.ndarray, loose: np.ndarray, frame: Frame
    ) -> tuple[Values, np.ndarray]:
        white = loose.reshape(len(loose), self.k, *self.modes)
        means = frame["centre"] + self._times(white, frame, "colour")
        return {self.name: means}, frame["log_jacobian"]

    def _times(self, means: np.ndarray, frame: Frame, kind: str) -> np.ndarray:
        matrices = [frame[f"{kind}_{mode}"] for mode in range(len(self.modes))]
        by_cluster = np.swapaxes(means, 0, 1)
        product = multiply_modes(by_cluster, matrices, by_cluster.shape)
        return np.swapaxes(product, 0, 1).reshape(means.shape)


class TrendCoefficients(Means):
    """Means that follow a trend, by the coefficients of its orthonormal basis (term, size)."""

    def __init__(self, name: str, shape: tuple[int, ...], basis: np.ndarray) -> None:
        super().__init__(name, (shape[0], len(basis), *shape[2:]))
        self.basis = basis

    def fit(self, draws: Values) -> Frame:
        return super().fit(self._mapped(self.basis, draws))

    def forward(self, values: Values, frame: Frame) -> Coordinates:
        return super().forward(self._mapped(self.basis, values), frame)

    def backward(
        self, coupled: np.ndarray, loose: np.ndarray, frame: Frame
    ) -> tuple[Values, np.ndarray]:
        values, log_jacobian = super().backward(coupled, loose, frame)
        return self._mapped(self.basis.T, values), log_jacobian

    def _mapped(self, matrix: np.ndarray, values: Values) -> Values:
        return {self.name: along_first_mode(matrix, values[self.name], len(self.modes))}


class Precisions(Piece):
    """A mode's Wishart blocks and their hyper-matrix, each as a scale and a shape.

    A shape is the Cholesky factor of the blocks, once they are whitened by a typical value. For a
    cluster, that value follows the hyper-matrix as far as the cluster's draws do.

    Parameters
    ----------
    shapes : by name, the shape of the precisions, then that of any hyper-matrix.
    """

    def __init__(self, shapes: dict[str, tuple[int, ...]], blocks: int, width: int) -> None:
        self.shapes, self.block_shape = shapes, (blocks, width, width)
        self.name, *others = shapes
        self.hyper = others[0] if others else None
        self.groups = sum(map(math.prod, shapes.values())) // math.prod(self.block_shape)
        # The log of a pivot has half the variance of the entries below the diagonal.
        self.contrasts, self.below = (
            math.sqrt(2) * helmert(blocks * width),
            np.tril_indices(width, -1),
        )

    def fit(self, draws: Values) -> Frame:
        precisions = self._unscaled(self._blocks(draws[self.name]))
        covariances = np.linalg.inv(precisions)
        frame = {"covariance": covariances.mean(axis=0)}
        if self.hyper is None:
            return frame
        hypers = self._unscaled(self._blocks(draws[self.hyper]))
        frame["hyper"] = hypers.mean(axis=0)
        frame["hyper_root"] = np.linalg.cholesky(np.linalg.inv(frame["hyper"]))
        frame["metric"] = metric = np.linalg.inv(frame["covariance"])
        cause, effect = (hypers - frame["hyper"]) @ metric, covariances @ metric
        together, alone = (np.einsum("dcbij,dcbji->c", cause, one) for one in (effect, cause))
        # A single number has no shape, and so nothing to follow.
        slopes = together / alone if self.contrasts.size else np.zeros(len(alone))
        return frame | {"slopes": slopes.reshape(-1, 1, 1, 1)}

    def forward(self, values: Values, frame: Frame) -> Coordinates:
        hyper, parts = None, []
        if self.hyper is not None:
            hyper = self._blocks(values[self.hyper])
            parts.append(self._split(hyper, frame["hyper_root"]))
        parts.append(self._split(self._blocks(values[self.name]), self._roots(hyper, frame)))
        scales, shapes = (np.hstack(side) for side in zip(*parts, strict=True))
        return Coordinates(scales, shapes, self._log_jacobian(scales))

    def backward(
        self, coupled: np.ndarray, loose: np.ndarray, frame: Frame
    ) -> tuple[Values, np.ndarray]:
        shapes = loose.reshape(*coupled.shape, loose.shape[1] // coupled.shape[1])
        hyper, blocks, first = None, {}, int(self.hyper is not None)
        if self.hyper is not None:
            hyper = self._join(coupled[:, :1], shapes[:, :1], frame["hyper_root"])
            blocks[self.hyper] = hyper
        blocks[self.name] = self._join(
            coupled[:, first:], shapes[:, first:], self._roots(hyper, frame)
        )
        values = {n: one.reshape(len(one), *self.shapes[n]) for n, one in blocks.items()}
        return values, self._log_jacobian(coupled)

    def _blocks(self, values: np.ndarray) -> np.ndarray:
        """(draw, row, block, width, width)."""
        return values.reshape(len(values), -1, *self.block_shape)

    def _log_scales(self, blocks: np.ndarray) -> np.ndarray:
        """(draw, row): the mean log eigenvalue."""
        return 2 * _log_pivots(np.linalg.cholesky(blocks)).mean(axis=(-2, -1))

    def _unscaled(self, blocks: np.ndarray) -> np.ndarray:
        return blocks * np.exp(-self._log_scales(blocks))[..., None, None, None]

    def _roots(self, hyper: np.ndarray | None, frame: Frame) -> np.ndarray:
        """The roots of the clusters' typical covariances, given the hyper-matrix."""
        if hyper is None:
            return np.linalg.cholesky(frame["covariance"])
        change = frame["slopes"] * (self._unscaled(hyper) - frame["hyper"])
        # 1 + x + 0.3 x² is positive for any x, so this term keeps the sum positive definite.
        guard = 0.3 * change @ frame["metric"] @ change
        return np.linalg.cholesky(frame["covariance"] + change + guard)

    def _split(self, blocks: np.ndarray, roots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        factor = np.linalg.cholesky(roots.mT @ blocks @ roots)
        logs = _log_pivots(factor)
        scales = 2 * (logs - _log_pivots(roots)).mean(axis=(-2, -1))
        ratios = (factor * np.exp(-logs)[..., None])[..., *self.below]
        pivots = logs.reshape(*scales.shape, -1) @ self.contrasts.T
        ratios = ratios.reshape(*scales.shape, math.prod(ratios.shape[2:]))
        return scales, _flat(np.concatenate([pivots, ratios], axis=-1))

    def _join(self, scales: np.ndarray, shapes: np.ndarray, roots: np.ndarray) -> np.ndarray:
        (blocks, width, _), count = self.block_shape, len(self.contrasts)
        level = scales / 2 + _log_pivots(roots).mean(axis=(-2, -1))
        logs = shapes[..., :count] @ self.contrasts / 2 + level[..., None]
        factor = np.tile(np.eye(width), (*scales.shape, blocks, 1, 1))
        factor[..., *self.below] = shapes[..., count:].reshape(
            *scales.shape, blocks, len(self.below[0])
        )
        factor *= np.exp(logs).reshape(*scales.shape, blocks, width, 1)
        half = np.linalg.solve(roots.mT, factor)
        product = half @ half.mT
        return (product + product.mT) / 2

    def _log_jacobian(self, scales: np.ndarray) -> np.ndarray:
        # A block of width w has the Jacobian det(block) ** ((w + 1) / 2), whatever whitens it.
        blocks, width, _ = self.block_shape
        return (width + 1) / 2 * blocks * width * scales.sum(axis=1)


def _flat(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), math.prod(values.shape[1:]))


def _log_pivots(roots: np.ndarray) -> np.ndarray:
    return np.log(np.einsum("...ii->...i", roots))
