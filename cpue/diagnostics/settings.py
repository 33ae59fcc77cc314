"""Which diagnostics to make."""

from pydantic import Field

from cpue.settings import Settings


class DiagnosticSettings(Settings):
    """Diagnostics that refit the model are made only with the report."""

    fleet: str | None = Field(
        None,
        description="The column naming who fished. Default: the model's diver, vessel or client.",
    )
    implied_by: tuple[str, ...] | None = Field(
        None,
        description="Columns whose groups get implied residuals. Default: area, region, the fleet "
        "and target species.",
    )
    retrospective_years: int = Field(
        5, ge=0, le=50, description="How many of the last years the retrospective drops in turn."
    )
    all_refits: bool = Field(
        False,
        description="Also make the slow refits: the retrospective and scores of a model with a "
        "field, and any refit of over 200,000 records.",
    )
    knot_check: bool = Field(
        False, description="Refit a geostatistical model with half and with twice the knots."
    )
