"""A self-contained HTML page. All text given to it stays text."""

import base64
import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from cpue.errors import Notice, by_cause
from cpue.report.summary import TextTable, format_table, format_value
from cpue.storage import write_bytes, write_text

if TYPE_CHECKING:
    import jinja2
    from matplotlib.figure import Figure

FIGURE_FOLDER = "figures"
STORED_PAGE = "report.json"

Block = dict[str, Any]
Watcher = Callable[[str, "Figure"], None]
_WATCHER: ContextVar[Watcher | None] = ContextVar("watcher", default=None)
_VECTORS: ContextVar[str | None] = ContextVar("vectors", default=None)


@contextmanager
def storing_pages(vectors: str) -> Iterator[None]:
    """Store each report that is written, so that a document can use it without drawing it again.

    Its text and tables go in report.json. Figures that match `vectors` are also saved as SVG.
    """
    token = _VECTORS.set(vectors)
    try:
        yield
    finally:
        _VECTORS.reset(token)


@contextmanager
def watching_figures(watcher: Watcher) -> Iterator[None]:
    """Hand each figure that is drawn to `watcher`, with its name, and not to its page."""
    token = _WATCHER.set(watcher)
    try:
        yield
    finally:
        _WATCHER.reset(token)


@dataclass
class Section:
    """One part of a page. Its blocks appear in the order in which they are added."""

    title: str
    blocks: list[Block] = field(default_factory=list)

    def heading(self, text: str) -> None:
        self._add("heading", text=text)

    def answer(self, text: str) -> None:
        """The main finding, in a sentence or two of larger type."""
        self._add("answer", text=text)

    def paragraph(self, text: str) -> None:
        self._add("paragraph", text=text)

    def link(self, text: str, file: str) -> None:
        """A link to another file, by its path from this page's folder."""
        self._add("link", text=text, file=file)

    def code(self, text: str) -> None:
        """A formula or command, in fixed-width type."""
        self._add("code", text=text)

    def bullets(self, lines: Iterable[str]) -> None:
        self._add("bullets", lines=list(lines))

    def facts(self, facts: Mapping[str, object]) -> None:
        """Names and their values, side by side."""
        self._add("facts", facts={name: format_value(value) for name, value in facts.items()})

    def brief(self, facts: Mapping[str, str]) -> None:
        """As `facts`, but a phone shows only the first until the reader asks for the rest."""
        self._add("brief", facts=dict(facts))

    def notices(self, notices: Iterable[Notice]) -> None:
        """Each notice once, warnings first. Those with one cause share a box."""
        notices = list(dict.fromkeys(notices))
        for notice, related in by_cause(notices).items():
            self._add("notice", notice=notice, related=related)
        for note in (notice for notice in notices if not notice.warning):
            self._add("notice", notice=note, related=[])

    def table(
        self,
        table: pd.DataFrame,
        caption: str,
        *,
        columns: Mapping[str, str] | None = None,
        file: str | None = None,
        digits: int = 3,
        most: int = 80,
    ) -> None:
        """Show up to `most` rows. `columns` picks and renames; `file` is where the whole is."""
        if columns is not None:
            table = table[[name for name in columns if name in table]].rename(columns=columns)
        self._add("table", table=format_table(table, digits, most), caption=caption, file=file)

    @contextmanager
    def figure(self, name: str, caption: str, *, height: float = 3.6) -> Iterator["Figure"]:
        """Yield an empty figure to draw on. It is embedded, and saved as figures/NAME.png."""
        from cpue.report.style import styled_figure

        with styled_figure(height) as figure:
            yield figure
            if watcher := _WATCHER.get():
                watcher(name, figure)
            else:
                self._add("figure", name=name, caption=caption, figure=figure)

    @contextmanager
    def folded(self, label: str, *, when: bool = True) -> Iterator[None]:
        """Hide the blocks that are added inside, until the reader clicks on `label`."""
        first = len(self.blocks)
        yield
        if when:
            for block in self.blocks[first:]:
                block["folded"] = label

    def folded_if_converged(self, notices: Iterable[Notice]) -> AbstractContextManager[None]:
        """Fold a sampler's checks away if the notices say that its chains converged."""
        codes = {notice.code for notice in notices}
        passed = "nuts" in codes and "nuts-unconverged" not in codes
        return self.folded("The chains passed their convergence checks", when=passed)

    def _add(self, kind: str, **content: Any) -> None:
        self.blocks.append({"kind": kind, "folded": "", **content})


