"""Tails, transforms and ratings through the public verbs."""

import pickle
from functools import cache

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from sklearn.base import clone

import kronmix as km
from studies.designs import accuracy, with_gaps
from studies.measurement import KINDS, groups, latent_groups
from studies.panels import panel
from studies.reproduce.common import labelled
from tests.samplers.problems import INTERPRETED

pytestmark = pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")
QUIET = {"cores": 1, "random_seed": 0, "progressbar": False}
SHORT = {"draws": 40, "tune": 40, "chains": 1, "thin": 1} | QUIET
NAMES = ["crp", "mood", "weight"]
ALL = {
    "family": "t",
    "transform": {"crp": "log", "weight": "power"},
    "observed_as": {"crp": km.Censored(lower=0.7), "mood": "ordinal"},
}


@cache
def clinic():
    means, noise, labels = latent_groups(np.random.default_rng(0), 2, 80)
    latent = 1.5 * means + noise
    columns = (
        np.exp(latent[..., 0]).clip(0.7),
        np.round(2 + latent[..., 1]).clip(1, 5),
        np.exp(latent[..., 2] / 2),
    )
    values = with_gaps(0, np.stack(columns, axis=-1), 0.03)
    return xr.DataArray(values, {"variable": NAMES}, ("unit", "occasion", "variable")), labels


@cache
def clinic_fit():
    return km.sample(km.models.matrix_mixture(clinic()[0], 2, **ALL), **SHORT)


def scipy_loglik(values, weights, means, factors, df):
    """Each unit's log density under a mixture of matrix t."""
    rows = []
    for unit in values.reshape(len(values), -1):
        seen = ~np.isnan(unit)
        laws = (
            stats.multivariate_t(mean.ravel()[seen], np.kron(*own)[np.ix_(seen, seen)], nu)
            for mean, nu, *own in zip(means, df, *factors, strict=True)
        )
        rows.append(special.logsumexp([law.logpdf(unit[seen]) for law in laws], b=weights))
    return np.array(rows)


@pytest.mark.parametrize("covariance", ["VVV", ("AR1", "EEE"), ("VVI", "EEE")])
@pytest.mark.parametrize("missing", [0.0, 0.2])
def test_em_ends_at_a_maximum_of_scipys_t_likelihood(covariance, missing):
    values, labels = groups("heavy tails", 2, 0)
    values = with_gaps(0, values[:60], missing)
    fit = km.em(values, 2, covariance, family="t", init=labels[:60], tol=1e-11, **QUIET)
    weights, means, df = fit.weights.values, fit.means.values, fit.tail_df.values
    first, last = (factor.values for factor in fit.covariances.values())
    expected = scipy_loglik(values, weights, means, (first, last), df)
    assert_allclose(fit.log_density(values), expected, rtol=1e-9)
    assert fit.loglik == pytest.approx(expected.sum())
    assert fit.n_parameters == km.em(values, 2, covariance, init=labels[:60]).n_parameters + 2
    for by in (0.99, 1.01):
        changes = [
            (means, (first, by * last), df),
            (by * means, (first, last), df),
            (means, (first, last), by * df),
        ]
        assert max(scipy_loglik(values, weights, *one).sum() for one in changes) < fit.loglik


@pytest.mark.parametrize("covariance", ["VVV", ("VVI", "EEE"), "EEE"])
def test_the_t_likelihood_never_falls(covariance):
    values, start = with_gaps(0, groups("heavy tails", 2, 1)[0][:80], 0.2), np.arange(80) // 40
    run = {"family": "t", "init": start, "tol": 0, "deviant": "uniform"} | QUIET
    heights = [km.em(values, 2, covariance, max_iter=n, **run).loglik for n in range(1, 9)]
    assert (np.diff(heights) > 0).all()


