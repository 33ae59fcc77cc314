"""A report's figures one at a time, as Matplotlib figures."""

import io
from collections.abc import Callable

from matplotlib.figure import Figure
from matplotlib.image import imread

from cpue.report.page import Page, file_stems, watching_figures
from cpue.report.style import WIDTH, finish_figure, styled_figure


class _Found(BaseException):
    """Stops the page at the figure that was wanted."""


def figure_names(page: Callable[[], Page]) -> list[str]:
    """As the files in figures/ are named."""
    names: list[str] = []
    with watching_figures(lambda name, _: names.append(name)):
        page()
    return file_stems(names)


def draw_figure(page: Callable[[], Page], wanted: str | None) -> Figure | None:
    """The figure of that name, or the first; None if the page has no such figure."""
    names: list[str] = []

    def watch(name: str, figure: Figure) -> None:
        names.append(name)
        if wanted is None or _plain(wanted) == _plain(file_stems(names)[-1]):
            finish_figure(figure)
            figure.draw_without_rendering()  # its ticks are made now, in our style
            raise _Found(figure)

    try:
        with watching_figures(watch):
            page()
    except _Found as found:
        return found.args[0]
    return None


def picture_figure(png: bytes) -> Figure:
    """Show a stored PNG as a figure, when the folder lacks the data to draw it again."""
    pixels = imread(io.BytesIO(png), format="png")
    with styled_figure(WIDTH * pixels.shape[0] / pixels.shape[1]) as figure:
        figure.set_layout_engine("none")
        axes = figure.add_axes((0, 0, 1, 1))
        axes.imshow(pixels)
        axes.set_axis_off()
    return figure


def _plain(name: str) -> str:
    return file_stems([name])[0].replace("_", "-")
