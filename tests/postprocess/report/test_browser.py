"""The report in Chromium: its order, its downloads, and its looks on a phone and in print."""

import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from tests.postprocess.plots import fits

FINDINGS = ["Findings", "Profiles", "Predictors", "Outcomes", "Sizes and quality"]
THEN = ["What tells the clusters apart", "Choice of model", "Methods", "Units", "Parameters"]
OVERFLOW = "document.documentElement.scrollWidth - document.documentElement.clientWidth"


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if program is None:
        pytest.skip("Chromium is not on PATH")
    api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture(scope="module")
def written(browser, tmp_path_factory):
    return fits.trial().report(tmp_path_factory.mktemp("browser") / "r.html", outcomes="status")


@pytest.fixture
def page(browser, written):
    with browser.new_context(offline=True, viewport={"width": 1100, "height": 800}) as context:
        page = context.new_page()
        page.set_default_timeout(120_000)
        page.goto(written.as_uri())
        yield page


def test_the_first_screen_has_the_verdict_and_the_clusters_and_diagnostics_come_last(page):
    headings = sorted(page.locator("h2").all(), key=lambda one: one.bounding_box()["y"])
    assert [one.inner_text() for one in headings] == [*FINDINGS, *THEN, "Diagnostics", "Settings"]
    verdict, card = (page.locator(one).last.bounding_box() for one in (".sound", "article"))
    assert verdict["height"] < 45
    assert verdict["y"] < card["y"] < card["y"] + card["height"] < 800


def test_every_table_and_figure_downloads(page):
    saved = {}
    for link in page.locator("a[download]").all():
        with page.expect_download() as started:
            link.click()
        saved[started.value.suggested_filename] = started.value.path()
        # Chromium drops downloads that come at more than ten a second.
        page.wait_for_timeout(120)
    tables = {name: pd.read_csv(path) for name, path in saved.items() if name.endswith(".csv")}
    figures = [ElementTree.parse(path) for name, path in saved.items() if name.endswith(".svg")]
    assert len(tables) == page.locator("div.table").count() + 1
    assert all(len(table) for table in tables.values())
    assert len(figures) == page.locator("img").count()
    assert all(figure.getroot().tag.endswith("svg") for figure in figures)
    fit, labels = fits.trial(), tables["labels.csv"]
    assert labels["unit"][0] == "'=0+é"
    np.testing.assert_array_equal(labels["cluster"], fit.labels)
    (quality,) = [table for name, table in tables.items() if "quality" in name]
    pd.testing.assert_frame_equal(quality, fit.quality().reset_index())


@pytest.mark.parametrize(("width", "is_narrow"), [(1100, False), (360, True)])
def test_every_plot_shows_and_the_page_needs_no_sideways_scrolling(page, width, is_narrow):
    page.set_viewport_size({"width": width, "height": 800})
    page.reload()
    drawn = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert min(drawn) > 300
    assert (drawn[0] < 500) == is_narrow
    assert page.evaluate(OVERFLOW) == 0


def test_print_has_no_buttons_and_cuts_no_table(page):
    page.set_viewport_size({"width": 672, "height": 1000})  # A4 within its margins
    page.emulate_media(media="print")
    assert page.locator("a:visible").count() == 0
    assert page.evaluate(OVERFLOW) == 0
