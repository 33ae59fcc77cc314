"""The index beside last year's, and the causes of the difference."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cpue.diagnostics.update import PARTS
from cpue.errors import Notice
from cpue.fitted import YEAR
from cpue.fitted.domain import WHOLE_STOCK
from cpue.report import style
from cpue.report.page import Section
from cpue.report.standardisation.results import from_zero, times_of, yearly_line

_CAUSES = dict(zip(PARTS, ("New data", "Revised data", "Changed settings"), strict=True))
_COLOURS = dict(zip(PARTS, (style.SKY, style.ORANGE, style.PURPLE), strict=True))
_WHEN = {YEAR: "Fishing year", "period": "Period"}
_RECORDS = {
    YEAR: "Fishing year",
    "previous": "Last year",
    "removed": "Removed or altered",
    "added": "Added or altered",
    "new": "From new data",
    "current": "Now",
}


def add(section: Section, tables: Mapping[str, pd.DataFrame], notices: Iterable[Notice]) -> None:
    if "update" in tables:
        section.answer(finding(tables["update"]))
    section.notices(notice for notice in notices if notice.code.startswith("update-"))
    if "update" not in tables:
        return
    table = in_percent(tables["update"])
    _figure(section, table)
    columns = _WHEN | {"previous": "Last year's", "current": "This year's", "change": "Change (%)"}
    caption = "Both indices on one scale, and the change as a percentage of last year's value."
    if PARTS[0] in table:
        caption += " The three causes add up to it."
    section.table(table, caption, columns=columns | _CAUSES, file="update.csv", most=200)
    if PARTS[0] in table:
        section.paragraph(
            "Revised data are changes to the records of the span that last year's index covered. "
            "New data are the records beyond it, which move earlier years through the effects "
            "that years share. Both are measured with last year's settings, and the rest is due "
            "to the settings. The causes can interact, so applying them in another order would "
            "divide the change differently."
        )
    if (settings := tables.get("update_settings")) is not None:
        columns = {"setting": "Setting", "previous": "Last year", "current": "This year"}
        section.table(
            settings, "Settings that differ.", columns=columns, file="update_settings.csv"
        )
    if (records := tables.get("update_records")) is not None:
        changed = records[records[["removed", "added", "new"]].any(axis=1)]
        if len(changed):
            caption = "The years whose records differ, as last year's settings groom them."
            section.table(changed, caption, columns=_RECORDS, file="update_records.csv")


def in_percent(update: pd.DataFrame) -> pd.DataFrame:
    """The whole stock's rows, with the change and its parts as percentages of last year's."""
    table = update[update["region"] == WHOLE_STOCK]
    shares = 100 * table.filter(["change", *PARTS]).div(table["previous"], axis=0)
    return table.assign(**shares.round(2) + 0.0)


def finding(update: pd.DataFrame) -> str:
    table = in_percent(update)
    if "change" not in table:
        return "The two indices have different time steps, so they are only drawn side by side."
    shared = table.dropna(subset="change")
    row = shared.loc[shared["change"].abs().idxmax()]
    when = f"{row[YEAR]}" + (f" period {row['period']}" if "period" in row else "")
    causes = ", ".join(
        f"{row[part]:+.1f}% from {name.lower()}"
        for part, name in _CAUSES.items()
        if pd.notna(row.get(part))
    )
    text = (
        f"Where both have a value, this index differs from last year's by at most "
        f"{row['change']:+.1f}%, in {when}{': ' if causes else ''}{causes}."
        if row["change"] or shared.filter(PARTS).any(axis=None)
        else "Where both have a value, this index is the same as last year's."
    )
    then, now = (table.dropna(subset=name).iloc[-1] for name in ("previous", "current"))
    if now.name > then.name:
        text += (
            f" Its latest value is {now['current'] / then['previous']:.2f} times the final value "
            "of last year's index."
        )
    return text


def _figure(section: Section, table: pd.DataFrame) -> None:
    is_split, first = PARTS[0] in table, table.iloc[0]
    caption = (
        f"This year's {first['index_type']} index and last year's {first['previous_type']} index, "
        "each with a geometric mean of 1 over the years of both."
        + (" The lower panel shows the change in each year, and its causes." if is_split else "")
    )
    with section.figure("update", caption, height=5.2 if is_split else 3.4) as figure:
        panels = figure.subplots(1 + is_split, sharex=True, squeeze=False)[:, 0]
        looks: dict[str, dict[str, Any]] = {
            "current": {"label": "This year's", "color": style.BLUE, "marker": "o"},
            "previous": {"label": "Last year's", "color": "k", "linestyle": "--", "linewidth": 1.2},
        }
        for name, look in looks.items():
            yearly_line(panels[0], table.dropna(subset=name), name, **look)
        from_zero(panels[0], table[list(looks)].max())
        panels[0].set_ylabel("Relative CPUE")
        if is_split:
            _causes(panels[1], table.dropna(subset="change"))
        style.year_axis(panels[-1])
        figure.legend(loc="outside upper center", ncols=3)


def _causes(axes: Axes, table: pd.DataFrame) -> None:
    times = times_of(table).to_numpy()
    width = 0.75 * np.diff(times).min(initial=1)
    above, below = np.zeros((2, len(table)))
    for part, label in _CAUSES.items():
        values = table[part].fillna(0).to_numpy()
        bottom = np.where(values > 0, above, below)
        axes.bar(times, values, width, bottom=bottom, color=_COLOURS[part], label=label)
        above, below = above + values.clip(0), below + values.clip(max=0)
    axes.plot(times, table["change"], "D", color="k", markersize=3, label="Whole change")
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    reach = 1.15 * max(above.max(), -below.min(), table["change"].abs().max(), 0.5)
    axes.set(ylabel="Change (%)", ylim=(-reach, reach))
    axes.grid(axis="y")
