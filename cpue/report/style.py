"""How figures look: a colour-blind-safe style, and the few layouts that every report uses."""

import io
import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal

import matplotlib.style
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis, YAxis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from PIL import Image

# Okabe and Ito's palette, with its yellow darkened to show on white.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, OLIVE, BLACK = COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#8C8420",
    "#000000",
)
GREY = "#777777"
SEQUENTIAL = "viridis"
DIVERGING = "RdBu"
WIDTH = 6.8  # inches: the text width of an A4 page

_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_STYLE: dict[Any, Any] = {
    "axes.formatter.limits": (-5, 8),
    "axes.formatter.useoffset": False,
    "axes.axisbelow": True,
    "axes.edgecolor": "#444444",
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "figure.dpi": 160,
    "figure.labelsize": 10,
    "font.size": 10,
    "grid.color": "#e6e6e6",
    "image.cmap": SEQUENTIAL,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "lines.markersize": 4,
    "svg.hashsalt": "cpue",  # so that a figure's file is the same on every run
    "text.parse_math": False,  # a vessel may be called "$x^$"
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
}


class ReportFigure(Figure):
    """A figure that pyplot does not hold on to, but that a notebook or `show` can display."""

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png", dpi=110)
        return stream.getvalue()

    def show(self, warn: bool = True) -> None:
        from matplotlib import pyplot

        if self.canvas.manager is None:
            pyplot.figure(FigureClass=lambda **_: self)  # type: ignore[arg-type]
        pyplot.show()


@contextmanager
def in_our_style() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        yield


@contextmanager
def styled_figure(height: float = 3.6) -> Iterator[Figure]:
    """A figure in our style, whatever the user's own. Draw and render it inside the block."""
    with in_our_style():
        yield ReportFigure(figsize=(WIDTH, height), layout="constrained")


def finish_figure(figure: Figure) -> None:
    if any(axes.get_aspect() != "auto" for axes in figure.axes):
        figure.draw_without_rendering()  # a map's layout needs a second pass, or labels are cut off
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if isinstance(axis.get_major_formatter(), ticker.LogFormatter):
                _plain_log_labels(axis)


def render_png(figure: Figure) -> bytes:
    finish_figure(figure)
    for axes in figure.axes:  # spare the layout from measuring what needs no room
        axes.spines[:].set_in_layout(False)
        if 1e-4 < max(map(abs, axes.get_ylim())) < 1e7:  # no "1e8" for a title to keep clear of
            axes.set_title(axes.get_title("center"), loc="center", y=1.0)
        for axis in (axes.xaxis, axes.yaxis):
            if not axis.get_label_text():
                axis.set_label_coords(0, 0)
    canvas, stream = FigureCanvasAgg(figure), io.BytesIO()
    canvas.draw()  # savefig would draw it twice
    picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    picture.save(stream, "png", compress_level=4, dpi=(figure.dpi, figure.dpi))
    return stream.getvalue()


def render_svg(figure: Figure) -> bytes:
    """Call this after `render_png`, whose layout it keeps."""
    figure.set_layout_engine("none")
    stream = io.BytesIO()
    FigureCanvasSVG(figure).print_svg(stream, metadata={"Date": None})
    # Each label is repeated in a comment, where a control character would make the file invalid.
    return re.sub(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]", b" ", stream.getvalue())


def series_style(position: int) -> dict[str, Any]:
    """Colour and dashes for one of several lines, which then differ in greyscale too."""
    return {
        "color": COLOURS[position % len(COLOURS)],
        "linestyle": _DASHES[position % len(_DASHES)],
    }


def panels(
    figure: Figure, count: int, *, columns: int = 3, height: float = 1.8, share_y: bool = True
) -> list[Axes]:
    """`count` small panels with a shared x axis. The figure grows by `height` for each row."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure.set_figheight(0.8 + rows * height)
    grid = list(figure.subplots(rows, columns, sharex=True, sharey=share_y, squeeze=False).flat)
    for position in range(count, len(grid)):
        grid[position].remove()
        grid[position - columns].tick_params(labelbottom=True)
    return grid[:count]


def year_axis(
    axes: Axes, label: str = "Fishing year", *, ticks: int = 8, which: Literal["x", "y"] = "x"
) -> None:
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_locator(
        ticker.MaxNLocator(ticks, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
    )
    axis.set_label_text(label)


def name_ticks(axes: Axes, which: Literal["x", "y"], names: Sequence[Any], most: int = 30) -> None:
    """Label positions 0, 1, 2… with `names`, skipping some if there are more than `most`."""
    positions = range(0, len(names), max(1, math.ceil(len(names) / most)))
    labels = [shorten(names[position], 16) for position in positions]
    is_crowded = which == "x" and len(labels) * (max(map(len, labels), default=0) + 1) > 55
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_ticks(positions, labels, rotation=90 if is_crowded else 0)


def legend_above(figure: Figure, axes: Axes, columns: int = 3) -> None:
    """A legend of the labelled things in `axes`, above the panels, where it hides no data."""
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=columns)


def shorten(name: object, most: int = 32) -> str:
    """Shorten a user's text to a one-line label that Matplotlib will show in a legend."""
    text = " ".join("".join(c if c.isprintable() else " " for c in str(name)).split())
    text = text if len(text) <= most else text[: most - 1] + "…"
    return f" {text}" if text.startswith("_") else text


def _plain_log_labels(axis: Axis) -> None:
    """Matplotlib's own log labels are mathtext, which our style turns off."""
    low, high = sorted(axis.get_view_interval())
    is_roomy = isinstance(axis, YAxis)
    if high < 5 * low:
        axis.set_major_locator(ticker.MaxNLocator(5 if is_roomy else 4, steps=[1, 2, 5, 10]))
    elif high < (300 if is_roomy else 50) * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    elif not is_roomy:
        axis.set_major_locator(ticker.LogLocator(numticks=6))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.9g}"))
    axis.set_minor_locator(ticker.NullLocator())