@pytest.mark.parametrize(("shift", "by_scipy"), [(0.0, stats.boxcox), (-1.0, stats.yeojohnson)])
def test_em_finds_scipys_power_and_likelihood(shift, by_scipy):
    values = np.random.default_rng(0).gamma(2.0, size=(200, 2)) + shift

    def loglik(powers):
        latent = np.column_stack([by_scipy(y, p) for y, p in zip(values.T, powers, strict=True)])
        logs = np.sign(values) * np.log1p(np.abs(values)) if shift else np.log(values)
        law = stats.multivariate_normal(latent.mean(axis=0), np.cov(latent.T, bias=True))
        return law.logpdf(latent).sum() + (logs @ (powers - 1)).sum()

    best = optimize.minimize(lambda powers: -loglik(powers), np.ones(2))
    fit = km.em(values, 1, transform="power")
    assert_allclose(fit.powers, best.x, atol=1e-3)
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-5)
    assert fit.log_density(values).sum() == pytest.approx(fit.loglik)
    assert fit.n_parameters == 7


def test_a_logarithm_is_the_fit_to_the_logs_on_the_datas_own_scale():
    values, labels = groups("skew", 2, 0)
    values = with_gaps(0, values[:100], 0.05)
    ours = km.em(values, 2, transform="log", init=labels[:100])
    plain = km.em(np.log(values), 2, init=labels[:100])
    assert ours.loglik == pytest.approx(plain.loglik - np.nansum(np.log(values)))
    assert_allclose(ours.profiles, np.exp(plain.means), rtol=1e-6)
    assert_allclose(ours.predict_proba(values), plain.membership, atol=1e-6)
    assert_allclose(ours.completed(2, 0), np.exp(plain.completed(2, 0)), rtol=1e-5)
    assert_allclose(ours.imputed, np.exp(plain.imputed), rtol=0.15)
    with pytest.raises(km.DataError, match="zero or less"):
        ours.predict(values - 1)


def test_a_far_unit_has_the_top_score_and_widens_its_imputations():
    values = groups("heavy tails", 1, 0)[0].copy()
    values[7] *= 15
    values[[7, 8], 0, 0], values[9] = np.nan, np.nan
    fit = km.em(values, 1, family="t")
    df, seen = fit.tail_df.item(), ~np.isnan(values[7].ravel())
    scale = np.kron(*(factor.values[0] for factor in fit.covariances.values()))
    residual = (values[7] - fit.means.values[0]).ravel()[seen]
    distance = residual @ np.linalg.solve(scale[np.ix_(seen, seen)], residual)
    score = (df + distance) / (df + 11)
    assert fit.outlier_scores.max() == fit.outlier_scores[7] == pytest.approx(score)
    assert fit.outlier_scores[9].isnull()
    widths = np.diff(fit.interval("imputed").values[:, [7, 9], 0, 0], axis=0)[0]
    given = stats.t(df + 11).ppf(0.95) * np.sqrt(score / np.linalg.inv(scale)[0, 0])
    assert_allclose(widths / 2, [given, stats.t(df).ppf(0.95) * scale[0, 0] ** 0.5], rtol=0.12)
    assert_allclose(fit.moments()["covariance"].values.reshape(12, 12), scale * df / (df - 2))
    with pytest.raises(km.DataError, match='family="t"'):
        _ = km.em(values, 1).outlier_scores


def test_a_fit_of_all_pieces_answers_on_the_datas_own_scale():
    (data, labels), fit = clinic(), clinic_fit()
    assert accuracy(fit.labels, labels) > 0.95
    assert (fit.predict(data[:10]) == fit.labels[:10]).all()
    for filled in (fit.imputed, fit.completed(2, 0), fit.interval("imputed")):
        assert (filled == data).where(data.notnull(), True).all()
        assert filled.sel(variable="mood").isin(range(1, 6)).all()
        assert filled.sel(variable="crp").min() == 0.7
    chances = fit.level_probabilities.sel(variable="mood")
    assert_allclose(chances.sum("level"), 1)
    for cluster in range(2):
        ratings = data.sel(variable="mood").values[fit.labels == cluster]
        shares = [np.mean(ratings[~np.isnan(ratings)] == level) for level in range(1, 6)]
        assert_allclose(chances[cluster].mean("occasion"), shares, atol=0.08)
        medians = data.sel(variable="weight")[fit.labels == cluster].median("unit")
        assert_allclose(fit.profiles.sel(variable="weight")[cluster], medians, rtol=0.25)
    assert fit.powers.values[:2].tolist() == [0, 1]
    assert fit.interval("tail_df").shape == (2, 2)
    assert {"powers[weight]", "tail_df[0]"} <= set(fit.psrf().index)
    assert "log_likelihood" not in fit.idata
    with pytest.raises(km.DataError, match="outside its levels"):
        fit.predict(data[:2] + np.array([0, 0.5, 0]))


