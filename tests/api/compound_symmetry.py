"""A covariance form written outside the library, with no kernels: a plain version of its CS."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.optimize import minimize_scalar

from kronmix.data.schema.forms import Form
from kronmix.data.schema.structures import Structure
from kronmix.data.schema.variables import ModeVariable
from kronmix.estimators.forms import M_STEPS, MStep
from kronmix.models.graph.forms import GRAPHS, FormGraph
from kronmix.postprocess.trace.factors import DRAWS, CorrelationDraws
from kronmix.samplers.gibbs.forms import SAMPLERS, CorrelationSampler

RHO = ModeVariable("rho")


def correlation(rho, size):
    return rho + (1 - rho) * np.eye(size)


def log_likelihood(rho, scatter, count):
    matrix = correlation(rho, len(scatter))
    return -(count * np.linalg.slogdet(matrix)[1] + np.trace(np.linalg.solve(matrix, scatter))) / 2


class Exchangeable(Form):
    name, n_axes = "exchangeable", 0
    variables, is_correlation = (RHO,), True

    def band(self, size):
        return size - 1

    def n_parameters(self, size):
        return 1


class Graph(FormGraph):
    def root(self, precision):
        size, rho = self.size, self.declare(RHO, pm.Uniform, 0, 1)[..., None, None]
        inverse = (np.eye(size) - rho / (1 + (size - 1) * rho)) / (1 - rho)
        return self.diagonal_root(precision) @ pt.linalg.cholesky(inverse)


class Sampler(CorrelationSampler):
    def __init__(self, cluster_set, *arguments):
        super().__init__(cluster_set, *arguments)
        self.rho = np.zeros(cluster_set.k)

    def own_arrays(self):
        return {RHO: self.rho}

    def reset_own(self):
        self.rho[:] = 0.5

    def inverse_correlation(self, row):
        return np.linalg.inv(correlation(self.rho[row], self.size))

    def draw_own(self, row, count, scatter):
        rng, current, low, high = self.space.stream.rng, self.rho[row], 0.0, 1.0
        level = log_likelihood(current, scatter, count) - rng.standard_exponential()
        while log_likelihood(trial := rng.uniform(low, high), scatter, count) < level:
            low, high = (trial, high) if trial < current else (low, trial)
        self.rho[row] = trial


class Maximum(MStep):
    def maximise(self, scatter, count):
        size = len(scatter)

        def covariance(rho):
            matrix = correlation(rho, size)
            scale = np.trace(np.linalg.solve(matrix, scatter)) / (count * size)
            return matrix, scale if self.scaled else 1.0

        def loss(rho):
            scale = covariance(rho)[1]
            return count * size * np.log(scale) / 2 - log_likelihood(rho, scatter / scale, count)

        matrix, scale = covariance(minimize_scalar(loss, bounds=(0, 0.999)).x)
        return np.linalg.inv(scale * matrix)


class Draws(CorrelationDraws):
    def __init__(self, precision, size, band, read):
        super().__init__(precision, size, band, read)
        self.rho = read(RHO)

    def normalised(self, draws, rows, columns):
        return np.where(rows == columns, 1.0, self.rho[draws, :, None])

    def dense_precision(self, draw):
        inverses = np.linalg.inv(correlation(self.rho[draw, :, None, None], self.size))
        return self.precision[draw, :, None, None] * inverses


FORM = Exchangeable()
CODES = [Structure("XCH", FORM, shared=False), Structure("XCH_shared", FORM, shared=True)]
ROWS = [(GRAPHS, Graph), (SAMPLERS, Sampler), (M_STEPS, Maximum), (DRAWS, Draws)]
