from pathlib import Path
from typing import Annotated

from cpue.cli import console, options


def command(
    out: options.Out,
    files: options.Files = None,
    rules: options.Rules = None,
    config: options.Config = None,
    column: options.Columns = None,
    species: options.Species = None,
    date_order: options.DateOrder = None,
    sheet: options.Sheet = None,
    year_start_month: options.YearStartMonth = None,
    time_zone: options.TimeZone = None,
    areas: Annotated[
        Path | None, options.option("FILE", "Polygons in which to place records that have no area.")
    ] = None,
    public: options.Public = False,
) -> None:
    """Apply grooming rules to logbooks, and list every record that they remove."""
    from cpue.settings import given
    from cpue.workflows.groom import groom

    reading = given(
        columns=options.pairs(column),
        species=species,
        date_order=date_order,
        sheet=sheet,
        year_start_month=year_start_month,
        time_zone=time_zone,
        public=public or None,
    )
    logbook = groom(files or None, rules=rules, out=out, config=config, areas=areas, **reading)
    console.print_account(logbook.account)
    console.print_notices(logbook.private_notices or logbook.account.to_announce(logbook.notices))
    console.print_table(logbook.grooming.round())
    console.print_written(*(out / f"{name}.csv" for name in logbook.tables))
