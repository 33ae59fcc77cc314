"""Settings that say how a table was saved, for when this cannot be detected from the file."""

from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, field_validator

from cpue.settings import Settings


def _number_as_text(value: object) -> object:
    return str(value) if isinstance(value, int | float) else value


Code = Annotated[str, BeforeValidator(_number_as_text)]  # 17 may be written for "17"
DateOrder = Literal["day-first", "month-first", "year-first"]
DecimalMark = Literal[".", ","]


class TableSettings(Settings):
    """Each setting is detected from the file unless it is given."""

    encoding: str | None = None
    separator: str | None = Field(None, min_length=1, max_length=1)
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    time_zone: str | None = None
    sheet: str | None = None
    header_line: int | None = Field(None, ge=1)
    missing: tuple[Code, ...] = ()

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError("not a known text encoding; try utf-8 or cp1252") from None
        return name

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        try:
            return name if name is None else ZoneInfo(name).key
        except (LookupError, ValueError, OSError):
            raise ValueError("not a known time zone; try Pacific/Auckland or UTC") from None

    @field_validator("separator")
    @classmethod
    def _usable_separator(cls, mark: str | None) -> str | None:
        if mark in ('"', "\n", "\r"):
            raise ValueError("cannot be a quote or a line break")
        return mark
