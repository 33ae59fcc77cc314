"""The options of `export`, which are also the `[export]` table of a standardisation."""

from pathlib import Path

from cpue.options.option import COMMA_LIST, EVERYDAY, PAIRS, Need, Option, group

_EXPORT = ("export",)


def _formats(*names: str) -> Need:
    if len(names) == 1:
        return Need(names, f"the {names[0]} export format")
    return Need(names, f"the {', '.join(names[:-1])} and {names[-1]} export formats")


_CASALS = _formats("casal2", "casal")
_PROGRAMS = _formats(
    "ss3", "casal2", "casal", "jabba", "spict"
)  # a workbook holds tables as fitted

EXPORTS = [
    Option(
        "export",
        COMMA_LIST,
        "Also write the index into the result folder as input for these assessment programs.",
        "FORMAT[,FORMAT]",
        choices="formats",
        commands=("standardise",),
        setting="export.formats",
        heading=EVERYDAY,
    ),
    *group(
        EVERYDAY,
        _EXPORT,
        Option(
            "source",
            Path,
            "The result folder of a standardisation or an audit, or a table of years, indices and "
            "errors.",
            "DIR",
            python="The result itself, or a DataFrame, will also do.",
            is_argument=True,
        ),
        Option(
            "format",
            str,
            "The program to write for, or xlsx for a workbook of every table.",
            choices="formats",
        ),
        Option(
            "out",
            str,
            "The file to write, or a folder to put it in. JABBA needs two files.",
            "PATH",
        ),
        is_required=True,
    ),
    *group(
        "The series and its errors",
        _EXPORT,
        Option(
            "index",
            str,
            "The type of index to export, or the scenario of an audit.",
            "TYPE",
            "the run's first",
        ),
        Option("region", str, "The region to export.", default="all, which is the whole stock"),
        Option("omit_years", str, 'The years to leave out, such as "1990-1993,1998".', "YEARS"),
        Option(
            "inflate",
            PAIRS,
            'Multiply the log standard errors of some years by a factor, as in "1990-1993"=3.',
            "YEARS=FACTOR",
            python='Give a dict, such as `{"1990-1993": 3}`.',
        ),
        Option(
            "process_error",
            float,
            "A CV that is added in quadrature to each year's, after any inflation.",
            "CV",
        ),
        table="export",
        needs=_PROGRAMS,
    ),
    *group(
        "The series and its errors",
        _EXPORT,
        Option(
            "label",
            str,
            "The name of the series.",
            default="cpue",
            needs=_formats("casal2", "casal", "jabba"),
        ),
        Option(
            "units",
            str,
            "Whether the catch was weighed or counted.",
            default="biomass",
            choices=("biomass", "numbers"),
            needs=_formats("ss3", "casal2", "casal"),
        ),
        table="export",
    ),
    *group(
        "Stock Synthesis",
        _EXPORT,
        Option("fleet", int, "The number of the index's fleet.", default="1"),
        Option(
            "fleets",
            int,
            "How many fleets the model has.",
            default="the number of the index's fleet",
        ),
        Option(
            "month", float, "The month of the model year to which the index refers.", default="7"
        ),
        Option(
            "rows_only", bool, "Write only the index's rows, to paste among those of other fleets."
        ),
        Option(
            "merge_into",
            Path,
            "A data file. A copy of it is written, with the index as the fleet's rows.",
        ),
        table="export",
        needs=_formats("ss3"),
    ),
    *group(
        "Casal2 and CASAL",
        _EXPORT,
        Option(
            "time_step",
            str,
            "The time step: its label in Casal2, or its number in CASAL.",
            "STEP",
            "fishing, or 1",
            needs=_CASALS,
        ),
        Option(
            "time_step_proportion",
            float,
            "The proportion of the time step's mortality that comes before the index.",
            default="0.5",
            needs=_CASALS,
        ),
        Option(
            "categories",
            str,
            "The Casal2 categories to sum.",
            "A+B",
            "stock",
            needs=_formats("casal2"),
        ),
        Option(
            "selectivities",
            str,
            "In Casal2, one selectivity for all categories, or one for each. In CASAL, the ogive.",
            "A,B",
            needs=_CASALS,
        ),
        Option(
            "catchability",
            str,
            "The label of the catchability.",
            default="`q_` followed by the name of the series",
            needs=_CASALS,
        ),
        Option(
            "area", str, "The area, in a CASAL model that has several.", needs=_formats("casal")
        ),
        table="export",
    ),
    *group(
        "JABBA and SPiCT",
        _EXPORT,
        Option(
            "catch_years",
            str,
            'The years of the catch series in JABBA, such as "1974-2021".',
            "FIRST-LAST",
            "the years of the index",
            needs=_formats("jabba"),
        ),
        Option(
            "calendar_time",
            bool,
            "Say that your SPiCT catches are in calendar time, and not labelled by fishing year.",
            needs=_formats("spict"),
        ),
        table="export",
    ),
]
