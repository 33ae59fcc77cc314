"""Open a table, whatever kind of file it is in."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from cpue.errors import InputError, Notice, listing
from cpue.options import spell
from cpue.tables import r_files
from cpue.tables.cells import matches
from cpue.tables.grid import Grid, check_limit
from cpue.tables.headers import find_header, unused_name
from cpue.tables.layout import fill_down, header_matches, lay_out
from cpue.tables.numbers import decimal_evidence
from cpue.tables.settings import TableSettings
from cpue.tables.table import DATA_FRAME, Table
from cpue.tables.text_files import read_bytes, split_text, to_utf8
from cpue.tables.totals import find_totals
from cpue.tables.workbooks import WORKBOOK_SIGNATURES, read_sheets


class ArrowStream(Protocol):
    """A Polars or Arrow table, or any other that offers Arrow's stream interface."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Frame: TypeAlias = pd.DataFrame | ArrowStream


def as_pandas(source: Any) -> Any:
    """A Polars or Arrow table as a DataFrame. Anything else is returned as it is."""
    is_polars = type(source).__module__.startswith("polars.")
    if is_polars and hasattr(source, "collect"):
        source = source.collect()
    if isinstance(source, pd.DataFrame | pd.Series) or not hasattr(source, "__arrow_c_stream__"):
        return source
    try:
        table = source.to_arrow() if is_polars else pa.table(source)
        columns = [_plain(column, is_polars) for column in table.columns]
    except (pa.ArrowException, AttributeError, TypeError, ValueError) as error:
        raise InputError(
            f"Cannot read this {type(source).__name__} as a table ({error}). Give a DataFrame."
        ) from error
    return pa.Table.from_arrays(columns, table.column_names).to_pandas(date_as_object=False)


def _plain(column: pa.ChunkedArray, is_polars: bool) -> pa.ChunkedArray:
    kind = column.type
    if pa.types.is_decimal(kind):
        return column.cast(pa.float64())
    if not pa.types.is_dictionary(kind):
        return column
    if is_polars and not kind.ordered:  # a Categorical's order is chance; an Enum's was chosen
        return column.cast(kind.value_type)
    return column.cast(pa.dictionary(pa.int32(), kind.value_type, kind.ordered))


def without_geometry(frame: pd.DataFrame) -> pd.DataFrame:
    """A GeoDataFrame's points become `lat` and `lon`, unless it gives positions already."""
    shapes = [name for name, dtype in frame.dtypes.items() if dtype.name == "geometry"]
    if not shapes:
        return frame
    import geopandas

    active = getattr(frame, "active_geometry_name", None) or shapes[0]
    points, plain = geopandas.GeoSeries(frame[active]), pd.DataFrame(frame.drop(columns=shapes))
    headers = {str(header).lower() for header in plain}
    has_positions = any(_is_latitude(header) for header in headers) or {"x", "y"} <= headers
    if has_positions or not points.geom_type.dropna().eq("Point").all():
        return plain
    if points.crs is None:
        raise InputError(
            "The GeoDataFrame has no coordinate system, so its points could be degrees or metres. "
            "Give it one with set_crs, or drop its geometry."
        )
    degrees = points.to_crs(4326).where(~points.is_empty)
    return plain.assign(lat=degrees.y.to_numpy(), lon=degrees.x.to_numpy())


def _is_latitude(header: str) -> bool:
    return bool({"lat", "latitude"} & set(header.replace(" ", "_").replace(".", "_").split("_")))


@dataclass(frozen=True)
class FileCopy:
    """A table's file as it was read, which may since have changed or gone."""

    name: str
    content: bytes = field(repr=False)

    @classmethod
    def of(cls, path: str | PathLike[str]) -> "FileCopy":
        path = Path(path).expanduser()
        return cls(path.name, read_bytes(path))


TableSource: TypeAlias = str | PathLike[str] | Frame | FileCopy
_LAYOUTS = {
    ",": "comma-separated",
    ";": "semicolon-separated",
    "\t": "tab-separated",
    " ": "spaced or fixed-width text",
}


def load_table(
    source: TableSource,
    settings: TableSettings | None = None,
    *,
    expected: Collection[str] = (),
    headed: bool = True,
    keep_totals: bool = False,
) -> Table:
    """Read delimited or fixed-width text, a workbook, Parquet, an R file or a DataFrame.

    `expected` lists column names that may be there. They help to find the header among titles,
    and the right sheet of a workbook. Without `headed`, the header is returned as the first row.
    With `keep_totals`, a total that is filled in like a record is left for the caller to judge.
    """
    table = _load(source, settings or TableSettings(), expected, headed, keep_totals)
    return replace(table, takes_settings=settings is not None)


