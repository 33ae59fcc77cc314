"""Arguments and options that several commands share. Light to import."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from cpue.cli.listings import registered
from cpue.errors import InputError


def option(metavar: str, text: str, choices: str = "") -> Any:
    """An option named after its parameter, whose default the help text states if it matters.

    The shell completes its value from `choices`, or from any registry that `text` lists.
    """
    registry = re.search(r"\{(\w+)\}", text)

    def complete() -> list[str]:
        names = registered()[registry[1]] if registry else choices.split()
        return [name.removesuffix("NAME") for name in names]

    completion = complete if registry or choices else None
    return typer.Option(metavar=metavar, help=text, show_default=False, autocompletion=completion)


def switch(flag: str, text: str) -> Any:
    """A flag that turns something on, with no `--no-` twin."""
    return typer.Option(flag, help=text)


Files = Annotated[
    list[Path] | None,
    typer.Argument(metavar="FILE...", help="Logbook files or extracts.", show_default=False),
]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the results.")]
Config = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE.toml", help="A settings file. Flags override it."),
]
Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="ROLE=NAME",
        help="The column that plays a role, such as catch=CAPTURA. Repeat for each role.",
    ),
]
Rules = Annotated[
    str | None,
    typer.Option("--rules", metavar="NAME|FILE.toml", help="Grooming rules: a preset or a file."),
]
DateOrder = Annotated[
    str | None,
    typer.Option("--date-order", metavar="ORDER", help="day-first or month-first, if unclear."),
]
Sheet = Annotated[
    str | None, typer.Option("--sheet", metavar="NAME", help="The sheet of a workbook to read.")
]
Species = Annotated[
    list[str] | None,
    typer.Option(
        "--species", metavar="CODE[,CODE]", help="The species to keep. Several codes are summed."
    ),
]
Grid = Annotated[
    Path | None, typer.Option("--grid", metavar="FILE", help="The cells that an index sums over.")
]
Formula = Annotated[
    str | None,
    typer.Option("--formula", metavar="TEXT", help='As in R: "catch ~ fishing_year + (1|vessel)".'),
]
Family = Annotated[str | None, option("NAME", "{families}. Default: lognormal.")]
Smooths = Annotated[
    str | None, option("HOW", "penalised, as in mgcv; or fixed.", "penalised fixed")
]
Gamma = Annotated[float | None, option("X", "As in mgcv: above 1, such as 1.4, smooths more.")]
Period = Annotated[
    str | None, option("STEP", "year (the default), quarter or month.", "year quarter month")
]
Weights = Annotated[str | None, option("COLUMN", "Prior weights, or a proportion's trials.")]
StartsUnfished = Annotated[
    bool, switch("--starts-unfished", "For depletion: the known catches began on unfished ground.")
]
CatchHistory = Annotated[
    Path | None, option("FILE", "For depletion: yearly landings, perhaps by area or region.")
]
Creep = Annotated[float | None, option("RATE", "An assumed yearly gain in catchability: 0.02.")]
DispersionFormula = Annotated[str | None, option("TEXT", 'As in glmmTMB: "~ factor(zone)".')]
ZeroFormula = Annotated[str | None, option("TEXT", 'The chance of an extra zero: "~ 1".')]
TimeZone = Annotated[str | None, option("ZONE", "For UTC stamps, such as Pacific/Auckland.")]
Areas = Annotated[
    Path | None,
    typer.Option("--areas", metavar="FILE", help="Area polygons, neighbours or weights."),
]
Seed = Annotated[
    int | None, typer.Option("--seed", metavar="N", min=0, help="Fixes the random numbers.")
]
Index = Annotated[
    str | None,
    option("TYPE[,TYPE]", "base, area, max, eoy or abundance.", "base area max eoy abundance"),
]
Engine = Annotated[str | None, option("NAME", "laplace (the default) or nuts.", "laplace nuts")]
ReferenceYear = Annotated[int | None, option("Y", "The year in which the index is 1.")]
PresenceFormula = Annotated[
    str | None, option("TEXT", "A delta model's presence part, if it is to differ.")
]
Knots = Annotated[
    int | None, option("N", "A geostatistical model's knots. Default: chosen, or none.")
]
Anisotropy = Annotated[bool, switch("--anisotropy", "Let the field's range depend on direction.")]
Barrier = Annotated[Path | None, option("FILE", "Polygons of land, which the field goes round.")]
SpatialVarying = Annotated[
    list[str] | None, option("COLUMN", "Let this column's slope vary over space. May be repeated.")
]
YearStartMonth = Annotated[int | None, option("M", "The fishing year's first month. Default: 10.")]
Draws = Annotated[int | None, option("N", "Posterior draws. Default: 1000 or more.")]
Errors = Annotated[
    str | None,
    option(
        "KIND",
        "The errors that limits and exports use: model (the default) or robust.",
        "model robust",
    ),
]
Cluster = Annotated[
    str | None,
    option("COLUMN[,COLUMN]", "The clusters of the robust errors. Default: fisher and year."),
]
Runs = Annotated[int | None, option("N", "Replicates of each case. Overrides the file.")]
Workers = Annotated[int | None, option("N", "Processes to use. Default: one for each core.")]
Scheduler = Annotated[str | None, option("ADDRESS", "Send the runs to this Dask scheduler.")]
Functions = Annotated[
    Path | None, option("FILE.py", "Run this file, for your own rules or standardisers.")
]
Public = Annotated[
    bool, switch("--public", "Write a folder to publish: no records, codes or thin cells.")
]
MinFishers = Annotated[int | None, option("N", "Public: the fewest behind a value. Default: 3.")]
Fishers = Annotated[
    str | None, option("COLUMN[,COLUMN]", "Public: whom to count. Default: vessel, diver, client.")
]
NoReport = Annotated[bool, typer.Option("--no-report", help="Write the tables, but no report.")]


def pairs(values: list[str] | None, flag: str = "--column") -> dict[str, str]:
    """Repeated `KEY=VALUE` flags as a dict."""
    found: dict[str, str] = {}
    for text in values or ():
        key, _, value = (part.strip() for part in text.partition("="))
        if not key or not value:
            raise InputError(f"{flag} {text!r} needs a name on each side of '='. Write KEY=VALUE.")
        if found.setdefault(key, value) != value:
            raise InputError(f"{flag} gives {key} twice: {found[key]!r} and {value!r}. Keep one.")
    return found


def comma_list(text: str | None) -> list[str] | None:
    """`a, b` as a list; None if the flag was not given."""
    return None if text is None else [part.strip() for part in text.split(",") if part.strip()]
