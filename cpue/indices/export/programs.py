"""The text that each assessment program reads."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable
from importlib import resources

import numpy as np
import pandas as pd

from cpue.errors import InputError, listing
from cpue.indices.export.series import IndexSeries, cv_from_log_se
from cpue.indices.export.settings import ExportSettings
from cpue.options import spell

_IN_ASCII = str.maketrans("–−×‘’“”", "--x''\"\"")
# By these, a later export knows an earlier one.
TEXT_MARK = "# Standardised CPUE:"
WORKBOOK_MARK = "Made by cpue"

SS3_UNITS = {"numbers": 0, "biomass": 1}

_LARGEST_LOG_SE = 10.0


def observations(series: IndexSeries, settings: ExportSettings) -> pd.DataFrame:
    """By year: `index`; `cv`, inflated; and `total_se`, the log SE with process error as well.

    `middle` is the share of the year gone by halfway through each row's period.

    total_se = √ln(1 + cv² + process_error²), which is how CASAL adds the two.
    """
    table = series.table.set_index("fishing_year")
    if settings.inflate and not {*table.index, *series.unobserved_years} & {*settings.inflate}:
        raise InputError(
            f"Cannot inflate {listing(settings.inflate)}: the index has "
            f"{listing(table.index, 60)}. Correct {spell('inflate')}."
        )
    se_log = table["se_log"] * [settings.inflate.get(year, 1.0) for year in table.index]
    if (unknown := se_log > _LARGEST_LOG_SE).any():
        raise InputError(
            f"The log SE exceeds {_LARGEST_LOG_SE:g} in {listing(table.index[unknown])}, so the "
            f"index says nothing there. Leave those years out with {spell('omit_years')}."
        )
    cv = cv_from_log_se(se_log)
    total_se = np.sqrt(np.log1p(cv**2 + settings.process_error**2))
    middle = table.get("middle", (table.get("period", 1) - 0.5) / series.periods_a_year)
    return pd.DataFrame({"index": table["index"], "cv": cv, "total_se": total_se, "middle": middle})


def ss3(series: IndexSeries, settings: ExportSettings) -> str:
    """The abundance section of a Stock Synthesis 3.30 data file, or just this index's rows."""
    rows = ["# year month fleet index se_log", *ss3_rows(series, settings)]
    if settings.rows_only:
        return _text(*_comments(series, settings), *rows)
    units = {settings.fleet: SS3_UNITS[settings.units]}
    fleets = range(1, (settings.fleets or settings.fleet) + 1)
    return _text(
        *_comments(series, settings),
        "# fleet units errtype sd_report",
        *(_line(fleet, units.get(fleet, 1), 0, 0) for fleet in fleets),
        *rows,
        "-9999 0 0 0 0",
    )


def ss3_rows(series: IndexSeries, settings: ExportSettings) -> list[str]:
    rows = observations(series, settings)
    if series.periods_a_year > 1 and "month" in settings.model_fields_set:
        raise InputError(f"Each period goes in at its own middle. Leave {spell('month')} out.")
    rows["month"] = settings.month if series.periods_a_year == 1 else 1 + 12 * rows["middle"]
    return [
        _line(year, month, settings.fleet, index, se)
        for year, month, index, se in rows[["month", "index", "total_se"]].itertuples()
    ]


