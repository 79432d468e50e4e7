import numpy as np
import pytest
from sklearn.metrics import mutual_info_score

import kronmix as km
from kronmix.postprocess.summaries.partition import least_loss
from tests.postprocess.files.saved.make import FOLDER, GROUPS


def apart(labels):
    """Each deviant unit in a block of its own."""
    return np.where(labels < 0, -1 - np.arange(labels.shape[-1]), labels)


def distance(loss, one, other):
    one, other = apart(one), apart(other)
    if loss == "binder":
        return np.mean(np.equal.outer(one, one) != np.equal.outer(other, other))
    own = mutual_info_score(one, one) + mutual_info_score(other, other)
    return (own - 2 * mutual_info_score(one, other)) / np.log(2)


def all_partitions(n):
    if n == 1:
        return [[0]]
    return [[*rest, label] for rest in all_partitions(n - 1) for label in range(max(rest) + 2)]


def expected_losses(loss, candidates, draws):
    """From the size of each unit's block, and of its overlap, in every pair of partitions."""
    ours, theirs = (labels[:, :, None] == labels[:, None] for labels in (candidates, apart(draws)))
    if loss == "binder":
        return (ours[:, None] != theirs).mean(axis=(1, 2, 3))
    both = (ours[:, None] & theirs).sum(axis=-1)
    return np.log2(ours.sum(axis=-1)[:, None] * theirs.sum(axis=-1) / both**2).mean(axis=(1, 2))


def noisy(seed, truth, count, noise):
    """Draws of `truth` with random names for the clusters, and some labels at random."""
    rng, k = np.random.default_rng(seed), max(truth) + 2
    random = rng.integers(-1, k, (count, len(truth)))
    named = np.array([rng.permutation(k)[truth] for _ in range(count)])
    return np.where(rng.random(random.shape) < noise, random, named).astype(np.int8)


@pytest.mark.parametrize("loss", ["vi", "binder"])
@pytest.mark.parametrize("noise", [0.1, 0.3, 0.5])
def test_the_estimate_is_the_best_of_all_partitions(loss, noise):
    draws = noisy(0, [0, 0, 0, 1, 1, 2, 2], 40, noise)
    found = least_loss(draws, loss, 0.9)
    best = expected_losses(loss, np.array(all_partitions(7)), draws).min()
    assert found["expected_loss"] == pytest.approx(best)
    own = expected_losses(loss, apart(found["labels"].values)[None], draws)
    assert own == pytest.approx([best])


@pytest.mark.parametrize("loss", ["vi", "binder"])
def test_the_ball_is_the_smallest_that_holds_prob_and_its_bounds_are_its_extremes(loss):
    draws = noisy(1, [0] * 8 + [1] * 4, 50, 0.12)
    found = least_loss(draws, loss, 0.8)
    labels, radius = found["labels"].values, float(found["radius"])
    distances = np.array([distance(loss, labels, draw) for draw in draws])
    inside = distances <= radius + 1e-9
    assert np.mean(distances < radius - 1e-9) < 0.8 <= inside.mean()
    counts = np.array([len({*draw} - {-1}) for draw in draws])
    assert counts[inside].min() < counts[inside].max()
    for bound, count in (("upper", counts[inside].min()), ("lower", counts[inside].max())):
        one = found.sel(bound=bound)
        assert one["bounds"].max() + 1 == count
        assert one["distance"] == pytest.approx(distances[inside & (counts == count)].max())
        assert one["distance"] == pytest.approx(distance(loss, labels, one["bounds"].values))
    assert found["distance"].sel(bound="horizontal") == pytest.approx(radius)


def test_deviant_units_keep_their_label_and_a_lone_regular_unit_gets_a_cluster():
    draws = np.tile(np.array([1, -1, 2, 2, 2, 0, 1, -1], dtype=np.int8), (10, 1))
    found = least_loss(draws, "vi", 0.95)
    assert found["labels"].values.tolist() == [1, -1, 0, 0, 0, 2, 1, -1]
    assert found["radius"] == pytest.approx(0)
    assert (least_loss(np.full((5, 3), -1, np.int8), "vi", 0.95)["labels"] == -1).all()


def test_units_too_many_for_a_matrix_of_pairs_are_recovered_from_noisy_draws():
    truth = np.repeat([0, 1, 2], [50_000, 30_000, 20_000])
    found = least_loss(noisy(2, truth, 30, 0.1), "binder", 0.95)
    np.testing.assert_array_equal(found["labels"], truth)


def test_a_clustering_gives_its_partition_by_id_and_by_wave():
    fit = km.load(FOLDER / "clustering.nc")
    labels = fit.partition()["labels"]
    assert labels.values.tolist() == GROUPS.tolist()
    assert labels.indexes["unit"].equals(fit.data.indexes["unit"])
    waves = km.load(FOLDER / "longitudinal.nc")
    assert waves.partition("binder", wave=2021)["labels"].values.tolist() == GROUPS.tolist()
    with pytest.raises(km.DataError, match="names no wave"):
        waves.partition()


@pytest.mark.parametrize("request_", [{"loss": "rand"}, {"loss": None}, {"prob": 95}])
def test_a_bad_request_is_refused_by_name(request_):
    with pytest.raises(km.DataError, match=f"{next(iter(request_))}="):
        km.load(FOLDER / "clustering.nc").partition(**request_)
