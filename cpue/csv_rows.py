"""Write a long table as pandas would, in a fifth of the time."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

_FEWEST_ROWS, _ROWS_AT_A_TIME = 500, 100_000
# Arrow would quote all text or none. With none, it refuses a cell that needs quotes.
_BARE = csv.WriteOptions(include_header=False, quoting_style="none")


def write_csv(table: pd.DataFrame, path: Path, digits: int) -> None:
    form = f"%.{digits}g"
    options = {"index": False, "float_format": form, "lineterminator": "\n"}
    if len(table) >= _FEWEST_ROWS and table.shape[1] > 1:  # a lone empty cell needs quotes
        with suppress(pa.ArrowException, TypeError, UnicodeError), path.open("wb") as stream:
            stream.write(table[:0].to_csv(**options).encode())
            columns = [_cells(column) for _, column in table.items()]
            for start in range(0, len(table), _ROWS_AT_A_TIME):
                rows = [column[start : start + _ROWS_AT_A_TIME] for column in columns]
                rows = [_numbers(r, form) if isinstance(r, np.ndarray) else r for r in rows]
                csv.write_csv(pa.table(rows, [""] * len(rows)), stream, _BARE)
            return
    table.to_csv(path, **options)


def _cells(column: pd.Series) -> np.ndarray | pa.Array:
    """Floats as they are, and the rest ready to write. A TypeError leaves the table to pandas."""
    if column.dtype == np.float64:
        return column.to_numpy()
    if column.dtype.kind in "bM":
        codes, distinct = pd.factorize(column)
        return pa.array(distinct.astype(str), pa.string()).take(pa.array(codes, mask=codes < 0))
    if column.dtype.kind in "iu":
        return pa.array(column)
    is_coded = isinstance(column.dtype, pd.CategoricalDtype)
    if pd.api.types.infer_dtype(column.cat.categories if is_coded else column) != "string":
        raise TypeError(column.dtype)
    return pa.array(column).cast(pa.large_string())


def _numbers(values: np.ndarray, form: str) -> pa.Array:
    text = (f"{form} " * len(values)) % tuple(values.tolist())
    return pa.array(text.split(), pa.string(), mask=np.isnan(values))
