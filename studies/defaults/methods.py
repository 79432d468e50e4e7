"""The methods that are compared, with the study's short runs."""

import numpy as np
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

import kronmix as km
from kronmix.models import Prior
from studies.reproduce import common

PRIORS = {"default": None, "classic": Prior.classic()}
CONCENTRATIONS = (1, 2, 4, 8)
FIXED_K = {"draws": 150, "tune": 150, "thin": 2, "chains": 2}
UNKNOWN_K = {"draws": 150, "tune": 100, "thin": 1, "chains": 2}
EM_CODES = ["VVV", "EEE", "VVI"]
EM_STARTS = 10


def sampled(values, k, prior, seed, run=FIXED_K):
    builder = km.models.gaussian_mixture if values.ndim == 2 else km.models.matrix_mixture
    return common.sample(builder(values, k, prior=prior), seed, **run)


def likeliest_k(values, prior, seed, run=UNKNOWN_K):
    return km.birth_death(values, prior=prior, random_seed=seed, **common.QUIET, **run).k


def by_bic(values, k, seed):
    """EM's best fit among the covariances, and among the k if there are several."""
    return common.em(values, k, EM_CODES, seed, starts=EM_STARTS)


def k_means(values, k, seed):
    """The labels from standardised cells, with a cell's mean in its gaps."""
    cells = np.reshape(np.asarray(values), (len(values), -1))
    scores = np.nan_to_num((cells - np.nanmean(cells, axis=0)) / np.nanstd(cells, axis=0))
    return KMeans(k, n_init=10, random_state=seed).fit_predict(scores)


def agreement(design, labels):
    return adjusted_rand_score(design.labels, np.asarray(labels))
