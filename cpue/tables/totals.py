"""Distinguish rows of totals and subtotals from records.

A label alone is not enough, because a vessel may be called Total Recall.
"""

import re
from collections.abc import Iterator
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from cpue.errors import Notice, listing
from cpue.tables.table import Column

# "Total" alone; "2013 Total" or "Total Recall"; "Mean"; "All" or "All vessels".
Label = Literal["total", "with total", "statistic", "all"]
_WORD = (
    r"(?:(?:grand|gran|sub|sous|sotto)[ _-]?)?"
    r"(?:totals?|totale[sn]?|totaux|totaal|totalt|totais|sum|sums|suma|summa|summe|somme|soma|"
    r"gesamt|gesamtergebnis|gesamtsumme|insgesamt|ergebnis|zwischensumme|eindtotaal|i alt|"
    r"samtals|yhteensä|razem|celkem|toplam|jumlah|tapeke|итого|всего|合計|合计|総計|总计|小計|小计|"
    r"합계)"
)
_GRAND = r"(?: (?:g[eé]n[eé]ral|geral|complessivo|generale))?"
_PATTERNS: dict[Label, str] = {
    "total": rf"^[ *(=_-]*{_WORD}{_GRAND}[ *):._-]*$",
    "with total": rf"(?:^|[^a-zà-ž]){_WORD}(?:[^a-zà-ž]|$)",
    "statistic": r"^(average|avg|mean|median|promedio|moyenne|mittelwert|max|min|count|sd):?$",
    "all": r"^\(?(all|overall|combined|todos|todas|tous|alle)([ _][a-zà-ž]+)?\)?$",
}
_ANY_LABEL = "(?i)" + "|".join(list(_PATTERNS.values())[1:])


def label_of(text: str) -> Label | None:
    return next((key for key, pattern in _PATTERNS.items() if re.search(pattern, text, re.I)), None)


def labelled_rows(column: Column) -> np.ndarray:
    """Rows with a label such as Total, unless most rows share it (as with the region `all`)."""
    marked = column.where(_ANY_LABEL)
    if marked.any():
        marked[marked] = np.bincount(codes := column.codes[marked])[codes] <= 0.6 * len(marked)
    return marked


MOST_OF = 0.8  # of a set of rows that are judged together
_TRIED_ROWS = 20


