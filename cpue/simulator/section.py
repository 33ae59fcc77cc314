"""What every table of scenario settings has in common."""

from typing import Any

from pydantic import BaseModel, ConfigDict, field_validator


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, validate_default=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_switches(cls, value: Any) -> Any:
        # Pydantic would read `turnover = true` as a rate of 1.
        if isinstance(value, bool):
            raise ValueError("needs a value, not true or false")
        return value
