"""The page of `cpue run`: a project's series side by side, and the stock's status."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from cpue.errors import Notice
from cpue.fitted import STEP, YEAR
from cpue.report import Page, Section, characterisation, style
from cpue.report.standardisation import update
from cpue.report.standardisation.results import from_zero, times_of, yearly_line
from cpue.report.summary import Summary, format_number

Tables = Mapping[str, pd.DataFrame]
Record = Mapping[str, Any]

STEP_TITLES = {"audit": "Audit", "assessment": "Assessment", "quota": "Quota"}
STATUS_HEADINGS = {
    YEAR: "Fishing year",
    "relative_index": "Index ÷ target",
    "lower": "Lower",
    "upper": "Upper",
    "p_below_target": "P(below target)",
    "p_below_soft_limit": "P(below soft limit)",
    "p_below_hard_limit": "P(below hard limit)",
    "relative_exploitation": "Relative exploitation",
}
_LEVELS = {
    "target": ("Target", style.GREEN, "-"),
    "soft_limit": ("Soft limit", style.ORANGE, "--"),
    "hard_limit": ("Hard limit", style.VERMILION, ":"),
}


def project_page(
    settings: Record,
    details: Record,
    tables: Tables,
    notices: Sequence[Notice],
    fishery: tuple[pd.DataFrame, Record] | None,
    steps: Mapping[str, Summary],
) -> Page:
    """The report of a project, whose `settings` and `details` are those of its run.json.

    `fishery` is the characterisation's yearly table and details. `steps` summarises later steps.
    """
    page = Page(settings["title"], settings["description"])
    if details.get("public"):
        page.section("Confidentiality").paragraph(
            "This is a public report. It holds no record and no fisher's code, and it leaves out "
            "any year that is withheld from a series. Each series' report gives the rules."
        )
    section = page.section("Summary")
    for sentence in findings(tables, details).values():
        section.answer(sentence)
    if count := sum(notice.warning for notice in notices):
        warnings = "the warning" if count == 1 else f"the {count} warnings"
        section.paragraph(f"Read {warnings} in the next section before you rely on these results.")
    add_comparison(section, tables, details["main_series"])
    page.section("Warnings and notes").notices(notices)
    if fishery:
        section = page.section("The fishery")
        section.paragraph(characterisation.finding(*fishery))
        characterisation.add_years(section, fishery[0], fishery[1]["labels"])
        section.link("The full description of the fishery", "characterisation/report.html")
    add_series(page.section("Series"), tables)
    if "status" in tables:
        add_status(page.section("Status"), tables["status"], details["status"])
    if "update" in tables:
        titles = tables["overview"].set_index("series")["title"]
        by_series = tables["update"].groupby("series", sort=False)
        page.section("Since last year").facts(
            {
                titles[name]: update.finding(rows.dropna(axis=1, how="all"))
                for name, rows in by_series
            }
        )
    for name, summary in steps.items():
        section = page.section(STEP_TITLES[name])
        section.facts(summary._facts or {"Result": summary._title})
        section.link("The full report", f"{name}/report.html")
    return page


def findings(tables: Tables, details: Record) -> dict[str, str]:
    """The project's main results, each as a sentence or two."""
    overview, main = tables["overview"].set_index("series"), details["main_series"]
    rows = _rows_of(tables["series"], main)
    first, last = rows.iloc[0], rows.iloc[-1]
    index, lower, upper = (format_number(last[name]) for name in ("index", "lower", "upper"))
    found = {
        "Index": f"The main series ({overview.at[main, 'title']}) is {index} in {_when(last)} (95% "
        f"limits {lower} to {upper}), against {format_number(first['index'])} in {_when(first)}."
    }
    differences = overview["largest_difference"].dropna().astype(float)
    if len(differences):
        name = np.log1p(differences).abs().idxmax()
        found["Agreement"] = (
            f"The series that departs most from it is “{overview.at[name, 'title']}”, which is "
            f"{abs(differences[name]):.0%} {'higher' if differences[name] > 0 else 'lower'} in "
            "the year when they differ most."
        )
    if "status" in tables:
        found["Status"] = status_sentence(tables["status"], details["status"])
    if failed := details["failures"]:
        found["Failed"] = (
            f"These parts failed, and are missing from the results: {', '.join(failed)}."
        )
    return found


