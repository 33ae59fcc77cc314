"""Data frames in R's .rds and .RData files. Only their vectors are taken; nothing is run.

This is the only file that uses rdata. It reads the parser's internal objects, so that no R class
constructor is called.
"""

import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cpue.errors import InputError, listing
from cpue.tables.grid import check_limit
from cpue.tables.headers import find_header

SIGNATURE = re.compile(
    rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n"
)
_REMEDY = "In R, save the table alone with saveRDS(as.data.frame(x), ...) or write.csv()."
_HOURS_IN = {"secs": 1 / 3600, "mins": 1 / 60, "hours": 1, "days": 24, "weeks": 168}
_LATIN_1 = 1 << 2
_NO_INTEGER64 = np.iinfo(np.int64).min


def read_r_frames(data: bytes, name: str, wanted: str | None) -> dict[str, pd.DataFrame]:
    """The `wanted` data frame, or else all of them, by name."""
    check_limit(name, len(data), "bytes of R data")
    try:
        objects = dict(_data_frames(_parse(data, name)))
        if not objects:
            raise InputError(f"{name} is an R file that holds no data frame. {_REMEDY}")
        if wanted is not None and list(objects) != [""]:
            if (found := find_header(wanted, objects)) is None:
                raise InputError(
                    f"{name} has no data frame named {wanted!r}. Set `sheet` to one of: "
                    f"{listing(objects)}."
                )
            objects = {found: objects[found]}
        return {title: _frame(item, name) for title, item in objects.items()}
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the parser has no error type of its own
        raise InputError(
            f"{name} is an R file that is damaged, or holds more than plain data. {_REMEDY}"
        ) from error


def _parse(data: bytes, name: str) -> Any:
    from rdata.parser import DEFAULT_ALTREP_MAP, parse_data

    expanded = 0

    def bounded(kind: bytes) -> Any:
        def expand(state: Any) -> Any:  # R keeps 1:n in a few bytes, however large n is
            nonlocal expanded
            expanded += int(state.value[0])
            check_limit(name, expanded, "rows")
            return DEFAULT_ALTREP_MAP[kind](state)

        return expand

    sequences = {kind: bounded(kind) for kind in (b"compact_intseq", b"compact_realseq")}
    with warnings.catch_warnings(action="ignore"):
        return parse_data(data, altrep_constructor_dict={**DEFAULT_ALTREP_MAP, **sequences}).object


def _data_frames(top: Any) -> Iterator[tuple[str, Any]]:
    """The object itself, or the data frames in a workspace or a list."""
    items = _pairs(top) if top.info.type.name == "LIST" else {"": top}
    for title, item in items.items():
        if "data.frame" in _attribute(item, "class"):
            yield title, item
        elif item.info.type.name == "VEC" and not _attribute(item, "class"):
            names = _attribute(item, "names") or range(1, len(item.value) + 1)
            for inner, part in zip(names, item.value, strict=True):
                if "data.frame" in _attribute(part, "class"):
                    yield f"{title}${inner}".lstrip("$"), part


def _pairs(node: Any) -> dict[str, Any]:
    pairs = {}
    while node is not None and node.info.type.name == "LIST":
        symbol = node.tag.referenced_object or node.tag
        pairs[str(_text(symbol.value))], node = node.value
    return pairs


def _attribute(item: Any, name: str) -> list[str | None]:
    found = _pairs(item.attributes).get(name)
    return list(map(_text, found.value)) if found and found.info.type.name == "STR" else []


def _text(item: Any) -> str | None:
    if item.value is None:
        return None
    try:
        return str(item.value.decode("latin-1" if item.info.gp & _LATIN_1 else "utf-8"))
    except UnicodeDecodeError:
        return str(item.value.decode("cp1252", "replace"))


def _frame(item: Any, name: str) -> pd.DataFrame:
    check_limit(name, len(item.value), "columns")
    columns = []
    for header, vector in zip(_attribute(item, "names"), item.value, strict=True):
        columns.append(_column(vector).rename(header))
    count = min(map(len, columns), default=0)
    if uneven := [column.name for column in columns if len(column) != count]:
        raise InputError(
            f"{name}: the columns are of unequal length, as when one is a matrix or a table of its "
            f"own (see {listing(uneven, 3)}). Split it into plain columns, and save it again."
        )
    return pd.concat(columns, axis=1) if columns else pd.DataFrame()


def _column(vector: Any) -> pd.Series:
    kind, classes = vector.info.type.name, _attribute(vector, "class")
    if kind == "STR":
        return pd.Series(list(map(_text, vector.value)), dtype=pd.StringDtype("pyarrow"))
    if "POSIXlt" in classes:
        second, minute, hour, day, month, year = map(_column, vector.value[:6])
        parts = {"year": year + 1900, "month": month + 1, "day": day}
        days = pd.to_datetime(pd.DataFrame(parts), errors="coerce")
        return days + pd.to_timedelta(3600 * hour + 60 * minute + second, unit="s")
    if kind not in ("INT", "REAL", "LGL"):  # lists, such as the shapes of an sf table
        return pd.Series(f"<R {kind.lower()}>", index=range(len(vector.value)))
    if "integer64" in classes:
        whole = np.ascontiguousarray(np.ma.getdata(vector.value)).view(np.int64)
        return pd.Series(whole, dtype="Int64").mask(whole == _NO_INTEGER64)
    with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
        numbers = pd.Series(np.ma.filled(vector.value.astype(float), np.nan) + 0)
    if "factor" in classes:
        levels = pd.Series(_attribute(vector, "levels"), dtype=object)
        labels = levels.reindex(numbers - 1).to_numpy()
        return pd.Series(pd.Categorical(labels, levels.dropna().unique()))
    if "Date" in classes:
        return _times(np.floor(numbers) * 86_400)
    if "POSIXct" in classes:
        zone = next(iter(_attribute(vector, "tzone")), "") or "UTC"
        return _times(numbers).dt.tz_localize("UTC").dt.tz_convert(zone)
    if "difftime" in classes:
        return pd.to_timedelta(numbers * _HOURS_IN[str(_attribute(vector, "units")[0])], unit="h")
    return numbers if kind == "REAL" or numbers.hasnans else numbers.astype(np.int64)


def _times(seconds: pd.Series) -> pd.Series:
    return pd.Series(seconds.where(np.isfinite(seconds)).to_numpy().astype("datetime64[s]"))
