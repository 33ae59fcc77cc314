"""The options for reading logbooks, and for publishing what is made from them."""

from pathlib import Path

from cpue.options.option import COMMA_LIST, EVERYDAY, PAIRS, REPEATED, Option, group

_READERS = ("standardise", "compare", "groom", "read_logbook")
_GROOMERS = ("standardise", "compare", "groom")
_TABLES = "A pandas, GeoPandas, Polars or Arrow table, or an earlier result, will also do."

LOGBOOKS = [
    *group(
        EVERYDAY,
        _GROOMERS,
        Option(
            "logbook",
            list[Path],
            "The logbook files or extracts.",
            "FILE...",
            python=_TABLES,
            commands=("standardise", "compare"),
            is_argument=True,
        ),
        Option(
            "source",
            list[Path],
            "The logbook files or extracts.",
            "FILE...",
            python=_TABLES,
            commands=("groom", "read_logbook"),
            is_argument=True,
        ),
        Option(
            "files",
            list[Path],
            "The logbook files or extracts, if they are not given as arguments.",
            commands=("standardise", "compare"),
            setting="files",
            has_flag=False,
        ),
        Option(
            "config",
            Path,
            "A TOML file of settings. Any other option that you give overrides it.",
            "FILE.toml",
            python="Nested dicts will also do.",
            commands=("standardise", "compare"),
        ),
        Option(
            "config",
            Path,
            "The settings file of a standardisation. Its files, rules, [read] and [areas] are "
            "used, unless you give them here.",
            "FILE.toml",
            commands=("groom",),
        ),
        Option(
            "columns",
            PAIRS,
            "Say which column plays a role, such as catch=CAPTURA. The name `none` leaves a role "
            "unfilled.",
            "ROLE=NAME",
            python='Give a dict, such as `{"catch": "CAPTURA"}`.',
            commands=_READERS,
            setting="read.columns",
        ),
        Option(
            "rules",
            str,
            "The grooming rules: the name of a preset, or a TOML file of rules.",
            "NAME|FILE.toml",
            python="A `RuleSet` will also do.",
            setting="rules",
        ),
        Option(
            "areas",
            Path,
            "Polygons, which give an area to each record that has only a position.",
            commands=("groom",),
        ),
    ),
    *group(
        "Reading the files",
        (*_READERS, "lengths"),
        Option(
            "species",
            REPEATED,
            "The code of the species to keep, if the files hold several. The catches of several "
            "codes are summed.",
            "CODE[,CODE]",
        ),
        Option(
            "year_start_month",
            int,
            "The month in which the fishing year starts. Give 1 for calendar years.",
            "MONTH",
            "10 (October), unless the file's own fishing years show otherwise",
        ),
        Option(
            "date_order",
            str,
            "How to read a date such as 01/02/2005, if the file does not show it.",
            "ORDER",
            choices=("day-first", "month-first", "year-first"),
        ),
        Option(
            "time_zone",
            str,
            "The fishery's time zone, such as Pacific/Auckland. Times that are marked with a zone, "
            "or whose header says UTC, are converted to it.",
            "ZONE",
        ),
        Option(
            "sheet", str, "The sheet to read from a workbook, or the object to read from an R file."
        ),
        table="read",
    ),
    *group(
        "Reading the files",
        _READERS,
        Option("encoding", str, "The text encoding, such as `cp1252`."),
        Option("separator", str, "The character between columns."),
        Option("decimal", str, "The decimal mark."),
        Option("header_line", int, "The number of the line that names the columns."),
        Option("missing", REPEATED, "More spellings of a missing value, such as `-999`."),
        Option(
            "units",
            PAIRS,
            "The unit of the `catch` and of the `effort`, such as `kg` and `hours`. Nothing is "
            "converted, but a file that states another unit is refused.",
        ),
        Option(
            "catch_from",
            str,
            "Whether an event's catch is the fisher's estimate, or its share of the trip's "
            "landings.",
            default="landings, if a landing table is given",
        ),
        Option(
            "repeated_catches",
            str,
            "Whether subcatch or landing rows that repeat are counted once or summed.",
            default="once across files, and summed within a file",
        ),
        Option(
            "dive_logger",
            dict,
            "Read the files as daily catches, dive logger points and area polygons.",
        ),
        Option("timed_swims", dict, "Read the files as research divers' timed swims."),
        table="read",
        has_flag=False,
    ),
]

PUBLISHING = group(
    "Publishing",
    ("standardise", "compare", "lengths"),
    Option(
        "public",
        bool,
        "Write a folder that can be published. It holds no records, no fishers' codes, and no "
        "value that comes from too few fishers.",
        commands=(*_GROOMERS, "lengths"),
        setting="public",
    ),
    Option(
        "min_fishers",
        int,
        "Withhold any value that comes from fewer fishers than this. Giving it makes the folder "
        "public.",
        default="3",
    ),
    Option(
        "fishers",
        COMMA_LIST,
        "The columns in which fishers are counted. Each must reach the minimum. Giving it makes "
        "the folder public.",
        "COLUMN[,COLUMN]",
        "vessel, diver and client, where the logbook has them",
    ),
    Option(
        "max_share",
        float,
        "Withhold any value for which one fisher has more than this share of the catch or of the "
        "records. A share of 1 turns the rule off. Giving it makes the folder public.",
        default="0.8, or 1 if values from a single fisher are allowed",
    ),
    Option(
        "publish_levels",
        COMMA_LIST,
        "Further columns whose levels identify nobody, and so may be published. Giving it makes "
        "the folder public.",
        "COLUMN[,COLUMN]",
        "only columns known to describe place, time, method or conditions",
    ),
    Option(
        "square_km",
        float,
        "The side of the squares in a public map, in kilometres.",
        default="the smallest round size at which 80% of the records are shown",
        commands=("standardise",),
        has_flag=False,
    ),
    table="public",
)
