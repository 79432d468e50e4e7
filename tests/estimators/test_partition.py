import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from kronmix.data.schema.structures import parse_covariance
from kronmix.estimators.partition import em_partition
from tests.estimators.mixtures import simulate

pytestmark = pytest.mark.filterwarnings("error")
FULL = parse_covariance("VVV", 2)


@pytest.mark.parametrize(("n", "missing"), [(300, 0.0), (300, 0.2), (9000, 0.0)])
def test_partition_recovers_clusters(n, missing):
    rng = np.random.default_rng(0)
    values, truth = simulate(rng, n, (3, 5), 3, separation=2.0, missing=missing)
    assert adjusted_rand_score(truth, em_partition(values, 3, FULL, rng)) > 0.97


def test_partition_keeps_known_labels_and_gives_deviants_the_label_k():
    rng = np.random.default_rng(0)
    values, truth = simulate(rng, 200, (3, 2), separation=4.0)
    values[-10:], truth[-10:] = rng.uniform(-30, 30, (10, 3, 2)), 2
    known = np.where(np.arange(200) < 4, truth, -1)
    labels = em_partition(values, 2, FULL, rng, bounds=([-30] * 6, [30] * 6), known=known)
    np.testing.assert_array_equal(labels, truth)


@pytest.mark.parametrize("n", [4, 40])
def test_partition_is_none_when_no_fit_exists(n):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(2, 3, 2))[np.arange(n) % 2]
    assert em_partition(values, 3, FULL, rng) is None
