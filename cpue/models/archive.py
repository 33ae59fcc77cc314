"""Store plain values, arrays, tables and dataclasses in one zip file, without pickle.

`contents.json` holds the structure, arrays are NumPy files, and tables are Arrow files. Reading
builds only the classes that the reader lists, and a field that the file lacks takes its default.
"""

import io
import json
import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

_CONTENTS = "contents.json"
_COLLECTIONS: dict[str, Any] = {"tuple": tuple, "frozenset": frozenset, "list": list}
FAULTS = (zipfile.BadZipFile, pa.ArrowException, KeyError, TypeError, ValueError, OSError, EOFError)


def pack(value: Any) -> bytes:
    """The same value always gives the same bytes."""
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:

        def member(content: bytes, suffix: str) -> str:
            name = f"{len(archive.namelist())}.{suffix}"
            archive.writestr(zipfile.ZipInfo(name), content)
            return name

        def encode(value: Any) -> Any:
            if isinstance(value, np.generic):
                value = value.item()
            if value is None or isinstance(value, str | int | float):
                return value
            if isinstance(value, bytes):
                return {"bytes": member(value, "bin")}
            if isinstance(value, np.ndarray):
                np.save(array := io.BytesIO(), value, allow_pickle=False)
                return {"array": member(array.getvalue(), "npy")}
            if isinstance(value, pd.DataFrame):
                return {"table": member(_arrow_file(value), "arrow")}
            if isinstance(value, Mapping):
                return {"pairs": [[encode(key), encode(item)] for key, item in value.items()]}
            if is_dataclass(value):
                own = {each.name: encode(getattr(value, each.name)) for each in fields(value)}
                return {"class": type(value).__name__, "fields": own}
            if isinstance(value, set | frozenset):
                return {"frozenset": [encode(item) for item in sorted(value)]}
            return {"list" if isinstance(value, list) else "tuple": [*map(encode, value)]}

        archive.writestr(zipfile.ZipInfo(_CONTENTS), json.dumps(encode(value)))
    return stream.getvalue()


def unpack(content: bytes, classes: Iterable[type]) -> Any:
    """Raises one of `FAULTS` if the file is damaged."""
    known = {each.__name__: each for each in classes}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:

        def decode(value: Any) -> Any:
            match value:
                case {"bytes": name}:
                    return archive.read(name)
                case {"array": name}:
                    return np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
                case {"table": name}:
                    table = pa.ipc.open_file(archive.read(name)).read_all()
                    table.validate(full=True)
                    return table.to_pandas()
                case {"pairs": pairs}:
                    return {decode(key): decode(item) for key, item in pairs}
                case {"class": name, "fields": own}:
                    kept = own.keys() & {each.name for each in fields(known[name])}
                    return known[name](**{key: decode(own[key]) for key in kept})
                case dict():
                    ((kind, items),) = value.items()
                    return _COLLECTIONS[kind](map(decode, items))
            return value

        return decode(json.loads(archive.read(_CONTENTS)))


def _arrow_file(frame: pd.DataFrame) -> bytes:
    frame = pd.DataFrame(frame).rename(columns=str)
    frame.attrs = {}
    try:
        table = pa.Table.from_pandas(frame, nthreads=1)
    except (pa.ArrowException, TypeError):  # a column mixes numbers and text
        mixed = [name for name in frame if frame[name].dtype.kind == "O"]
        text = {name: frame[name].astype(object).map(str, na_action="ignore") for name in mixed}
        table = pa.Table.from_pandas(frame.assign(**text), nthreads=1)
    sink, options = pa.BufferOutputStream(), pa.ipc.IpcWriteOptions(compression="zstd")
    with pa.ipc.new_file(sink, table.schema, options=options) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()
