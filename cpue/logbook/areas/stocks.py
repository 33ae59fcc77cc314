"""Choose, from a national file, the areas of the logbook's own quota management area."""

from collections.abc import Collection

from cpue.errors import InputError, Notice, listing
from cpue.logbook.areas.area_file import STOCK_HEADERS, AreaFile
from cpue.logbook.areas.attributes import attribute
from cpue.logbook.areas.codes import (
    PAU3_PARTS,
    general_stocks,
    is_long_paua_code,
    paua_stock,
    paua_stocks,
    undivided,
)
from cpue.tables.headers import header_key


def stock_areas(
    file: AreaFile, fished: dict[str, str], species: Collection[str], wanted: str | None
) -> tuple[set[str], list[str]]:
    """The keys of the areas that count, and the stocks they make up, if that is known."""
    if wanted and wanted.lower() == "all":
        return set(file.labels), []
    stocks, is_general = _stocks_by_area(file, fished)
    if wanted:
        if not is_general:
            stocks = {key: _with_pau3_parts(key, found) for key, found in stocks.items()}
        known = sorted(set().union(*stocks.values()))
        chosen = {stock for stock in known if header_key(stock) == header_key(wanted)}
        if not chosen:
            raise InputError(
                f"No area of {file.name} is in the stock {wanted!r}. Set `stock` to one of: "
                f"{listing(['all', *known], 20)}."
            )
        if outside := [name for key, name in fished.items() if not stocks[key] & chosen]:
            raise InputError(
                f"The logbook has areas outside {wanted}: {listing(outside, 30)}. Remove their "
                "records with a rule, or change `stock`."
            )
    elif is_general:  # these straddle stocks, so only one that holds every fished area will do
        shared = set.intersection(*(stocks[key] for key in fished))
        chosen = {stock for stock in shared if stock[:3] in species}
        chosen = chosen if len(chosen) == 1 else set()
    else:
        chosen = set().union(*(stocks[key] for key in fished))
    if not chosen:
        return set(file.labels), []
    return {key for key in file.labels if stocks[key] & chosen} | set(fished), sorted(chosen)


def pau3_notices(stocks: list[str], fished: Collection[str], wanted: str | None) -> list[Notice]:
    """PAU 3 is one stock unless the user says otherwise, as older logbooks cover all of it."""
    parts = set().union(*map(paua_stocks, fished)) & PAU3_PARTS
    if wanted or stocks != ["PAU3"] or len(parts) != 1 or not all(map(paua_stock, fished)):
        return []
    part = parts.pop()
    message = f"Every fished area is in {part}, but the index covers all of PAU3."
    remedy = f'Set stock = "{part}", or stock = "PAU3" to keep both parts.'
    return [Notice("stock-divided", message, remedy, topic="space")]


def _with_pau3_parts(key: str, stocks: set[str]) -> set[str]:
    named = {header_key(stock).upper() for stock in stocks}
    if "PAU3" in named:
        return stocks | (paua_stocks(key) & PAU3_PARTS)
    return stocks | {undivided(stock) for stock in named & PAU3_PARTS}


def _stocks_by_area(file: AreaFile, fished: dict[str, str]) -> tuple[dict[str, set[str]], bool]:
    if column := attribute(file, None, *STOCK_HEADERS):
        return {key: {str(column[key])} if key in column else set() for key in file.labels}, False
    paua = {key: paua_stock(key) for key in file.labels}
    # Bare numbers could be anyone's areas, unless they come with PAU 5's lettered ones.
    is_national = all(paua.values()) and {"PAU5A", "PAU5B", "PAU7"} <= set(paua.values())
    if is_national or any(map(is_long_paua_code, [*fished.values(), *file.labels.values()])):
        return {key: {stock} if stock else set() for key, stock in paua.items()}, False
    return {key: general_stocks(key) for key in file.labels}, True
