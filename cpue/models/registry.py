"""The named models. Validation, help and the docs all read this table."""

from dataclasses import dataclass


@dataclass(frozen=True)
class NamedModel:
    """Terms that are added to the time factor, the covariates and the fisher."""

    name: str
    summary: str
    terms: str  # {time} is the fishing year or period, and {position} is x, y or lon, lat
    fisher: str = "(1|{})"
    has_time_factor: bool = True
    needs_areas: bool = True  # or else its first term, of areas, may be left out
    default_index: str = "base"
    uses_removals: bool = False
    fitter: str = "cpue.models.latent.fitting"  # the module whose `fit` makes its `Fit`


_DAILY = "besag(area) + ar1(date, area)"
MODELS = {
    model.name: model
    for model in (
        NamedModel("glm", "Every term fixed", "area", fisher="{}", needs_areas=False),
        NamedModel("glmm", "Fishers and areas random", "(1|area)", needs_areas=False),
        NamedModel(
            "glmm-region",
            "A trend in each region",
            "(1|area) + (1|region) + (1|region:{time})",
            needs_areas=False,
        ),
        NamedModel("glmm-sp", "Areas resemble their neighbours", "besag(area)"),
        NamedModel("glmm-ar", "One daily trend", "besag(area) + ar1(date)"),
        NamedModel("glmm-sp-ar", "A daily trend in each area", _DAILY),
        NamedModel(
            "space-time",
            "No year factor, so that the field carries the whole trend",
            _DAILY,
            has_time_factor=False,
            default_index="abundance",
        ),
        NamedModel(
            "depletion",
            "Each area falls by what is taken from it, and recovers",
            "(1|area)",  # the dynamics take its place
            has_time_factor=False,
            default_index="abundance",
            uses_removals=True,
            fitter="cpue.models.depletion.fitting",
        ),
        NamedModel("geostatistical", "A lasting field plus one a year", "matern({position})"),
    )
}
BY_FORMULA = NamedModel("formula", "As written", "")
