"""Consistency checks on a logbook's records. Each check gives notices and changes no data."""

from dataclasses import replace

from cpue.errors import Notice, listing
from cpue.logbook.checks.events import reversal_notices, split_event_notices, void_notices
from cpue.logbook.checks.names import placeholder_notices, spelling_notices
from cpue.logbook.checks.repeats import repeat_notices
from cpue.logbook.checks.steps import ScaleCheck, form_notices
from cpue.logbook.checks.values import amounts, date_notices, value_notices
from cpue.logbook.logbook import Logbook
from cpue.logbook.roles import words
from cpue.options import spell

CODES = (
    *("similar-names", "files-overlap", "repeated-records", "several-species", "future-dates"),
    *("stray-years", "sentinel", "far-values", "scale-jump", "form-change"),
    *("placeholder-name", "mixed-signs", "split-events", "void-records", "reversed-records"),
)
_SPECIES = {"species", "spp", "sp", "taxon", "especie"}
_OF_SPECIES = {"code", "id", "name", "common", "scientific", "caught"}


def check_consistency(logbook: Logbook) -> Logbook:
    """Run the checks again and replace their notices, as grooming may have removed the causes."""
    checks = (
        *(spelling_notices, placeholder_notices, repeat_notices, _species_notices),
        *(split_event_notices, void_notices, reversal_notices),
        *(date_notices, _number_notices, form_notices),
    )
    found = [notice for check in checks if len(logbook.records) for notice in check(logbook)]
    return replace(logbook, notices=(*(n for n in logbook.notices if n.code not in CODES), *found))


def _number_notices(logbook: Logbook) -> list[Notice]:
    scales, notices = ScaleCheck(logbook), []
    for column, values in amounts(logbook):
        found = value_notices(logbook, column, values)
        causes = [notice for notice in found if notice.code in ("sentinel", "mixed-signs")]
        # Missing-value codes can look like a jump in scale, and a jump can look like outliers, so
        # only the likeliest cause is reported.
        notices += found if causes else scales.notices(column, values) or found
    return notices


def _species_notices(logbook: Logbook) -> list[Notice]:
    records = logbook.records
    named = (c for c in records if words(c) & _SPECIES and words(c) <= _SPECIES | _OF_SPECIES)
    column = "species_code" if "species_code" in records else next(named, None)
    if column is None or records[column].nunique() < 2:
        return []
    counts = records[column].value_counts()
    species = listing((f"{code} ({count:,})" for code, count in counts.items()), 6)
    message = f"The records are of several species, which are treated as one: {species}."
    remedy = f"Choose one with {spell('species')}"
    remedy += (
        "." if column == "species_code" else f", and {spell('columns', {'species_code': column})}."
    )
    return [Notice("several-species", message, remedy, topic="species", evidence=species)]
