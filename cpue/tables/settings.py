"""How a table was saved, for the few things that a file may not show by itself."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, field_validator

from cpue.settings import Settings


def _number_as_text(value: object) -> object:
    return str(value) if isinstance(value, int | float) else value


Code = Annotated[str, BeforeValidator(_number_as_text)]  # 17 may be written for "17"
DateOrder = Literal["day-first", "month-first", "year-first"]
DecimalMark = Literal[".", ","]


class TableSettings(Settings):
    """Each is worked out from the file unless it is given."""

    encoding: str | None = Field(None, description="The text encoding, such as `cp1257`.")
    separator: str | None = Field(
        None, min_length=1, max_length=1, description="The character between columns."
    )
    decimal: DecimalMark | None = Field(None, description="The decimal mark.")
    date_order: DateOrder | None = Field(None, description="How to read a date such as 01/02/2005.")
    sheet: str | None = Field(None, description="The name of the workbook's sheet to read.")
    header_line: int | None = Field(None, ge=1, description="The line that names the columns.")
    missing: tuple[Code, ...] = Field(
        (), description="More spellings of a missing value, such as `-999` or `unknown`."
    )

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError("not a known text encoding; try utf-8 or cp1252") from None
        return name

    @field_validator("separator")
    @classmethod
    def _usable_separator(cls, mark: str | None) -> str | None:
        if mark in ('"', "\n", "\r"):
            raise ValueError("cannot be a quote or a line break")
        return mark
