import numpy as np
import pytest
from numpy.testing import assert_allclose

import kronmix as km

QUIET = {"random_seed": 0, "progressbar": False, "starts": 2}
LABELS = np.repeat([2, 0, 1], [40, 100, 60])
NOISE = np.random.default_rng(0).normal(size=(200, 2))
VALUES = NOISE * np.array([1.0, 2.0, 0.5])[LABELS, None] + 30 * LABELS[:, None]


def test_far_clusters_have_the_standard_errors_of_plain_averages_and_shares():
    fit = km.em(VALUES, 3, bootstrap=400, cores=1, **QUIET)
    groups, shares = [VALUES[c == LABELS] for c in range(3)], np.bincount(LABELS) / 200
    errors = [group.std(axis=0) / np.sqrt(len(group)) for group in groups]
    # 400 replicates give a standard error within 3.5%.
    assert_allclose(fit.standard_errors("means"), errors, rtol=0.14)
    assert_allclose(fit.standard_errors("weights"), np.sqrt(shares * (1 - shares) / 200), rtol=0.14)
    assert_allclose(fit.interval("means").mean("bound"), fit.means, atol=0.1)


def test_a_unit_is_resampled_with_all_its_waves():
    # Each unit has the same values at both waves, so the second adds nothing to the first.
    shared = {"longitudinal": True, "shared_clusters": True}
    fit = km.em(np.stack([NOISE, NOISE], axis=1), 1, bootstrap=200, cores=1, **shared, **QUIET)
    assert_allclose(fit.standard_errors("means")[0], NOISE.std(axis=0) / np.sqrt(200), rtol=0.17)


def test_threads_do_not_change_the_replicates():
    one, two = (km.em(VALUES, 3, bootstrap=60, cores=cores, **QUIET) for cores in (1, 2))
    assert one.interval("means").equals(two.interval("means"))


def test_intervals_need_enough_replicates():
    with pytest.raises(km.DataError, match="bootstrap=200"):
        km.em(VALUES, 3, cores=1, **QUIET).standard_errors("means")
    with pytest.raises(km.DataError, match="20"):
        km.em(VALUES, 3, bootstrap=5, **QUIET)
