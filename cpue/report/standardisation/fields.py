"""A Matérn field's anisotropy, and the slopes that vary over space."""

import numpy as np
import pandas as pd

from cpue.report import style
from cpue.report.page import Section
from cpue.report.standardisation.maps import cell_map, cell_squares, kilometres, map_shape
from cpue.report.standardisation.results import ESTIMATES, Results


def add(section: Section, results: Results) -> None:
    if (anisotropy := results.tables.get("anisotropy")) is not None:
        _anisotropy(section, results, anisotropy)
    if (slopes := results.tables.get("spatial_slopes")) is not None:
        section.heading("Slopes that vary over space")
        for ending, where, own in results.by_part(slopes):
            for covariate, rows in own.groupby("covariate", sort=False):
                _slopes(section, rows, f"slope-{covariate}{ending}", where)


def _anisotropy(section: Section, results: Results, table: pd.DataFrame) -> None:
    section.heading("Anisotropy")
    section.table(
        table,
        "How the field's range depends on direction. The bearing is clockwise from north. If "
        "the ratio's lower limit is below 1, or only just above, the field may well be round.",
        columns=results.part_column | {"name": "Quantity", **ESTIMATES},
        file="diagnostics/anisotropy.csv",
    )
    caption = "The range in each direction: on this curve, correlation with the centre is 0.14."
    with section.figure("anisotropy", caption, height=3.2) as figure:
        axes, turn = figure.subplots(), np.linspace(0, 2 * np.pi, 200)
        for part, rows in table.groupby("part", sort=False):
            longest, shortest, _, bearing = rows["estimate"]
            curve = longest * np.cos(turn) + 1j * shortest * np.sin(turn)
            curve *= np.exp(1j * np.radians(90 - bearing))
            axes.plot(curve.real, curve.imag, label=part)
        axes.plot(0, 0, "k+")
        axes.set(aspect="equal", xlabel="East (km)", ylabel="North (km)")
        if results.fit.spec.is_delta:
            style.legend_above(figure, axes)


def _slopes(section: Section, rows: pd.DataFrame, name: str, where: str) -> None:
    covariate, squares = rows["covariate"].iloc[0], cell_squares(rows)
    what = "The slope" if rows["common"].iloc[0] else "The departure from the common effect"
    caption = f"{what} of {covariate}{where} in each cell, per unit, on the link scale."
    with section.figure(name, caption) as figure:
        panels = style.panels(figure, 2, height=2.9 * map_shape(rows) + 0.6)
        shown = (
            ("slope", "trend", f"Slope of {covariate}"),
            ("se", "effort", "Its standard error"),
        )
        for axes, (column, scale, label) in zip(panels, shown, strict=True):
            marks = cell_map(axes, squares, rows[column], scale)
            figure.colorbar(marks, label=style.shorten(label), location="top", shrink=0.8)
        kilometres(figure)
