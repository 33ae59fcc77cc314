"""Tables of other libraries, as plain pandas."""

from typing import Any, Protocol, TypeAlias

import pandas as pd
import pyarrow as pa

from cpue.errors import InputError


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
