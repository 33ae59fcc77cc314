"""What a project's document says, in the order of a Fisheries Assessment Report."""

from collections.abc import Iterator
from itertools import count
from string import ascii_uppercase

import pandas as pd

from cpue.errors import by_cause
from cpue.report.document.draft import Draft
from cpue.report.document.methods import add_grooming, add_methods, grouped, in_words
from cpue.report.document.sources import Source, Sources
from cpue.report.page import Block, Page, Section
from cpue.report.project import findings

_SHOWN = "figure|table"
# The parts of a series' appendix: a heading, the sections of its report, and the blocks' names.
_APPENDIX = {
    "The fleet": ("Data", "fleet.*|core-fleet.*"),
    "The model": ("Model|Index", "selection|hyperparameters|standard-errors|smooth-.*"),
    "Influence of the terms": ("Influence", "steps|influence.*|cdi-.*"),
    "Residuals": ("Diagnostics", "residual.*|implied-.*"),
    "Spatial pattern": ("Places|Depletion", "map-.*|area-depletion"),
    "Stability and checks": ("Diagnostics", "retrospective|cross_validation|health"),
}
_INTRODUCTIONS = {
    "Where, when and how": "The catch and the effort were divided among the parts of the fishery.",
    "Effort": "The distribution of each measure of effort was followed through time.",
    "Estimated and landed catch": "The fishers' estimates were compared with the landings.",
}
_READING = ("Columns used", "Units", "Calendar")


def paper(sources: Sources) -> Page:
    """The whole document, as a page with one section."""
    project, draft = sources.project, Draft("")
    values = {name: _index_table(series) for name, series in sources.series.items()}
    checks = {name: _diagnostics(series, sources) for name, series in sources.series.items()}
    _front(draft, sources)
    _summary(draft, sources)
    draft.heading("Introduction", 1, new_page=True)
    draft.prompt(
        "Describe the stock, the fishery and its management. Summarise earlier analyses, and give "
        "the objectives of this one."
    )
    _data(draft, sources)
    add_methods(draft, sources)
    _results(draft, sources, values, checks)
    _back(draft)
    letters = _letters()
    _appendix(draft, next(letters), "Index values")
    for name, series in sources.series.items():
        draft.include(values[name], series.title)
    if project.tables["series"]["series"].nunique() > 1:
        draft.include(project.blocks("Series", "table"))
    for name, series in sources.series.items():
        if checks[name]:
            _appendix(draft, next(letters), f"Diagnostics for “{series.title}”")
        for heading, blocks in checks[name].items():
            draft.heading(heading, numbered=False)
            draft.include(blocks, series.title)
    _appendix(draft, next(letters), "Input files")
    _input_files(draft, sources)
    return Page(project.title, project.settings["description"], [draft])


def _front(draft: Draft, sources: Sources) -> None:
    draft.prompt("Give the authors, their organisations, the date and the report's number.")
    if sources.project.details.get("public"):
        statement = sources.main.blocks("Confidentiality") or sources.project.blocks("Confid.*")
        draft.include(statement)
    else:
        draft.paragraph(
            "Confidential. This draft has not been vetted for publication, and it may identify "
            "fishers or where they fish."
        )
    draft.prompt(
        "Replace each yellow note, and then delete this one. To add page numbers to the contents, "
        "and to renumber the figures and tables, select everything in Word and press F9."
    )
    draft.contents()


def _summary(draft: Draft, sources: Sources) -> None:
    project, overview = sources.project, sources.project.tables["overview"]
    draft.heading("Executive summary", 1, numbered=False, new_page=True)
    draft.prompt("Name the stock, and say why this analysis was done.")
    fitted = overview[overview["kind"] == "fitted"]
    main = fitted.set_index("series").loc[project.details["main_series"]]
    text = (
        f"Catch per unit effort (CPUE) was standardised for the fishing years "
        f"{fitted['first_year'].min():.0f} to {fitted['last_year'].max():.0f}. "
    )
    if len(fitted) > 1:
        titles = in_words(f"“{title}”" for title in fitted["title"])
        text += f"The analysis has {len(fitted)} series: {titles}. "
    draft.paragraph(
        f"{text}The main series comes from a {main['family']} model of {main['records']:,.0f} "
        "records."
    )
    found = findings(project.tables, project.details)
    draft.paragraph(" ".join(found.pop(key) for key in ("Index", "Agreement") if key in found))
    for sentence in found.values():
        draft.paragraph(sources.titled(sentence))
    for name in ("audit", "assessment", "quota"):
        if step := sources.steps.get(name):
            for block in step.blocks(kinds="answer")[:1]:
                draft.paragraph(f"From the {name}: {block['text']}")
    if doubts := len(by_cause(project.notices)):
        draft.paragraph(
            f"The analysis gave {doubts} warning{'s' if doubts > 1 else ''} that could change "
            "these results. The Results section ends with the details."
        )
    draft.prompt("Say whether the index is thought to follow abundance, and what you conclude.")


