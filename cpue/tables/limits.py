"""Sizes past which a file is refused, all well above real use."""

from cpue.errors import InputError

MOST_ROWS = 20_000_000
MOST_COLUMNS = 2_000
MOST_BYTES = 2_000_000_000
MOST_R_BYTES = 300_000_000  # text takes some twenty times as much memory to parse
MOST_WORKBOOK_CELLS = 50_000_000


def check_limit(name: str, count: int, most: int, unit: str) -> None:
    if count > most:
        raise InputError(
            f"{name} holds more than {most:,} {unit}, which is the most that cpue reads. Extract "
            "only the stock, years and columns that you need."
        )
