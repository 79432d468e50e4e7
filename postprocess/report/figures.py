"""Plots as images to embed, made without pyplot or a display."""

import io
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib.style
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from ..base.kinds import OverK, Sampled
from ..plots.accessors import BirthDeathPlots, EMPlots, PosteriorPlots
from ..plots.canvas import WIDTH
from .parts import Picture, data_url

RASTER_DPI = 150
# In inches. At this width the type can still be read on a phone.
PHONE_WIDTH = 4.2
# The browser sets the type, so names show in any script. The salt makes equal plots equal files.
_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "kronmix", "hatch.linewidth": 0.7}

Draw = Callable[[Any], Any]


def picture(title: str, result: Any, draw: Draw, *, phone: bool = False) -> Picture:
    """What `draw` makes of the result's plots. With `phone`, there is a narrow version too."""
    narrow = as_svg(result, draw, PHONE_WIDTH) if phone else ""
    return Picture(title, as_svg(result, draw, WIDTH), narrow)


def as_svg(result: Any, draw: Draw, width: float) -> str:
    """A data URL. The plot has Matplotlib's default style, whatever the user's is."""
    kinds = {OverK: BirthDeathPlots, Sampled: PosteriorPlots}
    plots = next((one for kind, one in kinds.items() if isinstance(result, kind)), EMPlots)
    buffer = io.BytesIO()
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure = draw(plots(result, Figure, width)).figure
        figure.set_dpi(RASTER_DPI)
        # `savefig` would draw all twice, the first time only to lay it out.
        FigureCanvasSVG(figure).print_svg(buffer, metadata={"Date": None, "Creator": None})
    return data_url("image/svg+xml", buffer.getvalue())