def test_the_probabilities_of_all_ratings_sum_to_one():
    values = groups("ratings", 1, 0)[0][:100, 0, :2].clip(1, 3)
    fit = km.sample(
        km.models.gaussian_mixture(values, 2, observed_as="ordinal", family="t"), **SHORT
    )
    found = fit.log_density(1 + np.indices((3, 3)).reshape(2, -1).T)
    assert np.exp(found).sum() == pytest.approx(1, abs=0.02)
    assert (found["error"] > 0).all()
    margins = (fit.weights * fit.level_probabilities).sum("cluster")[0]
    assert_allclose(np.exp(found.values).reshape(3, 3).sum(axis=1), margins, atol=0.03)


def test_a_saved_fit_says_the_same(tmp_path):
    fit = clinic_fit()
    loaded = km.load(fit.save(tmp_path / "fit.nc"))
    assert loaded.layout == fit.layout
    for name in ("tail_df", "powers", "profiles", "level_probabilities", "imputed"):
        xr.testing.assert_identical(getattr(loaded, name), getattr(fit, name))


def test_an_extended_run_is_the_longer_run(tmp_path):
    model = km.models.matrix_mixture(clinic()[0], 2, **ALL)
    earlier = km.load(clinic_fit().save(tmp_path / "fit.nc"))
    longer = km.sample(model, **SHORT | {"draws": 50})
    extended = km.sample(model, extend=earlier, **SHORT | {"draws": 50})
    for name in ("means", "tail_df", "powers"):
        assert_allclose(extended.draws(name), longer.draws(name), rtol=1e-12)


@pytest.mark.thorough
def test_a_checkpoint_of_birth_death_goes_on_exactly(tmp_path):
    run = ALL | SHORT | {"k_max": 4, "tune": 10}
    km.birth_death(clinic()[0], checkpoint=tmp_path, **run | {"draws": 15})
    resumed, whole = (km.birth_death(clinic()[0], checkpoint=c, **run) for c in (tmp_path, None))
    xr.testing.assert_equal(resumed._groups["clusters"], whole._groups["clusters"])
    loaded = km.load(whole.save(tmp_path / "run.nc"))
    xr.testing.assert_identical(*(one.log_density(clinic()[0][:3]) for one in (loaded, whole)))


@pytest.mark.thorough
@pytest.mark.pymc
def test_pymc_samples_and_predicts_all_pieces():
    data, labels = clinic()
    with km.models.matrix_mixture(data, 2, **ALL):
        idata = pm.sample(
            30,
            tune=30,
            chains=1,
            step=km.gibbs_steps(thin=1),
            compute_convergence_checks=False,
            **QUIET,
        )
        predicted = pm.sample_posterior_predictive(
            idata, random_seed=0, progressbar=False, compile_kwargs={"mode": INTERPRETED}
        )
    fit, y = km.Clustering(idata), predicted["posterior_predictive"]["y"]
    assert accuracy(fit.labels, labels) > 0.95
    assert not fit.psrf().index.str.startswith("latent").any()
    assert y.sel(variable="mood").isin(range(1, 6)).all()
    at_the_limit = [float(np.mean(crp == 0.7)) for crp in (y.sel(variable="crp"), data[..., 0])]
    assert at_the_limit[0] == pytest.approx(at_the_limit[1], abs=0.06)


def test_what_needs_a_closed_likelihood_refuses_ratings():
    data = clinic()[0]
    with pytest.raises(km.DataError, match="EM does not support ordinal"):
        km.em(data, 2, **ALL)
    with pytest.raises(km.DataError, match="marginal_likelihood does not support ordinal"):
        km.marginal_likelihood(km.models.matrix_mixture(data, 2, **ALL))
    with pytest.raises(km.DataError, match="explained_variance does not support"):
        clinic_fit().explained_variance()


