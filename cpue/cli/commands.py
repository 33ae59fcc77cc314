"""The commands. Each calls the Python function of its name, and then prints the result here.

A function's docstring is the command's help. Whatever is slow to import is imported inside it.
"""

import os
from collections.abc import Callable
from contextlib import nullcontext
from inspect import Signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import cpue
from cpue.cli import console, flags
from cpue.errors import InputError, Notice, printable
from cpue.options import options_of
from cpue.options.spelling import FUNCTIONS

if TYPE_CHECKING:
    from cpue.indices import Index

Keywords = dict[str, Any]
Printer = Callable[[Any, Keywords], None]

COMMANDS: dict[str, Callable[..., None]] = {}

_EXTRA_TABLES = {
    "smooths": "Smooths and their effective degrees of freedom",
    "selection": "Stepwise selection",
    "cross_validation": "Cross-validation",
}
_INDEX_COLUMNS = ["fishing_year", "period", "season", "index", "cv", "lower", "upper", "n_records"]
_TOTAL_COLUMNS = ["fishing_year", "period", "total", "total_lower", "total_upper"]
_TOTAL_COLUMNS += ["design_total", "design_total_se"]


def command(
    task: str = "", *, resumes: bool = False, prepare: Callable[[Keywords], Any] | None = None
) -> Callable[[Printer], Printer]:
    """Make a command from the function that prints its result, and from its declared options.

    Args:
        task: What the progress bar says at first. Without it, there is no bar.
        resumes: Whether a run that is interrupted can be resumed.
        prepare: Called with the keywords, which it may change, before the work starts.
    """

    def register(printer: Printer) -> Printer:
        name = printer.__name__

        def run(**given: Any) -> None:
            keywords = flags.to_keywords(name, given)
            if prepare:
                prepare(keywords)
            function = getattr(cpue, FUNCTIONS.get(name, name))
            bar = console.resumable if resumes else console.progress
            with bar(task) if task else nullcontext() as update:
                if "progress" in options_of(name):
                    keywords["progress"] = update
                result = function(**keywords)
            printer(result, keywords)

        parameters = flags.parameters(name)
        run.__doc__ = printer.__doc__
        run.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        COMMANDS[name] = run
        return printer

    return register


def _print_written(given: Keywords, *tables: str) -> None:
    names = [*tables, "report.html"] if given.get("report", True) else tables
    console.print_written(*(given["out"] / name for name in names))


def _print_logbook_notices(result: Any) -> None:
    """A public result leaves out some warnings, but whoever ran the command sees them all."""
    console.print_notices(result.private_notices or result.account.to_announce(result.notices))


def _print_main_tables(result: Any) -> None:
    for caption, table in result.main_tables().items():
        console.print_table(table, caption)
        typer.echo()


# A standardisation keeps BLAS to one thread, so starting the others would only take time.
@command("Standardising", prepare=lambda _: os.environ.setdefault("OPENBLAS_NUM_THREADS", "1"))
def standardise(result: Any, given: Keywords) -> None:
    """Turn logbooks into an index of abundance, with diagnostics and a report."""
    console.print_account(result.account)
    for name, title in _EXTRA_TABLES.items():
        if name in result.tables:
            console.print_table(result.tables[name], title, digits=4)
    first = result.indices[0]
    family = result.settings.model.distribution.name
    model = family if first.model == "formula" else f"{first.model}, {family}"
    *_, formula = result.run.details["formulas"].values()
    has_robust = first.table["se_log_robust"].notna().any()
    columns = _INDEX_COLUMNS + (["se_log_model", "se_log_robust"] if has_robust else [])
    title = f"The {first.index_type} index of {formula} ({model})"
    console.print_table(first.table.filter(columns), title, most=1200)
    for index in result.indices:
        if index.region == first.region and "total" in index.table:
            _print_totals(index)
    if "update" in result.tables:
        from cpue.report.standardisation.update import finding

        typer.echo(finding(result.tables["update"]))
    _print_logbook_notices(result)
    _print_written(given, "index.csv")


