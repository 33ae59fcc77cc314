"""Decompress and decode text files, and split delimited or fixed-width text into cells."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cpue.errors import InputError, Notice
from cpue.tables.cells import matches
from cpue.tables.grid import ROWS, Grid, check_limit

_SEPARATORS = "\t;|,"  # a tie goes to the first, since commas also stand inside numbers
_SEPARATOR_LINE = re.compile(rb'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_DASHES = re.compile(r" *-{2,}( +-+)+ *")
_QUOTED_LINE = re.compile(r'^"((?:[^"\n]|"")*+)"[,;]*$', re.MULTILINE)
_SAMPLE_LINES = 200
_CHUNK_ROWS = 2_000


def split_text(data: bytes, name: str, separator: str | None) -> tuple[Grid, str]:
    """The cells of UTF-8 text, and its separator: a space for fixed width."""
    check_limit(name, data.count(b"\n") - 1, "rows")
    if declared := _SEPARATOR_LINE.match(data):
        separator, data = separator or declared[1].decode(), data[declared.end() - 1 :]
    sample = _sample(data)
    _refuse_other_formats(sample, name)
    if dashes := next(filter(_DASHES.fullmatch, sample), None):
        return _split_fixed_width(data, dashes), " "
    if any(map(_QUOTED_LINE.fullmatch, sample)):
        data = _without_line_quotes(data, sample, separator)
        sample = _sample(data)
    separator = separator or _find_separator(sample)
    if b'"' in data:
        return _split_quoted(data, name, separator), separator
    if separator == " ":
        return Grid.from_rows(pc.utf8_split_whitespace(pc.utf8_trim(_lines(data), " \t"))), " "
    return Grid.from_rows(pc.split_pattern(_lines(data), separator)), separator


def _sample(data: bytes) -> list[str]:
    return data[:500_000].decode("utf-8", "ignore").split("\n")[:_SAMPLE_LINES]


def _without_line_quotes(data: bytes, sample: list[str], separator: str | None) -> bytes:
    """Remove quotes that enclose a whole record.

    A spreadsheet adds them when it saves a file that it had opened as a single column.
    """

    def inside(line: re.Match[str]) -> str:
        return line[1].replace('""', '"')

    lines = [_QUOTED_LINE.sub(inside, line) for line in sample if line.strip()]
    mark = separator or _find_separator(lines)
    counts = [re.sub(r'"[^"]*"', "", line).count(mark) for line in lines]
    usual = Counter(counts).most_common(1)[0][0]
    if mark == " " or not usual or (usual == 1 and counts[0] != 1):
        return data
    return _QUOTED_LINE.sub(
        lambda line: inside(line) if line[1].count(mark) >= usual else line[0], data.decode()
    ).encode()


def _refuse_other_formats(sample: list[str], name: str) -> None:
    if re.match(r"\s*(<[?!]|<html|<table|\{|\[\s*\{|%PDF)", "\n".join(sample[:3]), re.IGNORECASE):
        raise InputError(
            f"{name} is a web page, XML, JSON or PDF, not a table. Save it as CSV, xlsx or Parquet."
        )


def _lines(data: bytes) -> pa.Array:
    return pc.split_pattern(pa.array([data], pa.string()), "\n").flatten()


def _find_separator(sample: list[str]) -> str:
    """The separator that splits the most lines into the same number of cells."""
    lines = [re.sub(r'"[^"]*"', "x", line) for line in sample if line.strip()]
    lines = [line for line in lines if not line.startswith("#")]
    best = max(_SEPARATORS, key=lambda separator: _agreement(lines, separator))
    spaced = [" ".join(line.split()) for line in lines]
    if _agreement(spaced, " ") > 0.6 * len(lines) > 2 * _agreement(lines, best):
        return " "
    return best if _agreement(lines, best) else ","


def _agreement(lines: list[str], separator: str) -> float:
    counts = Counter(line.count(separator) for line in lines if separator in line)
    return (counts.total() + max(counts.values(), default=0)) / 2


def _split_fixed_width(data: bytes, dashes: str) -> Grid:
    lines = _lines(data)
    starts = [0, *(run.start() for run in re.finditer("-+", dashes))]
    del starts[1]
    # A footer is one cell, though it runs across the columns.
    is_footer = pa.array(matches(lines, r"^\s*\(\d|^Completion time"))
    columns = [
        pc.if_else(is_footer, "" if start else lines, pc.utf8_slice_codeunits(lines, start, stop))
        for start, stop in zip(starts, [*starts[1:], 2**30], strict=True)
    ]
    count, width = len(lines), len(columns)
    by_row = np.arange(count * width).reshape(width, count).T.ravel()
    offsets = np.arange(count + 1, dtype=np.int32) * width
    return Grid.from_rows(pa.ListArray.from_arrays(offsets, pa.concat_arrays(columns).take(by_row)))


def _split_quoted(data: bytes, name: str, separator: str) -> Grid:
    stream = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="\n")
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
    chunks, ends = [], [0]
    try:
        while True:
            rows = []
            for row in islice(reader, _CHUNK_ROWS):
                rows.append(row)
                ends.append(reader.line_num)
            chunks.append(pa.array(rows, ROWS))
            if not rows:
                break
    except csv.Error as error:
        raise _open_quote(name, ends[-1] + 1) from error
    grid = Grid.from_rows(pa.concat_arrays(chunks), np.array(ends[:-1]) + 1)
    _refuse_swallowed_rows(grid, np.diff(ends), name, separator)
    return grid


def _refuse_swallowed_rows(grid: Grid, spans: np.ndarray, name: str, separator: str) -> None:
    """A cell may run over several lines, but not over lines that are whole records."""
    separators = max(np.median(grid.widths) - 1, 1)
    for position in np.flatnonzero(spans > 1):
        inner = [line for cell in grid.row(position) for line in cell.split("\n")[1:]]
        if separator != " " and any(line.count(separator) >= separators for line in inner):
            raise _open_quote(name, grid.lines[position])


def _open_quote(name: str, line: int) -> InputError:
    return InputError(
        f'{name}, line {line}: a quotation mark (") opens here and is not closed on the line, so '
        "the records after it would be lost. Close or remove it."
    )


_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh9": bz2, b"\xfd7zXZ": lzma}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


def read_bytes(path: Path) -> bytes:
    """A file's contents, unpacked if it is compressed or is a zip of one file."""
    try:
        check_limit(path.name, path.stat().st_size, "bytes")
        data = path.read_bytes()
        for signature, module in _COMPRESSIONS.items():
            if data.startswith(signature):
                return _unpack(module.open(io.BytesIO(data)), path.name)
        return _unzip(data, path.name) if data.startswith(b"PK\x03\x04") else data
    except (OSError, *_DAMAGE) as error:
        if reason := getattr(error, "strerror", None):
            raise InputError(f"Cannot read {path}: {reason}. Check the path.") from error
        raise InputError(f"{path} is damaged or locked ({error}). Get a new copy.") from error


