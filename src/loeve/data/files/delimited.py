"""CSV, TSV and whitespace tables, parsed by pandas."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from loeve._runtime.errors import DataError
from loeve.data.files.decoding import detect_encoding, open_text
from loeve.data.files.dialect import COMMENT, Dialect, detect_dialect, read_record, split_line, too_many_cells
from loeve.data.files.options import WHITESPACE, Options, note
from loeve.data.files.tidying import Tidier

# From 3.1 pandas rounds correctly by default, and warns about the option.
_EXACT = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}
_MISSING = ["", "NaN", "nan", "NA", "N/A", "n/a", "#N/A", "null", "NULL"]


def read_delimited(path: Path, options: Options, rows: int | None) -> Iterator[pd.DataFrame]:
    """The table in chunks of `rows`, or whole."""
    encoding = options.encoding or detect_encoding(path)
    with open_text(path, encoding) as file:
        dialect = detect_dialect(file, options)
    marks = {options.decimal} if options.decimal else dialect.marks
    with open_text(path, encoding) as file:
        preamble = sum(read_record(file).count("\n") for _ in range(dialect.skipped))
        body = _Body(path, file, dialect)
        try:
            with pd.read_csv(body, iterator=True, chunksize=rows, **_settings(dialect, marks)) as reader:
                chunks = (_aligned(path, chunk, dialect) for chunk in reader)
                yield from Tidier(path, dialect.names, options, marks).tidy_all(chunks)
        except pd.errors.ParserError as error:
            if found := re.search(r"fields in line (\d+)", str(error)):
                raise too_many_cells(f"Line {int(found[1]) - 1 + preamble}") from None
            if "EOF inside string" in str(error):
                raise DataError("A quotation mark is opened and never closed. Close or remove it.") from None
            raise


def _settings(dialect: Dialect, marks: set[str]) -> dict[str, Any]:
    spaced = dialect.delimiter == WHITESPACE
    count = len(dialect.names)
    settings: dict[str, Any] = {
        "sep": r"\s+" if spaced else dialect.delimiter,
        "index_col": False,
        "skipinitialspace": True,
        "low_memory": False,
        "keep_default_na": False,
        "na_values": _MISSING,
        **_EXACT,
    }
    if spaced:  # In the last column, "NaN" stays text for now, so that a short row can be told from it.
        settings["na_values"] = {str(j): [""] if j >= count - 1 else _MISSING for j in range(count + 1)}
    if marks == {","} and dialect.delimiter != ",":
        settings["decimal"] = ","
    elif "," in marks:
        settings["dtype"] = object
    return settings


def _aligned(path: Path, chunk: pd.DataFrame, dialect: Dialect) -> pd.DataFrame:
    """Make sure that no row has its cells under the wrong names."""
    spare = chunk.pop(chunk.columns[-1]).notna()
    if spare.any():
        raise too_many_cells(f"Row {spare.idxmax() + 1} of the data")
    if dialect.delimiter == WHITESPACE and (short := chunk.iloc[:, -1].isna()).any():
        note(
            path,
            f"{short.sum():,} row(s) have too few cells, first row {short.idxmax() + 1}. Spaces do not show "
            "which cell is absent, so these rows count as missing. Write NaN for a missing cell.",
        )
        return chunk.mask(short, axis=0)
    return chunk


class _Body(io.TextIOBase):
    """The lines of data, without comments, rows of bare separators and a last line that was cut off."""

    def __init__(self, path: Path, file: IO[str], dialect: Dialect) -> None:
        self._path, self._file, self._dialect = path, file, dialect
        # One spare column catches rows that are too long, which pandas would sometimes trim silently.
        self._header = dialect.delimiter.join(map(str, range(len(dialect.names) + 1))) + "\n"
        self._noise = re.compile(rf"^(?: *{COMMENT}.*|[ {re.escape(dialect.delimiter)}]+)$", re.MULTILINE)

    def read(self, size: int | None = -1, /) -> str:
        if self._header:
            header, self._header = self._header, ""
            return header
        block = self._file.read(-1 if size is None else size) + self._file.readline()
        if not block:
            return ""
        if "\0" in block or "\x1a" in block:
            block = block.replace("\0", "").replace("\x1a", "")
        if self._may_have_noise(block):
            block = self._noise.sub("", block)
        last = block[block.rfind("\n") + 1 :]
        if last.strip() and len(split_line(last, self._dialect.delimiter)) < self._dialect.width:
            note(self._path, f"Left out the last line, {last[:60]!r}, which is incomplete.")
            block = block.removesuffix(last)
        return block or "\n"

    def _may_have_noise(self, block: str) -> bool:
        """Plain searches are many times quicker than the pattern, and a clean file needs no more."""
        if any(mark in block for mark in "#%`") or ("/" in block and "//" in block):
            return True
        if self._dialect.delimiter == WHITESPACE:
            return False
        codes = np.frombuffer(b"\n" + block.encode(), dtype=np.uint8)
        return bool(((codes[:-1] == ord("\n")) & (codes[1:] == ord(self._dialect.delimiter))).any())