def _print_totals(index: "Index") -> None:
    title = f"The {index.index_type} total over all cells"
    if "design_total" in index.table:
        title += ", and the design-based estimate (for a random or even survey)"
    console.print_table(index.table.filter(_TOTAL_COLUMNS), title, most=1200)


@command()
def init(result: Any, given: Keywords) -> None:
    """Write a project file for some logbooks, with each guess as a setting that you can change."""
    console.print_notices(result.notices)
    console.print_written(result.path)
    typer.echo(f"Check its settings, and then run: cpue run {result.path} --out results")


@command("Running", prepare=lambda _: os.environ.setdefault("OPENBLAS_NUM_THREADS", "1"))
def run(result: Any, given: Keywords) -> None:
    """Run a project: describe the fishery, fit each series, and write a Word document.

    A second run into the same folder fits only what has changed. If a series or a step fails, the
    rest are still written, and the exit code is 1.
    """
    from cpue.report.project import findings, overview_table
    from cpue.workflows.project.result import FAILURE

    console.print_table(overview_table(result.tables["overview"]))
    for sentence in findings(result.tables, result.run.details).values():
        typer.echo(printable(sentence))
    if result.reused:
        typer.echo(f"Unchanged since the last run: {', '.join(result.reused)}")
    notices = result.private_notices or result.notices
    console.print_notices(notice for notice in notices if notice.code != FAILURE)
    _print_written(given, "series.csv", *([result.document.name] if result.document else []))
    for notice in (notice for notice in notices if notice.code == FAILURE):
        typer.echo(f"Error: {printable(str(notice))}", err=True)
    if result.failures:
        raise typer.Exit(1)


@command("Reading the logbook")
def characterise(result: Any, given: Keywords) -> None:
    """Describe a fishery's catch, effort and fishers, without fitting a model."""
    console.print_account(result.account)
    gaps = result.by_year.filter(like="records_without")
    console.print_table(result.by_year.drop(columns=gaps.columns), "The fishery by year", most=200)
    _print_logbook_notices(result)
    _print_written(given, "by_year.csv")


@command("Comparing")
def compare(result: Any, given: Keywords) -> None:
    """Fit several models to the same records, and compare their scores and indices."""
    from cpue.report.comparison import score_table, verdict

    console.print_account(result.account)
    console.print_table(score_table(result), verdict(result))
    _print_logbook_notices(result)
    _print_written(given, "scores.csv")


@command("Auditing", resumes=True)
def audit(result: Any, given: Keywords) -> None:
    """Find how wrong your index could be, and which model is safest for your records.

    The same command resumes an audit that was stopped.
    """
    from cpue.report.audit import findings, ranking_table

    console.print_account(result.account)
    for sentence in findings(result).values():
        typer.echo(printable(sentence))
    console.print_table(ranking_table(result), "The models, from the safest", digits=2)
    _print_logbook_notices(result)
    _print_written(given, "range.csv", "bias.csv")


@command()
def groom(result: Any, given: Keywords) -> None:
    """Apply grooming rules to logbooks, and list every record that they remove."""
    console.print_account(result.account)
    _print_logbook_notices(result)
    console.print_table(result.grooming.round())
    console.print_written(*(given["out"] / f"{name}.csv" for name in result.tables))


def rules(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="The preset to show.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="FILE.toml", help="Save a copy to edit.")
    ] = None,
) -> None:
    """List the preset grooming rules, or show or copy one."""
    from cpue.logbook.grooming.rules import load_rules, preset_names, preset_path
    from cpue.results.writing import write_new

    if name is None and out is None:
        for preset in preset_names():
            typer.echo(f"{preset:<12}{load_rules(preset).description}")
        return
    text = preset_path(name or "").read_text(encoding="utf-8")
    if out is None:
        typer.echo(text, nl=False)
    else:
        write_new(text, out)
        console.print_written(out)


COMMANDS["rules"] = rules  # it has no Python function, so its two options are written above


@command()
def export(result: Any, given: Keywords) -> None:
    """Write an index as an assessment program's input, or every table as a workbook."""
    console.print_notices(result.notices)
    console.print_written(*result.paths)


def _gather_reading_options(given: Keywords) -> None:
    """`standardise_lengths` takes these in one dict."""
    names = [name for name in given if options_of("lengths")[name].setting.startswith("read.")]
    given["read"] = {name: given.pop(name) for name in names}