def test_the_scikit_learn_classes_agree_with_em():
    values, labels = (part[:120] for part in groups("skew", 2, 0))
    options = {"family": "t", "transform": "power"}
    mixture = clone(km.KroneckerMixture(2, n_init=5, random_state=0, **options)).fit(values)
    fit = km.em(values, 2, starts=5, **options, **QUIET)
    assert_allclose(mixture.score_samples(values), fit.log_density(values), atol=1e-6)
    assert_allclose(mixture.powers_, fit.powers)
    assert_allclose(np.sort(mixture.tail_df_), np.sort(fit.tail_df))
    assert mixture.bic(values) == pytest.approx(fit.bic)
    assert not hasattr(mixture, "transform")
    assert pickle.loads(pickle.dumps(mixture)).get_params()["transform"] == "power"
    assert stats.ks_2samp(mixture.sample(500)[0][:, 0, 0], values[:, 0, 0]).pvalue > 1e-3
    assert km.MixtureDiscriminant(**options).fit(values, labels).score(values, labels) > 0.95


@pytest.mark.parametrize("kind", KINDS)
def test_a_check_names_the_option_that_mends_it(kind):
    (option, check), values = KINDS[kind], groups(kind, 1, 0)[0]
    ((argument, word),) = option.items()
    fit = km.em(values, 1)
    with pytest.warns(km.ClusteringWarning, match=f'{argument}="{word}"'):
        assert fit.check().loc[check, "failed"]
    assert f'{argument}="{word}"' in fit.cautions[0]
    mended = km.sample(km.models.matrix_mixture(values, 1, **option), **SHORT)
    assert not mended.check()["failed"].any()


def test_normal_clusters_that_have_taken_in_heavy_tails_are_found_nested():
    values = groups("heavy tails", 1, 0)[0]
    table = km.sample(km.models.matrix_mixture(values, 3), **SHORT).check()
    assert table.loc["nested clusters", "remedy"] == 'Use family="t".'
    apart, labels = groups("normal", 3, 0)
    apart[labels == 0] *= 2  # wider than the others, but not around them
    assert not km.em(apart, 3, starts=10, random_seed=0).check().loc["nested clusters", "failed"]


def test_the_checks_find_a_limit_and_wrong_time_correlations():
    values = groups("normal", 1, 0)[0]
    assert not km.em(with_gaps(0, values, 0.2), 1).cautions
    table = km.em(np.maximum(values, [-9, -0.25, -9]), 1).check()
    assert table.loc["ties", "remedy"].startswith("Use observed_as={1: km.Censored(lower=-0.25)}")
    table = km.em(values, 1, ("VVI", "VVV")).check()
    assert table.loc["serial correlation", "remedy"] == 'Use covariance=("VVV", "VVV").'
    steady = np.dstack([values[..., :2], values[..., 2] + 3 * values[::-1, :1, 2]])
    assert "2" in km.em(steady, 1).check().loc["one time correlation", "where"]
    table = km.sample(km.models.longitudinal_mixture(values, 1), **SHORT).check()
    assert table.index[table["failed"]].tolist() == ["serial correlation"]


@pytest.mark.parametrize(
    ("name", "k", "least"), [("landsat", 1, -86578), ("cities", 3, 1468), ("soybean", 3, -1865)]
)
@pytest.mark.thorough
def test_em_reaches_the_reference_likelihoods(real_data, name, k, least):
    assert km.em(panel(name), k, family="t", **QUIET).loglik > least - 0.5


@pytest.mark.thorough
def test_t_clusters_follow_the_soils_of_landsat(real_data):
    data, truth = labelled(real_data / "landsat.csv", [f"band{i}" for i in (1, 2, 3, 4)])
    fit = km.em(data, 3, family="t", **QUIET)
    assert fit.loglik == pytest.approx(-83466, abs=0.5)
    assert accuracy(fit.labels, truth) >= 0.865
