import pytest

from kronmix.postprocess.report import figures


@pytest.fixture
def no_plots(monkeypatch):
    """Plots take most of a report's time."""
    monkeypatch.setattr(figures, "as_svg", lambda *_: "")
