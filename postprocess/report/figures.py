"""Plots as images to embed, made without pyplot or a display."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import matplotlib.style
from matplotlib.backends.backend_svg import FigureCanvasSVG

RASTER_DPI = 150
# The browser sets the type, so names show in any script. The salt makes equal plots equal files.
_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "kronmix", "hatch.linewidth": 0.7}


class Picture(NamedTuple):
    description: str
    source: str


def picture(description: str, plot: Callable[..., Any], *args: Any, **options: Any) -> Picture:
    """Draw a plot in Matplotlib's default style, whatever the user's is, as an SVG data URL."""
    buffer = io.BytesIO()
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure = plot(*args, **options).figure
        figure.set_dpi(RASTER_DPI)
        # `savefig` would draw all twice, the first time only to lay it out.
        FigureCanvasSVG(figure).print_svg(buffer, metadata={"Date": None, "Creator": None})
    return Picture(
        description, f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    )
