"""Lay a page out as a Word document, with Word's own headings, captions and cross-references.

python-docx has no interface for fields, bookmarks, numbering or repeating header rows, so those are
written as XML. This is the only file that touches its XML elements.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_TAB_ALIGNMENT, WD_TAB_LEADER
from docx.opc.constants import RELATIONSHIP_TYPE
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Cm, Emu, Pt, RGBColor
from PIL import Image

from cpue.report.page import Block, Page, file_stems
from cpue.report.summary import TextTable
from cpue.storage import atomic_path, write_bytes

VECTOR_FOLDER = "document-figures"
TO_WRITE = "Author to write"  # the name of the style, and the words that start each such place

_WIDTH = Cm(16)  # of the text on an A4 page
_WIDEST_FIGURE, _TALLEST_FIGURE = Cm(14), Cm(20)
_FONT = "Times New Roman"
_LONGEST_UNBROKEN_TABLE = 25  # rows
_NUMBERING = "90"  # an identifier that python-docx's template does not use
# Control characters, and others that XML cannot hold.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
# The size, and the space before and after, in points.
_STYLES = {
    "Normal": (11, 0, 8),
    "Title": (20, 60, 14),
    "Subtitle": (12, 0, 14),
    "Heading 1": (13, 20, 8),
    "Heading 2": (11.5, 14, 6),
    "Heading 3": (11, 10, 4),
    "TOC Heading": (13, 20, 6),
    "toc 1": (10, 3, 0),
    "toc 2": (10, 0, 0),
    "Caption": (9.5, 8, 8),
    "Figure": (11, 8, 0),
    "Table Text": (8.5, 1, 1),
    "Formula": (9, 0, 8),
    "List Bullet": (11, 0, 5),
    "Warning": (10, 0, 6),
    TO_WRITE: (10.5, 4, 8),
}


def write_document(page: Page, folder: Path, name: str) -> None:
    """Write the document, and a vector file of each figure, named by the figure's number."""
    blocks = [block for section in page.sections for block in section.blocks]
    counts = Counter[str]()
    for block in blocks:
        if block["kind"] in ("figure", "table"):
            counts[block["kind"]] += 1
            block["number"] = counts[block["kind"]]
    writer = _Writer(page)
    for block in blocks:
        getattr(writer, block["kind"])(block)
        if block["kind"] == "figure":
            write_bytes(block["vector"].read_bytes(), folder / VECTOR_FOLDER / _vector_name(block))
    with atomic_path(folder / name) as partial:
        writer.document.save(str(partial))


def _vector_name(figure: Block) -> str:
    (stem,) = file_stems([f"{figure['part']} {figure['vector'].stem}"])
    return f"figure-{figure['number']:02}-{stem}.svg"


def _text(text: str) -> str:
    return _UNPRINTABLE.sub(" ", text)


def _element(tag: str, *children: Any, **attributes: object) -> Any:
    element = OxmlElement(f"w:{tag}", {qn(f"w:{k}"): str(v) for k, v in attributes.items()})
    element.extend(children)
    return element


def _mark(paragraph: Any, kind: str) -> None:
    paragraph.add_run()._r.append(_element("fldChar", fldCharType=kind))


def _begin_field(paragraph: Any, instruction: str) -> None:
    _mark(paragraph, "begin")
    code = _element("instrText")
    code.set(qn("xml:space"), "preserve")
    code.text = f" {instruction} "
    paragraph.add_run()._r.append(code)
    _mark(paragraph, "separate")


def _field(paragraph: Any, instruction: str, shown: str) -> None:
    """Text that Word can bring up to date, such as a figure's number."""
    _begin_field(paragraph, instruction)
    paragraph.add_run(shown)
    _mark(paragraph, "end")


def _bookmark_name(block: Block) -> str:
    return f"_Ref{1 if block['kind'] == 'figure' else 2}{block['number']:05}"


