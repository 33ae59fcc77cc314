"""The options that most commands share, and those of the commands that have only a few."""

from pathlib import Path

from cpue.options.option import COMMA_LIST, EVERYDAY, PAIRS, REPEATED, Option, group

_REPORTING = ("standardise", "compare", "lengths", "assess", "experiment", "evaluate", "run")
_RESUMABLE = ("experiment", "evaluate")
_DICTS = "Nested dicts will also do."
_NO_FOLDER = "Nothing is written without it."

OUTPUT = group(
    EVERYDAY,
    _REPORTING,
    Option(
        "out",
        Path,
        "The folder for the results.",
        "DIR",
        python=_NO_FOLDER,
        commands=(*_REPORTING, "groom", "simulate"),
        is_required=True,
    ),
    Option(
        "out",
        Path,
        "The folder for the results.",
        "DIR",
        python=_NO_FOLDER,
        commands=("demo", "quota"),
    ),
    Option("report", bool, "Whether to write report.html as well as the tables."),
    Option(
        "progress",
        object,
        "A function that is called with a message as the work goes on, and perhaps with the steps "
        "done and their total.",
        commands=(*_REPORTING, "demo"),
        has_flag=False,
    ),
)

COMMANDS = [
    *group(
        EVERYDAY,
        ("lengths",),
        Option(
            "source",
            list[Path],
            "The measured lengths, each with a fishing year or date, and perhaps a region, area, "
            "sample and count.",
            "FILE...",
            python="A table will also do.",
            is_argument=True,
        ),
        Option(
            "config",
            Path,
            "A TOML file of settings. Any other option that you give overrides it.",
            "FILE.toml",
        ),
        Option(
            "columns",
            PAIRS,
            "Say which column holds the length, count, sample, area, region, fishing_year or date.",
            "ROLE=NAME",
            python='Give a dict, such as `{"length": "MM"}`.',
        ),
        Option("areas", Path, "A file that gives each area's region."),
        Option("bin_width", float, "The width of a length bin.", "WIDTH", "2"),
        Option(
            "smallest",
            float,
            "The lower edge of the first bin, which also holds all smaller animals.",
            "LENGTH",
            "the edge below the shortest 0.5%, on a grid that passes through 71",
        ),
        Option(
            "largest",
            float,
            "The lower edge of the last bin, which holds all larger animals.",
            "LENGTH",
            "the edge below the longest 0.5%",
        ),
        Option("draws", int, "The draws kept from each chain.", default="750", heading="Fitting"),
    ),
    *group(
        EVERYDAY,
        ("assess",),
        Option(
            "settings",
            Path,
            "A TOML file that describes the model and its data.",
            "ASSESSMENT.toml",
            python=_DICTS,
            is_argument=True,
            is_required=True,
        ),
        Option(
            "index",
            Path,
            "The result folder of a standardisation, or a table. It replaces the CPUE index in the "
            "settings.",
            "DIR|FILE",
            python="The result itself will also do.",
        ),
        Option(
            "mpd",
            bool,
            "Stop at the posterior mode, with errors from its Hessian, and do not sample.",
        ),
        Option(
            "profile",
            REPEATED,
            "Profile the likelihood of each data set over B0 or another parameter.",
            "PARAMETER",
        ),
    ),
    *group(
        EVERYDAY,
        ("simulate",),
        Option(
            "scenario",
            Path,
            "A TOML file that describes the fishery.",
            "[SCENARIO.toml]",
            "a pāua fishery",
            python=_DICTS,
            is_argument=True,
        ),
        Option(
            "dynamics",
            str,
            "The population dynamics, in place of the scenario's.",
            default="delay-difference",
            choices=("delay-difference", "surplus-production"),
        ),
    ),
    *group(
        EVERYDAY,
        _RESUMABLE,
        Option(
            "experiment",
            Path,
            "A TOML file of the scenarios, models and indices to test.",
            "EXPERIMENT.toml",
            python=_DICTS,
            commands=("experiment",),
            is_argument=True,
            is_required=True,
        ),
        Option(
            "evaluation",
            Path,
            "A TOML file of the fisheries and the management procedures.",
            "EVALUATION.toml",
            python=f"{_DICTS} In them, a procedure's `rule` or `index` may be a function.",
            commands=("evaluate",),
            is_argument=True,
            is_required=True,
        ),
        Option(
            "runs", int, "The number of replicates of each case, in place of that in the settings."
        ),
        Option(
            "workers",
            int,
            "The number of processes to use.",
            default="one for each core",
            commands=(*_RESUMABLE, "audit"),
        ),
        Option(
            "scheduler",
            str,
            "The address of a Dask scheduler, to which the runs are sent.",
            "ADDRESS",
            commands=(*_RESUMABLE, "audit"),
        ),
        Option(
            "functions",
            Path,
            "A Python file that defines your own rules or standardisers. It is run.",
            "FILE.py",
            python="A dict of functions by name will also do. A rule takes an `Evidence` and "
            "returns tonnes. A standardiser takes a logbook and returns a Series by fishing year.",
            commands=("evaluate", "quota"),
        ),
    ),
    *group(
        EVERYDAY,
        ("quota",),
        Option(
            "evaluation",
            Path,
            "The result folder of an evaluation, or its TOML settings.",
            "EVALUATION",
            python="The result itself will also do.",
            is_argument=True,
            is_required=True,
        ),
        Option(
            "index",
            Path,
            "The result folder of a standardisation, or a table of fishing_year and index.",
            "DIR|FILE",
            python="The result itself will also do.",
            is_required=True,
        ),
        Option(
            "current",
            REPEATED,
            "The quota now in force, in tonnes. For a rule by region, give each region's quota by "
            "name.",
            "[REGION=]TONNES",
            is_required=True,
        ),
        Option(
            "procedure", str, "The management procedure to apply, if the evaluation has several."
        ),
        Option(
            "catch", Path, "The landings in tonnes by fishing year, for a rule that needs them."
        ),
        Option(
            "year",
            int,
            "The fishing year of the quota.",
            "YEAR",
            "the first that the index and the procedure's lag allow",
        ),
    ),
]

