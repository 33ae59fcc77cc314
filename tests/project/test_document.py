"""The Word document of `cpue run`: its structure, its words, and the author's edits."""

import re
import shutil
import warnings
import zipfile
from xml.etree import ElementTree

import docx
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cpue
from cpue.logbook.grooming.rules import Rule, load_rules, preset_names
from cpue.report.document.draft import Draft
from cpue.report.document.methods import describe_rule
from cpue.report.document.word import write_document
from cpue.report.page import Page

pytestmark = pytest.mark.filterwarnings("ignore::cpue.CpueWarning")

PROJECT = """format_version = 2
title = "Pāua <b> & ZQ03\\u0007"
files = ["ZQ03 dives.csv"]
[[rules.rule]]
name = "ZQ03 is unreliable"
drop = "diver == 'ZQ03'"
[[rules.rule]]
name = "minutes"
set.effort = "60 * effort"
[[rules.rule]]
name = "sold"
recode.vessel = { old = "new" }
optional = true
[model]
formula = "catch ~ fishing_year + offset(log(effort))"
[diagnostics]
retrospective_years = 0
implied_by = []
[status]
reference_period = "2001-2002"
[series.all]
title = "All\\u001b but ZQ03"
"""
MORE = """[series.late]
keep = "fishing_year > 2002"
model.family = "gamma"
index = { errors = "robust", cluster = "diver" }
selection = { candidates = ["area"], threshold = 0.02 }
[series.broken]
model.formula = "catch ~ fishing_year + moon"
"""


def run(folder, fishery, text, **keywords):
    records = fishery()[["date", "diver", "area", "catch", "effort"]]
    records["diver"] = [f"ZQ{number:02}" for number in pd.factorize(records["diver"])[0]]
    records.to_csv(folder / "ZQ03 dives.csv", index=False)
    (folder / "project.toml").write_text(text, encoding="utf-8")
    return cpue.run(folder / "project.toml", out=folder / "out", **keywords)


@pytest.fixture(scope="module")
def project(tmp_path_factory, fishery):
    return run(tmp_path_factory.mktemp("document"), fishery, PROJECT + MORE)


@pytest.fixture(scope="module")
def document(project):
    return docx.Document(project.document)


def texts(document, style=".*"):
    return [each.text for each in document.paragraphs if re.fullmatch(style, each.style.name)]


def cells(table):
    return [[cell.text for cell in row.cells] for row in table.rows]


def test_it_has_the_order_of_an_assessment_report(document):
    assert texts(document, "Heading 1") == [
        *("Executive summary", "Introduction", "Data", "Methods", "Results", "Discussion"),
        *("Acknowledgements", "References", "Appendix A: Index values"),
        "Appendix B: Diagnostics for “All  but ZQ03”",
        "Appendix C: Diagnostics for “late”",
        "Appendix D: Input files",
    ]
    assert texts(document, "Title") == ["Pāua <b> & ZQ03 "]
    prompts = texts(document, "Author to write")
    assert len(prompts) > 8 and all(text.startswith("[Author to write: ") for text in prompts)


def test_captions_are_numbered_by_word_and_citations_point_to_them(document):
    body = document.element.body
    fields = [code.text.split() for code in body.xpath(".//w:instrText")]
    for kind, count in (("Figure", len(document.inline_shapes)), ("Table", len(document.tables))):
        labels = [text.partition(":")[0] for text in texts(document, "Caption")]
        expected = [f"{kind} {number}" for number in range(1, count + 1)]
        assert count > 5 and [label for label in labels if label.startswith(kind)] == expected
        assert sum(field[:2] == ["SEQ", kind] for field in fields) == count
    cited = {field[1] for field in fields if field[0] == "REF"}
    assert cited and cited <= set(body.xpath(".//w:bookmarkStart/@w:name"))
    assert len(body.xpath(".//w:tr[1]/w:trPr/w:tblHeader")) == len(document.tables)


def test_each_figure_is_its_report_s_and_has_a_vector_file(project, document):
    drawn = {path.read_bytes() for path in project.folder.rglob("figures/*.png")}
    assert {part.blob for part in document.part.package.image_parts} <= drawn
    vectors = sorted((project.folder / "document-figures").iterdir())
    assert [each._inline.docPr.name for each in document.inline_shapes] == [v.name for v in vectors]
    assert all(ElementTree.parse(path).find(".//{*}path") is not None for path in vectors)


