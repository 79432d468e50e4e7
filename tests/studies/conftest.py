import shutil

import pytest

from studies import pages


@pytest.fixture
def docs(tmp_path, monkeypatch):
    """A copy of the pages, which the commands then write to."""
    for name in ("validation.md", "reproduction.md", "defaults.md"):
        shutil.copy(pages.DOCS / name, tmp_path)
    monkeypatch.setattr(pages, "DOCS", tmp_path)
    return tmp_path
