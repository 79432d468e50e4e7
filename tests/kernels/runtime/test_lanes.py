import numba
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from kronmix.kernels.runtime.lanes import LANES, aligned, exp, load, log, sqrt, store, total


@numba.njit
def elementary(values, out):
    result = 0.0
    for start in range(0, len(values), LANES):
        x = load(values, (start,))
        store(out, (0, start), exp(x))
        store(out, (1, start), log(x))
        store(out, (2, start), (2 - sqrt(x)) * x / 3.0 + x)
        result += total(x)
    return result


def evaluate(values):
    out = np.empty((3, len(values)))
    return out, elementary(values, out)


def test_exp_is_exact_to_rounding():
    values = np.linspace(-708, 709, 1000 * LANES)
    assert_allclose(evaluate(values)[0][0], np.exp(values), rtol=1e-15)


def test_log_is_exact_to_rounding():
    values = np.concatenate([np.logspace(-306, 308, 500 * LANES), np.linspace(0.5, 2, 500 * LANES)])
    assert_allclose(evaluate(values)[0][1], np.log(values), rtol=1e-15)


def test_zero_infinity_and_nan_keep_their_meaning():
    out, _ = evaluate(np.resize([-np.inf, -1e300, 0.0, np.nan], LANES))
    assert_array_equal(out[0, :4], [0, 0, 1, np.nan])
    assert_array_equal(out[1, 2:4], [-np.inf, np.nan])


def test_arithmetic_mixes_lanes_and_scalars():
    values = np.random.default_rng(0).random(2 * LANES)
    out, summed = evaluate(values)
    assert_allclose(out[2], (2 - np.sqrt(values)) * values / 3 + values)
    assert_allclose(summed, values.sum())


def test_aligned_arrays_start_on_a_cache_line():
    assert all(aligned(size, 3).ctypes.data % 64 == 0 for size in range(1, 20))
