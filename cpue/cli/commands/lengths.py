from pathlib import Path
from typing import Annotated

import typer

from cpue.cli import console, options


def command(
    out: options.Out,
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE...", help="Measured lengths.", show_default=False),
    ] = None,
    config: options.Config = None,
    column: Annotated[
        list[str] | None,
        options.option("ROLE=NAME", "length, count, sample, area, region, fishing_year or date."),
    ] = None,
    bin_width: Annotated[float | None, options.option("WIDTH", "Default: 2.")] = None,
    smallest: Annotated[
        float | None, options.option("LENGTH", "Lower edge of the first bin.")
    ] = None,
    largest: Annotated[
        float | None, options.option("LENGTH", "Lower edge of the plus group.")
    ] = None,
    draws: Annotated[int | None, options.option("N", "Draws kept from each chain.")] = None,
    areas: Annotated[Path | None, options.option("FILE", "Gives each area's region.")] = None,
    date_order: options.DateOrder = None,
    sheet: options.Sheet = None,
    year_start_month: options.YearStartMonth = None,
    time_zone: options.TimeZone = None,
    species: options.Species = None,
    seed: options.Seed = None,
    no_report: options.NoReport = False,
    public: options.Public = False,
    min_fishers: options.MinFishers = None,
    fishers: options.Fishers = None,
) -> None:
    """Standardise length frequencies by year and region."""
    from cpue.settings import given
    from cpue.workflows.lengths import standardise_lengths

    with console.progress("Compiling the length model") as update:
        result = standardise_lengths(
            files or None,
            config=config,
            columns=options.pairs(column),
            areas=areas,
            out=out,
            report=not no_report,
            progress=update,
            public=public or None,
            min_fishers=min_fishers,
            fishers=fishers,
            read=given(
                date_order=date_order,
                sheet=sheet,
                species=species,
                year_start_month=year_start_month,
                time_zone=time_zone,
            ),
            **given(
                bin_width=bin_width, smallest=smallest, largest=largest, draws=draws, seed=seed
            ),
        )
    console.print_account(result.account)
    console.print_notices(result.private_notices or result.account.to_announce(result.notices))
    console.print_table(result.effects.drop(columns="ess_tail"), "Sources of variation")
    console.print_written(out / ("compositions.csv" if no_report else "report.html"))
