"""Opening a file of measurements as it was saved."""

import csv
import errno
import gzip
import lzma
import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from loeve._runtime.errors import DataError
from loeve.data.columns import split_unit
from loeve.data.files.delimited import read_delimited
from loeve.data.files.excel import read_excel
from loeve.data.files.matlab import read_matlab
from loeve.data.files.options import Options, note
from loeve.data.files.parquet import read_parquet

_DAMAGE = (
    csv.Error,
    EOFError,
    UnicodeError,
    gzip.BadGzipFile,
    lzma.LZMAError,
    zlib.error,
    pd.errors.ParserError,
)
_TIME_NAMES = {"time", "timestamp", "datetime", "date", "elapsed", "seconds", "zeit", "temps", "tiempo"}
_TIME_UNITS = {"s", "sec", "ms", "us", "min", "h", "hr", "d"}


def read(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: bool | int | None = None,
    sheet: str | int | None = None,
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV or whitespace table, or an Excel, Parquet or MATLAB file.

    Every option is found from the file unless given. A column that cannot be converted without guessing
    stays text, and raises `DataError` only when a model uses it. Reversed rows are put in time order.

    Parameters
    ----------
    encoding : the code page of a text file, such as "cp1251".
    delimiter : one character, "tab", or "space" for any run of spaces and tabs.
    decimal : "." or ",".
    header : the line that holds the column names, counting from 1; True for the first; False for none,
        which names the columns c1, c2, ...
    sheet : a worksheet's name, or its number from 1. For a MATLAB file, an array of the length to read.
    dayfirst : whether 01/02/2024 is 1 February (True) or 2 January (False).
    """
    file = Path(path).expanduser()
    (frame,) = _frames(file, Options(encoding, delimiter, decimal, header, sheet, dayfirst), None)
    if (name := _reversed_time(frame)) is not None:
        note(file, f"Column {name!r} runs backwards, so the rows were reversed, and count from the earliest.")
        return frame.iloc[::-1].reset_index(drop=True)
    return frame


def read_chunks(path: str | os.PathLike[str], rows: int = 100_000, **options: Any) -> Iterator[pd.DataFrame]:
    """Like `read`, but `rows` at a time and in the file's order. Excel and MATLAB files come in one piece."""
    if not isinstance(rows, int | np.integer) or rows < 1:
        raise DataError(f"rows is {rows!r}. Give a positive whole number.")
    return _frames(Path(path).expanduser(), Options(**options), rows)


def _frames(path: Path, options: Options, rows: int | None) -> Iterator[pd.DataFrame]:
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, "No such file", str(path))
    try:
        for frame in _by_format(path, options, rows):
            frame.attrs["source"] = path.name
            yield frame
    except DataError as error:
        raise DataError(f"{path.name or path}: {error}") from None
    except _DAMAGE as error:
        raise DataError(f"{path.name}: The file is damaged or is not a table ({error}).") from None


def _by_format(path: Path, options: Options, rows: int | None) -> Iterator[pd.DataFrame]:
    """The first bytes decide, because loggers often call a text file .xls."""
    if not path.is_file():
        raise DataError("This is a folder, a pipe or a device. Name a file.")
    with path.open("rb") as file:
        head = file.read(128)
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_excel(path, options)
    if head.startswith(b"PAR1\x15") or path.suffix.lower() == ".parquet":
        return read_parquet(path, options, rows)
    if b"MAT-file" in head[:20] or (path.suffix.lower() == ".mat" and b"\0" in head):
        return iter([read_matlab(path, options)])
    return read_delimited(path, options, rows)


def _reversed_time(frame: pd.DataFrame) -> str | None:
    """The column that is evidently the time, if it strictly falls and no other such column rises."""
    falling = None
    for j, (name, column) in enumerate(frame.items()):
        if column.dtype.kind in "mM" or (column.dtype.kind in "fiu" and _names_time(name, column, j == 0)):
            known = column.dropna()
            if known.nunique() < 2:
                continue
            if known.is_monotonic_increasing:
                return None
            if known.is_monotonic_decreasing and known.is_unique:
                falling = name
    return falling


def _names_time(name: str, column: pd.Series, first: bool) -> bool:
    stem, unit = split_unit(name)
    stem, _, suffix = stem.replace("_", " ").partition(" ")
    if suffix and suffix not in {*_TIME_UNITS, "time", "stamp"}:
        return False
    if stem != "t" or unit or suffix:
        return stem in _TIME_NAMES or (stem == "t" and (unit or suffix) in _TIME_UNITS)
    # A capital T that falls is more often something cooling, unless it counts evenly down to zero.
    steps = np.diff(column.to_numpy(dtype=np.float64, na_value=np.nan))
    return name == "t" or bool(first and column.iloc[-1] == 0 and np.allclose(steps, steps[:1]))
