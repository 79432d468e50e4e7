import numpy as np
import pytest
from scipy import special
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import kronmix as km
from studies import digits
from tests.estimators.mixtures import joint_log_densities, products, simulate

QUICK = {"n_init": 5, "random_state": 0}


@pytest.fixture(scope="module")
def three():
    return simulate(np.random.default_rng(0), 240, (3, 2), 3, separation=4.0)


@pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")
@parametrize_with_checks([km.KroneckerMixture(2, n_init=3), km.MixtureDiscriminant()])
def test_scikit_learn_s_own_checks_pass(estimator, check):
    check(estimator)


def test_mixture_scores_new_units_with_gaps_as_the_vectorised_normals_do(three):
    mixture = km.KroneckerMixture(3, ("AR1", "VVV"), **QUICK).fit(three[0])
    new, _ = simulate(np.random.default_rng(1), 20, (3, 2), missing=0.3)
    table = joint_log_densities(new, mixture.weights_, mixture.means_, mixture.covariances_)
    np.testing.assert_allclose(mixture.score_samples(new), special.logsumexp(table, axis=1))
    np.testing.assert_allclose(mixture.predict_proba(new), special.softmax(table, 1), atol=1e-10)
    assert mixture.bic(three[0]) == pytest.approx(mixture.table_["bic"][0])
    assert mixture.aic(three[0]) == pytest.approx(mixture.table_["aic"][0])


def test_rows_with_a_unit_shape_fit_as_arrays_do_on_any_number_of_threads(three):
    values, truth = three
    arrays = km.KroneckerMixture(range(1, 5), **QUICK).fit(values)
    rows = km.KroneckerMixture(range(1, 5), unit_shape=(3, 2), n_jobs=2, **QUICK)
    assert adjusted_rand_score(truth, rows.fit_predict(values.reshape(-1, 6))) == 1
    np.testing.assert_array_equal(rows.means_, arrays.means_)
    assert rows.sample(4)[0].shape == (4, 6)


def test_samples_have_the_fitted_moments(three):
    mixture = km.KroneckerMixture(3, **QUICK).fit(three[0][:200])
    draws, clusters = mixture.sample(30_000)
    np.testing.assert_allclose(np.bincount(clusters) / 30_000, mixture.weights_, atol=0.012)
    for cluster, covariance in enumerate(products(mixture.covariances_)):
        residuals = (draws[clusters == cluster] - mixture.means_[cluster]).reshape(-1, 6)
        white = np.linalg.solve(np.linalg.cholesky(covariance), residuals.T)
        error = np.sqrt(2 / len(residuals))
        np.testing.assert_allclose(white @ white.T / len(residuals), np.eye(6), atol=4 * error)


def test_units_of_another_shape_are_refused(three):
    with pytest.raises(km.DataError, match="unit_shape"):
        km.KroneckerMixture(unit_shape=(2, 3)).fit(three[0])
    with pytest.raises(km.DataError, match=r"\(3, 1\)"):
        km.KroneckerMixture().fit(three[0]).predict(three[0][..., :1])


def test_discriminant_with_one_component_is_quadratic_discriminant_analysis():
    values, truth = simulate(np.random.default_rng(0), 4000, (3,))
    values, truth = values[truth < np.arange(4000) % 3 + 1], truth[truth < np.arange(4000) % 3 + 1]
    ours = km.MixtureDiscriminant().fit(values, truth).predict_proba(values)
    theirs = QuadraticDiscriminantAnalysis().fit(values, truth).predict_proba(values)
    # Some versions divide by n - 1.
    np.testing.assert_allclose(ours, theirs, atol=2e-3)


def test_grid_search_in_a_pipeline_finds_that_a_class_has_two_parts():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(180, 6)) + np.tile([-3, 0, 3], 60)[:, None]
    names = np.tile(["outer", "inner", "outer"], 60)
    classifier = km.MixtureDiscriminant(covariance="EII", unit_shape=(3, 2), **QUICK)
    grid = {"mixturediscriminant__n_components": [1, {"inner": 1, "outer": 2}]}
    pipeline = make_pipeline(StandardScaler(), classifier)
    search = GridSearchCV(pipeline, grid, cv=3, scoring="neg_log_loss").fit(rows, names)
    best = search.best_estimator_[-1]
    assert [mixture.n_components_ for mixture in best.mixtures_] == [1, 2]
    draws, classes = best.sample(200)
    assert best.score(draws, classes) > 0.97


def test_discriminant_names_the_class_that_cannot_be_fitted(three):
    values, truth = three
    with pytest.raises(km.DataError, match="In class 2: n_components has no entry"):
        km.MixtureDiscriminant({0: 1, 1: 1}).fit(values, truth)
    with pytest.raises(km.DataError, match="In class 7: No model could be fitted to 1 unit"):
        km.MixtureDiscriminant(regularization=0).fit(values, [7, *truth[1:]])


def test_constant_cells_get_a_ridge_and_a_warning(three):
    values, truth = three[0].copy(), three[1]
    values[:, 0] = -1.0
    with pytest.warns(km.ClusteringWarning, match="regularization=0.01"):
        classifier = km.MixtureDiscriminant().fit(values, truth)
    assert classifier.regularization_ == 0.01
    assert classifier.score(values, truth) > 0.97


@pytest.mark.slow
def test_digits_are_told_apart_with_settings_chosen_on_the_training_split(real_data):
    assert digits.run(real_data).test_error <= 0.09
