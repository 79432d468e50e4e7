import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import kronmix as km
from kronmix.postprocess.trace.birth_death_draws import balanced
from tests.samplers import exact

pytestmark = pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")
SETTINGS = {"tune": 20, "chains": 2, "thin": 1, "cores": 1, "random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def run():
    """Five units, so that k wanders, and all of them are sometimes deviant."""
    return km.birth_death(exact.GAPPED, prior=exact.PRIOR, deviant=exact.BOX, **SETTINGS)


def with_k(run, k, **settings):
    """A run whose draws of k, and nothing else, are the given ones."""
    groups = {
        n: g.isel(draw=slice(k.shape[1]), missing_dims="ignore") for n, g in run._groups.items()
    }
    noise = np.random.default_rng(0).normal(size=k.shape)
    dims = ("chain", "draw")
    groups["posterior"] = xr.Dataset(
        {"k": (dims, k), "n_components": (dims, k)}, attrs=run.settings | settings
    )
    groups["sample_stats"] = xr.Dataset({"log_lik": (dims, noise)})
    return km.BirthDeathRun(groups)


def test_the_posteriors_count_the_occupied_and_all_components(run):
    labels = run.idata.allocations["allocation"].values
    occupied = np.array([[len({*row} - {-1}) for row in chain] for chain in labels])
    assert run.k_posterior.index.tolist() == list(range(11))
    np.testing.assert_allclose(run.k_posterior, np.bincount(occupied.ravel(), None, 11) / 2000)
    np.testing.assert_array_equal(run.idata.clusters["weights"].count("cluster"), occupied)
    assert (run.idata.posterior["n_components"] >= occupied).all()
    assert run.n_components_posterior.index[0] == 1
    assert run.n_components_posterior.sum() == pytest.approx(1)
    for name, rate in run.change_rates.items():
        # The first draw of a chain is compared with one that was not kept.
        seen = np.count_nonzero(np.diff(run.idata.posterior[name]))
        assert 0 <= round(2000 * rate) - seen <= 2 < seen


@pytest.mark.parametrize("k", [1, 2])
def test_select_gives_the_posterior_of_fixed_k_given_that_no_cluster_is_empty(run, k):
    states, log_joint = exact.enumerate_labels([exact.GAPPED], k, True)
    full = np.array([{*range(k)} <= {*state[0]} for state in states])
    chances, labels = special.softmax(log_joint[full]), states[full, 0]
    fit = run.select(k)
    drawn = fit.idata.allocations["allocation"].values.reshape(-1, 5)
    # Given the labels, a weight has a beta distribution.
    share = (np.sum(labels == k, axis=1) + 0.5) / (5 + k + 0.5)
    found = [drawn[:, 0] == drawn[:, 1], drawn[:, 4] == k, fit.draws("weights").values[..., -1]]
    expected = [labels[:, 0] == labels[:, 1], labels[:, 4] == k, share]
    for draws, values in zip(found, expected, strict=True):
        batches = [batch.mean() for batch in np.array_split(draws.ravel(), 20)]
        assert abs(draws.mean() - chances @ values) < 4 * np.std(batches, ddof=1) / np.sqrt(20)


def test_select_and_predict_default_to_the_likeliest_k(run):
    assert run.select().k == run.k == run.k_posterior.idxmax()
    xr.testing.assert_equal(
        run.predict_proba(exact.COMPLETE), run.select().predict_proba(exact.COMPLETE)
    )


@pytest.mark.parametrize("k", [0, 9, 1.5])
def test_a_k_without_a_clustering_is_refused(run, k):
    with pytest.raises(km.DataError, match=f"k={k}"):
        run.select(k)


def test_chains_are_thinned_evenly_or_left_out_whichever_keeps_more_draws():
    chosen = np.zeros((4, 100), dtype=bool)
    chosen[0, :80], chosen[1, 50:90], chosen[2, :3] = True, True, True
    chosen[1, :10] = True
    chains, draws = balanced(chosen)
    assert (chains.tolist(), draws.shape) == ([0, 1], (2, 50))
    assert chosen[chains[:, None], draws].all()
    assert set(np.diff(draws[0])) == {1, 2}


def test_a_chain_that_is_left_out_of_a_clustering_is_named(run):
    k = run.idata.posterior["k"].values.copy()
    k[0][k[0] == 2] = 1
    other = km.BirthDeathRun(
        run._groups | {"posterior": run._posterior.assign(k=(("chain", "draw"), k))}
    )
    with pytest.warns(km.ClusteringWarning, match=r"Chain\(s\) \[0\]"):
        assert other.select(2).idata.posterior["chain"].values.tolist() == [1]


def test_the_autocorrelation_is_that_of_a_known_chain(run):
    flips = np.random.default_rng(0).random((2, 1000)) < 0.1
    found = with_k(run, 1 + flips.cumsum(axis=1) % 2).autocorrelation(3)
    np.testing.assert_allclose(found["k"], 0.8 ** np.arange(4), atol=0.08)
    assert with_k(run, np.ones((2, 9), int)).autocorrelation()["k"].isna().tolist() == [True] * 9


@pytest.mark.parametrize(
    ("k", "settings", "converged", "words"),
    [
        (np.full((2, 500), 3), {}, True, "have converged"),
        (np.full((2, 500), 3), {"k_start": [3, 3]}, True, "All started at k = 3"),
        (np.full((1, 500), 3), {}, True, "One chain cannot show"),
        (np.repeat([[2], [3]], 500, axis=1), {}, False, "likeliest k are 2, 3"),
        (np.tile(np.repeat([2, 3, 2, 3], 125), (2, 1)), {}, False, "thin=10"),
        (np.full((2, 3), 3), {}, False, "too few"),
    ],
)
def test_the_verdict_follows_the_chains_of_k(run, k, settings, converged, words):
    judged = with_k(run, k, **settings)
    assert judged.converged is converged
    assert words in judged.verdict
    assert judged.psrf().index.tolist() == ["k", "n_components", "log_lik"]


def test_the_log_density_averages_over_every_k():
    options = SETTINGS | {"draws": 300, "prior": exact.PRIOR, "deviant": exact.BOX}
    run = km.birth_death(exact.GAPPED, **options)
    new, (lower, upper) = run.data.values[:1].round(1), run.layout.cluster_sets[0].bounds
    clusters, share = run.idata.clusters, run.idata.posterior["deviant_share"].values
    assert {0, 1, 2} <= set(run.idata.posterior["k"].values.ravel())
    mode, densities = run.data.dims[1], []
    for at in np.ndindex(share.shape):
        weights, means, precisions = (
            clusters[name].values[at] for name in ("weights", "means", f"{mode}_precision")
        )
        total = share[at] / np.prod(np.subtract(upper, lower))
        for c in np.flatnonzero(~np.isnan(weights)):
            normal = stats.multivariate_normal(means[c], np.linalg.inv(precisions[c]))
            total += weights[c] * normal.pdf(new[0])
        densities.append(total / (share[at] + np.nansum(weights)))
    assert run.log_density(new).item() == pytest.approx(np.log(np.mean(densities)))