@dataclass
class Page:
    """A report. Put the answer in its first section; `write` adds the provenance."""

    title: str
    subtitle: str = ""
    sections: list[Section] = field(default_factory=list)

    def section(self, title: str) -> Section:
        self.sections.append(Section(title))
        return self.sections[-1]

    def files(self, name: str = "report.html") -> list[str]:
        """What `write` will make, relative to its folder; the page last."""
        stems = file_stems(figure["name"] for figure in self._figures())
        return [*(f"{FIGURE_FOLDER}/{stem}.png" for stem in stems), name]

    def write(
        self, folder: str | Path, run: Mapping[str, Any] | None = None, *, name: str = "report.html"
    ) -> list[Path]:
        """Write the figures and the page, and return their paths, the page's last.

        `run` is the record of run.json.
        """
        folder = Path(folder)
        sections = [section for section in self.sections if section.blocks]
        if run is not None:
            sections.append(_provenance(run))
        files = self.files(name)
        for figure, file in zip(self._figures(), files, strict=False):
            figure["file"] = file
        _render([block for block in self._figures() if "png" not in block])
        for figure in self._figures():
            write_bytes(figure["png"], folder / figure["file"])
            if "vector" in figure:
                write_bytes(figure["svg"], folder / figure["vector"])
        if _VECTORS.get() is not None:
            write_text(_as_json(self), folder / STORED_PAGE)
        write_text(_template().render(page=self, sections=sections), folder / name)
        return [folder / file for file in files]

    def _figures(self) -> list[Block]:
        return [b for section in self.sections for b in section.blocks if b["kind"] == "figure"]


def _as_json(page: Page) -> str:
    """What the HTML page shows and nothing more, so that a public page stays public."""

    def plain(value: Notice | TextTable) -> dict[str, Any]:
        if isinstance(value, Notice):
            return {"message": value.message, "remedy": value.remedy, "warning": value.warning}
        return asdict(value)

    sections = [
        [each.title, [{k: b[k] for k in b if k not in ("name", "png", "svg")} for b in each.blocks]]
        for each in page.sections
    ]
    return json.dumps([page.title, page.subtitle, sections], default=plain)


def stored_page(folder: Path) -> Page | None:
    """The report that was stored in a folder, if one was. Its figures are named by their files."""

    def restored(block: Block) -> Block:
        if block["kind"] == "table":
            return block | {"table": TextTable(**block["table"])}
        if block["kind"] == "notice":
            notice, *related = (Notice("", **n) for n in (block["notice"], *block["related"]))
            return block | {"notice": notice, "related": related}
        return block

    if not (folder / STORED_PAGE).is_file():
        return None
    title, subtitle, sections = json.loads((folder / STORED_PAGE).read_bytes())
    return Page(title, subtitle, [Section(name, [*map(restored, its)]) for name, its in sections])


def has_vectors(folder: Path, vectors: str) -> bool:
    """Whether the folder holds all that `storing_pages(vectors)` would have put there."""
    page = stored_page(folder)
    return page is not None and all(
        "vector" in figure for figure in page._figures() if _is_named(figure, vectors)
    )


def _is_named(figure: Block, pattern: str | None) -> bool:
    return pattern is not None and bool(re.fullmatch(pattern, Path(figure["file"]).stem))


def file_stems(names: Iterable[str]) -> list[str]:
    """Distinct file names that are safe on any system, from names that may hold users' text."""
    stems: list[str] = []
    for name in names:
        stem = base = re.sub(r"[^a-z0-9_]+", "-", name.lower())[:60].strip("-") or "figure"
        copy = 1
        while stem in stems:
            copy += 1
            stem = f"{base}-{copy}"
        stems.append(stem)
    return stems


def _render(blocks: list[Block]) -> None:
    """Give each block a picture in place of its figure."""
    if not blocks:
        return
    from cpue.report.style import in_our_style, render_png, render_svg

    with in_our_style():
        for block in blocks:
            block["png"] = render_png(block["figure"])
            if _is_named(block, _VECTORS.get()):
                block["svg"] = render_svg(block["figure"])
                block["vector"] = block["file"].removesuffix(".png") + ".svg"
            del block["figure"]


def _template() -> "jinja2.Template":
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("cpue.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda raw: base64.b64encode(raw).decode("ascii")
    return environment.get_template("page.html")


def _provenance(run: Mapping[str, Any]) -> Section:
    section = Section("Provenance")
    section.paragraph(
        f"Made by cpue {run['package_version']} with the command “{run['command']}”. "
        "The file run.json holds this record in full."
    )
    if run["inputs"]:
        section.table(
            pd.DataFrame(run["inputs"]),
            "Input files.",
            columns={"file": "File", "sha256": "SHA-256"},
        )
    settings = pd.DataFrame(_flatten(run["settings"]), columns=["Setting", "Value"])
    if len(settings):
        section.table(settings, "Settings.", file="run.json", most=150)
    return section


def _flatten(value: Any, name: str = "") -> Iterator[tuple[str, str]]:
    """Nested settings as dotted names, leaving out those with no value."""
    if isinstance(value, list | tuple) and any(isinstance(item, Mapping) for item in value):
        value = dict(enumerate(value, start=1))
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _flatten(item, f"{name}.{key}" if name else str(key))
    elif isinstance(value, list | tuple):
        if value:
            yield name, ", ".join(map(str, value))
    elif value not in (None, ""):
        yield name, str(value).lower() if isinstance(value, bool) else str(value)
