"""Multinomial logistic regressions of labels on covariates, for the weights and the transitions.

Every target has coefficients with the same normal prior, so clusters stay exchangeable. Given
Pólya-gamma variables, one target's coefficients are normal given the others'.
"""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.compiled import kernel
from ..runtime.linalg import cholesky, dot, solve_lower, solve_upper
from ..runtime.random import normal
from .polya_gamma import polya_gamma


class Regression(NamedTuple):
    """The weights, which have one source, or a transition matrix with the steps that it serves."""

    design: np.ndarray  # (steps, units, terms); the first term is the intercept
    sources: np.ndarray  # (steps, padded units) labels
    targets: np.ndarray  # likewise
    coefficients: np.ndarray  # (sources, targets, terms)
    intercepts: np.ndarray  # (sources, targets) the centre of their prior; that of the others is 0
    scale: float  # the prior's standard deviation
    work: np.ndarray  # (terms + 1, terms)
    logits: np.ndarray  # (targets,) scratch


@kernel
def _log_sum(regression: Regression, source: int, covariates: np.ndarray, without: int) -> float:
    """Write a unit's logits. Returns the log of the sum of their exponentials, one left out."""
    logits, top, total = regression.logits, -math.inf, 0.0
    for c in range(len(logits)):
        logits[c] = dot(regression.coefficients[source, c], covariates, len(covariates))
        if c != without:
            top = max(top, logits[c])
    for c in range(len(logits)):
        if c != without:
            total += math.exp(logits[c] - top)
    return top + math.log(total)


@kernel
def _draw_target(handle: np.ndarray, regression: Regression, source: int, target: int) -> None:
    steps, n_units, terms = regression.design.shape
    gram, pull = regression.work, regression.work[terms]
    precision = 1.0 / (regression.scale * regression.scale)
    for a in range(terms):
        pull[a] = precision * regression.intercepts[source, target] * (a == 0)
        for b in range(a + 1):
            gram[a, b] = precision * (a == b)
    for step in range(steps):
        for unit in range(n_units):
            if regression.sources[step, unit] != source:
                continue
            covariates = regression.design[step, unit]
            others = _log_sum(regression, source, covariates, target)
            weight = polya_gamma(handle, regression.logits[target] - others)
            response = (regression.targets[step, unit] == target) - 0.5 + weight * others
            for a in range(terms):
                pull[a] += response * covariates[a]
                for b in range(a + 1):
                    gram[a, b] += weight * covariates[a] * covariates[b]
    cholesky(gram, gram, terms)
    solve_lower(gram, pull, terms)
    for a in range(terms):
        pull[a] += normal(handle)
    solve_upper(gram, pull, terms)
    for a in range(terms):
        regression.coefficients[source, target, a] = pull[a]


@kernel
def draw_coefficients(handle: np.ndarray, regression: Regression) -> None:
    """Draw each target's coefficients, then their common level, of which the data say nothing."""
    coefficients = regression.coefficients
    n_sources, n_targets, terms = coefficients.shape
    for source in range(n_sources):
        for target in range(n_targets if n_targets > 1 else 0):
            _draw_target(handle, regression, source, target)
        for a in range(terms):
            shift = regression.scale * normal(handle) / math.sqrt(n_targets)
            for c in range(n_targets):
                centre = regression.intercepts[source, c] * (a == 0)
                shift += (centre - coefficients[source, c, a]) / n_targets
            for c in range(n_targets):
                coefficients[source, c, a] += shift


@kernel
def write_chances(regression: Regression, result: np.ndarray, as_logs: bool) -> None:
    """Write each unit's probabilities into `result` (steps, sources, targets, padded units)."""
    steps, n_units, _ = regression.design.shape
    for step in range(steps):
        for source in range(len(regression.coefficients)):
            for unit in range(n_units):
                log_total = _log_sum(regression, source, regression.design[step, unit], -1)
                for c in range(len(regression.logits)):
                    value = regression.logits[c] - log_total
                    result[step, source, c, unit] = value if as_logs else math.exp(value)
