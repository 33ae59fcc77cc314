"""Parse dates and times, working out the order of day and month and the time zone."""

import datetime
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cpue.options import spell
from cpue.tables.cells import OR_LIST, Findings, distinct_text, matches, refuse
from cpue.tables.headers import header_key
from cpue.tables.settings import TableSettings

# Where the year, month and day stand among a date's three numbers.
ORDERS = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}
# Three dates in five fall after the 12th, and so reveal the order of day and month. If far fewer
# do, they may be typing errors.
_LEAST_DECIDING, _USUAL_DECIDING = 0.05, 0.15
_EARLY_SHARE = 0.4


def choose_order(
    readings: dict[str, np.ndarray], codes: np.ndarray, order: str | None, found: Findings
) -> np.ndarray:
    """Choose the order of day and month that suits every date, and return those dates.

    `readings` holds the column's distinct dates as read under each order.
    """
    needs_order = np.any([each != readings["day-first"] for each in readings.values()], axis=0)
    if not needs_order.any():
        return readings["day-first"]
    if order is None:
        order = _evident_order(readings, codes, needs_order, found)
    else:
        problem = f"is not a {order} date. Correct it, or `date_order`."
        refuse(codes, np.isnat(readings[order]), problem)
        found.fact("date-order", "calendar", f"was read {order}.", "`date_order` is set.")
    return _mend_half_converted(readings[order], needs_order, codes, found)


def _evident_order(
    readings: dict[str, np.ndarray], codes: np.ndarray, needs_order: np.ndarray, found: Findings
) -> str:
    counts = np.bincount(codes[codes >= 0], minlength=len(needs_order))
    failures = {order: counts[np.isnat(dates)].sum() for order, dates in readings.items()}
    suitable = [order for order in readings if failures[order] == min(failures.values())]
    refuse(
        codes,
        np.isnat(readings[suitable[0]]),
        "has its day and month in another order than the other dates. Write them all one way.",
    )
    suitable = [
        order
        for order in suitable
        if not any(_takes_days_for_years(readings[order], readings[other]) for other in suitable)
    ]
    order, dates = suitable[0], readings[suitable[0]]
    differs = np.any([readings[other] != dates for other in suitable], axis=0)
    refuse(
        codes, differs, f"could be read in more than one order. To decide, {_date_order_advice()}"
    )
    rival = readings["month-first" if order == "day-first" else "day-first"]
    deciding, total = counts[np.isnat(rival)].sum(), counts[needs_order].sum()
    if 0 < deciding < _USUAL_DECIDING * total and not _is_more_orderly(dates, rival, codes):
        if deciding < _LEAST_DECIDING * total and np.isnat(rival).sum() <= 3:
            problem = (
                f"would make all {total:,} dates {order}, but the rest could be read in another "
                f"order. Correct it if it is a typing error, and {_date_order_advice()}"
            )
            refuse(codes, np.isnat(rival), problem)
        message = f"was read {order}, but only {deciding:,} of {total:,} dates show that order."
        found.doubt("date-order", "calendar", message, f"Check them, and {_date_order_advice()}")
    else:
        evidence = (
            f"{deciding:,} of {total:,} dates rule out the other order."
            if deciding
            else "Any other order scatters the dates over many more years."
        )
        found.fact("date-order", "calendar", f"was read {order}.", evidence)
    return order


def _takes_days_for_years(dates: np.ndarray, others: np.ndarray) -> bool:
    """Whether days were read as years (18/10/12 as 2018), which spreads the dates too widely."""
    if np.isnat(others).any() or not len(others):
        return False
    other = pd.DatetimeIndex(others)
    has_real_days = np.ptp(other.day) >= 15 and (other.day.max() >= 28 or np.ptp(other.year) > 0)
    return bool(has_real_days and np.ptp(dates) > 2 * np.ptp(others))


def _is_more_orderly(dates: np.ndarray, others: np.ndarray, codes: np.ndarray) -> bool:
    """Whether the rows step back in time far less often under `dates` than under `others`."""
    rows = codes[np.append(~np.isnat(others), False)[codes]]
    steps, other_steps = ((each[rows][1:] < each[rows][:-1]).sum() for each in (dates, others))
    return bool(other_steps > 2 * steps + 2)


