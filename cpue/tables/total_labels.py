"""Words that may mark a row as a total, in the languages of common spreadsheets."""

import re
from typing import Literal

import numpy as np

from cpue.tables.columns import Column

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
    """A label that most rows share, such as the region `all`, marks no total."""
    marked = column.where(_ANY_LABEL)
    if marked.any():
        marked[marked] = np.bincount(codes := column.codes[marked])[codes] <= 0.6 * len(marked)
    return marked
