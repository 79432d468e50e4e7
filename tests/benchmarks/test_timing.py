import numpy as np
import pytest

from benchmarks import peers, waiting
from benchmarks.timing import Cost, Timer, costs, faster


def test_a_cost_parts_start_up_from_iterations_and_passes_over_slow_runs():
    delays = iter([9, 0, 5, 3, 0])  # of the warm-up, then of short and long runs in turn
    timer = Timer(lambda count: 2 + 0.25 * count + next(delays), 4, 40)
    assert costs(timer, None, repeats=2) == [pytest.approx((0.25, 2)), None]


def test_a_peer_that_is_not_installed_is_absent_and_sets_no_ratio(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    (peer,) = costs(peers.in_r("bayesm", np.zeros((3, 2)), np.zeros(3), 1, 2))
    row = faster("a job", Cost(1.0, 0.0), {"bayesm": peer}, 4)
    assert (row.against, row.ratio) == ("bayesm: absent", "")


def test_the_ratio_is_to_the_fastest_installed_peer():
    others = {"slow": Cost(9.0, 0.0), "quick": Cost(3.0, 0.0), "missing": None}
    assert faster("a job", Cost(2.0, 0.0), others, 4).ratio == "1.5x faster"


def test_the_real_panels_are_skipped_with_a_reason_without_their_tables(monkeypatch):
    monkeypatch.delenv("KRONMIX_DATA", raising=False)
    (row,) = waiting.real_panels()
    assert row.ours == "skipped: KRONMIX_DATA has no tables"
