"""What the report says, against data whose truth is known."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kronmix as km
from kronmix.postprocess.report.methods import methods
from kronmix.postprocess.report.parts import Cell
from kronmix.postprocess.report.portraits import portraits
from tests.postprocess.plots import fits
from tests.postprocess.report.pages import read

pytestmark = pytest.mark.usefixtures("no_plots")


def em(data, k, covariance="VVV", **options):
    with warnings.catch_warnings(action="ignore", category=km.ClusteringWarning):
        return km.em(data, k, covariance, starts=5, cores=1, random_seed=1, **options)


def marks(fit):
    return [dict(card.marks) for card in next(portraits(fit)).cards]


def methods_text(fit, run=None):
    parts = methods(fit, run, False).parts
    return [[one.text for one in parts if one.style == style] for style in ("methods", "reference")]


@pytest.fixture
def page(tmp_path):
    return read(fits.trial().report(tmp_path / "report.html", outcomes=["status", "age"]))


def test_the_marks_name_the_planted_differences_on_the_datas_scale_and_no_others():
    low, high = marks(fits.trial())
    assert set(low) == {"Low marker:", "Little net change in marker:"}
    assert set(high) == {"High marker:", "Rising marker:"}
    pattern = r"from (\S+) to (\S+) \(month 0 to 12\)."
    stated = re.fullmatch(pattern, high["Rising marker:"]).groups()
    np.testing.assert_allclose(np.array(stated, float), 10 * np.exp([1, 2.2]), rtol=0.15)
    assert float(low["Low marker:"].partition(",")[0]) == pytest.approx(10, rel=0.1)


def test_a_cluster_that_falls_less_than_the_other_is_not_just_called_falling():
    data = fits.groups([40, 20], (3, 1), gap=0.0)
    data -= np.repeat([3, 9], [40, 20])[:, None, None] * np.arange(3)[:, None]
    small, large = marks(em(data, 2, "EII"))
    assert ("Smaller fall in variable 0:" in small, "Larger fall in variable 0:" in large) == (
        True,
        True,
    )


def test_a_cluster_is_not_called_lowest_for_a_hair():
    data = np.random.default_rng(0).normal(size=(240, 2))
    data += np.repeat([[0, 0], [0, 9], [9, 4.5]], [100, 80, 60], axis=0)
    found = marks(em(data, 3, "EII"))
    assert [set(one) for one in found] == [
        {"Low variable 0:", "Lowest variable 1:"},
        {"Low variable 0:", "Highest variable 1:"},
        {"Highest variable 0:", "Middling variable 1:"},
    ]


def test_places_have_no_rise_or_fall_but_a_peak():
    values = fits.groups([40, 20], (4, 1), gap=0.0)
    values[40:, 3] += 8
    coords = {"site": ["north", "east", "south", "west"], "variable": ["yield"]}
    found = marks(em(xr.DataArray(values, coords, ["unit", *coords]), 2, "EII"))[1]
    assert "High yield at site west:" in found
    assert not any("Rising" in words for words in found)


def test_clusters_that_differ_only_in_spread_are_told_so():
    data = fits.groups([300, 150], (5,), gap=0.0)
    data[300:] *= 4
    narrow, wide = marks(em(data, 2, "VII"))
    assert list(narrow) == ["Its units are alike in variable 0, variable 1, variable 2 and 2 more:"]
    assert float(next(iter(wide.values())).split()[0]) == pytest.approx(4, rel=0.1)


def test_cells_that_a_cluster_never_observed_do_not_mark_it():
    data = fits.groups([40, 20], (4, 1))
    data[40:, 2:] = np.nan
    assert [list(one) for one in marks(em(data, 2, "EII"))] == [
        ["Low variable 0:"],
        ["High variable 0:"],
    ]


def test_the_number_of_clusters_is_told_with_its_ground(page, tmp_path):
    lead = np.ptp(fits.trial().table["bic"])
    assert f"BIC chooses 2. The next best, 1, is {lead:,.1f} behind. No larger" in page.text
    assert "The number was given" in read(fits.matrix().report(tmp_path / "k.html")).text


def test_the_downloads_hold_the_fits_own_figures_and_no_formula(page):
    fit, ends = fits.trial(), ["mean", "lower", "upper"]
    status = page.table("status-by-cluster")
    np.testing.assert_allclose(status[ends], fit.relate("status"))
    assert list(status["level"][:2]) == ["'@home", "dead"]
    differences = fit.relate("age", differences=True)
    np.testing.assert_allclose(page.table("differences-in-age")[ends], differences)
    ratios = page.table("odds-ratios-of-the-clusters")[["odds_ratio", "lower", "upper"]]
    np.testing.assert_allclose(ratios, np.exp(fit.effects[ends]))
    trends = page.table("trends").set_index(["cluster", "variable", "term"])
    assert trends.loc[(1, "marker", "slope"), "mean"] == pytest.approx(0.1, abs=0.02)
    typical = page.table("typical-values").query("variable == 'marker'")
    np.testing.assert_allclose(typical["mean"], fit.profiles[..., 0].values.ravel())
    assert f"the odds of cluster 1 by {fit.effects['odds_ratio'][1, 'age']:.2f}" in page.text


def test_an_outcome_that_cannot_be_used_is_refused_by_name(tmp_path):
    units = fits.trial().labels["unit"].values
    with pytest.raises(km.DataError, match="outcomes names 'weight'"):
        fits.trial().report(tmp_path / "r.html", outcomes="weight")
    with pytest.raises(km.DataError, match="'cost' cannot be reported"):
        fits.trial().report(tmp_path / "r.html", outcomes=pd.Series(np.nan, units, name="cost"))
    assert not list(tmp_path.iterdir())


def test_a_failed_verdict_stands_in_the_title_at_the_top_and_on_every_finding(page, tmp_path):
    assert "not converged" not in page.text.lower()
    fit = em(fits.groups([20, 20], (2,), gap=1.0), 2, max_iter=2)
    html = fit.report(tmp_path / "bad.html").read_text(encoding="utf-8")
    assert "<title>Not converged: " in html
    assert html.index('role="alert"') < html.index(fit.verdict) < html.index("<nav>")
    headings = re.findall("<h2>(.*)</h2>", html.partition('class="appendix"')[0])
    assert {"not converged" in one for one in headings} == {True}
    assert "do not publish" in html


def test_one_cluster_has_a_report(tmp_path):
    page = read(em(fits.groups([30], (3, 2)), 1).report(tmp_path / "one.html"))
    assert page.sections[:3] == ["findings", "profiles", "sizes-and-quality"]
    assert "a single matrix-variate normal distribution" in page.text


@pytest.mark.parametrize(
    ("make", "said", "unsaid"),
    [
        (
            fits.trial,
            ["linear in month", "logarithmic", "depended on age", "40 bootstrap"],
            "Gibbs",
        ),
        (
            fits.matrix,
            ["autoregressive", "uniform component", "each of 2 chains", "at random"],
            "EM",
        ),
        (fits.longitudinal, ["Markov chain", "in turn 2 and 3", "2 waves"], "Kronecker"),
    ],
)
def test_the_methods_follow_the_model_and_list_just_what_they_cite(make, said, unsaid):
    paragraphs, references = methods_text(make())
    text = " ".join(paragraphs)
    assert [words for words in said if words not in text] == []
    assert unsaid not in text
    cited = set(re.findall(r"(?:\(|; )([A-Z][\w-]+)[^;()]*, (\d{4})", text))
    listed = {re.match(r"([\w-]+),.*?\((\d{4})\)", one).groups() for one in references}
    assert cited == listed


@pytest.mark.parametrize(
    ("values", "stated"),
    [
        ((1234.6, 1200.2, 1300.0), "1,235 (1,200 to 1,300)"),
        ((100.012, 100.001, 100.023), "100.012 (100.001 to 100.023)"),
        ((0.00123, -0.001, 0.0034), "0.00123 (-0.00100 to 0.00340)"),
        ((2.5e-7, 1e-7, 4e-7), "2.5e-07 (1e-07 to 4e-07)"),
        ((0.5, np.nan, np.nan), "0.500"),
    ],
)
def test_an_estimate_has_the_digits_that_its_interval_needs(values, stated):
    cell = Cell.of_estimate(*values)
    assert f"{cell.text} {cell.aside}".strip() == stated


def test_a_warning_on_an_outcome_reaches_the_reader_too(tmp_path):
    age = fits.trial().data["age"].to_series().iloc[:65]
    with pytest.warns(km.ClusteringWarning):
        page = read(fits.trial().report(tmp_path / "r.html", outcomes=age))
    assert "missing for 25 unit(s)" in page.text
    assert "only 5 unit(s)" in page.text