_REFUSED = "An audit refuses this option, because its results cannot be made safe to publish."

AUDIT = [
    *group(
        EVERYDAY,
        ("audit",),
        Option(
            "models",
            str,
            "The named models to audit. The first is shown as your index.",
            "NAME[,NAME]",
            "glmm, glm and space-time; glmm and geostatistical for positions; or your formula",
            python="You may instead give your own names with their settings, as for `compare`.",
        ),
        Option(
            "runs",
            int,
            "The number of times that the catches are simulated and the models refitted.",
            default="10, or 4 with a geostatistical model",
        ),
    ),
    *group(
        "Assumptions and conclusions",
        ("audit",),
        Option(
            "assumed_creep",
            COMMA_LIST,
            "The yearly gains in catchability to try as scenarios, beside none.",
            "RATE[,RATE]",
            "0.02",
        ),
        Option(
            "assumed_hyperstability",
            COMMA_LIST,
            "The exponents to try as scenarios, beside 1. The catch rate changes as the density "
            "to this power.",
            "POWER[,POWER]",
            "0.7",
        ),
        Option("recent_years", int, "The number of years in the recent trend.", default="5"),
        Option(
            "reference_period",
            str,
            "The years with which the last year's stock is compared, such as 2005-2009.",
            "YEARS",
            "the reference year, or else the first five years",
        ),
    ),
    *group(
        "Publishing",
        ("audit",),
        Option("public", bool, _REFUSED),
        Option("min_fishers", int, _REFUSED),
        Option("fishers", COMMA_LIST, _REFUSED, "COLUMN[,COLUMN]"),
        Option("max_share", float, _REFUSED),
        Option("publish_levels", COMMA_LIST, _REFUSED, "COLUMN[,COLUMN]"),
    ),
]

PROJECTS = [
    *group(
        EVERYDAY,
        ("init",),
        Option(
            "source",
            list[Path],
            "The logbook files or extracts.",
            "FILE...",
            is_argument=True,
            is_required=True,
        ),
        Option(
            "out",
            Path,
            "The project file to write. It must not exist yet.",
            "PROJECT.toml",
            is_required=True,
        ),
    ),
    *group(
        EVERYDAY,
        ("run",),
        Option(
            "project",
            Path,
            "The project file, such as one that `cpue init` wrote.",
            "PROJECT.toml",
            python=_DICTS,
            is_argument=True,
            is_required=True,
        ),
        Option(
            "previous",
            Path,
            "Last year's project folder. Each series is compared with its namesake there.",
            "DIR",
            python="The result itself will also do.",
        ),
    ),
]