def _mend_half_converted(
    dates: np.ndarray, is_text: np.ndarray, codes: np.ndarray, found: Findings
) -> np.ndarray:
    """Detect dates whose day and month a spreadsheet swapped, and swap them back if sure.

    A spreadsheet that expects the other order swaps the dates it can, and leaves the rest as text.
    """
    days = pd.DatetimeIndex(dates)
    chance = _EARLY_SHARE ** (~is_text).sum() * (1 - _EARLY_SHARE) ** is_text.sum()
    if is_text.all() or ((days.day > 12) != is_text).any() or chance > 0.02:
        return dates
    parts = {"year": days.year, "month": days.day, "day": days.month}
    turned = pd.to_datetime(pd.DataFrame(parts), errors="coerce") + (days - days.normalize())
    swapped = np.where(is_text, dates, turned.to_numpy().astype(dates.dtype))
    if (swapped == dates).all() or _is_more_orderly(dates, swapped, codes):
        return dates
    is_sure = chance < 1e-4 and (~is_text).sum() >= 5
    count = np.append(~is_text, False)[codes].sum()
    found.doubt(
        "dates-half-converted",
        "calendar",
        f"has {count:,} true dates, all on days 1 to 12, and text dates, all on later days. A "
        "spreadsheet does that when it swaps day and month as it opens a file. "
        + ("They were swapped back." if is_sure else "They were read as they stand."),
        "Check them against the original, or import it again with the dates as text.",
    )
    return swapped if is_sure else dates


_HOUR = 3600


def local_times(
    clock: np.ndarray, offsets: np.ndarray, zone: str | None, found: Findings
) -> np.ndarray:
    """The times in `zone`, or else as written. `offsets` are seconds east of UTC, or NaN."""
    is_marked = ~np.isnan(offsets) & ~np.isnat(clock)
    stamps, offsets = clock[is_marked], offsets[is_marked]
    # Some software writes plain dates as midnight UTC. These must not be shifted to another day.
    if (stamps == stamps.astype("datetime64[D]")).all():
        return clock
    if zone is not None:
        utc = pd.DatetimeIndex(stamps - offsets.astype("timedelta64[s]"), tz="UTC")
        local = clock.copy()
        local[is_marked] = utc.tz_convert(zone).tz_localize(None).to_numpy()
        moved = (local[is_marked].astype("datetime64[D]") != stamps.astype("datetime64[D]")).sum()
        evidence = f"`time_zone` is set; {moved:,} times moved to another day."
        found.fact("time-zone", "calendar", f"was converted to {zone} time.", evidence)
        return local
    is_utc = offsets == 0
    if is_utc.any() and set(pd.unique(offsets)) != {0, _HOUR}:  # winter and summer in Britain
        days = pd.DatetimeIndex(stamps[is_utc])
        edge = (days.is_month_end & (days.hour >= 10)) | (days.is_month_start & (days.hour < 12))
        at_edge = f", and {edge.sum():,} in another month or fishing year" if edge.any() else ""
        found.doubt(
            "time-zone",
            "calendar",
            f"has {is_utc.sum():,} times in UTC, which were read as written. By the local clock "
            f"they may fall on another day{at_edge}.",
            f"Set {spell('time_zone')} to the fishery's, such as Pacific/Auckland, or to UTC to "
            "keep them as they are.",
        )
    else:
        evidence = "The times are marked with a local zone."
        found.fact("time-zone", "calendar", "was read by its own clock.", evidence)
    return clock


# English, then the Spanish, Portuguese, French and German spellings that differ.
_MONTHS = (
    "jan ene", "feb fev", "mar mrz", "apr abr avr", "may mai", "jun juin",
    "jul juil", "aug ago aou", "sep set", "oct okt out", "nov", "dec dic dez",
)  # fmt: skip
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_DAY_AND_TIME = (
    r"(?i)^(?P<day>.*?)(?:(?:,? +|T|:)(?:at )?(?P<hour>\d{1,2}):(?P<minute>[0-5]\d)"
    r"(?::(?P<second>[0-5]\d)(?:[.:,]\d+)?)? *(?:(?P<half>[ap])\.? ?m\.?)?"
    r" *(?P<zone>Z|UTC|GMT|NZ[SD]T)? *(?P<offset>[+-]\d\d?(?::?\d\d)?)?)?$"
)
_ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "NZST": 12, "NZDT": 13}
_UTC_HEADER = re.compile(r"(?<![A-Za-z])(utc|gmt)(?![a-z]| ?[+-]\d)|(UTC|GMT)(?! ?[+-]\d)")
_SPREADSHEET_EPOCH = np.datetime64("1899-12-30", "s")
_SPREADSHEET_DAY = re.compile(r"[2-6]\d{4}([.,]\d+)?")  # 1954 to 2091
_ISO_DAY = re.compile(r"(19|20)\d\d-\d\d-\d\d", re.ASCII)
_FAR_YEAR = r"(2099|2[1-9]\d\d|[3-9]\d{3})"
_OPEN_END = (
    rf"(^|[^\d.:+]|\.\d\d?\.){_FAR_YEAR}(\D|$|1231$|0101$)|^(2958465|401768)$|^(?i:infinity)$"
)
_NO_DATE = np.datetime64("NaT", "s")
_NOT_A_DATE = f"is not a date. Write it as 2005-03-14, {OR_LIST}"


