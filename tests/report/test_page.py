import matplotlib as mpl
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from cpue.errors import Notice
from cpue.report import Page, style
from cpue.report.summary import format_number, format_table


def test_every_kind_of_block_escapes_its_text(tmp_path):
    text = "<u>{{ 1 }}"
    page = Page(text, text)
    section = page.section(text)
    for add in (section.heading, section.answer, section.paragraph, section.code):
        add(text)
    section.bullets([text])
    section.facts({text: text})
    section.notices([Notice("x", text, text)])
    section.table(pd.DataFrame({text: [text]}), text, file=text)
    run = {"package_version": text, "command": text, "inputs": [], "settings": {text: [text]}}
    html = page.write(tmp_path, run)[-1].read_text(encoding="utf-8")
    assert "<u>" not in html
    assert html.count("&lt;u&gt;{{ 1 }}") == 22


def test_figures_get_safe_distinct_names_and_leave_no_style_behind(tmp_path):
    before = dict(mpl.rcParams.items())
    page = Page("")
    section = page.section("")
    for name in ("../A b", "a/B"):
        with section.figure(name, "", height=1) as figure:
            axes = figure.subplots()
            axes.plot([1, 1000], label=style.shorten("_$\\frac{$"))
            axes.set_yscale("log")
            assert len(axes.legend().get_texts()) == 1
    assert page.files() == ["figures/a-b.png", "figures/a-b-2.png", "report.html"]
    assert all(path.exists() for path in page.write(tmp_path))
    assert "1,000" in [label.get_text() for label in axes.get_yticklabels()]
    assert dict(mpl.rcParams.items()) == before


def test_years_take_no_separator_and_a_cut_table_says_so():
    table = pd.DataFrame({"fishing_year": [2001, 2002, 0], "n": [1200, 3, 0], "x": [1.5, None, 0]})
    text = format_table(table, most=2)
    assert (text.rows, text.omitted) == ([["2001", "1,200", "1.50"], ["2002", "3", "–"]], 1)


@given(st.floats(-1e20, 1e20))
def test_a_number_keeps_three_significant_figures(value):
    assert abs(float(format_number(value).replace(",", "")) - value) <= 0.00501 * abs(value)