def to_utf8(data: bytes, name: str, encoding: str | None) -> tuple[bytes, list[Notice]]:
    """The text as UTF-8 with plain line feeds, and a notice if its encoding was a guess."""
    notices = []
    marked = (found for mark, found in _BYTE_ORDER_MARKS.items() if data.startswith(mark))
    encoding = next(marked, None) or encoding or _evident_encoding(data)
    if encoding is None and (mended := _mend_utf8(data)):
        data, encoding = mended, "utf-8"
    if encoding is None:
        encoding = _guess_code_page(data)
        message = f"{name} is not UTF-8, and was read as {encoding}."
        remedy = "If names look wrong, set `encoding`."
        is_doubtful = encoding not in ("cp1252", "latin-1")  # other scripts are easily confused
        notices.append(Notice("encoding-guessed", message, remedy, is_doubtful, "file", encoding))
    if encoding != "utf-8" or not data.isascii():
        data = _decode(data, name, encoding).lstrip("\ufeff").encode("utf-8", "replace")
    data = data.rstrip(b"\x00\x1a")
    if re.search(rb"\x00[\x01-\x08\x0e-\x19]", data[:100_000]):
        raise InputError(f"{name} is not a text table. Save it as CSV, xlsx or Parquet.")
    data = data.replace(b"\x00", b" ")  # the padding of some database exports
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data, notices


def _unpack(stream: IO[bytes], name: str) -> bytes:
    """Check the unpacked size first, so that a huge file is refused without filling memory."""
    size = rows = 0
    with stream:
        while block := stream.read(1 << 24):
            size, rows = size + len(block), rows + block.count(b"\n")
            check_limit(name, size, "bytes")
            check_limit(name, rows - 1, "rows")
        stream.seek(0)
        return stream.read()


def _unzip(data: bytes, name: str) -> bytes:
    archive = zipfile.ZipFile(io.BytesIO(data))
    size = sum(member.file_size for member in archive.infolist())
    check_limit(name, size, "bytes")
    members = [m for m in archive.namelist() if not m.endswith("/") and "__MACOSX" not in m]
    if {"[Content_Types].xml", "mimetype"} & set(members):
        return data  # a workbook
    if len(members) != 1:
        raise InputError(f"{name} holds {len(members)} files. Unzip it, and give those you need.")
    return _unpack(archive.open(members[0]), name)


def _evident_encoding(data: bytes) -> str | None:
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > len(data[:2000]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        data.isascii() or data.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _mend_utf8(data: bytes) -> bytes | None:
    """UTF-8 into which a few letters were pasted from Windows; None if it is not mainly UTF-8."""
    text = data.decode("utf-8", "surrogateescape")
    strays = re.compile("[\udc80-\udcff]")
    if len(re.findall("[\xa0-\u017f\u2010-\u2027\ufeff]", text)) < len(strays.findall(text)):
        return None
    return strays.sub(
        lambda m: bytes([ord(m[0]) - 0xDC00]).decode("cp1252", "replace"), text
    ).encode()


def _guess_code_page(data: bytes) -> str:
    # Encoding detectors are unreliable on a few accents among digits, so they are used only for
    # text in non-Latin scripts.
    if words := re.findall(rb"[^\n]*?[\x80-\xff]{4}[^\n]*", data[:20_000]):
        from charset_normalizer import from_bytes

        if guess := from_bytes(b"\n".join(words)).best():
            return guess.encoding
    return "latin-1" if any(byte in data for byte in b"\x81\x8d\x8f\x90\x9d") else "cp1252"


def _decode(data: bytes, name: str, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{name}, line {line}: the text is not {encoding}. Set `encoding` to the one that it "
            "was saved in, or save it again as UTF-8."
        ) from error
