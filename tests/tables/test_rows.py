import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from cpue import InputError
from cpue.tables import TableSettings, load_table


def logbook(draw=1, count=60):
    rng = np.random.default_rng(draw)
    return pd.DataFrame(
        {
            "year": np.sort(rng.integers(2011, 2015, count)),
            "vessel": rng.choice(["Kea", "Tui", "Weka"], count),
            "area": rng.choice(["011", "012"], count),
            "effort": rng.integers(1, 9, count),
            "catch": rng.lognormal(5, 1, count).round(1),
        }
    )


LOG = logbook()


def sums(rows, **labels):
    return pd.DataFrame([{**labels, **rows[["effort", "catch"]].sum().round(1)}])


def with_subtotals(labels, above=False):
    step = -1 if above else 1
    blocks = [[rows, sums(rows, **labels(year))][::step] for year, rows in LOG.groupby("year")]
    return pd.concat([part for block in blocks for part in block])[LOG.columns]


def read(table_of, frame):
    return table_of(frame.to_csv(index=False, float_format="%.10g"))


def assert_clean(table, log=LOG):
    for column in ("year", "catch"):
        assert table.numbers(column).tolist() == log[column].tolist()
    assert table.text("vessel").tolist() == log["vessel"].tolist()


TOTALS = {
    "pivot": with_subtotals(lambda year: {"year": f"{year} Total"}),
    "german": with_subtotals(lambda year: {"year": f"{year} Ergebnis"}),
    "third column": with_subtotals(lambda year: {"year": year, "area": "Sous-total"}),
    "complete": with_subtotals(lambda year: {"year": year, "vessel": "TOTAL", "area": "011"}),
    "all": with_subtotals(lambda year: {"year": year, "vessel": "All vessels", "area": "All"}),
    "above": with_subtotals(lambda year: {"year": year, "vessel": "All"}, above=True),
    "unlabelled": with_subtotals(lambda year: {"year": year}),
    "unlabelled last": pd.concat([LOG, sums(LOG)]),
    "gathered below": pd.concat(
        [LOG, *(sums(r, year=y, vessel="Suma", area="011") for y, r in LOG.groupby("year"))]
    ),
    "mean": pd.concat(
        [LOG, sums(LOG, year="合計"), pd.DataFrame([{"year": "Mean", "effort": 4, "catch": 2}])]
    ),
}


@pytest.mark.parametrize("form", TOTALS)
def test_totals_are_left_out(table_of, form):
    for table in (read(table_of, TOTALS[form]), load_table(TOTALS[form])):
        assert_clean(table)
        assert {notice.code for notice in table.notices} == {"totals"}


@seed(1)
@settings(max_examples=25, deadline=None)
@given(
    st.integers(0, 10_000),
    st.sampled_from(["Total Recall", "Sum Fun", "Total", "Mean", "All Black", "Grand Total II"]),
)
def test_names_like_totals_and_records_with_gaps_are_kept(draw, name):
    log = logbook(draw).replace({"Kea": name})
    log.loc[np.random.default_rng(draw).choice(len(log), 4), "area"] = None
    log["comments"] = np.where(log.index % 17 == 3, "total loss of gear", "")
    table = load_table(log[["vessel", "year", "area", "effort", "catch", "comments"]])
    assert_clean(table, log)
    assert not any(notice.warning for notice in table.notices)


def test_totals_are_found_among_names_like_them(table_of):
    names = {"Kea": "Total Recall"}
    table = read(table_of, TOTALS["complete"].replace(names).assign(region="all"))
    assert_clean(table, LOG.replace(names))


def test_a_large_total_that_does_not_add_up_is_kept_with_a_warning(table_of):
    odd = TOTALS["complete"].copy()
    odd.loc[odd["vessel"] == "TOTAL", ["effort", "catch"]] *= 2
    table = read(table_of, odd)
    assert len(table) == len(odd)
    assert [(n.code, n.warning) for n in table.notices] == [("not-totals", True)]


def test_labels_of_a_pivot_table_are_filled_down(table_of):
    log = LOG.sort_values(["year", "vessel"])
    saved = log.assign(
        year=log["year"].mask(log.duplicated("year")),
        vessel=log["vessel"].mask(log.duplicated(["year", "vessel"])),
    )
    for table in (read(table_of, saved), load_table(saved)):
        assert_clean(table, log)
        assert "year, vessel" in table.notices[0].message


def test_missing_values_are_not_filled_down(table_of):
    table = read(table_of, LOG.assign(year=LOG["year"].mask(LOG.index % 2 == 1)))
    assert table.numbers("year").isna().sum() == 30


@pytest.fixture
def book():
    book = openpyxl.Workbook()
    for row in (LOG.columns, *LOG.to_numpy()):
        book.active.append(list(row))
    return book


def test_merged_cells_are_repeated(book, tmp_path):
    for _, rows in LOG.groupby("year"):
        book.active.merge_cells(f"A{rows.index[0] + 2}:A{rows.index[-1] + 2}")
    book.save(path := tmp_path / "log.xlsx")
    assert_clean(table := load_table(path))
    assert [(n.code, n.warning) for n in table.notices] == [("merged-cells", False)]
    book.active.merge_cells("E2:E3")
    book.save(path)
    assert ["column catch" in n.message for n in load_table(path).notices if n.warning] == [True]


def test_hidden_sheets_are_pointed_out(book, tmp_path):
    copy = book.copy_worksheet(book.active)
    copy.title, copy.sheet_state = "Old", "hidden"
    book.save(path := tmp_path / "log.xlsx")
    notices = load_table(path, expected=["year", "catch"]).notices
    assert ["Old" in notice.message for notice in notices if notice.warning] == [True]
    assert_clean(load_table(path, TableSettings(sheet="old")))
    book.active.delete_rows(1, 100)
    book.save(path)
    with pytest.raises(InputError, match="only on hidden sheets: Old"):
        load_table(path)
