"""What to take from an extract."""

from pydantic import Field

from cpue.settings import Settings


class ExtractSettings(Settings):
    species: str | None = Field(
        None, description="The code of the species to keep, where the files hold several."
    )