def _data(draft: Draft, sources: Sources) -> None:
    draft.heading("Data", 1)
    draft.heading("Sources")
    for files, which in grouped(sources, lambda series: _files(series, sources)).items():
        draft.paragraph(f"The data for {which} were read from {files}.")
    for reading, which in grouped(sources, _reading).items():
        draft.paragraph(f"For {which}, the records were read as follows:")
        draft.facts(dict(reading))
    overview = sources.project.tables["overview"]
    if titles := [f"“{title}”" for title in overview["title"][overview["kind"] == "outside"]]:
        draft.paragraph(f"For comparison, {in_words(titles)} came from outside this analysis.")
        draft.prompt("Give the source of each outside series.")
    draft.prompt("Say who supplied the extract and when, and which records were asked for.")
    if fishery := sources.steps.get("characterisation"):
        draft.heading("The fishery")
        _fishery(draft, fishery)
        draft.prompt("Describe the changes in the fleet, its gear and its grounds that matter.")
    draft.heading("Grooming")
    add_grooming(draft, sources)
    if sources.project.details.get("public"):
        draft.prompt("Describe any numbered rules, and any that changed values, naming no fisher.")
    if fishery:
        by_year = fishery.blocks("Data and grooming", "figure")
        draft.show("The share that the shared rules kept is shown by year.", by_year)


def _files(series: Source, sources: Sources) -> str:
    names = [each["file"] for each in series.inputs]
    if sources.project.details.get("public") and names:
        return f"{len(names)} file{'s' if len(names) > 1 else ''}, not named in a public report"
    return in_words(names) if names else ""


def _reading(series: Source) -> tuple[tuple[str, str], ...]:
    blocks = series.blocks("How the data were read|Data", "brief|facts")
    facts = {name: text for block in blocks for name, text in block["facts"].items()}
    return tuple((name, facts[name]) for name in _READING if name in facts)


def _fishery(draft: Draft, fishery: Source) -> None:
    """The characterisation's own sections, without its grooming and its longer tables."""
    for position, section in enumerate(fishery.page.sections):
        if section.title in ("Confidentiality", "Data and grooming"):
            continue
        shown = fishery.blocks(section.title, "figure")
        shown += fishery.blocks(section.title, "table", "by_year")
        text = [block["text"] for block in fishery.blocks(section.title, "answer")]
        if shown and not text:
            draft.heading(section.title, 3)
            text = [_INTRODUCTIONS.get(section.title, "This is shown below.")]
        if text:
            draft.cite(" ".join(text), shown)
        draft.include(fishery.blocks(section.title, "paragraph") if shown or not position else ())
        draft.include(shown)


