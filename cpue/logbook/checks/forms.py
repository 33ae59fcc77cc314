"""A change in the form on which fishers report, which can pass for a change in the stock."""

import pandas as pd

from cpue.errors import Notice, listing
from cpue.logbook.doubts import LeftOutDoubt
from cpue.logbook.guesses import words
from cpue.logbook.logbook import Logbook
from cpue.tables.headers import find_header
from cpue.tables.levels import level_codes

CODE = "form-change"
_HEADERS = "form_type report_type return_type logbook_type data_source source"
_OF_FORMS = {"form", "type", "code", "name", "version", "reporting", "logbook"}
_MOST_FORMS = 12
_FEWEST = 5
_SHIFT = 0.4  # in one form's share of a year's records


def form_column(logbook: Logbook) -> str | None:
    records = logbook.records
    found = [*filter(None, (find_header(name, records) for name in _HEADERS.split()))]
    found += [c for c in records if "form" in words(c) and words(c) <= _OF_FORMS]
    return next((c for c in found if 1 < records[c].nunique(dropna=False) <= _MOST_FORMS), None)


def forms_by_year(logbook: Logbook, column: str) -> pd.DataFrame:
    """For each form and fishing year: records, and the medians of effort and of catch rate."""
    records = logbook.records
    effort = records.get("effort", pd.Series(1.0, records.index))
    effort = effort.where(effort > 0)
    table = pd.DataFrame({"effort": effort, "rate": records.get("catch", effort) / effort})
    codes, names = level_codes(records[column])
    forms = pd.Series(pd.Categorical.from_codes(codes % (len(names) + 1), [*names, "(blank)"]))
    groups = table.groupby([forms.rename("form"), records["fishing_year"]], observed=True)
    return groups.median().assign(records=groups.size()).reset_index().astype({"form": str})


def form_notices(logbook: Logbook) -> list[Notice]:
    if not logbook.has("fishing_year") or not (column := form_column(logbook)):
        return []
    table = forms_by_year(logbook, column)
    counts = table.pivot(index="fishing_year", columns="form", values="records").fillna(0)
    counts = counts[counts.sum(axis=1) >= _FEWEST]
    shares = counts.div(counts.sum(axis=1), axis=0)
    if not (shares.max() - shares.min() >= _SHIFT).any():
        return []
    main = shares.idxmax(axis=1)
    changes = [
        f"from {old} to {new} in {year:.0f}"
        for old, (year, new) in zip(main, main.iloc[1:].items(), strict=False)
        if old != new
    ]
    change = listing(changes, 4) or f"in the shares of {listing(shares.columns)}"
    message = (
        f"The form type ({logbook.header(column)}) changes {change}. If the forms record catch or "
        "effort differently, the index takes that for a change in the stock."
    )
    remedy = (
        "Standardise each form's years apart. Add the form type to the formula only if the forms "
        "were used side by side in some years."
    )
    evidence = "; ".join(
        f"{form}: {rows['records'].sum():,} records, {rows['fishing_year'].min():.0f} to "
        f"{rows['fishing_year'].max():.0f}"
        + f", median effort {rows['effort'].median():.3g}"
        * logbook.has("effort")
        for form, rows in table.groupby("form")
    )
    if (counts > 0).sum(axis=1).max() == 1:  # no term can tell such forms from the years
        return [Notice(CODE, message, remedy, True, "form", evidence)]
    return [LeftOutDoubt(CODE, message, remedy, True, "form", evidence, column)]