def add_up(
    rows: np.ndarray, is_part: np.ndarray, keys: list[Column], amounts: list[Column], hinted: bool
) -> bool:
    """Whether, in one of the `amounts`, most of `rows` are the sum of some rows of `is_part`.

    Unless a label has `hinted` at it, the sums must be exact, and unlikely to match by chance.
    """
    tried = rows[:: -(-len(rows) // _TRIED_ROWS)]
    terms = np.zeros((len(amounts), len(tried)), int)  # how many rows each sum is of
    is_open = np.ones(len(amounts), bool)
    for count, row in enumerate(tried):
        for parts in _parts(row, is_part, keys):
            for place in np.flatnonzero(is_open):
                numbers = amounts[place].numbers
                total, values = numbers[row], numbers[parts]
                if abs(values.sum() - total) < (2e-3 if hinted else 1e-6) * total:
                    terms[place, count] = max(terms[place, count], np.count_nonzero(values))
        is_open = (terms[:, : count + 1] == 0).sum(axis=1) <= round((1 - MOST_OF) * len(tried), 6)
        if not is_open.any():
            return False
    return hinted or any(
        _is_beyond_chance(amounts[place].numbers, tried, terms[place])
        for place in np.flatnonzero(is_open)
    )


def _is_beyond_chance(numbers: np.ndarray, rows: np.ndarray, terms: np.ndarray) -> bool:
    if len(rows) >= 5:
        return bool((terms > 1).mean() > 0.3)
    is_rare = numbers[rows].max() > 20 and np.isin(numbers, numbers[rows]).sum() <= 2 * len(rows)
    return bool(is_rare and (terms - 1).sum() >= 2)


def _parts(row: int, is_part: np.ndarray, keys: list[Column]) -> Iterator[np.ndarray | slice]:
    """The rows just above, those just below, all of them, and those that share the row's keys."""
    edges = np.r_[-1, np.flatnonzero(~is_part), len(is_part)]
    place = np.searchsorted(edges, row)
    yield slice(edges[place - 1] + 1, row)
    yield slice(row + 1, edges[place + 1])
    yield is_part
    shared = is_part
    for key in keys:
        if not key.is_blank[row] and (alike := is_part & (key.codes == key.codes[row])).any():
            shared = shared & alike
            yield from map(np.flatnonzero, (alike, shared))


_MOST_FAILED_CELLS = 20_000_000  # rows × labels summed in vain, past which the labels are names


def find_totals(
    cells: pd.DataFrame, lines: np.ndarray, name: str, keep_complete: bool
) -> tuple[np.ndarray, list[Notice]]:
    """Which rows are totals. With `keep_complete`, the caller judges those that fill every key."""
    finder = _TotalFinder([Column(cells[header]) for header in cells.columns])
    is_total = np.zeros(len(cells), bool)
    found: dict[tuple[str, bool], list[tuple[Column | None, np.ndarray]]] = {}
    for column, rows in finder.groups():
        evidence, is_complete = finder.evidence(column, rows)
        if is_complete and keep_complete:
            continue
        if evidence:
            is_total[rows] = True
        if evidence or (column and finder.may_be_name(column, rows)):
            found.setdefault((evidence, is_complete), []).append((column, rows))
    if is_total.all():
        return ~is_total, []
    notices = []
    for (evidence, is_complete), groups in found.items():
        rows = np.unique(np.concatenate([rows for _, rows in groups]))
        labels = dict.fromkeys(repr(c.text(r[0])) if c else "no label" for c, r in groups)
        which = f"with {listing(labels, 3)} (line {listing(lines[rows], 5)})"
        if evidence:
            message = f"{name}: {len(rows):,} total row(s) {which} were left out."
            remedy = (
                "They add up other rows. If they are records, change the label."
                if is_complete
                else ""
            )
            notices.append(Notice("totals", message, remedy, is_complete, "rows", evidence))
        elif not is_total[rows].all():
            is_odd = any(finder.is_outsized(column, rows) for column, rows in groups if column)
            message = f"{name}: {len(rows):,} row(s) {which} were read as records."
            remedy = "Their values are large. Delete them if they are totals." if is_odd else ""
            evidence = "They are filled in like other rows, and do not add them up."
            notices.append(Notice("not-totals", message, remedy, is_odd, "rows", evidence))
    return is_total, notices


class _TotalFinder:
    def __init__(self, columns: list[Column]) -> None:
        self.columns = columns
        self.labelled = {column: labelled_rows(column) for column in columns}
        self.ordinary = ~np.any(list(self.labelled.values()), axis=0)
        self._failures = 0

    @cached_property
    def keys(self) -> list[Column]:
        """The columns that say which record a row is: names, dates, and whatever comes first."""
        return [
            column
            for column in self.columns
            if (column is self.columns[0] or column.kind != "number")
            and column.is_blank[self.ordinary].sum() <= 0.3 * self.ordinary.sum()
        ]

    def groups(self) -> Iterator[tuple[Column | None, np.ndarray]]:
        """Rows that share a label, then unlabelled rows that leave the same keys empty."""
        if not self.ordinary.any() or len(self.columns) < 2:
            return
        for column, marked in self.labelled.items():
            if len(rows := np.flatnonzero(marked)):
                yield from ((column, group) for group in _split(rows, column.codes[rows]))
        if self.keys:
            blanks = np.array([column.is_blank for column in self.keys[:60]])
            rows = np.flatnonzero(self.ordinary & (2 * blanks.sum(axis=0) >= len(blanks)))
            for group in _split(rows, 2 ** np.arange(len(blanks)) @ blanks[:, rows]):
                yield None, group

    def evidence(self, column: Column | None, rows: np.ndarray) -> tuple[str, bool]:
        """What shows these rows to be totals, if anything, and whether they pass for records."""
        if column is None:
            adds_up = self._adds_up(rows, is_hinted=False)
            return "They name no record, and add up other rows." if adds_up else "", False
        label = label_of(column.text(rows[0]))
        is_plain = label == "total"
        others = [key for key in self.keys if key is not column]
        empty = sum(key.is_blank[rows].mean() >= MOST_OF for key in others)
        given = {key.kind for key in others if not key.is_blank[rows].all()}
        leads = all(c.is_blank[rows].all() for c in self.columns[: self.columns.index(column)])
        if "date" not in given and (leads or is_plain):
            if column.kind in ("date", "year"):
                return f"The label stands in place of a {column.kind}.", False
            if label != "all" and empty and (is_plain or 2 * empty >= len(others)):
                return "They leave empty what records fill in.", False
            is_last = len(rows) == 1 and not self.ordinary[rows[0] :].any()
            if label in ("total", "statistic") and leads and is_last and "year" not in given:
                return "The label comes once, below the last record.", False
        is_hinted = is_plain or (empty > 0 and column in self.keys)
        adds_up = (is_plain or empty > 0 or column in self.keys) and self._adds_up(rows, is_hinted)
        return "They add up other rows." if adds_up else "", not empty

    def may_be_name(self, column: Column, rows: np.ndarray) -> bool:
        return column in self.keys and "total" in str(label_of(column.text(rows[0])))

    def is_outsized(self, column: Column, rows: np.ndarray) -> bool:
        return label_of(column.text(rows[0])) == "total" and any(
            np.median(each.numbers[rows]) > 3 * np.median(each.numbers[self.ordinary]) > 0
            for each in self._amounts
        )

    @cached_property
    def _amounts(self) -> list[Column]:
        return [column for column in self.columns if column.kind == "number"]

    @cached_property
    def _like_records(self) -> np.ndarray:
        """Ordinary rows, and those whose label may be only a name or a comment."""
        is_like = ~np.any([key.is_blank for key in self.keys], axis=0) | self.ordinary
        for column, rows in self.groups():
            if column and label_of(column.text(rows[0])) == "total":
                is_like[rows] = False
        return is_like

    def _adds_up(self, rows: np.ndarray, is_hinted: bool) -> bool:
        if not is_hinted and self._failures * max(len(self.ordinary), 200_000) > _MOST_FAILED_CELLS:
            return False
        is_other = np.ones(len(self.ordinary), bool)
        is_other[rows] = False
        choices = [self.ordinary & is_other]
        if ((with_names := self._like_records & is_other) != choices[0]).any():
            choices.append(with_names)
        adds_up = any(add_up(rows, each, self.keys, self._amounts, is_hinted) for each in choices)
        self._failures += not adds_up
        return adds_up


def _split(rows: np.ndarray, keys: np.ndarray) -> list[np.ndarray]:
    order = np.argsort(keys, kind="stable")
    return np.split(rows[order], np.flatnonzero(np.diff(keys[order])) + 1) if len(rows) else []
