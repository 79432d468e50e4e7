"""Discriminant analysis with a mixture for each class."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
from scipy.special import log_softmax, logsumexp
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from ..data.checks import check_count
from ..data.errors import DataError
from .base import ARRAY_RULES, MixtureEstimator
from .candidates import list_candidates
from .mixture import KroneckerMixture
from .selection import select, with_ridge
from .settings import as_seed


class MixtureDiscriminant(ClassifierMixin, MixtureEstimator):
    """A classifier that fits a `KroneckerMixture` to each class and applies Bayes' rule.

    `X` is (n_samples, *modes), or (n_samples, n_features) with `unit_shape`. NaN is missing.

    Parameters
    ----------
    n_components : int, iterable of int, or a mapping from each class to either
        Components per class. Given several, each class chooses its own by `criterion`.
    covariance : str, tuple, list, or a mapping from each class to one of these
        As in `KroneckerMixture`. Shared codes are shared within a class.
    regularization : float, optional
        As in `KroneckerMixture`, with the variances of all training data, so that every class
        gets the same ridge. On images and other wide data, choose it by cross-validation.
    family, transform
        As in `KroneckerMixture`. Each class estimates its own powers.
    unit_shape, mean, criterion, n_init, max_iter, tol, n_jobs, random_state
        As in `KroneckerMixture`.

    Attributes
    ----------
    classes_ : array (n_classes,)
    priors_ : array (n_classes,), the classes' shares of the training data.
    mixtures_ : list with a fitted `KroneckerMixture` per class, for arrays (n_samples, *modes).
    regularization_ : the ridge that was used.
    n_iter_ : array (n_classes,)
    unit_shape_ : tuple of int

    References
    ----------
    Viroli (2011), Finite mixtures of matrix normal distributions for classifying three-way data,
    section 6.2.

    Examples
    --------
    >>> import kronmix as km, numpy as np
    >>> X = np.random.default_rng(0).normal(size=(120, 4, 2))
    >>> X += np.repeat([-4, 0, 4], 40)[:, None, None]
    >>> y = np.repeat(["outer", "inner", "outer"], 40)
    >>> classifier = km.MixtureDiscriminant([1, 2], random_state=0).fit(X, y)
    >>> [mixture.n_components_ for mixture in classifier.mixtures_], classifier.score(X, y)
    ([1, 2], 1.0)
    """

    def fit(self, X: Any, y: Any) -> Self:
        """Fit a mixture to the samples of each class in `y` (n_samples,)."""
        settings = self._settings()
        X, y = validate_data(self, X, y, ensure_min_samples=2, **ARRAY_RULES)
        check_classification_targets(y)
        problem = self._problem(X)
        self.classes_, codes, counts = np.unique(y, return_inverse=True, return_counts=True)
        self.priors_ = counts / len(y)
        tasks = []
        for code, name in enumerate(self.classes_.tolist()):
            own = problem.subset(np.flatnonzero(codes == code))
            with _naming(name):
                choices = {key: self._choice(key, name) for key in ("n_components", "covariance")}
                sizes, covariance = choices.values()
                candidates = list_candidates(sizes, covariance, own.values.shape)
            tasks.append((name, choices, own, candidates))

        def fit_classes(ridge: float) -> list[KroneckerMixture]:
            mixtures = []
            for name, choices, own, candidates in tasks:
                with _naming(name):
                    best = select(own, candidates, settings, ridge, self._map)
                mixture = KroneckerMixture(**{**self.get_params(), **choices})
                mixture._set_shape(validate_data(mixture, own.values, **ARRAY_RULES))
                mixtures.append(mixture._adopt(best, own))
            return mixtures

        self.mixtures_ = with_ridge(fit_classes, self.regularization, rescue_small=True)
        self.regularization_ = self.mixtures_[0].regularization_
        self.n_iter_ = np.array([mixture.n_iter_ for mixture in self.mixtures_])
        return self

    def _choice(self, parameter: str, name: Any) -> Any:
        value = getattr(self, parameter)
        if not isinstance(value, Mapping):
            return value
        if name not in value:
            raise DataError(f"{parameter} has no entry for it. Give one for every class.")
        return value[name]

    def _joint_log_density(self, X: Any) -> np.ndarray:
        values = self._new_units(X)
        scores = [mixture.score_samples(values) for mixture in self.mixtures_]
        return np.column_stack(scores) + np.log(self.priors_)

    def predict(self, X: Any) -> np.ndarray:
        """The likeliest class of each sample, (n_samples,)."""
        best = self._joint_log_density(X).argmax(axis=1)
        return self.classes_[best]

    def predict_log_proba(self, X: Any) -> np.ndarray:
        """Log probabilities of the classes, (n_samples, n_classes)."""
        return log_softmax(self._joint_log_density(X), axis=1)

    def predict_proba(self, X: Any) -> np.ndarray:
        """Probabilities of the classes, (n_samples, n_classes)."""
        return np.exp(self.predict_log_proba(X))

    def score_samples(self, X: Any) -> np.ndarray:
        """Log density of each sample's observed cells over all classes, (n_samples,)."""
        return logsumexp(self._joint_log_density(X), axis=1)

    def sample(self, n_samples: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Draws, laid out as the training data was, and their classes (n_samples,)."""
        check_is_fitted(self)
        rng = np.random.default_rng(as_seed("random_state", self.random_state))
        codes = rng.choice(len(self.classes_), check_count("n_samples", n_samples), p=self.priors_)
        draws = np.empty((len(codes), *self.unit_shape_))
        for code, mixture in enumerate(self.mixtures_):
            draws[codes == code] = mixture._draw((codes == code).sum(), rng)[0]
        return draws.reshape(len(codes), *self._given_shape), self.classes_[codes]


@contextmanager
def _naming(name: Any) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise type(error)(f"In class {name!r}: {error}") from None