def _results(
    draft: Draft,
    sources: Sources,
    values: dict[str, list[Block]],
    checks: dict[str, dict[str, list[Block]]],
) -> None:
    project = sources.project
    found = findings(project.tables, project.details)
    draft.heading("Results", 1)
    if project.tables["series"]["series"].nunique() > 1:
        draft.heading("Comparison of the series")
        shown = project.blocks("Summary", _SHOWN) + project.blocks("Series", "figure")
        draft.cite(" ".join(found[key] for key in ("Index", "Agreement") if key in found), shown)
        draft.include(shown)
        draft.prompt("Explain the differences between the series.")
    for name, series in sources.series.items():
        draft.heading(series.title)
        shown = series.blocks("Index", "figure", "index|delta-parts|regions|totals")
        shown += series.blocks("Survey", _SHOWN)
        for block in series.blocks("Index", "answer"):
            draft.cite(block["text"], [*shown, *values[name]])
        draft.include(series.blocks("Survey", "answer"))
        if diagnostics := [block for blocks in checks[name].values() for block in blocks]:
            draft.cite(f"{_health(series)}The diagnostics are in an appendix.", diagnostics)
        draft.include(shown, series.title)
        change = series.blocks("Since last year", "answer|paragraph")
        draft.include([*change, *series.blocks("Since last year", "figure")], series.title)
    draft.prompt("Say what standardisation changed and why, and whether the models fit well.")
    if "Status" in found:
        draft.heading("Status from the index")
        shown = project.blocks("Status", _SHOWN)
        draft.cite(sources.titled(found["Status"]), shown)
        draft.include(shown)
    _later_steps(draft, sources)
    draft.heading("Warnings")
    if warnings := [notice for notice in project.notices if notice.warning]:
        draft.paragraph("Each of these warnings from the analysis could change its results:")
        draft.notices(warnings)
        renamed = {name: each.title for name, each in sources.series.items() if each.title != name}
        if renamed:
            names = in_words(f"{name} is “{title}”" for name, title in renamed.items())
            draft.paragraph(f"The warnings use the series' short names: {names}.")
        draft.prompt("Settle each warning and run the project again, or say why it is acceptable.")
    else:
        draft.paragraph("The analysis gave no warnings.")
    draft.notices(notice for notice in project.notices if notice.code.endswith("-withheld"))


def _health(series: Source) -> str:
    if (health := series.tables.get("health")) is None:
        return ""
    warned = (health["status"] == "warning").sum()
    return f"Of the model's {len(health)} checks, {warned or 'none'} gave a warning. "


def _later_steps(draft: Draft, sources: Sources) -> None:
    if audit := sources.steps.get("audit"):
        draft.heading("Audit of the index")
        shown = audit.blocks(kinds="figure") + audit.blocks(kinds="table", names="ranking")
        draft.include(audit.blocks("Result", "answer|bullets|paragraph"))
        draft.show("The range, the scenarios and the models' scores are shown below.", shown)
    for name, heading in (("assessment", "Stock assessment"), ("quota", "Quota")):
        if step := sources.steps.get(name):
            draft.heading(heading)
            draft.include(step.blocks(kinds="answer"))
            if step.facts:
                draft.facts(step.facts)
            shown = step.blocks(kinds="figure") + step.blocks("Stock status|Result", "table")
            draft.show(f"The main results of the {name} are shown below.", shown)


def _back(draft: Draft) -> None:
    draft.heading("Discussion", 1)
    draft.prompt(
        "Say whether the index is likely to be proportional to abundance. Consider changes in "
        "gear, reporting, markets and grounds that the models could not allow for. Compare the "
        "results with other evidence, and recommend further work."
    )
    draft.heading("Acknowledgements", 1)
    draft.prompt("Name the funder, the project, and those who supplied data or reviewed the work.")
    draft.heading("References", 1)
    draft.prompt("List the works that you cite.")


def _letters() -> Iterator[str]:
    return (letter * times for times in count(1) for letter in ascii_uppercase)


def _appendix(draft: Draft, letter: str, title: str) -> None:
    draft.heading(f"Appendix {letter}: {title}", 1, numbered=False, new_page=True)


def _index_table(series: Source) -> list[Block]:
    # The report says that this table is for the whole stock, but a series may cover only a part.
    caption = "The index with its 95% limits, and raw CPUE on the same scale."
    return [block | {"caption": caption} for block in series.blocks("Index", "table", "index")[:1]]


def _diagnostics(series: Source, sources: Sources) -> dict[str, list[Block]]:
    """The figures and tables of a series' appendix, by heading. Passed checks are left out."""
    found = {
        heading: [block for block in series.blocks(sections, _SHOWN, names) if not block["folded"]]
        for heading, (sections, names) in _APPENDIX.items()
    }
    if series is not sources.main and not any(rule.core_fleet for rule in sources.rules(series)):
        del found["The fleet"]
    return {heading: blocks for heading, blocks in found.items() if blocks}


def _input_files(draft: Draft, sources: Sources) -> None:
    table, section = pd.DataFrame(sources.project.inputs), Section("")
    if table.empty:
        draft.paragraph("The project read no files.")
        return
    columns = {"file": "File", "sha256": "SHA-256"}
    section.table(table, "The files that the project read.", columns=columns, most=200)
    draft.show("A file with the same SHA-256 hash has the same contents.", section.blocks)
