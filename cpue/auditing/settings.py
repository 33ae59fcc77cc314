"""The settings of an audit, beyond those that it shares with a comparison of models."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from cpue.indices.export.settings import Years
from cpue.settings import Settings, comma_list


def _numbers(value: Any) -> Any:
    return [value] if isinstance(value, int | float) else comma_list(value)


Rates = Annotated[tuple[Annotated[float, Field(ge=-0.25, le=0.25)], ...], BeforeValidator(_numbers)]
Powers = Annotated[tuple[Annotated[float, Field(ge=0.2, le=3)], ...], BeforeValidator(_numbers)]


class AuditSettings(Settings):
    """What an audit assumes, which conclusions it tests, and how often it simulates."""

    runs: int | None = Field(None, ge=1, le=10_000)
    assumed_creep: Rates = Field((0.02,), max_length=5)
    assumed_hyperstability: Powers = Field((0.7,), max_length=5)
    recent_years: int = Field(5, ge=2)
    reference_period: Years = ()
