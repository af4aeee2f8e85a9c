"""Parquet files, parsed by Arrow."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import pandas as pd

from loeve._runtime.errors import DataError, require
from loeve.data.files.options import Options, check_width
from loeve.data.files.tidying import Tidier


def read_parquet(path: Path, options: Options, rows: int | None) -> Iterator[pd.DataFrame]:
    """The table in chunks of `rows`, or whole."""
    arrow, parquet = require("pyarrow", "parquet"), require("pyarrow.parquet", "parquet")
    try:
        with path.open("rb") as handle, parquet.ParquetFile(handle, pre_buffer=False) as file:
            check_width(len(file.schema_arrow))
            parts = [file.read()] if rows is None else file.iter_batches(batch_size=rows)
            frames = (_with_index_as_column(part.to_pandas()) for part in parts)
            first = next(frames, pd.DataFrame())
            names = [str(name) for name in first.columns]
            yield from Tidier(path, names, options, set()).tidy_all(chain([first], frames))
    except arrow.ArrowException as error:
        raise DataError(f"Cannot read this as Parquet ({error}). Export it again.") from None


def _with_index_as_column(frame: pd.DataFrame) -> pd.DataFrame:
    """pandas users often keep time in the index."""
    if frame.index.name is None and isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex):
        frame = frame.rename_axis("time")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(named) if named else frame