def casal2(series: IndexSeries, settings: ExportSettings) -> str:
    """An @observation block."""
    rows = observations(series, settings)
    categories = settings.categories or ("stock",)
    selectivities = settings.selectivities or (f"{settings.label}_sel",)
    return _text(
        *_comments(series, settings),
        f"@observation {settings.label}",
        f"type {'biomass' if settings.units == 'biomass' else 'abundance'}",
        f"time_step {settings.time_step or 'fishing'}",
        _line("time_step_proportion", settings.time_step_proportion),
        f"categories {'+'.join(categories)}",
        _line("selectivities", *selectivities * (len(categories) // len(selectivities))),
        f"catchability {_catchability(settings)}",
        "likelihood lognormal",
        settings.process_error and _line("process_error", settings.process_error),
        _line("years", *rows.index),
        "table obs",
        *(_line(*row) for row in rows[["index", "cv"]].itertuples()),
        "end_table",
    )


def casal(series: IndexSeries, settings: ExportSettings) -> str:
    """A @relative_abundance block for CASAL 2.30's estimation.csl."""
    step = settings.time_step or "1"
    if "." in settings.label or settings.label in ("Bpre", "Bpost"):
        raise InputError(
            f"CASAL forbids the label {settings.label!r}. Choose another {spell('label')}."
        )
    if not step.isdigit() or int(step) < 1:
        raise InputError(
            f"CASAL numbers its time steps, but {spell('time_step')} is {step!r}. Give 1, 2…"
        )
    if len(set(settings.selectivities)) > 1:
        raise InputError(
            f"CASAL takes one ogive, not {listing(settings.selectivities)}. Give one selectivity."
        )
    rows = observations(series, settings)
    return _text(
        *_comments(series, settings),
        f"@relative_abundance {settings.label}",
        f"biomass {'true' if settings.units == 'biomass' else 'false'}",
        f"q {_catchability(settings)}",
        settings.selectivities and f"ogive {settings.selectivities[0]}",
        settings.area and f"area {settings.area}",
        f"step {step}",
        _line("proportion_mortality", settings.time_step_proportion),
        _line("years", *rows.index),
        *(_line(year, index) for year, index in rows["index"].items()),
        *(_line(f"cv_{year}", cv) for year, cv in rows["cv"].items()),
        "dist lognormal",
        settings.process_error and _line("cv_process_error", settings.process_error),
    )


def jabba(series: IndexSeries, settings: ExportSettings) -> tuple[str, str]:
    """The index file and the SE file. JABBA matches their rows to the catches by position."""
    rows = observations(series, settings)
    span = settings.catch_years or series.span
    years = range(span[0], span[-1] + 1)
    if outside := [year for year in rows.index if year not in years]:
        raise InputError(
            f"The index has {listing(outside)}, outside the catch years {years[0]}-{years[-1]}. "
            f"Widen {spell('catch_years')}, or leave those years out with {spell('omit_years')}."
        )

    def column(name: str) -> str:
        cells = {year: _line(value) for year, value in rows[name].items()}
        return _text(f"Year,{settings.label}", *(f"{y},{cells.get(y, '')}" for y in years))

    return column("index"), column("total_se")


def spict(series: IndexSeries, settings: ExportSettings) -> str:
    """R code that adds the index to any in SPiCT's input list, timed at each period's middle.

    SPiCT's SD is stdevfacI × sdi. It estimates sdi, unless a process error states the whole error.
    """
    rows = observations(series, settings)
    start_month = series.calendar.start_month
    lead = (13 - start_month) % 12 / 12 if settings.calendar_time else 0
    return _text(
        *_comments(series, settings),
        'if (!exists("inp")) inp <- list()',
        "inp <- local({",
        f"  obsI      <- {_r_vector(rows['index'])}",
        f"  timeI     <- {_r_vector(rows.index + rows['middle'] - lead, digits=8)}",
        f"  stdevfacI <- {_r_vector(rows['total_se'] / rows['total_se'].mean())}",
        f"  sdi       <- {rows['total_se'].mean():.6g}  # the mean log SE",
        f"  fix_sdi   <- {'TRUE' if settings.process_error else 'FALSE'}",
        resources.files(__package__).joinpath("add_to_spict.R").read_text("utf-8").rstrip(),
        "})",
    )


def _catchability(settings: ExportSettings) -> str:
    return settings.catchability or f"q_{settings.label}"


def _comments(series: IndexSeries, settings: ExportSettings) -> list[str]:
    """Describe the index's source, making sure that a region's name cannot end the comment."""
    labels = {"model": series.model, "index": series.index_type, "region": series.region}
    origin = ", ".join(
        f"{name} " + re.sub(r"[^A-Za-z0-9 _-]", "_", value)[:60]
        for name, value in labels.items()
        if value
    )
    lines = [f"{TEXT_MARK} {origin}"]
    inflated = series.table["fishing_year"][series.table["fishing_year"].isin(settings.inflate)]
    for factor, years in inflated.groupby(inflated.map(settings.inflate)):
        lines.append(_line("# Log SE multiplied by", factor, "in", *years))
    if settings.process_error:
        lines.append(
            f"# Includes process error of CV {settings.process_error:g}: do not add it again"
        )
    return [*lines, *warning_comments(series)]


def warning_comments(series: IndexSeries) -> list[str]:
    """The index's warnings, as comment lines of plain ASCII.

    They may quote the user's text, so anything that could end a comment, start a block of them or
    begin a command is replaced.
    """
    lines = []
    for notice in dict.fromkeys(series.notices):
        if notice.warning:
            text = unicodedata.normalize("NFKD", notice.message.translate(_IN_ASCII))
            text = "".join(c for c in text if not unicodedata.combining(c))
            text = re.sub(r"[^ -~]|[{}@!\\]|(?<=/)\*|\*(?=/)", "_", " ".join(text.split()))
            lines += textwrap.wrap(text, 200, initial_indent="# Warning: ", subsequent_indent="#  ")
    return lines


def _r_vector(values: Iterable[float], digits: int = 6) -> str:
    return f"c({', '.join(f'{value:.{digits}g}' for value in values)})"


def _line(*fields: object) -> str:
    return " ".join(f"{field:.6g}" if isinstance(field, float) else str(field) for field in fields)


def _text(*lines: object) -> str:
    """Join the lines, skipping optional ones that came out empty."""
    return "".join(f"{line}\n" for line in lines if line)
