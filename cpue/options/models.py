"""The options of `standardise` and `compare` that choose the model, its index and its checks."""

from pathlib import Path

from cpue.options.option import COMMA_LIST, EVERYDAY, PAIRS, REPEATED, REPORT, Need, Option, group

_BOTH, _STANDARDISE, _COMPARE = ("standardise", "compare"), ("standardise",), ("compare",)
_TABLE = "A table will also do."

# `cpue.models.recipe.Recipe.features` says which of these a model has.
_FIELD = Need(("field",), "a model with a Matérn field, such as the geostatistical model")
_DEPLETION = Need(("depletion",), "the depletion model")
_NUTS = Need(("nuts",), "the NUTS engine")
_DELTA = Need(("delta",), "a delta family, such as delta-lognormal")
_GAM = Need(
    ("gam",),
    "a model with a penalised smooth, such as s(depth), and no field or depletion dynamics",
)
_SEASONS = Need(("seasons",), "an index by season, or a formula with the column season")
_KNOTS = Need(("knots",), "a geostatistical model whose field has knots")

MODELS = [
    *group(
        EVERYDAY,
        _BOTH,
        Option(
            "model",
            str,
            "A named model. If you also give a formula, the model adds its spatial and temporal "
            "terms to it.",
            default="glmm, if there is no formula",
            choices="models",
            commands=_STANDARDISE,
        ),
        Option(
            "formula",
            str,
            'The model as an R formula, such as "catch ~ fishing_year + s(depth) + (1|vessel)".',
            "TEXT",
            commands=_STANDARDISE,
        ),
        Option(
            "family",
            str,
            "The distribution of the catch.",
            default="lognormal",
            choices="families",
            commands=_STANDARDISE,
        ),
        table="model",
    ),
    *group(
        EVERYDAY,
        _COMPARE,
        Option(
            "models",
            str,
            "The named models to compare, such as glm,glmm,space-time.",
            "NAME[,NAME]",
            python='You may instead give your own names with their settings, such as `{"plain": '
            '{"formula": "catch ~ fishing_year"}}`.',
        ),
        Option(
            "model",
            str,
            "One named model, to fit with each formula and family.",
            setting="model.model",
            has_flag=False,
        ),
        Option(
            "formula",
            REPEATED,
            "A formula for every model, or several formulas to compare.",
            "TEXT",
            setting="model.formula",
        ),
        Option(
            "family",
            str,
            "One family for every model, or several to compare.",
            "NAME[,NAME]",
            "lognormal",
            setting="model.family",
        ),
    ),
    *group(
        "Model",
        _BOTH,
        Option(
            "presence_formula",
            str,
            "The formula for the presence part of a delta model, if it differs from the main "
            "formula.",
            "TEXT",
            needs=_DELTA,
        ),
        Option(
            "dispersion_formula",
            str,
            'Fixed terms for the log of the dispersion, such as "~ factor(zone)". This is '
            "dispformula in glmmTMB.",
            "TEXT",
        ),
        Option(
            "zero_formula",
            str,
            'Fixed terms for the chance of an extra zero, such as "~ 1". This is ziformula in '
            "glmmTMB.",
            "TEXT",
        ),
        Option(
            "weights",
            str,
            "The column of prior weights, or of the trials behind a binomial proportion.",
            "COLUMN",
        ),
        Option(
            "smooths",
            str,
            "Whether s() is penalised, as in mgcv, or is a spline with fixed degrees of freedom.",
            "HOW",
            "penalised in a settings file of version 2. Otherwise a plain s(x) is fixed, unless "
            "the formula also has a feature such as te() or by= (see docs/upgrading.md)",
            ("penalised", "fixed"),
        ),
        Option(
            "gamma",
            float,
            "The gamma of mgcv. A value above 1 gives smoother curves, and 1.4 is a common choice.",
            default="1",
            needs=_GAM,
        ),
        Option(
            "creep",
            float,
            "An assumed yearly gain in catchability, which is taken out of the index. For 2% a "
            "year, give 0.02.",
            "RATE",
        ),
        Option(
            "survey",
            Path,
            "A survey of the same ground, from which creep and hyperstability are estimated and "
            "taken out of the index. It has a year or date, an area or position, and a `density`, "
            "or a catch and its effort. An index with its errors will also do.",
            python=_TABLE,
            commands=_STANDARDISE,
            setting="survey",
        ),
        Option(
            "survey_read",
            dict,
            "How to read the survey: for example, its `columns`, or its `timed_swims`.",
            commands=_STANDARDISE,
            setting="survey_read",
            has_flag=False,
        ),
        Option(
            "select",
            str,
            "Select the formula's terms stepwise, by this criterion. `r2` is the deviance that a "
            "term explains as a share of the null deviance, and `deviance` is the same as a share "
            "of the residual deviance without the term.",
            "CRITERION",
            choices=("r2", "deviance", "aic"),
            commands=_STANDARDISE,
            setting="selection.criterion",
        ),
        Option(
            "selection",
            dict,
            "The settings for stepwise selection of the model's terms.",
            commands=_STANDARDISE,
            setting="selection",
            has_flag=False,
        ),
        table="model",
    ),
    *group(
        "Index",
        _BOTH,
        Option(
            "index",
            COMMA_LIST,
            "The types of index to compute. `base` is the year effect. `abundance` is the "
            "predicted catch, summed over areas and averaged over the year. `area`, `max` and "
            "`eoy` are that sum on the day by which all the year's fished areas had been visited, "
            "on its last fished day, and on its last day. The first type is the main index in the "
            "report and the exports.",
            "TYPE[,TYPE]",
            "base; or abundance for the space-time and depletion models, and with a grid",
            ("base", "area", "max", "eoy", "abundance"),
            setting="index.types",
        ),
        Option(
            "period",
            str,
            "The time step of the index.",
            "STEP",
            "year",
            ("year", "quarter", "month", "season"),
            setting="model.period",
        ),
        Option(
            "seasons",
            PAIRS,
            "Define a season by its calendar months, such as summer=Dec-Feb or summer=12-2. "
            "Formulas can then use the column `season`, and the index can be by season.",
            "NAME=MONTHS",
            python='Give a dict, such as `{"summer": "Oct-Mar", "winter": "Apr-Sep"}`.',
            needs=_SEASONS,
            setting="model.seasons",
        ),
        Option(
            "reference_year",
            int,
            "The year in which the index is 1.",
            "YEAR",
            "the index has a geometric mean of 1",
        ),
        Option(
            "errors",
            str,
            "Which standard errors the limits, the covariance and the exports use: the model's, or "
            "cluster-robust ones. Both are reported.",
            "KIND",
            "model",
            ("model", "robust"),
        ),
        Option(
            "cluster",
            COMMA_LIST,
            "The columns whose combinations group the records for the robust errors.",
            "COLUMN[,COLUMN]",
            "the fisher and the fishing year",
        ),
        Option(
            "draws",
            int,
            "The number of posterior draws, for an index that cannot be computed exactly.",
            default="chosen to suit the model",
        ),
        Option(
            "areas",
            Path,
            "The areas' polygons, neighbours or weights.",
            python=_TABLE,
            setting="areas.file",
        ),
        Option(
            "grid", Path, "The cells over which an index is summed.", python=_TABLE, setting="grid"
        ),
        table="index",
    ),
    *group(
        "Geostatistical model",
        _BOTH,
        Option(
            "knots",
            int,
            "Approximate the spatial field on this many knots, like the vertices of an sdmTMB "
            "mesh.",
            default="no approximation for small data sets, and otherwise chosen from the records",
        ),
        Option(
            "yearly_fields",
            str,
            "How each year's spatial field follows the last. With `none`, one field serves all "
            "years.",
            default="independent",
            choices=("independent", "ar1", "random-walk", "none"),
        ),
        Option("anisotropy", bool, "Let the range of the spatial correlation depend on direction."),
        Option(
            "barrier",
            Path,
            "Polygons of land, which the spatial correlation must go round.",
            python="A GeoDataFrame will also do.",
            setting="barrier",
        ),
        Option("spatial_varying", REPEATED, "A column whose slope varies over space.", "COLUMN"),
        table="model",
        needs=_FIELD,
    ),
    *group(
        "Depletion model",
        _BOTH,
        Option(
            "starts_unfished",
            bool,
            "Assume that the stock was unfished when the known catches began.",
        ),
        Option(
            "catch_history",
            Path,
            "A table of yearly landings, with a year, a catch, and perhaps an area or region.",
            setting="catch_history",
        ),
        table="model",
        needs=_DEPLETION,
    ),
    *group(
        "Fitting",
        _BOTH,
        Option(
            "engine",
            str,
            "How to fit the model. The Laplace approximation is fast, and is exact for the "
            "lognormal family. NUTS samples the posterior.",
            default="laplace",
            choices=("laplace", "nuts"),
        ),
        Option("chains", int, "The number of NUTS chains.", default="4", needs=_NUTS),
        Option("warmup", int, "The tuning steps in each NUTS chain.", default="500", needs=_NUTS),
        Option("samples", int, "The draws kept from each NUTS chain.", default="1000", needs=_NUTS),
        Option(
            "seed",
            int,
            "The seed for the random numbers, so that a run can be repeated.",
            commands=(*_BOTH, "lengths", "assess", "simulate", "demo"),
        ),
        table="model",
    ),
    *group(
        "Checks",
        _STANDARDISE,
        Option(
            "cross_validate",
            str,
            "Test the model on records that are held out. `folds` holds out random records within "
            "years, `space` holds out blocks of ground, and `future` predicts each of the last "
            "years from those before it.",
            "SCHEME",
            choices=("folds", "space", "future"),
            commands=_BOTH,
            setting="cross_validation.scheme",
        ),
        Option(
            "cross_validation",
            dict,
            "The settings for cross-validation.",
            commands=_BOTH,
            setting="cross_validation",
            has_flag=False,
        ),
        Option(
            "all_refits",
            bool,
            "Also run the diagnostics that are skipped because they are slow: the retrospective "
            "analysis and model scores if the model has a random field, and all refits if there "
            "are over 200,000 records.",
        ),
        Option(
            "knot_check",
            bool,
            "Refit with half and with twice the knots, to see whether the index changes.",
            needs=_KNOTS,
        ),
        Option(
            "previous",
            Path,
            "Last year's result folder. The report then explains how the index has changed.",
            "DIR",
            python="The result itself will also do.",
            setting="previous",
        ),
        Option(
            "fleet",
            str,
            "The column that says who fished.",
            default="the model's diver, vessel or client",
            commands=_BOTH,
            has_flag=False,
        ),
        Option(
            "implied_by",
            REPEATED,
            "The columns whose groups get implied residuals.",
            default="area, region, the fleet and the target species",
            has_flag=False,
        ),
        Option(
            "retrospective_years",
            int,
            "How many of the last years the retrospective analysis drops in turn.",
            default="5",
            has_flag=False,
        ),
        table="diagnostics",
    ),
    *group(
        REPORT,
        _STANDARDISE,
        Option("title", str, "The report's title.", setting="title"),
        Option(
            "description", str, "A paragraph about the data, for the report.", setting="description"
        ),
        has_flag=False,
    ),
]