def month_number(name: str) -> int | None:
    key = header_key(name)
    found = (n for n, starts in enumerate(_MONTHS, 1) if key.startswith(tuple(starts.split())))
    return next(found, None)


def without_open_ends(column: pd.Series) -> pd.Series:
    """Blank the far dates that databases write for a period that has not ended."""
    if column.dtype.kind == "M":
        return column.mask(column.dt.year >= 2099)
    codes, values = distinct_text(column)
    return column.mask(np.append(matches(values, _OPEN_END), False)[codes])


def parse_dates(
    column: pd.Series, settings: TableSettings, found: Findings, zones: pd.Series | None = None
) -> np.ndarray:
    """Datetimes, with NaT for gaps. One order of day and month must suit the whole column.

    `zones` are those of the times that do not give their own.
    """
    if column.dtype.kind == "M":
        clock, offsets = _typed_times(pd.DatetimeIndex(column))
    else:
        clock, offsets = _written_times(column, settings, found)
    if zones is not None:
        beside = zones.map({zone: _offset(zone) for zone in zones.dropna().unique()})
        offsets = np.where(np.isnan(offsets), beside.to_numpy(float), offsets)
    if _UTC_HEADER.search(str(column.name)):
        offsets = np.nan_to_num(offsets)
    return local_times(clock, offsets, settings.time_zone, found)


def _typed_times(times: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray]:
    clock = times.tz_localize(None)
    offsets = np.full(len(times), np.nan)
    if times.tz is not None:
        offsets = (clock - times.tz_convert(None)).total_seconds().to_numpy()
    return clock.to_numpy().astype("datetime64[s]"), offsets


def _written_times(
    column: pd.Series, settings: TableSettings, found: Findings
) -> tuple[np.ndarray, np.ndarray]:
    codes, values = distinct_text(column, settings.missing)
    parts = pc.extract_regex(pc.replace_substring_regex(values, r"\s+", " "), _DAY_AND_TIME)
    days = parts.field("day").dictionary_encode()
    day_codes = np.append(days.indices.to_numpy(), -1)[codes]
    dates = _read_days(days.dictionary.to_pylist(), day_codes, settings.date_order, found)
    seconds = _seconds(parts)
    refuse(codes, seconds > 86_400, _NOT_A_DATE)
    times = np.append(seconds, 0).astype("timedelta64[s]")
    zones = pc.if_else(pc.equal(parts.field("offset"), ""), *map(parts.field, ("zone", "offset")))
    zones = zones.dictionary_encode()
    offsets = np.array([*map(_offset, zones.dictionary.to_pylist()), np.nan])
    zone_codes = np.append(zones.indices.to_numpy(), -1)[codes]
    return np.append(dates, _NO_DATE)[day_codes] + times[codes], offsets[zone_codes]


def _offset(zone: str) -> float:
    """Seconds east of UTC."""
    if parts := re.fullmatch(r"(?:UTC|GMT)? ?([+-])(\d\d?):?(\d\d)?", zone):
        return int(f"{parts[1]}60") * (60 * int(parts[2]) + int(parts[3] or 0))
    return 3600 * _ZONE_HOURS.get(zone.upper().removeprefix("ETC/"), np.nan)


def _seconds(parts: pa.StructArray) -> np.ndarray:
    hour, minute, second = (
        pc.utf8_lpad(parts.field(name), 1, "0").cast(pa.int64()).to_numpy()
        for name in ("hour", "minute", "second")
    )
    half = pc.utf8_lower(parts.field("half")).to_numpy(zero_copy_only=False)
    hour = np.where(half == "", hour, hour % 12 + 12 * (half == "p"))
    return 3600 * hour + 60 * minute + second


def _read_days(
    texts: list[str], codes: np.ndarray, order: str | None, found: Findings
) -> np.ndarray:
    if months := _whole_months(texts, order):
        message = "gives months without days. Each record was dated the first of its month."
        found.fact("date-form", "calendar", message, f"{texts[0]} was read as {months[0]}.")
        return np.array(months, dtype="datetime64[s]")
    if any(re.fullmatch("[0-9]{6}", text) for text in texts):  # ddmmyy, which may have lost a zero
        short = [text for text in texts if re.fullmatch("[0-9]{5,6}", text)]
        if len(short) == len(texts):
            texts = ["{}{}/{}{}/{}{}".format(*text.zfill(6)) for text in texts]
    readings = np.repeat(_iso_days(texts)[:, None], len(ORDERS), axis=1)
    for at in np.flatnonzero(np.isnat(readings[:, 0])):
        readings[at] = _readings(texts[at], order)
    refuse(codes, np.isnat(readings).all(axis=1), _NOT_A_DATE)
    return choose_order(dict(zip(ORDERS, readings.T, strict=True)), codes, order, found)


