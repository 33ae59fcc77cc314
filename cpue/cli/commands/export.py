from pathlib import Path
from typing import Annotated

import typer

from cpue.cli import console, options
from cpue.cli.options import option, switch


def command(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The --out folder of `cpue standardise`.")
    ],
    format: Annotated[str, option("NAME", "{formats}.")],
    out: Annotated[str, option("PATH", "A file, or a folder to put it in. JABBA has two files.")],
    index: Annotated[str | None, option("TYPE", "Default: the run's first index.")] = None,
    region: Annotated[str | None, option("NAME", "Default: all, the whole stock.")] = None,
    process_error: Annotated[float | None, option("CV", "Added in quadrature.")] = None,
    inflate: Annotated[
        list[str] | None, option("YEARS=FACTOR", "Multiply log SEs: 1990-1993=3. Repeatable.")
    ] = None,
    omit_years: Annotated[str | None, option("YEARS", "Leave out: 1990-1993,1998.")] = None,
    label: Annotated[str | None, option("NAME", "The series' name. Default: cpue.")] = None,
    units: Annotated[str | None, option("NAME", "biomass (the default) or numbers.")] = None,
    fleet: Annotated[int | None, option("N", "SS3: the index's fleet. Default: 1.")] = None,
    fleets: Annotated[int | None, option("N", "SS3: how many fleets the model has.")] = None,
    rows_only: Annotated[
        bool, switch("--rows-only", "SS3: just the index's rows, to paste among others.")
    ] = False,
    merge_into: Annotated[
        Path | None, option("FILE", "SS3: write a copy of this data file, with the index in it.")
    ] = None,
    month: Annotated[float | None, option("N", "SS3: month of the year. Default: 7.")] = None,
    time_step: Annotated[str | None, option("STEP", "Casal2: a label. CASAL: a number.")] = None,
    time_step_proportion: Annotated[
        float | None, option("P", "Casal2, CASAL: share of mortality gone by. Default: 0.5.")
    ] = None,
    categories: Annotated[str | None, option("A+B", "Casal2: the categories to sum.")] = None,
    selectivities: Annotated[str | None, option("A,B", "Casal2; for CASAL, the ogive.")] = None,
    catchability: Annotated[str | None, option("NAME", "Casal2, CASAL: the label of q.")] = None,
    area: Annotated[str | None, option("NAME", "CASAL: the area, if it has several.")] = None,
    catch_years: Annotated[
        str | None, option("FIRST-LAST", "JABBA: the years of the catch series.")
    ] = None,
    calendar_time: Annotated[
        bool, switch("--calendar-time", "SPiCT: your catches are in calendar time.")
    ] = False,
) -> None:
    """Write an index as an assessment program's input, or every table as a workbook."""
    from cpue.settings import given
    from cpue.workflows.export import export

    settings = given(
        index=index,
        region=region,
        process_error=process_error,
        inflate=options.pairs(inflate, "--inflate"),
        omit_years=omit_years,
        label=label,
        units=units,
        fleet=fleet,
        fleets=fleets,
        rows_only=rows_only,
        merge_into=merge_into,
        month=month,
        time_step=time_step,
        time_step_proportion=time_step_proportion,
        categories=categories,
        selectivities=selectivities,
        catchability=catchability,
        area=area,
        catch_years=catch_years,
        calendar_time=calendar_time,
    )
    result = export(folder, format=format, out=out, **settings)
    console.print_notices(result.notices)
    console.print_written(*result.paths)
