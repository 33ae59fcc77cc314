"""The kinds of model, and how a settings file becomes one."""

from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from typing import Any

from cpue.assessment.inputs.sources import Sources
from cpue.assessment.population.model import StockModel
from cpue.assessment.settings import AssessmentSettings
from cpue.errors import InputError, listing
from cpue.settings import given, lay_over, validate

# The table that names a kind in a settings file, and the class that models it.
KINDS = {
    "biomass_dynamics": "cpue.assessment.biomass.model:BiomassDynamics",
    "length_based": "cpue.assessment.length.model:LengthBased",
    "age_structured": "cpue.assessment.age.model:AgeStructured",
}


def model_class(kind: str) -> type[StockModel]:
    module, name = KINDS[kind].split(":")
    return getattr(import_module(module), name)


def kind_of(values: Mapping[str, Any], source: object = "Settings") -> str:
    kinds = [kind for kind in KINDS if kind in values]
    if len(kinds) != 1:
        seen = f"has {' and '.join(f'[{kind}]' for kind in kinds)}" if kinds else "names no model"
        raise InputError(
            f"{source} {seen}. Give exactly one of these tables: "
            f"{listing(f'[{kind}]' for kind in KINDS)}."
        )
    return kinds[0]


def parse_settings(values: Mapping[str, Any], source: object = "Settings") -> AssessmentSettings:
    return validate(model_class(kind_of(values, source)).settings_class, values, source)


def load_stock(
    values: Mapping[str, Any], sources: Sources, source: object = "Settings"
) -> StockModel:
    """Validate the settings and read the data that they name."""
    settings = parse_settings(values, source)
    return model_class(kind_of(values, source))(settings, replace(sources, read=settings.read))


def overridden(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`values` with `changes` laid over them.

    A table that names its form replaces the old one, and None removes a setting.
    """
    return lay_over(given(**values), changes, lambda _, new: not {"prior", "form"} & set(new))
