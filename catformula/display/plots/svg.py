"""Draw a figure as SVG for a report, changing neither rcParams nor the warnings filters.

All threads share both of those, so the settings are built into a custom renderer instead.
"""

import codecs
import io
import re
from collections.abc import Callable
from typing import Any

from matplotlib.backends.backend_mixed import MixedModeRenderer
from matplotlib.backends.backend_svg import FigureCanvasSVG, RendererSVG
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, get_font

from catformula.display.plots.style import OUR_FIGURE
from catformula.errors import printed_width

_POINTS_PER_INCH = 72
_WIDTH = 7.2
_TAG = re.compile(rb"<\w[^>]*>")
_ID = re.compile(rb'(?<= id=")[^"]+|(?<=href="#)[^"]+|(?<=url\(#)[^)]+')


def draw_svg(draw: Callable[..., Any], height: float, n_axes: int) -> bytes:
    """Give `draw` the axes of a new figure, and return the figure as SVG."""
    figure = Figure(figsize=(_WIDTH, height), layout="constrained")
    _Canvas(figure)
    if n_axes == 1:
        figure.set_gid(OUR_FIGURE)
    draw(ax=figure.subplots(1, n_axes))
    image = io.BytesIO()
    figure.savefig(image, format="svg")
    return _with_numbered_ids(image.getvalue())


def _with_numbered_ids(svg: bytes) -> bytes:
    """Replace matplotlib's random IDs, so that one result always gives the same page."""
    numbers: dict[bytes, int] = {}

    def number(name: re.Match[bytes]) -> bytes:
        return b"i%d" % numbers.setdefault(name[0], len(numbers))

    return _TAG.sub(lambda tag: _ID.sub(number, tag[0]), svg)


class _Renderer(RendererSVG):
    """Keeps text as text, so that the browser supplies any glyph that matplotlib's font lacks."""

    def get_text_width_height_descent(self, s: str, prop: Any, ismath: Any) -> Any:
        font = get_font(findfont(prop))
        known = (c if font.get_char_index(ord(c)) else "n" * printed_width(c) for c in s)
        return super().get_text_width_height_descent("".join(known), prop, ismath)

    def _draw_text_as_path(self, *arguments: Any, **options: Any) -> None:
        # The only public switch is svg.fonttype, in the rcParams that all threads share.
        self._draw_text_as_text(*arguments, **options)


class _Canvas(FigureCanvasSVG):
    def print_svg(self, file: Any, **_: Any) -> None:  # type: ignore[override]
        figure, raster_dpi = self.figure, self.figure.dpi
        figure.set_dpi(_POINTS_PER_INCH)
        width, height = figure.get_size_inches()
        vector = _Renderer(
            width * _POINTS_PER_INCH,
            height * _POINTS_PER_INCH,
            codecs.getwriter("utf-8")(file),
            image_dpi=raster_dpi,
            metadata={"Date": None, "Creator": None},
        )
        figure.draw(MixedModeRenderer(figure, width, height, raster_dpi, vector))  # type: ignore[arg-type]
        vector.finalize()
