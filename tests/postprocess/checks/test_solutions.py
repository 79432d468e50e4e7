"""Distinct partitions are listed with their shares; doubt about a border is not one."""

import numpy as np
import pytest
import xarray as xr

import kronmix as km
from tests.postprocess.synthetic import anchored, case, markov, plain, quietly, switched

CHAINS, DRAWS = 4, 300
pytestmark = pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")


def two_solutions(layout=None, shares=(0.3,) * CHAINS):
    """In the second, cluster 1 takes ten units of cluster 0. Gives them, and that one's draws."""
    example = case(layout or plain(), chains=CHAINS, draws=DRAWS)
    second = np.random.default_rng(1).random((CHAINS, DRAWS)) < np.array(shares)[:, None]
    moved = np.flatnonzero(example.labels[:, 0] == 0)[:10]
    labels = example.posterior["allocation"].values.reshape(CHAINS, DRAWS, 60, -1)
    labels[second[..., None] & np.isin(np.arange(60), moved), 0] = 1
    return example, moved, second


def searches(partitions, reached, log_mass=None):
    """The group of four searches. Their numbering is not the draws'."""
    labels = (np.array(partitions).swapaxes(1, 2) + 1) % 3
    variables = {
        "labels": (("solution", "wave_position", "unit_position"), labels.astype(np.int8)),
        "log_mass": ("solution", log_mass or -np.arange(len(labels), dtype=float)),
        "reached": ("solution", reached),
        "count": 4,
    }
    return {"search": xr.Dataset(variables)}


def unrelated(example):
    return np.random.default_rng(3).permutation(example.labels)


@pytest.mark.parametrize("layout", [plain(), plain(deviant="uniform"), markov()])
def test_two_solutions_are_found_in_the_draws_alone_however_labels_switch(layout):
    example, moved, second = two_solutions(layout)
    fit = quietly(switched(example))
    table = fit.solutions
    np.testing.assert_allclose(table["probability"], [1 - second.mean(), second.mean()])
    assert table["differing_units"].tolist() == [(), tuple(f"u{unit}" for unit in moved)]
    assert table["searches"].isna().all()
    for number, sizes in enumerate(table["sizes"]):
        own = fit.solution(number)
        assert (
            np.ravel(own.sizes.values[own.sizes.values > 0]).tolist() == np.hstack(sizes).tolist()
        )
        assert len(own.solutions) == 1


def test_a_solution_keeps_only_its_own_draws_equally_many_from_each_chain():
    example, _, second = two_solutions(shares=(0.0, 0.3, 0.4, 0.35))
    example.posterior["mark"] = (("chain", "draw"), second.astype(float))
    fit = quietly(example.groups)
    with pytest.warns(km.ClusteringWarning, match=r"Chain\(s\) \[0\] have few or no draws"):
        own = fit.solution(1).idata.posterior
    assert own["chain"].values.tolist() == [1, 2, 3]
    assert own["mark"].shape == (3, second[1:].sum(axis=1).min())
    assert own["mark"].values.all()
    with pytest.raises(km.DataError, match="no solution 2"):
        fit.solution(2)


def test_a_blend_is_told_in_a_warning_the_print_and_the_report(tmp_path):
    example, moved, _ = two_solutions()
    with pytest.warns(km.ClusteringWarning, match="2 different partitions share the posterior"):
        fit = km.Clustering(example.groups)
    assert "blend" in repr(fit)
    page = fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "blend" in page
    assert ", ".join(f"u{unit}" for unit in moved) in page


def test_the_shares_of_chains_that_never_meet_are_not_called_probabilities():
    fit = quietly(two_solutions(shares=(0, 0, 0, 1))[0].groups)
    assert fit.solutions["probability"].tolist() == [0.75, 0.25]
    assert "need chains that converge" in repr(fit)


@pytest.mark.parametrize("doubt", ["each unit alone", "a sliding border", "two units together"])
def test_doubt_about_a_border_is_one_solution_even_if_searches_end_on_either_side(doubt):
    example, rng = case(plain(), chains=CHAINS, draws=DRAWS), np.random.default_rng(0)
    border, shape = np.flatnonzero(example.labels[:, 0] == 0)[:12], (CHAINS, DRAWS, 1)
    example.posterior["allocation"].values[..., border] = {
        "each unit alone": rng.random((CHAINS, DRAWS, 12)) < 0.5,
        "a sliding border": np.arange(12) < rng.integers(13, size=shape),
        "two units together": np.arange(12) < 2 * rng.integers(2, size=shape),
    }[doubt]
    other = example.labels.copy()
    other[border] = 1
    for found in ({}, searches([example.labels, other], [2, 2])):
        fit = quietly(example.groups | found)
        assert fit.solutions["probability"].tolist() == [1.0]
        assert fit.solution(0) is fit
        assert "blend" not in repr(fit)


def test_searches_are_counted_for_each_solution_and_a_negligible_one_is_left_out(tmp_path):
    example, moved, _ = two_solutions()
    second = example.labels.copy()
    second[moved] = 1
    fit = quietly(
        example.groups | searches([second, example.labels, unrelated(example)], [1, 3, 2])
    )
    for one in (fit, km.load(fit.save(tmp_path / "fit.nc"))):
        assert one.solutions["searches"].tolist() == [3, 1]
        assert "1 other solution, which is left out as negligible" in repr(one)
        assert one.verdict.endswith("3 of 4 independent searches reached the best solution.")


@pytest.mark.parametrize(("reached", "doubted"), [(4, False), (1, True)])
def test_the_verdict_doubts_a_solution_that_one_search_alone_reached(reached, doubted):
    example = case(plain(), chains=CHAINS, draws=DRAWS)
    fit = km.Clustering(example.groups | searches([example.labels], [reached]))
    assert fit.converged
    assert ("a better one may exist" in fit.verdict) is doubted
    assert fit.verdict.count(". ") == 1 + doubted


def test_a_far_better_solution_that_no_chain_holds_is_not_called_negligible():
    example = case(plain(), chains=CHAINS, draws=DRAWS)
    found = searches([unrelated(example), example.labels], [2, 2], [0.0, -40.0])
    with pytest.warns(km.ClusteringWarning, match="40 nats likelier"):
        assert "negligible" not in repr(km.Clustering(example.groups | found))


def test_past_the_memory_budget_a_solution_does_not_use_the_blended_summaries():
    example, moved, _ = two_solutions()
    fit = quietly(anchored(example, example.groups, every=2))
    assert fit.solutions["differing_units"][1] == tuple(f"u{u}" for u in moved if u % 2 == 0)
    own = fit.solution(1)
    assert "unit_summaries" not in own.idata
    assert own.sizes.sum() == 60


def test_mirrored_data_gives_two_sampled_solutions_of_equal_mass():
    noise = np.random.default_rng(0).normal(size=(8, 1))
    group = np.concatenate([noise, -noise])
    model = km.models.gaussian_mixture(np.concatenate([group - 5.5, group, group + 5.5]), 2)
    fit = km.sample(model, random_seed=1, cores=1, progressbar=False)
    assert fit.converged
    # A hundred effective draws give a share a standard error of 0.05.
    np.testing.assert_allclose(fit.solutions["probability"], [0.5, 0.5], atol=0.15)
    lone = [float(fit.solution(number).means[1, 0]) for number in (0, 1)]
    np.testing.assert_allclose(sorted(lone), [-5.5, 5.5], atol=1)