class _Writer:
    """It has a method for each kind of block."""

    def __init__(self, page: Page) -> None:
        self.document: Any = docx.Document()
        self._headings = [
            block
            for section in page.sections
            for block in section.blocks
            if block["kind"] == "heading" and block["level"] < 3
        ]
        self._bookmarks = 0
        self._follows_table = False
        self._set_styles()
        self._number_headings()
        self._set_page()
        self._set_properties(page.title)
        self._add(page.title, "Title")
        if page.subtitle:
            self._add(page.subtitle, "Subtitle")

    def heading(self, block: Block) -> None:
        paragraph = self._add(block["text"], f"Heading {block['level']}")
        if block.get("new_page"):
            paragraph.paragraph_format.page_break_before = True
        if not block["label"]:
            paragraph._p.get_or_add_pPr().get_or_add_numPr().get_or_add_numId().val = 0
            paragraph.paragraph_format.left_indent = 0
            paragraph.paragraph_format.first_line_indent = 0

    def contents(self, _: Block) -> None:
        """Word fills in the page numbers when the fields are updated."""
        self._add("Contents", "TOC Heading").paragraph_format.page_break_before = True
        for position, heading in enumerate(self._headings):
            paragraph = self._add("", f"toc {heading['level']}")
            if position == 0:
                _begin_field(paragraph, r'TOC \o "1-2" \h')
            paragraph.add_run(_text(f"{heading['label']} {heading['text']}".strip()))
        _mark(paragraph, "end")

    def paragraph(self, block: Block) -> None:
        """The figures and tables that it `cites` are named before its last full stop."""
        cited = block.get("cites", ())
        paragraph = self._add(block["text"].removesuffix(".") if cited else block["text"])
        if block["text"].endswith(":"):
            paragraph.paragraph_format.keep_with_next = True
        groups = [[each for each in cited if each["kind"] == kind] for kind in ("figure", "table")]
        for position, group in enumerate(filter(None, groups)):
            paragraph.add_run("; " if position else " (")
            numbers = [each["number"] for each in group]
            is_range = len(group) > 2 and numbers == list(range(numbers[0], numbers[-1] + 1))
            for place, each in enumerate([group[0], group[-1]] if is_range else group):
                if place:
                    paragraph.add_run(" to " if is_range else ", ")
                label = f"{each['kind'].capitalize()}\N{NO-BREAK SPACE}{each['number']}"
                _field(paragraph, rf"REF {_bookmark_name(each)} \h", label)
        if cited:
            paragraph.add_run(").")

    answer = paragraph

    def prompt(self, block: Block) -> None:
        self._add(f"[{TO_WRITE}: {block['text']}]", TO_WRITE)

    def code(self, block: Block) -> None:
        self._add(block["text"], "Formula")

    def bullets(self, block: Block) -> None:
        for line in block["lines"]:
            self._add(line, "List Bullet")

    def facts(self, block: Block) -> None:
        for name, value in block["facts"].items():
            self._labelled(f"{name}: ", value, "List Bullet")

    brief = facts

    def notice(self, block: Block) -> None:
        notice, related = block["notice"], (f"Related: {each}" for each in block["related"])
        label, style = ("Warning. ", "Warning") if notice.warning else ("Note. ", "Normal")
        self._labelled(label, " ".join([str(notice), *related]), style)

    def figure(self, block: Block) -> None:
        with Image.open(block["file"]) as image:
            width = min(_WIDEST_FIGURE, _TALLEST_FIGURE * image.width // image.height)
        run = self._add("", "Figure").add_run()
        with block["file"].open("rb") as picture:
            shape = run.add_picture(picture, width=Emu(width))
        shape._inline.docPr.set("name", _vector_name(block))
        shape._inline.docPr.set("descr", _text(block["caption"]))
        self._caption(block, block["caption"])

    def table(self, block: Block) -> None:
        content: TextTable = block["table"]
        shown, caption = len(content.rows), block["caption"]
        if content.omitted:
            caption += f" These are the first {shown} of {shown + content.omitted:,} rows."
        self._caption(block, caption).paragraph_format.keep_with_next = True
        table = self.document.add_table(shown + 1, len(content.headings), "Report Table")
        table.autofit = False
        widths = _column_widths(content)
        for column, width in zip(table.columns, widths, strict=True):
            column.width = width
        style = self.document.styles["Table Text"].style_id
        rows = [content.headings, *content.rows]
        for position, (row, texts) in enumerate(zip(table.rows, rows, strict=True)):
            properties = row._tr.get_or_add_trPr()
            properties.append(_element("cantSplit"))
            if position == 0:
                properties.append(_element("tblHeader"))
            is_kept = position < (shown if shown <= _LONGEST_UNBROKEN_TABLE else 3)
            cells = zip(row.cells, texts, widths, content.is_numeric, _gaps(content), strict=True)
            for cell, text, width, is_numeric, gap in cells:
                cell.width, paragraph = width, cell.paragraphs[0]
                paragraph._p.style = style  # finding it by name for each cell is slow
                paragraph.add_run(_text(text))
                if is_numeric:
                    paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
                if gap:
                    paragraph.paragraph_format.left_indent = Pt(8)
                if is_kept:
                    paragraph.paragraph_format.keep_with_next = True
        self._follows_table = True

    def _add(self, text: str, style: str = "Normal") -> Any:
        paragraph = self.document.add_paragraph(_text(text), style)
        if self._follows_table:
            paragraph.paragraph_format.space_before = Pt(16)
        self._follows_table = False
        return paragraph

    def _labelled(self, label: str, text: str, style: str) -> None:
        paragraph = self._add("", style)
        paragraph.add_run(_text(label), "Strong")
        paragraph.add_run(_text(text))

    def _caption(self, block: Block, text: str) -> Any:
        paragraph, kind = self._add("", "Caption"), block["kind"].capitalize()
        with self._bookmarked(paragraph, _bookmark_name(block)):
            paragraph.add_run(f"{kind} ")
            _field(paragraph, rf"SEQ {kind} \* ARABIC", str(block["number"]))
        paragraph.add_run(f": {_text(text)}")
        return paragraph

    @contextmanager
    def _bookmarked(self, paragraph: Any, name: str) -> Iterator[None]:
        self._bookmarks += 1
        paragraph._p.append(_element("bookmarkStart", id=self._bookmarks, name=name))
        yield
        paragraph._p.append(_element("bookmarkEnd", id=self._bookmarks))

    def _set_styles(self) -> None:
        styles = self.document.styles
        for language in styles.element.xpath("w:docDefaults//w:lang"):
            language.set(qn("w:val"), "en-NZ")
        for name, (size, before, after) in _STYLES.items():
            if name not in styles:
                added = styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH, name.startswith("toc"))
                added.base_style, added.quick_style = styles["Normal"], True
            style = styles[name]
            # The template's own fonts, colours, rules and spacing give way to plain ones.
            for old in style.element.xpath("w:rPr | w:pPr/w:pBdr | w:pPr/w:contextualSpacing"):
                old.getparent().remove(old)
            is_heading = "Heading" in name or name == "Title"
            style.font.name = "Arial" if is_heading else _FONT
            style.font.size, style.font.color.rgb = Pt(size), RGBColor(0, 0, 0)
            style.font.bold = is_heading or name == "Caption"
            look = style.paragraph_format
            look.space_before, look.space_after, look.line_spacing = Pt(before), Pt(after), 1.0
            if name.startswith("toc"):
                look.tab_stops.add_tab_stop(_WIDTH, WD_TAB_ALIGNMENT.RIGHT, WD_TAB_LEADER.DOTS)
        styles["TOC Heading"].base_style = styles["Normal"]  # or it would take a number
        styles["Formula"].font.name = "Courier New"
        styles["Caption"].paragraph_format.keep_together = True
        styles["Figure"].paragraph_format.keep_with_next = True
        styles["Figure"].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.CENTER
        styles[TO_WRITE].font.italic = True
        styles[TO_WRITE].next_paragraph_style = styles["Normal"]
        for name in ("Formula", "toc 2"):
            styles[name].paragraph_format.left_indent = Cm(0.6)
        for name, fill in ((TO_WRITE, "FFF2A8"), ("Warning", "FBE5D6")):
            shading = _element("shd", val="clear", color="auto", fill=fill)
            styles[name].element.get_or_add_pPr().insert(0, shading)
        self._add_table_style()

    def _add_table_style(self) -> None:
        """Rules above and below the table, and below its bold header."""

        def rule(side: str) -> Any:
            return _element(side, val="single", sz=6, space=0, color="000000")

        styles = self.document.styles
        style = styles.add_style("Report Table", WD_STYLE_TYPE.TABLE)
        style.base_style = styles["Normal Table"]
        styles["Table Text"].font.bold = None
        styles["Normal"].font.bold = None
        borders = _element("tblBorders", rule("top"), rule("bottom"))
        sides = (_element(side, w=70, type="dxa") for side in ("left", "right"))
        margins = _element("tblCellMar", *sides)
        header = _element("tcPr", _element("tcBorders", rule("bottom")))
        bold = _element("rPr", _element("b"))
        style.element.append(_element("tblPr", borders, margins))
        style.element.append(_element("tblStylePr", bold, header, type="firstRow"))

    def _number_headings(self) -> None:
        """Word numbers the headings, so they stay right when the author adds a section."""
        scheme = _element("abstractNum", abstractNumId=_NUMBERING)
        scheme.append(_element("multiLevelType", val="multilevel"))
        styles = [self.document.styles[f"Heading {level}"] for level in (1, 2, 3)]
        for level, pattern in enumerate(("%1.", "%1.%2", "%1.%2.%3")):
            parts = (
                _element("start", val=1),
                _element("numFmt", val="decimal"),
                _element("pStyle", val=styles[level].style_id),
                _element("lvlText", val=pattern),
                _element("pPr", _element("ind", left=794, hanging=794)),
            )
            scheme.append(_element("lvl", *parts, ilvl=level))
        numbering = self.document.part.numbering_part.element
        numbering.insert(0, scheme)
        identifier = numbering.add_num(int(_NUMBERING)).numId
        for level, style in enumerate(styles):
            numbered = style.element.get_or_add_pPr().get_or_add_numPr()
            numbered.get_or_add_ilvl().val = level
            numbered.get_or_add_numId().val = identifier

    def _set_page(self) -> None:
        section = self.document.sections[0]
        section.page_width, section.page_height = Cm(21), Cm(29.7)
        section.left_margin = section.right_margin = (section.page_width - _WIDTH) // 2
        section.top_margin = section.bottom_margin = Cm(2.2)
        footer = section.footer.paragraphs[0]
        footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
        _field(footer, "PAGE", "1")

    def _set_properties(self, title: str) -> None:
        """The properties name no person, computer or input file."""
        properties = self.document.core_properties
        properties.title, properties.language = _text(title)[:255], "en-NZ"
        properties.author = properties.last_modified_by = properties.comments = ""
        properties.created = properties.modified = datetime.now(UTC)
        links = self.document.part.package.rels
        for key, link in list(links.items()):
            if link.reltype == RELATIONSHIP_TYPE.THUMBNAIL:  # it is a picture of the template
                del links[key]
        # Without this, Word opens the document in its compatibility mode for Word 2010.
        for setting in self.document.settings.element.iter(qn("w:compatSetting")):
            if setting.get(qn("w:name")) == "compatibilityMode":
                setting.set(qn("w:val"), "15")


def _gaps(table: TextTable) -> list[bool]:
    """Which columns of text follow a column of numbers, and so would nearly touch it."""
    return [before and not own for before, own in pairwise([False, *table.is_numeric])]


def _column_widths(table: TextTable) -> list[Emu]:
    """Give each column room for its longest word, and share the rest among those with more text."""
    columns: list[Sequence[str]] = list(zip(table.headings, *table.rows, strict=True))
    room, padding = _WIDTH / Pt(5.6), 1.8  # in characters
    words = [max(map(len, " ".join(column).split()), default=1) for column in columns]
    least = [min(n, 24) + padding + 1.5 * gap for n, gap in zip(words, _gaps(table), strict=True)]
    wanted = [min(max(map(len, column)), 90) + padding for column in columns]
    extra = [max(most - width, 0.01) for most, width in zip(wanted, least, strict=True)]
    share = min(max(room - sum(least), 0) / sum(extra), 1)
    widths = [width + share * more for width, more in zip(least, extra, strict=True)]
    return [Emu(int(_WIDTH * width / sum(widths))) for width in widths]
