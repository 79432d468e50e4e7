"""Clustering and density estimation with scikit-learn's interface."""

from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import DensityMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from ..data.checks import check_count
from ..data.measurement.scheme import Measurement
from .base import ARRAY_RULES, MixtureEstimator
from .candidates import list_candidates
from .engine import evaluate
from .problem import Problem
from .selection import Selection, criteria, select, with_ridge
from .settings import as_seed


class KroneckerMixture(DensityMixin, MixtureEstimator):
    """A mixture of vector, matrix or tensor normals, fitted by EM.

    `X` is (n_samples, *modes), or (n_samples, n_features) with `unit_shape`. NaN is missing.

    Parameters
    ----------
    n_components : int or iterable of int
        The number of clusters, or several to choose from.
    covariance : str, tuple or list
        A code for all modes, a tuple with a code per mode, "all", or a list of these to choose
        from; as in `kronmix.em`.
    unit_shape : tuple of int, optional
        The shape into which each row of `X` is folded, in row-major order.
    mean : {"free", "constant", "linear", "quadratic", "spline"}
        How a cluster's mean may change along the first mode, whose steps count as equal.
    family : {"normal", "t"}
    transform : "log", "power", or a mapping from the variables' positions, optional
        As in `kronmix.em`. Densities and samples are on the data's own scale. Read this parameter
        with `get_params`: as an attribute, scikit-learn would take it for a method.
    criterion : {"bic", "aic", "icl"}
        What chooses among several sizes or covariances.
    n_init : int, optional
        Starts per candidate. By default from 200 on small data down to 10 on costly data.
    max_iter : int
    tol : float
        A run stops when the log likelihood still to gain, per sample, is estimated below this.
    regularization : float, optional
        The share of each variable's variance that is added to every cell's; a variable is an
        index of the last mode. By default 1e-10, or 0.01 with a warning if no fit exists then.
    n_jobs : int, optional
        Threads on which candidates run. The result does not depend on it.
    random_state : int, RandomState or Generator, optional

    Attributes
    ----------
    n_components_, covariance_ : the chosen size, and the chosen code of each mode.
    weights_ : array (n_components_,)
    means_ : array (n_components_, *modes)
    covariances_ : list with an array (n_components_, size, size) per mode
        All but the last have a mean variance of one.
    tail_df_ : array (n_components_,), infinite for normal clusters
    powers_ : array (variables,), zero for a logarithm and one for no transform
    loglik_, n_parameters_, n_iter_, converged_, regularization_ : of the chosen fit.
    table_ : DataFrame with a row per candidate, the best first.
    unit_shape_ : tuple of int

    Examples
    --------
    >>> import kronmix as km, numpy as np
    >>> X = np.random.default_rng(0).normal(size=(90, 4, 2))
    >>> X[:30] += 3
    >>> mixture = km.KroneckerMixture([1, 2, 3], random_state=0).fit(X)
    >>> mixture.means_.shape, sorted(np.bincount(mixture.predict(X)).tolist())
    ((2, 4, 2), [30, 60])
    """

    _measurement: Measurement | None = None

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit all candidates and keep the best. `y` is ignored."""
        settings = self._settings()
        problem = self._problem(validate_data(self, X, ensure_min_samples=2, **ARRAY_RULES))
        candidates = list_candidates(self.n_components, self.covariance, problem.values.shape)
        fit = partial(select, problem, candidates, settings, mapper=self._map)
        return self._adopt(with_ridge(fit, self.regularization, rescue_small=True), problem)

    def _adopt(self, best: Selection, problem: Problem) -> Self:
        self._candidate, self._estimate = candidate, estimate = best.candidate, best.estimate
        self.n_components_, self.covariance_ = candidate.k, candidate.codes
        self.weights_, self.means_ = estimate.weights, estimate.means
        self.covariances_ = estimate.covariances
        self._measurement = problem.measurement
        self.tail_df_ = estimate.tail_df if problem.has_tails else np.full(candidate.k, np.inf)
        self.powers_ = (problem.measurement or Measurement.plain(problem.shape[-1])).all_powers(
            estimate.powers
        )
        self.loglik_ = float(best.table["loglik"].iloc[0])
        self.n_parameters_ = int(best.table["n_parameters"].iloc[0])
        self.n_iter_, self.converged_ = estimate.iterations, estimate.converged
        self.regularization_, self.table_ = best.ridge, best.table
        return self

    def _new_problem(self, X: Any) -> Problem:
        values = self._new_units(X)
        # Scales only matter to fitting, so new units need none of their own.
        scales = np.zeros(values.shape[1:]), np.ones(values.shape[-1])
        problem = Problem(
            values, *scales, np.full(len(values), -1), has_tails=bool(len(self._estimate.tail_df))
        )
        if (measurement := self._measurement) is None:
            return problem
        measurement.check(values, range(values.shape[-1]))
        powers = self._estimate.powers
        latent = measurement.forward(values, powers)
        return replace(
            problem, values=latent, measurement=measurement, recorded=values, powers=powers
        )

    def _draw(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        draws, clusters = self._estimate.draw(count, rng)
        if self._measurement is not None:
            draws = self._measurement.backward(draws, self._estimate.powers)
        return draws, clusters

    def _evaluate(self, X: Any) -> tuple[np.ndarray, np.ndarray]:
        return evaluate(self._new_problem(X), self._candidate, self._estimate)

    def fit_predict(self, X: Any, y: Any = None) -> np.ndarray:
        """Fit, and return the clusters (n_samples,) of the training data."""
        return self.fit(X).predict(X)

    def predict(self, X: Any) -> np.ndarray:
        """The likeliest cluster of each sample, (n_samples,)."""
        return self.predict_proba(X).argmax(axis=1)

    def predict_proba(self, X: Any) -> np.ndarray:
        """Probabilities of the clusters, (n_samples, n_components_)."""
        return self._evaluate(X)[1]

    def score_samples(self, X: Any) -> np.ndarray:
        """Log density of each sample's observed cells, (n_samples,)."""
        return self._evaluate(X)[0]

    def score(self, X: Any, y: Any = None) -> float:
        """Mean log density of the samples."""
        return float(self.score_samples(X).mean())

    def bic(self, X: Any) -> float:
        """The Bayesian information criterion on `X`. Lower is better."""
        return self._criteria(X)["bic"]

    def aic(self, X: Any) -> float:
        """Akaike's information criterion on `X`. Lower is better."""
        return self._criteria(X)["aic"]

    def _criteria(self, X: Any) -> dict[str, float]:
        problem = self._new_problem(X)
        loglik = evaluate(problem, self._candidate, self._estimate)[0].sum()
        return criteria(float(loglik), self.n_parameters_, int(problem.seen.sum()))

    def sample(self, n_samples: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Draws, laid out as the training data was, and their clusters (n_samples,)."""
        check_is_fitted(self)
        rng = np.random.default_rng(as_seed("random_state", self.random_state))
        draws, clusters = self._draw(check_count("n_samples", n_samples), rng)
        return draws.reshape(len(draws), *self._given_shape), clusters
