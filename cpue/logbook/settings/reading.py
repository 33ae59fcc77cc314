"""How to read a logbook."""

from pydantic import Field, field_validator

from cpue.logbook.roles import ROLES
from cpue.logbook.settings.extracts import ExtractSettings
from cpue.logbook.settings.sources import DiveLogger, TimedSwims
from cpue.tables import TableSettings
from cpue.tables.headers import find_header


class ReadSettings(ExtractSettings, TableSettings):
    """What the columns mean, and how the files were saved."""

    columns: dict[str, str] = Field(
        default_factory=dict,
        description='The header of the column that plays each role, such as `catch = "CAPTURA"`. '
        "`none` leaves a role unfilled.",
    )
    year_start_month: int | None = Field(
        None,
        ge=1,
        le=12,
        description="The month in which the fishing year starts; 1 gives calendar years. October, "
        "unless the file's own fishing years show otherwise.",
    )

    dive_logger: DiveLogger | None = Field(
        None, description="Read the files as daily catches, dive logger points and area polygons."
    )
    timed_swims: TimedSwims | None = Field(
        None, description="Read the files as research divers' timed swims."
    )

    @field_validator("columns")
    @classmethod
    def _known_roles(cls, columns: dict[str, str]) -> dict[str, str]:
        roles = {name: find_header(name, ROLES) for name in columns}
        if unknown := [repr(name) for name, role in roles.items() if role is None]:
            raise ValueError(
                f"{', '.join(unknown)} is not a role. Write ROLE=HEADER, where the roles are "
                f"{', '.join(ROLES)}"
            )
        return {str(roles[name]): header for name, header in columns.items()}