def test_the_methods_are_those_that_were_run(project, document):
    text = "\n".join(texts(document))
    assert texts(document, "Formula") == [
        formula
        for each in project.series.values()
        for formula in each.run.details["formulas"].values()
    ]
    assert "The model is gamma" in text
    assert "For the series “late”, the formula above is the result of stepwise selection" in text
    assert "explain more than 2% of the null deviance" in text
    assert "For the series “late”, the standard errors are cluster-robust" in text
    assert "clustered by diver" in text
    assert (
        "For the series “All  but ZQ03”, the standard errors and 95% limits are the model" in text
    )
    assert "mean of the series “All  but ZQ03” over 2001–2002" in text
    assert "“minutes”: Set effort to 60 * effort." in text
    assert "“sold”" not in text  # it was skipped, as the file has no vessels
    assert "audit" not in text.lower()
    assert any("The series broken failed" in warning for warning in texts(document, "Warning"))


def test_its_tables_hold_the_results(project, document):
    divers = pd.read_csv(project.folder.parent / "ZQ03 dives.csv")["diver"]
    counts = [f"{count:,}" for count in ((divers == "ZQ03").sum(), (divers != "ZQ03").sum())]
    row = ["ZQ03 is unreliable", "Removed records with diver == 'ZQ03'.", *counts]
    tables = [cells(table) for table in document.tables]
    assert any(row in table for table in tables)
    indices = [table for table in tables if table[0][:2] == ["Fishing year", "Index"]]
    for shown, series in zip(indices, project.series.values(), strict=True):
        values = [float(row[1]) for row in shown[1:]]
        assert values == pytest.approx(list(series.index()["index"]), abs=0.006)


def test_an_edited_document_is_never_replaced(project, document, tmp_path):
    home = shutil.copytree(project.folder.parent, tmp_path / "copy")
    edited = docx.Document(first := home / "out" / "document.docx")
    edited.add_paragraph("A month of writing.")
    edited.save(first)
    content = first.read_bytes()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        loaded = cpue.load(home / "out")
    assert loaded.save(tmp_path / "saved").document is None

    result = cpue.run(home / "project.toml", out=home / "out")
    assert {"series/all", "series/late"} <= set(result.reused)
    assert result.document.name == "document-new.docx"
    assert texts(docx.Document(result.document)) == texts(document)
    assert "document-kept" in [notice.code for notice in result.notices]

    (second := result.document).write_bytes(b"also edited")
    cpue.run(home / "project.toml", out=home / "out", report=False)
    assert (first.read_bytes(), second.read_bytes()) == (content, b"also edited")


def test_a_public_document_holds_no_code(tmp_path, fishery):
    result = run(tmp_path, fishery, PROJECT, public=True)
    with zipfile.ZipFile(result.document) as package:
        contents = {name: package.read(name) for name in package.namelist()}
    files = [path for path in result.folder.rglob("*") if path.suffix in (".svg", ".json")]
    contents |= {str(path.relative_to(result.folder)): path.read_bytes() for path in files}
    assert sum(name.startswith("document-figures") for name in contents) > 5
    for name, content in contents.items():
        assert name.endswith(".png") or not re.search(rb"(?i)zq\d\d", name.encode() + content), name
    assert "This is a public report" in "".join(texts(docx.Document(result.document)))

    result.document.write_bytes(b"ZQ03 told me so")
    with pytest.raises(cpue.InputError, match=r"document\.docx, which may be confidential"):
        cpue.run(tmp_path / "project.toml", out=result.folder, public=True)
    assert result.document.read_bytes() == b"ZQ03 told me so"


def test_every_preset_rule_can_be_described():
    for name in preset_names():
        for rule in load_rules(name).rule:
            recorded = rule.model_dump(mode="json", exclude_defaults=True)
            assert describe_rule(Rule.model_validate(recorded)).endswith(".")


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.text(st.characters(exclude_categories=()), max_size=30))
def test_any_text_stays_text(tmp_path_factory, text):
    draft, folder = Draft(""), tmp_path_factory.mktemp("text")
    draft.heading(text, 1)
    draft.table(pd.DataFrame({"name": [f"</w:t>{text}"]}, dtype=object), text)
    write_document(Page(text, "", [draft]), folder, "document.docx")
    found = cells(docx.Document(folder / "document.docx").tables[0])[1][0]
    assert [*filter(str.isalnum, found)] == [*filter(str.isalnum, f"wt{text}")]
    assert found.startswith("</w:t>")