def _load(
    source: TableSource,
    settings: TableSettings,
    expected: Collection[str],
    headed: bool,
    keep_totals: bool,
) -> Table:
    if isinstance(frame := as_pandas(source), pd.DataFrame):
        return _from_frame(without_geometry(frame), DATA_FRAME, settings, keep_totals)
    if not isinstance(source, str | PathLike | FileCopy):
        raise InputError(f"Cannot read a {type(source).__name__}. Give a path or a DataFrame.")
    name, data = vars(source if isinstance(source, FileCopy) else FileCopy.of(source)).values()
    if data.startswith(b"PAR1"):
        table = _from_frame(_read_parquet(data, name), name, settings, keep_totals)
        return replace(table, saved_as="Parquet")
    if r_files.SIGNATURE.match(data):
        frames = r_files.read_r_frames(data, name, settings.sheet)
        scores = {
            title: sum(find_header(each, map(str, frame)) is not None for each in expected) > 1
            for title, frame in frames.items()
        }
        title, notices = _choose(scores, name, "data frame")
        table = _from_frame(frames[title], name, settings, keep_totals, notices)
        return replace(table, saved_as="R data frame")
    if data.startswith(WORKBOOK_SIGNATURES):
        sheets, hidden = read_sheets(data, name, settings.sheet)
        (grid, notices), separator = _choose_sheet(sheets, hidden, name, expected), "\t"
        saved_as = "workbook"
    else:
        data, notices = to_utf8(data, name, settings.encoding)
        grid, separator = split_text(data, name, settings.separator)
        saved_as = _text_form(separator, notices)
    del data
    cells, lines, units, more = lay_out(
        grid, name, expected, settings.header_line, headed, keep_totals
    )
    if separator == " " and (short := [n for n in more if n.code == "short-rows"]):
        raise InputError(
            f"{short[0].message} In a file separated by spaces, empty cells cannot be located, "
            "so write NA in them."
        )
    more += _hidden_rows(lines[np.isin(lines, grid.hidden)], name)
    decimal = _usual_decimal(grid, separator)
    table = Table(
        name, cells, lines, settings, decimal, (*notices, *more), units, saved_as=saved_as
    )
    del grid
    pa.default_memory_pool().release_unused()
    return table


def _hidden_rows(lines: np.ndarray, name: str) -> list[Notice]:
    if not len(lines):
        return []
    message = (
        f"{name}: the sheet hides or filters out {len(lines):,} of its rows (line "
        f"{listing(lines, 5)}). Hidden rows were read like the others."
    )
    remedy = "If they do not belong, delete them. If they do, unhide them or clear the filter."
    return [Notice("hidden-rows", message, remedy, topic="rows")]


def _text_form(separator: str, notices: list[Notice]) -> str:
    form = _LAYOUTS.get(separator, f"text separated by {separator}")
    return ", ".join([form, *(n.evidence for n in notices if n.code == "encoding-guessed")])


def _from_frame(
    frame: pd.DataFrame,
    name: str,
    settings: TableSettings,
    keep_totals: bool,
    notices: Collection[Notice] = (),
) -> Table:
    check_limit(name, len(frame), "rows")
    if frame.empty:
        raise InputError(f"{name} has no records. Give a table with at least one row.")
    named_levels = [level for level in frame.index.names if level and level not in frame.columns]
    frame = (frame.reset_index(named_levels) if named_levels else frame).reset_index(drop=True)
    headers: list[str] = []
    for header in frame.columns:
        headers.append(unused_name(str(header).strip(), headers))
    frame, lines = frame.set_axis(headers, axis=1), np.arange(1, len(frame) + 1)
    is_total, totals = find_totals(frame, lines, name, keep_totals)
    if is_total.any():
        frame, lines = frame[~is_total].reset_index(drop=True), lines[~is_total]
    frame, filled = fill_down(frame, {}, name, only_times=True)
    return Table(name, frame, lines, settings, layout_notices=(*notices, *totals, *filled))


def _read_parquet(data: bytes, name: str) -> pd.DataFrame:
    from pyarrow.parquet import ParquetFile

    try:
        file = ParquetFile(pa.BufferReader(data))
        check_limit(name, file.metadata.num_rows, "rows")
        check_limit(name, file.metadata.num_columns, "columns")
        table = file.read()
        table.validate(full=True)
        return table.to_pandas(date_as_object=False)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # damage to pandas' own metadata can raise an error of any kind
        raise InputError(f"{name} is damaged Parquet ({error}). Get a new copy.") from error


def _choose_sheet(
    sheets: dict[str, Grid], hidden: set[str], name: str, expected: Collection[str]
) -> tuple[Grid, list[Notice]]:
    scores = {
        title: (header_matches(grid, expected).max() > 1, np.count_nonzero(grid.filled > 1) > 1)
        for title, grid in sheets.items()
    }
    shown = {title: score for title, score in scores.items() if title not in hidden}
    best = max(shown.values(), default=(False, False))
    rivals = [title for title in sheets if title in hidden and scores[title] >= max(best, (0, 1))]
    if rivals and not any(best):
        raise InputError(
            f"{name} has a table only on hidden sheets: {listing(rivals)}. Name one with "
            f"{spell('sheet')}."
        )
    if not shown:
        raise InputError(f"{name} is empty. Give a table with a header and records.")
    title, notices = _choose(shown, name, "sheet")
    if rivals:
        message = f"{name}: hidden sheets hold tables too, and were not read: {listing(rivals)}."
        remedy = "If their records belong, unhide them and save each as a file."
        notices.append(Notice("hidden-sheets", message, remedy, bool(best[0]), "file"))
    return sheets[title], notices


def _choose(scores: Mapping[str, Any], name: str, part: str) -> tuple[str, list[Notice]]:
    """The one sheet or data frame that is most like the table wanted."""
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(
            f"{name} has tables in several {part}s: {listing(best)}. Name one with "
            f"{spell('sheet')}, or save each as a file."
        )
    message = f"{name}: only the {part} {best[0]!r} was read."
    evidence = f"It alone looks like the table, among {listing(scores)}."
    notice = Notice("sheet-chosen", message, "Set `sheet` for another.", False, "file", evidence)
    return best[0], [notice] if len(scores) > 1 else []


def _usual_decimal(grid: Grid, separator: str) -> str | None:
    """The mark that the file's other numbers show or its separator implies; None if in doubt."""
    sample = grid.cells[:200_000].unique()
    points, commas = decimal_evidence(sample)
    if points or commas:
        return "." if points >= commas else ","
    if separator == "," or (separator != ";" and not matches(sample, r"^\d+,\d{3}$").any()):
        return "."
    return None
