"""EM with covariates or waves, and `relate`, against other packages from the same start."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

import kronmix as km
from studies.designs import draw_units, matching

QUIET = {"random_seed": 0, "progressbar": False, "cores": 1, "tol": 1e-12}
MEANS = np.array([[0.0, 0.0], [2.5, 0.5], [0.5, 3.0]])
COVARIANCES = [np.eye(2), [[1.0, 0.4], [0.4, 0.8]], [[0.6, -0.2], [-0.2, 1.2]]]


def draw_labels(rng, chances):
    return (rng.random((len(chances), 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)


@pytest.fixture(scope="module")
def survey():
    """Values, true labels, and a number and a switch that predict those."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"age": rng.normal(5, 2, 400), "smokes": rng.integers(2, size=400)})
    logits = (frame.to_numpy() - [5, 0.5]) @ [[0, 0.5, -0.3], [0, -0.5, 1.0]]
    labels = draw_labels(rng, softmax(logits, axis=1))
    return draw_units(rng, labels, MEANS, COVARIANCES).values, labels, frame


def stepmix_from(labels, **options):
    stepmix = pytest.importorskip("stepmix.stepmix")

    class Started(stepmix.StepMix):
        def _initialize_parameters(self, values, random_state):
            super()._initialize_parameters(values, random_state)
            self._m_step(values, shares := np.eye(3)[labels].clip(1e-15))
            self.log_resp_ = np.log(shares)

    exact = {"abs_tol": 1e-13, "measurement_params": {"reg_covar": 0.0}, "progress_bar": 0}
    return Started(3, measurement="gaussian_full", random_state=0, **exact, **options)


def test_em_with_covariates_agrees_with_stepmix(survey):
    values, labels, frame = survey
    theirs = stepmix_from(labels, structural="covariate", structural_params={"tol": 1e-10})
    theirs.fit(values, covariates := frame.to_numpy(float))
    ours = km.em(values, 3, covariates=frame, init=labels, bootstrap=0, **QUIET)
    order, found = matching(labels, ours.labels.values), theirs.get_parameters()
    assert ours.loglik == pytest.approx(400 * theirs.score(values, covariates), abs=1e-6)
    assert ours.n_parameters == theirs.n_parameters
    assert_allclose(ours.means, found["measurement"]["means"][order], atol=1e-4)
    slopes = found["structural"]["beta"][order]
    assert_allclose(
        ours.effects["mean"].to_numpy().reshape(2, 3), slopes[1:] - slopes[0], atol=1e-3
    )
    assert_allclose(ours.membership, theirs.predict_proba(values, covariates)[:, order], atol=1e-4)


@pytest.mark.parametrize("is_category", [False, True])
def test_relate_agrees_with_the_bch_correction_of_stepmix(survey, is_category):
    (values, labels, _), rng = survey, np.random.default_rng(1)
    outcome = labels + 1.5 * rng.normal(size=400)
    outcome = 1.0 * (outcome > 1) if is_category else outcome
    kind = "binary" if is_category else "gaussian_unit"
    theirs = stepmix_from(labels, structural=kind, n_steps=3, correction="BCH")
    [expected] = theirs.fit(values, outcome[:, None]).get_parameters()["structural"].values()
    ours = km.em(values, 3, init=labels, **QUIET)
    found = ours.relate(np.where(outcome, "ill", "well") if is_category else outcome)["mean"]
    found = found.xs("ill", level="level") if is_category else found
    assert_allclose(found, expected[matching(labels, ours.labels.values), 0], atol=1e-4)


@pytest.mark.parametrize(("code", "kind"), [("VVV", "full"), ("VVI", "diag"), ("EEE", "tied")])
def test_longitudinal_em_agrees_with_hmmlearn(code, kind):
    hmm, rng = pytest.importorskip("hmmlearn.hmm"), np.random.default_rng(0)
    paths, moves = [rng.integers(3, size=150)], 0.6 * np.eye(3) + [0.2, 0.15, 0.05]
    for _ in range(3):
        paths.append(draw_labels(rng, moves[paths[-1]]))
    labels = np.transpose(paths)
    rows = draw_units(rng, labels.ravel(), MEANS, COVARIANCES).values
    shared = {"longitudinal": True, "shared_clusters": True, "shared_transitions": True}
    options = {"init": labels, **shared, **QUIET}
    with pytest.warns(km.ClusteringWarning, match="converge"):
        start = km.em(rows.reshape(150, 4, 2), 3, code, max_iter=1, **options)
    theirs = hmm.GaussianHMM(3, kind, covars_prior=0, n_iter=1000, tol=1e-10, init_params="")
    theirs.startprob_, theirs.means_ = start.weights.values, start.means.values
    theirs.transmat_, matrices = start.transitions[0].values, start.covariances["variable"].values
    by_kind = {"full": matrices, "diag": matrices.diagonal(0, 1, 2), "tied": matrices[0]}
    theirs.covars_ = by_kind[kind]
    lengths = [4] * 150
    assert start.loglik == pytest.approx(theirs.score(rows, lengths))

    ours, theirs = km.em(rows.reshape(150, 4, 2), 3, code, **options), theirs.fit(rows, lengths)
    order = matching(start.labels.values.ravel(), ours.labels.values.ravel())
    assert ours.loglik == pytest.approx(theirs.score(rows, lengths), abs=1e-6)
    assert ours.n_parameters == sum(theirs._get_n_fit_scalars_per_param().values())
    assert_allclose(ours.means, theirs.means_[order], atol=1e-4)
    assert_allclose(ours.transitions[0], theirs.transmat_[order][:, order], atol=1e-4)
    expected = theirs.predict_proba(rows, lengths)[:, order]
    assert_allclose(ours.membership.values.reshape(-1, 3), expected, atol=1e-4)
