"""What to take from an extract."""

import re
from typing import Literal

from pydantic import Field

from cpue.settings import Settings
from cpue.tables.settings import Code


class ExtractSettings(Settings):
    species: Code | tuple[Code, ...] | None = Field(
        None,
        description="The code of the species to keep, where the files hold several. Several "
        "codes, as a list or with commas, are summed as one species.",
    )
    catch_from: Literal["estimates", "landings"] | None = Field(
        None,
        description="Whether an event's catch is the fisher's estimate, or its share of the "
        "trip's landings. By default `landings`, if a landing table is given.",
    )
    repeated_catches: Literal["once", "sum"] | None = Field(
        None,
        description="Whether subcatch or landing rows that repeat count once, or are summed. By "
        "default, once across files; within a file they are summed.",
    )

    @property
    def species_codes(self) -> tuple[str, ...]:
        given = [self.species] if isinstance(self.species, str) else self.species or ()
        codes = (code.strip().upper() for text in given for code in re.split("[,;]", text))
        return tuple(dict.fromkeys(filter(None, codes)))
