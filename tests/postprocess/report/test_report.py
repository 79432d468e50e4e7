import base64
import subprocess
import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import kronmix as km
from kronmix.postprocess.report import appendix
from tests.postprocess.plots import fits
from tests.postprocess.report.pages import Page, read


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """The report of a saved and loaded fit whose names are all awkward."""
    folder = tmp_path_factory.mktemp("report")
    fit = km.load(fits.matrix().save(folder / "fit.nc"))
    return fit.report(folder / "report.html", title=fits.MARKUP)


def test_the_report_states_the_verdict_clusters_priors_seed_and_versions(written):
    fit, page = fits.matrix(), read(written)
    assert fit.verdict in page.text
    assert f"kronmix {km.__version__}" in page.text
    starts = [row[:3] for row in page.rows]
    assert ["1", "15", f"{fit.weights.values[1]:.3f}"] in starts
    assert [fits.DOLLARS, "1.000"] in starts
    assert ["random_seed", "1"] in starts
    assert ["weights", "concentration = [4, 4, 1]"] in starts
    assert "The clusters on a map" in page.images


def test_the_psrf_table_is_whole_and_worst_first(written):
    table = fits.matrix().psrf()
    rows = [row for row in read(written).rows if row[0] in table.index and len(row) == 5]
    assert len(rows) == len(table)
    worst = table.loc[[row[0] for row in rows], ["psrf", "r_hat"]].max(axis=1)
    assert worst.is_monotonic_decreasing
    assert rows[0][2] == f"{table.loc[rows[0][0], 'r_hat']:.3f}"


def test_users_text_stays_text_and_nothing_is_fetched(written):
    page = read(written)
    assert fits.MARKUP in page.text
    assert "script" not in {tag for tag, _ in page.tags}
    links = [attrs[key] for _, attrs in page.tags for key in ("src", "href") if key in attrs]
    assert all(link.startswith(("data:", "#")) for link in links)
    texts = []
    for source in page.images.values():
        for node in ElementTree.fromstring(base64.b64decode(source.partition(",")[2])).iter():
            assert not node.tag.endswith("script")
            assert node.get("{http://www.w3.org/1999/xlink}href", "#").startswith(("data:", "#"))
            texts.append(node.text)
    assert {fits.MARKUP, fits.DOLLARS} <= set(texts)


def test_an_em_report_lists_the_candidates_and_leaves_pyplot_alone(tmp_path):
    fit, figures = fits.twelve(), pyplot.get_fignums()
    with matplotlib.rc_context({"text.usetex": True, "svg.fonttype": "path"}):
        before = dict(matplotlib.rcParams)
        page = read(fit.report(tmp_path / "em.html"))
        assert dict(matplotlib.rcParams) == before
    assert pyplot.get_fignums() == figures
    assert "EM has converged" in page.text
    assert [row[4] for row in page.rows if row[0] in ("EII", "VVI")] == [
        f"{bic:,.1f}" for bic in fit.table["bic"]
    ]


def test_a_longitudinal_report_has_flows_and_the_transition_matrix(tmp_path):
    fit = fits.longitudinal()
    page = read(fit.report(tmp_path / "waves.html"))
    assert "Flows between the clusters" in page.images
    moves = zip(
        fit.transitions[0].values[1], *fit.interval("transitions")[0].values[:, 1], strict=True
    )
    assert [
        "0 to 1",
        "1",
        *("{:.3f} ({:.3f} to {:.3f})".format(*one) for one in moves),
    ] in page.rows
    assert ["0", "20", "10", ""] in page.rows


def test_a_birth_death_report_has_both_verdicts(tmp_path):
    run = fits.birth_death()
    with pytest.warns(km.ClusteringWarning, match="not converged"):
        page = read(run.report(tmp_path / "k.html"))
    assert f"The number of clusters. {run.verdict}" in page.text
    assert f"The fit. {run.select().verdict}" in page.text
    assert "Autocorrelation of the number of clusters" in page.images


def test_a_failed_or_unwanted_report_leaves_the_old_file(tmp_path):
    path = tmp_path / "report.html"
    path.write_text("old")
    with pytest.raises(km.DataError, match="exists"):
        fits.matrix().report(path, overwrite=False)
    with pytest.raises(km.DataError, match="3 rows"):
        fits.matrix().report(path, where=np.zeros((3, 2)))
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_long_table_is_cut_to_its_worst_rows_and_says_so():
    values = np.append(np.linspace(1, 2, 2000), np.nan)
    table = appendix.psrf(
        pd.DataFrame({"psrf": values, "r_hat": values, "ess_bulk": 500.0, "ess_tail": 500.0})
    )
    assert [row[0].text for row in table.rows[:2]] == ["2000", "1999"]
    assert f"first {len(table.rows)} rows are listed. The CSV file has all 2,001" in table.note


@pytest.mark.parametrize("make", [fits.matrix, fits.twelve, fits.longitudinal, fits.birth_death])
def test_a_notebook_shows_a_table_and_a_verdict_but_no_markup_of_the_users(make):
    page = Page(make()._repr_html_())
    assert {"table"} == {"table", "script", "style", "img"} & {tag for tag, _ in page.tags}
    assert "converged" in page.text


def test_results_load_without_matplotlib_jinja_and_pymc():
    code = (
        "import sys, kronmix as km; km.Clustering, km.EMFit, km.BirthDeathRun;"
        "print({'matplotlib', 'jinja2', 'pymc'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_report_says_what_tells_the_clusters_apart(written):
    page, row = read(written), fits.matrix().separation().loc["visit"].loc[10]
    stated = ["{:.2f} ({:.2f} to {:.2f})".format(*row[name]) for name in row.index.unique(0)]
    assert ["visit", "10", *stated] in page.rows
    assert "Separation by variable and occasion" in page.images
