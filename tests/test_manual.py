"""The code in the README, the manual and the docstrings runs, and the pages link to each other."""

import doctest
import importlib
import re
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import xarray as xr

import kronmix as km
from studies import manual

ROOT = Path(__file__).parents[1]
PAGES = {
    file.relative_to(ROOT).as_posix(): file.read_text(encoding="utf-8") for file in manual.pages()
}
PACKAGES = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-dir"]
WITH_EXAMPLES = sorted(
    ".".join((package, *file.relative_to(ROOT / folder).with_suffix("").parts))
    for package, folder in PACKAGES.items()
    for file in (ROOT / folder).rglob("*.py")
    if ">>> " in file.read_text(encoding="utf-8")
)


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.thorough
@pytest.mark.pymc
@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if "```python" in text])
def test_the_code_on_a_page_runs(page):
    if "open_zarr" in PAGES[page] and xr.__version__ < "2025":
        pytest.skip("this xarray is older than Zarr 3, and cannot read its stores")
    namespace = {}
    for match, printed, figure in manual.examples(ROOT / page, namespace):
        assert printed or match["printed"] is None, match["code"]
        assert figure or not match["picture"], match["code"]
    assert namespace["km"] is km


def test_refreshing_a_page_replaces_its_outputs_and_nothing_else(tmp_path):
    page = tmp_path / "page.md"
    text = (
        "```python\nfrom matplotlib import pyplot as plt\n```\n\n"
        "A formula:\n\n```text\na = b\n```\n\n"
        "```python\nprint(6 * 7)\nplt.plot([1, 2])\n```\n\n"
        "```text\n{}\n```\n\n![A line](line.png)\n"
    )
    page.write_text(text.format("stale"))
    manual.refresh(page)
    assert page.read_text() == text.format(42)
    assert (tmp_path / "line.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_in_docstrings_run(module):
    outcome = doctest.testmod(importlib.import_module(module), optionflags=doctest.ELLIPSIS)
    assert outcome.attempted > 0
    assert outcome.failed == 0


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_files_and_headings_that_exist(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page]):
        target = (ROOT / page).parent / path if path else ROOT / page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