def status_sentence(status: pd.DataFrame, rule: Record) -> str:
    last = status.iloc[-1]
    target, soft, hard = (_chance(last[f"p_below_{level}"]) for level in _LEVELS)
    text = (
        f"In {last[YEAR]:.0f} the series “{rule['series']}” is at {last['relative_index']:.0%} of "
        f"its target. The chance that it is below the target is {target}, below the soft limit "
        f"{soft}, and below the hard limit {hard}."
    )
    if pd.notna(rate := last.get("relative_exploitation")):
        text += f" Exploitation is {rate:.2f} times its mean in the reference period."
    return text


def overview_table(overview: pd.DataFrame) -> pd.DataFrame:
    """A row for each series, with headings for a reader."""
    spans = overview["first_year"].astype(str) + "–" + overview["last_year"].astype(str)
    return pd.DataFrame(
        {
            "Series": overview["title"],
            "Model": overview["family"].where(overview["kind"] == "fitted", overview["kind"]),
            "Records": overview["records"],
            "Years": spans.where(overview["first_year"].notna(), ""),
            "Correlation": overview["correlation"].astype(float),
            "Largest difference (%)": 100 * overview["largest_difference"].astype(float),
        }
    )


def add_comparison(section: Section, tables: Tables, main: str) -> None:
    """Every series on one figure, and a table of how well they agree."""
    caption = (
        "Each series, scaled to have the same geometric mean as the main series over the years "
        "that they share. The band is the main series' 95% limits."
    )
    shown = tables["overview"].query("kind != 'failed'")
    if (shown["kind"] == "outside").any():
        caption += " Open circles mark series from outside the project."
    with section.figure("series", caption, height=3.6 + 0.1 * len(shown)) as figure:
        axes = figure.subplots()
        for position, each in enumerate(shown.itertuples()):
            rows, look = _scaled(tables["series"], each.series), style.series_style(position)
            if each.series == main:
                _band(axes, rows, look["color"])
                look |= {"linewidth": 2.4}
            if each.kind == "outside":
                look |= {"marker": "o", "markerfacecolor": "white", "markersize": 5, "linewidth": 1}
            yearly_line(axes, rows, label=style.shorten(each.title, 40), **look)
        from_zero(axes, tables["series"]["index"] * tables["series"]["scale"])
        axes.set_ylabel("Index")
        style.year_axis(axes)
        style.legend_above(figure, axes, columns=2 if shown["title"].str.len().max() > 22 else 3)
    section.table(
        overview_table(tables["overview"]),
        "The series. The last two columns compare each with the main series over their shared "
        "years. The correlation is that of the log indices.",
        file="overview.csv",
    )


def add_series(section: Section, tables: Tables) -> None:
    """Each series with its limits, its formula and its values."""
    shown, series = tables["overview"].query("kind != 'failed'"), tables["series"]
    if len(shown) > 1:
        caption = "Each series with its 95% limits, scaled as in the figure above."
        with section.figure("series-panels", caption) as figure:
            panels = style.panels(figure, len(shown), columns=2)
            for position, (axes, each) in enumerate(zip(panels, shown.itertuples(), strict=True)):
                rows, colour = _scaled(series, each.series), style.series_style(position)["color"]
                _band(axes, rows, colour)
                yearly_line(axes, rows, color=colour, marker="o", markersize=2.5, linewidth=1)
                axes.set_title(style.shorten(each.title, 40))
                axes.grid(axis="y")
                style.year_axis(axes, "", ticks=5)
            from_zero(panels[0], series["index"] * series["scale"])
            figure.supxlabel("Fishing year")
            figure.supylabel("Index")
    for each in shown.query("kind == 'fitted'").itertuples():
        section.heading(each.title)
        section.code(each.formula)
        records = f" of {each.records:,} records" if pd.notna(each.records) else ""
        section.paragraph(f"This is the {each.index_type} index of a {each.family} model{records}.")
        section.link("Its full report, with diagnostics", f"series/{each.series}/report.html")
    times = {YEAR: "Fishing year"} | ({"period": "Period"} if "period" in series else {})
    wide = series.pivot(index=list(times), columns="series", values="index")[shown["series"]]
    wide = wide.set_axis(shown["title"], axis=1).rename_axis(list(times.values()))
    section.table(
        wide.reset_index(allow_duplicates=True),
        "The series by year. Each of the project's own is on its own scale, and an outside series "
        "is scaled to the main one. The file has their errors and limits.",
        file="series.csv",
    )