@command("Compiling the length model", prepare=_gather_reading_options)
def lengths(result: Any, given: Keywords) -> None:
    """Standardise length frequencies by year and region."""
    console.print_account(result.account)
    _print_logbook_notices(result)
    console.print_table(result.effects.drop(columns="ess_tail"), "Sources of variation")
    _print_written(given, "compositions.csv")


@command("Assessing")
def assess(result: Any, given: Keywords) -> None:
    """Fit a population model to catches and an index."""
    notes = [Notice("note", text, warning=False) for text in result.settings.notes]
    console.print_notices([*notes, *result.notices])
    shown = result.quantities[result.quantities["role"] != "fixed"]
    method = "posterior mode" if result.method == "mpd" else "posterior median"
    console.print_table(
        shown[["name", "estimate", "lower", "upper"]],
        f"{result.description}: {method} and {100 * result.settings.interval:g}% limits",
    )
    chance = "approximate probability" if result.method == "mpd" else "probability"
    console.print_table(
        result.status.round(3),
        f"Status in {result.current_year}: {chance} of being below each share of B0",
    )
    _print_written(given, "quantities.csv")


@command("Planning", resumes=True)
def evaluate(result: Any, given: Keywords) -> None:
    """Test quota rules on simulated fisheries, with the standardisation inside the loop.

    The same command resumes an evaluation that was stopped.
    """
    _print_main_tables(result)
    typer.echo(f"{len(result.tables['runs']):,} runs, {result.cpu_seconds:,.0f} CPU-seconds")
    console.print_notices(result.notices)
    _print_written(given, "performance.csv", "summary.csv")


def _read_current_quota(given: Keywords) -> None:
    """It is one number, or a number for each region."""
    values = given["current"]
    try:
        if len(values) == 1 and "=" not in values[0]:
            given["current"] = float(values[0])
        else:
            by_region = flags.pairs(values, "--current")
            given["current"] = {name: float(text) for name, text in by_region.items()}
    except ValueError:
        raise InputError(
            f"--current {' '.join(values)} is not a number of tonnes. Write it as in 80.5."
        ) from None


@command(prepare=_read_current_quota)
def quota(result: Any, given: Keywords) -> None:
    """Apply a management procedure to this year's index, and print the quota with its working."""
    _print_main_tables(result)
    typer.secho(result.answer, bold=True)
    console.print_notices(result.notices)
    if "out" in given:
        _print_written(given, "quota.csv", "working.csv")


@command("Simulating")
def simulate(result: Any, given: Keywords) -> None:
    """Simulate a dive fishery, and write its logbook and its true biomass."""
    console.print_notices(result.notices)
    console.print_table(result.biomass, "Synthetic fishery (kg)")
    console.print_written(given["out"] / "logbook.csv", given["out"] / "biomass.csv")


@command("Planning", resumes=True)
def experiment(result: Any, given: Keywords) -> None:
    """Simulate many fisheries, and score each model's index against the truth.

    The same command resumes an experiment that was stopped.
    """
    from cpue.experiment.scores import SCORES

    columns = ["case", "model", "index_type", "runs", "failed", *SCORES]
    title = f"Means over runs ({len(result.runs)} runs, {result.cpu_seconds:,.0f} CPU-seconds)"
    console.print_table(result.summary[columns], title)
    console.print_notices(result.notices)
    _print_written(given, "bias.csv", "summary.csv")


@command("Starting", prepare=lambda given: given.setdefault("out", Path("out/demo")))
def demo(result: Any, given: Keywords) -> None:
    """Simulate a fishery, standardise its logbook, and compare the indices with the truth.

    The results go to out/demo, unless you give another folder.
    """
    console.print_table(result.logbook.grooming, "Grooming a synthetic PCELR extract")
    typer.echo()
    columns = ["model", "index_type", "mean_bias", "shelving_bias", "end_bias", "coverage"]
    console.print_table(result.bias[columns], "Index ÷ true biomass (1 is unbiased)")
    console.print_notices(result.notices)
    _print_written(given)
