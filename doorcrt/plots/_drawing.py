"""A report's figures: drawn on first use, in one style, and unknown to pyplot.

matplotlib's rcParams belong to every thread, so they are only ever read here. The
report's style is set on each part of the figure instead.
"""

from collections.abc import Callable
from copy import copy
from functools import partial
from io import BytesIO
from threading import RLock
from typing import Any

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.colors import same_color
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text

DPI = 150
_POINTS = 10
# Saving changes a figure while it lasts, and all figures share one parser of text.
_LOCK = RLock()


class Drawing(Figure):
    """A report's figure, whose plot chooses its size and fills it."""

    def suptitle(self, t: str, **options: Any) -> Text:
        """Add a title, by default above the plot."""
        if not {"y", "va", "verticalalignment"} & set(options):
            options |= {"y": 1.01, "va": "bottom"}
        return super().suptitle(t, **options)

    def savefig(self, *file: Any, **options: Any) -> None:
        """Save the figure, with room for anything that was added beyond its edge."""
        with _LOCK:
            if "bbox_inches" not in options and self._overflows():
                options["bbox_inches"] = "tight"
            super().savefig(*file, **options)

    def _overflows(self) -> bool:
        corners = self.get_tightbbox().corners()
        return self.bbox_inches.padded(0.02).count_contains(corners) < len(corners)

    def _repr_png_(self) -> bytes:
        picture = BytesIO()
        self.savefig(
            picture,
            format="png",
            dpi=DPI,
            bbox_inches="tight",
            pad_inches=0.1,
            facecolor="auto",
            transparent=False,
        )
        return picture.getvalue()


class _FullAxes(Axes):
    """Axes whose legend and labels already reach the top of their figure."""

    def set_title(self, label: str, *style: Any, **options: Any) -> Text:
        """Add a title, by default above the legend and the labels."""
        box = self.get_position()
        options.setdefault("y", (1 - box.y0) / box.height)
        return super().set_title(label, *style, **options)


class Sketch:
    """A plot with its data, which becomes a `Drawing` when that is first needed."""

    def __init__(self, plot: Callable[..., Axes]) -> None:
        self._plot = plot
        self._drawing: Drawing | None = None
        # The user's fonts stay, since the default one lacks many scripts.
        self._fonts = list(map(_font_name, rcParams["font.family"]))

    def drawing(self) -> Drawing:
        """Return the figure, which is the same one each time."""
        with _LOCK:
            if self._drawing is None:
                self._drawing = _draw(self._plot, self._fonts)
            return self._drawing

    def __getstate__(self) -> dict[str, Drawing]:
        # The plot's data can hold the subjects' rows, which a report must not carry.
        return {"_drawing": self.drawing()}


def offscreen(plot: Callable[..., Axes], *data: Any, **options: Any) -> Sketch:
    """Keep a plot for later, with copies of tables or fits that may change by then."""
    return Sketch(partial(plot, *map(copy, data), **options))


def as_png(sketch: Sketch) -> bytes:
    """Return a figure's picture."""
    return sketch.drawing()._repr_png_()


def _font_name(family: str) -> str:
    if family in ("sans-serif", "serif", "monospace"):
        return FontProperties(family=[family]).get_name()
    return family


def _draw(plot: Callable[..., Axes], fonts: list[str]) -> Drawing:
    layout = ConstrainedLayoutEngine()
    figure = Drawing(dpi=100, facecolor="white", layout=layout)
    ax = figure.add_subplot(axes_class=_FullAxes)
    ax.xaxis.label.set_fontfamily(fonts)  # for a plot that measures its own words
    plot(ax=ax)
    for each in figure.findobj(lambda part: hasattr(part, "spines")):
        _restyle_axes(each)
    for text in figure.findobj(Text):
        text.set(fontfamily=fonts, usetex=False)
        if same_color(text.get_color(), rcParams["text.color"]):
            text.set_color("black")
    if figure.get_layout_engine() is layout:
        layout.execute(figure)
    # A live layout would shift a little at every save.
    figure.set_layout_engine("none")
    return figure


def _restyle_axes(ax: Any) -> None:
    """Undo what a user's style does to the sizes and colours around a plot."""
    ax.set_facecolor("white")
    ax.grid(False, which="both")
    ax.tick_params(colors="black", labelsize=_POINTS, width=0.8, pad=3.5)
    ax.spines[:].set(edgecolor="black", linewidth=0.8)
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set(color="black", size=_POINTS, weight="normal")
        axis.get_offset_text().set_size(_POINTS)
