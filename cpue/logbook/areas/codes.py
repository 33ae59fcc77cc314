"""New Zealand area codes: their spellings, quota management areas and published regions."""

import re
from collections.abc import Iterable

_PAUA_NUMBERED = re.compile(r"p(\d{3})")
_PAUA_LETTERED = re.compile(r"(?:p?5[abd]|p)?([fsh])0*(\d\d?)")
_LETTERED_STOCKS = {"f": "5A", "s": "5B", "h": "5D"}
_LAST_OF_PAU3A = 310  # the Conway River; inferred from FAR 2023/26, figure B-1
PAU3_PARTS = {"PAU3A", "PAU3B"}

# The general statistical areas that overlap each quota management area.
_GENERAL_AREAS = {
    "PAU1": "1-10 9h 41-48 101-107",
    "PAU2": "11-19 36-37 39-41 201-206 801",
    "PAU3": "18-24 301-302 605-606",
    "PAU4": "49-52 401-412",
    "PAU5A": "28-32 501-503",
    "PAU5B": "25-30 303 504 603-605",
    "PAU5D": "22 24-27 30 302-303 605",
    "PAU6": "32-35 704-706",
    "PAU6A": "601-625",
    "PAU7": "16-18 36-40 701-703",
    "LIN1": "1-10 9h 41-48 101-107",
    "LIN2": "11-19 201-206",
    "LIN3": "18-24 26-27 301-303 605",
    "LIN4": "49-52 401-412",
    "LIN5": "25-32 501-504",
    "LIN6": "302-303 504 601-625",
    "LIN7": "16-18 32-41 701-706 801",
}
# FAR 2023/17, section 2.1.1: each region's last area.
_PAU7_REGIONS = {
    710: "East Coast",
    730: "Cook Strait",
    752: "Northern Faces",
    778: "D'Urville",
    797: "West Coast",
}


def area_key(code: str) -> str:
    """One key for all spellings: P701 and 701; P5AF01 and F1; 017 and 17."""
    key = "".join(code.casefold().split())
    if paua := _PAUA_NUMBERED.fullmatch(key) or _PAUA_LETTERED.fullmatch(key):
        key = "".join(paua.groups())
    return re.sub(r"(?<![\d.])0+(?=\d)", "", key)


def natural_order(code: str) -> list[tuple[int, str]]:
    """A sort key that puts F2 before F10."""
    return [(int(n or -1), text) for n, text in re.findall(r"([0-9]+)|([^0-9]+)", code)]


def is_long_paua_code(code: str) -> bool:
    return code[:1] in "Pp" and paua_stock(code) is not None


def paua_stock(code: str) -> str | None:
    """The quota management area, if the code is that of a pāua statistical area."""
    key = area_key(code)
    if re.fullmatch(r"[1-467]\d\d", key):
        return f"PAU{key[0]}"
    return f"PAU{_LETTERED_STOCKS[key[0]]}" if re.fullmatch(r"[fsh]\d\d?", key) else None


def paua_stocks(code: str) -> set[str]:
    """As `paua_stock`, with PAU 3A or 3B, into which PAU 3 was divided in October 2021."""
    stock = paua_stock(code)
    if stock == "PAU3":
        return {stock, "PAU3A" if int(area_key(code)) <= _LAST_OF_PAU3A else "PAU3B"}
    return {stock} if stock else set()


def undivided(stock: str) -> str:
    return "PAU3" if stock in PAU3_PARTS else stock


def may_be_in_stock(code: str, stock: str) -> bool:
    """False only where the area is known to lie outside the quota management area."""
    if undivided(stock) not in _GENERAL_AREAS:
        return True
    stocks = set() if is_long_paua_code(code) else general_stocks(code)
    stocks |= PAU3_PARTS if "PAU3" in stocks else set()
    stocks = {each for each in stocks | paua_stocks(code) if each[:3] == stock[:3]}
    return not stocks or stock in stocks


def long_paua_code(code: str) -> str:
    key = area_key(code)
    if key[0] in _LETTERED_STOCKS:
        return f"P{_LETTERED_STOCKS[key[0]]}{key[0].upper()}{key[1:]:0>2}"
    return f"P{key}"


def spelled_like(label: str, fished: list[str]) -> str:
    """An unfished area's name, in the style of the fished ones."""
    if fished and paua_stock(label) and all(map(is_long_paua_code, fished)):
        return long_paua_code(label)
    if label.isdigit() and (padded := [name for name in fished if name.startswith("0")]):
        return label.zfill(len(padded[0]))
    return label


def general_stocks(code: str) -> set[str]:
    """The quota management areas that a general statistical area overlaps."""
    key = area_key(code)

    def covers(span: str) -> bool:
        first, _, last = span.partition("-")
        return key == first or bool(
            last and key.isdecimal() and int(first) <= int(key) <= int(last)
        )

    return {stock for stock, spans in _GENERAL_AREAS.items() if any(map(covers, spans.split()))}


def pau7_regions(codes: Iterable[str]) -> dict[str, str]:
    """The published region of each PAU 7 area among `codes`."""
    numbers = {code: int(area_key(code)) for code in codes if paua_stock(code) == "PAU7"}
    # Without their P, 701 to 706 are general statistical areas too.
    has_bare_codes = any(number > 706 and code.isdigit() for code, number in numbers.items())
    return {
        code: next(region for last, region in _PAU7_REGIONS.items() if number <= last)
        for code, number in numbers.items()
        if 701 <= number <= 797 and (has_bare_codes or is_long_paua_code(code))
    }