_YEAR, _MONTH = r"(?P<year>(19|20)[0-9]{2})", r"(?P<month>0?[1-9]|1[0-2])"
_MONTH_NAME = r"(?P<month>[^\W\d_]{3,10})\.?"
_MONTH_FORMS = (
    rf"{_YEAR}(?P<month>0[1-9]|1[0-2])",
    rf"{_YEAR}[-/_ M]{_MONTH}",
    rf"{_YEAR}\.(?P<month>0[1-9]|1[0-2])",
    rf"{_MONTH}[-/. ]{_YEAR}",
    rf"{_YEAR}[-/ ]?{_MONTH_NAME}",
    rf"{_MONTH_NAME}[-/, ']*(?P<year>(19|20)?[0-9]{{2}})",
)


def _whole_months(texts: list[str], order: str | None) -> list[np.datetime64]:
    """The months, if the whole column is written as 201510, 2015-10 or Oct-15; or else none."""
    forms = list(_MONTH_FORMS)
    if order == "year-first":  # otherwise 15-Oct is a day with no year
        forms.append(rf"(?P<year>[0-9]{{2}})[-/ ]{_MONTH_NAME}")
    months, is_span = [], True
    for text in texts:
        if not (parts := next(filter(None, (re.fullmatch(form, text) for form in forms)), None)):
            return []
        year, month = parts["year"], parts["month"]
        first = _date(year, month if month.isdigit() else str(month_number(month)), "1")
        # Oct-31 is a day with no year, rather than a month of 1931.
        if np.isnat(first) or (int(year) <= 31 and first < np.datetime64("2000")):
            return []
        is_span &= text.startswith(year) and month == f"{(int(year) + 1) % 100:02}"
        months.append(first.astype("datetime64[M]"))
    return [] if is_span else months  # 2004-05 and 2005-06 are fishing years


def _iso_days(texts: list[str]) -> np.ndarray:
    """The commonest spelling, all at once. The rest are left as NaT."""
    days = [text if _ISO_DAY.fullmatch(text) else "NaT" for text in texts]
    try:
        return np.array(days, dtype="datetime64[s]")
    except ValueError:  # such as 30 February
        return np.full(len(days), _NO_DATE)


def _readings(text: str, given_order: str | None) -> list[np.datetime64]:
    """The date as read under each order. An unambiguous spelling gives the same date for all."""
    if _SPREADSHEET_DAY.fullmatch(text):
        seconds = round(float(text.replace(",", ".")) * 86_400)
        return [_SPREADSHEET_EPOCH + np.timedelta64(seconds, "s")] * len(ORDERS)
    text = _WEEKDAY.sub("", text.lower())
    # No month is 19 or 20, so ddmmyyyy cannot be mistaken for yyyymmdd.
    text = re.sub(r"^(\d\d?)(\d\d)((?:19|20)\d\d)$", r"\1-\2-\3", text)
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\b(of|de)\b|[年月日]", " ", text)
    numbers, words = re.findall(r"[0-9]{1,9}", text), re.findall(r"[^\W\d_]+", text)
    if len(words) == 1 and len(numbers) == 2 and (month := month_number(words[0])):
        day, year = numbers
        if len(day) == 4 or (given_order == "year-first" and len(year) < 4):
            day, year = year, day
        return [_date(year, str(month), day)] * len(ORDERS)
    if words or len(numbers) != 3:
        return [_NO_DATE] * len(ORDERS)
    if len(numbers[0]) == 4:
        return [_date(*numbers)] * len(ORDERS)
    return [_date(*(numbers[place] for place in places)) for places in ORDERS.values()]


def _date(year: str, month: str, day: str) -> np.datetime64:
    number = int(year)
    if len(year) == 2:  # the latest such year that is not in the future
        this_year = datetime.date.today().year
        number = this_year - (this_year - number) % 100
    if not 1800 <= number <= 2200:
        return _NO_DATE
    try:
        return np.datetime64(datetime.date(number, int(month), int(day)), "s")
    except ValueError:
        return _NO_DATE


def _date_order_advice() -> str:
    return f"set {spell('date_order')} to day-first, month-first or year-first."
