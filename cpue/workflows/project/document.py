"""Write a project's Word document, and leave alone any copy that has been edited."""

import os
from collections.abc import Mapping
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

from cpue.errors import Notice
from cpue.folders import Stored
from cpue.report.document.sources import Source, Sources, figures_of
from cpue.report.page import Page, stored_page
from cpue.results.overwriting import recorded_run, unfinished_run
from cpue.results.result import Result
from cpue.results.writing import ResultFolder

DOCUMENT = "document.docx"


def protect_edits(folder: ResultFolder, is_wanted: bool) -> str:
    """Keep edited documents where they are, and return the name for the new one.

    Call this before the folder is written. Other edited results are renamed, but the author may
    have this one open, and expects to find it under the same name.
    """
    runs = recorded_run(folder.path), unfinished_run(folder.path)

    def is_edited(name: str) -> bool:
        return os.path.lexists(folder.path / name) and not any(r.is_untouched(name) for r in runs)

    found = [path.name for path in folder.path.glob("document*.docx")]
    folder.inputs += [folder.path / name for name in found if is_edited(name)]
    names = (
        {0: DOCUMENT, 1: "document-new.docx"}.get(number, f"document-new-{number}.docx")
        for number in count()
    )
    name = next(name for name in names if not is_edited(name))
    if name != DOCUMENT:
        message = f"{DOCUMENT} has been edited, so it was left alone and may be out of date."
        remedy = f"This run's document is {name}. Word's Compare command shows what differs."
        folder.notices.append(Notice("document-kept", message, remedy if is_wanted else "", False))
    return name


def to_copy(stored: Stored, name: str) -> Stored:
    """A loaded project's files, with its document as `name`.

    An edited document is not copied: a later run would take the copy for its own, and replace it.
    """
    files = {
        name if file.endswith(".docx") else file: content
        for file, content in stored.files.items()
        if not (file.endswith(".docx") and file in stored.edited)
    }
    return replace(stored, files=files)


def add_document(
    folder: ResultFolder, name: str, project: Result, parts: Mapping[str, Any]
) -> None:
    """Call this after the project's report is written, because it uses that report's figures."""
    from cpue.report.document.paper import paper
    from cpue.report.document.word import write_document

    main = project.run.details["main_series"]
    titles = project.tables["overview"].set_index("series")["title"]
    series, steps = {}, {}
    for part in sorted(parts, key=lambda part: part != f"series/{main}"):
        source = _source(parts[part], folder.path, part, main)
        if own := part.partition("/")[2]:
            series[own] = replace(source, title=titles[own])
        else:
            steps[part] = replace(source, facts=parts[part].summary()._facts)
    whole = replace(_source(project, folder.path, "", main), title=project.run.settings["title"])
    page = paper(Sources(whole, series, steps, project.run.package_version))
    with folder.adding() as stage:
        write_document(page, stage, name)


def _source(result: Result, top: Path, part: str, main: str) -> Source:
    folder = top / part
    page, run = stored_page(folder) or Page(""), result.run
    return Source(
        part=part.rpartition("/")[2],
        title=page.title,
        folder=folder,
        page=page,
        figures=figures_of(part, main),
        tables=result.tables,
        settings=run.settings,
        details=run.details,
        inputs=run.inputs,
        notices=result.notices,
        facts={},
    )
