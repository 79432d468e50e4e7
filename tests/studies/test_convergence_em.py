from studies.convergence.em import em_maxima


def test_em_s_seeds_agree_on_a_real_panel(real_data):
    report = em_maxima(["imdb"], [2], [0, 1])
    assert "| imdb | 2 | 22.5 | 0.00 |" in report
    assert report.endswith("in 1 of 1 cases.")