def add_status(section: Section, status: pd.DataFrame, rule: Record) -> None:
    """The index against its target and limits, and the relative exploitation."""
    years = rule["reference_period"]
    multiple = "" if rule["target"] == 1 else f"{rule['target']:g} times "
    error = (
        f"the index's sampling error and a process error (CV) of {rule['process_error']:g}"
        if rule["process_error"]
        else "the index's sampling error alone"
    )
    section.paragraph(
        f"The target is {multiple}the {rule['mean']} mean of the series “{rule['series']}” over "
        f"{year_spans(years)}. The soft limit is {rule['soft_limit']:.0%} of the target, and the "
        f"hard limit is {rule['hard_limit']:.0%}. The chances allow for {error}, and assume that "
        "the index is proportional to abundance."
    )
    caption = "The index relative to its target, with 95% limits. The reference period is shaded."
    with section.figure("status", caption, height=3.2) as figure:
        axes = figure.subplots()
        _against_reference(axes, status, "relative_index", ("lower", "upper"), years)
        for level, (label, colour, dashes) in _LEVELS.items():
            share = 1 if level == "target" else rule[level]
            axes.axhline(share, color=colour, linestyle=dashes, linewidth=1.3, label=label)
        axes.set_ylim(top=max(axes.get_ylim()[1], 1.1))
        axes.set_ylabel("Index ÷ target")
        style.legend_above(figure, axes)
    if "relative_exploitation" in status:
        source = "logbook" if rule["catch_from"] == "logbook" else "catch table"
        caption = (
            f"Relative exploitation, with 95% limits. It is the catch in the {source} divided by "
            f"the index, and has a {rule['mean']} mean of 1 in the shaded reference period."
        )
        with section.figure("exploitation", caption, height=2.8) as figure:
            axes, limits = figure.subplots(), ("exploitation_lower", "exploitation_upper")
            _against_reference(axes, status, "relative_exploitation", limits, years)
            axes.axhline(1, color=style.GREEN, linewidth=1.3)
            axes.set_ylabel("Relative exploitation")
    chances = status.filter(like="p_below")
    section.table(
        status.assign(**{name: values.map(_chance) for name, values in chances.items()}),
        "Status by year, with 95% limits and the chance of being below each level.",
        columns=STATUS_HEADINGS,
        file="status.csv",
    )


def year_spans(years: Sequence[int]) -> str:
    """Sorted years in words, such as "2001–2004, 2007"."""
    starts = [year for year in years if year - 1 not in years]
    ends = [year for year in years if year + 1 not in years]
    return ", ".join(str(a) if a == b else f"{a}–{b}" for a, b in zip(starts, ends, strict=True))


def _against_reference(
    axes: Axes, status: pd.DataFrame, column: str, limits: tuple[str, str], years: Sequence[int]
) -> None:
    for year in years:
        axes.axvspan(year - 0.5, year + 0.5, color="#eeeeee", linewidth=0, zorder=0)
    _band(axes, status, style.BLUE, limits)
    yearly_line(axes, status, column, color=style.BLUE, marker="o", markersize=3)
    from_zero(axes, status[column])
    style.year_axis(axes)


def _band(
    axes: Axes, rows: pd.DataFrame, colour: str, limits: tuple[str, str] = ("lower", "upper")
) -> None:
    lower, upper = (rows[name].astype(float) for name in limits)
    axes.fill_between(times_of(rows), lower, upper, color=colour, alpha=0.18, linewidth=0)


def _rows_of(series: pd.DataFrame, name: str) -> pd.DataFrame:
    rows = series[series["series"] == name]
    is_yearly = STEP not in rows or rows[STEP].isna().all()
    return rows.drop(columns=["period", STEP], errors="ignore") if is_yearly else rows


def _scaled(series: pd.DataFrame, name: str) -> pd.DataFrame:
    rows = _rows_of(series, name)
    return rows.assign(**{key: rows[key] * rows["scale"] for key in ("index", "lower", "upper")})


def _when(row: pd.Series) -> str:
    return f"period {row['period']:.0f} of {row[YEAR]}" if "period" in row else str(row[YEAR])


def _chance(value: float) -> str:
    return "under 1%" if value < 0.01 else "over 99%" if value > 0.99 else f"{value:.0%}"
