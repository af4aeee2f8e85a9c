"""From a parser's raw cells to named columns of numbers and times."""

import datetime
import re
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from loeve._runtime.errors import DataError
from loeve.data.files.dates import (
    DAY_ORDER,
    TimeParser,
    UnclearError,
    is_time,
    is_time_of_day,
    iso_times,
    past_midnight,
)
from loeve.data.files.layout import is_text, is_value
from loeve.data.files.numerals import evident_marks, is_missing, is_number, to_number
from loeve.data.files.options import Options, note
from loeve.data.table import PROBLEMS

_TOTAL = re.compile(r"(?:grand )?(?:totals?|sum|summe|gesamt):?", re.IGNORECASE)
_STATISTIC = re.compile(r"(?:mean|average|avg|min|minimum|max|maximum|std|count):?", re.IGNORECASE)
_PROBED = 200


def as_text(cell: Any) -> str:
    """A typed cell, as a text file would hold it."""
    if isinstance(cell, datetime.timedelta) and cell >= datetime.timedelta(0):
        minutes, rest = divmod(cell, datetime.timedelta(minutes=1))
        return f"{minutes // 60}:{minutes % 60:02}:{rest.total_seconds():09.6f}"
    if isinstance(cell, float):
        return "" if cell != cell else str(cell).removesuffix(".0")
    return "" if cell is None or cell is pd.NA or cell is pd.NaT else str(cell).strip()


class Tidier:
    """Converts the chunks of one file alike. An unclear column stays text, with the reason in attrs."""

    def __init__(self, path: Path, names: list[str], options: Options, marks: set[str]) -> None:
        self._path, self._given, self._options, self._marks = path, names, options, marks
        self._names = [name or f"c{j + 1}" for j, name in enumerate(names)]
        self._parsers: dict[int, TimeParser] = {}
        self._column_marks: dict[int, set[str]] = {}
        self._last_clock: dict[int, Any] = {}
        self._kept: list[int] = []
        self._rows = 0

    def tidy_all(self, chunks: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        for chunk, following in pairwise(chain(chunks, [None])):
            assert chunk is not None
            raw = chunk.set_axis(range(chunk.shape[1]), axis=1)
            raw.index = pd.RangeIndex(self._rows, self._rows + len(raw))
            if following is None:
                raw = self._without_footer(raw)
            if len(raw):
                yield self._tidy(self._without_repeated_names(raw), following is None and not self._rows)
                self._rows += len(raw)
        if not self._rows:
            raise DataError("The table has no rows of data. Check that the export finished.")

    def _without_footer(self, raw: pd.DataFrame) -> pd.DataFrame:
        while len(raw) > 1 and any(dtype.kind == "O" for dtype in raw.dtypes):
            first, last = ([as_text(cell) for cell in raw.iloc[i]] for i in (0, -1))
            j = next((j for j, cell in enumerate(last) if cell), 0)
            total = _TOTAL.fullmatch(last[j]) and (raw[j] == raw[j].iloc[-1]).sum() == 1
            remark = is_text(last[j]) and (_STATISTIC.fullmatch(last[j]) or not any(map(is_value, last)))
            if not (total or (remark and is_value(first[j]))):
                break
            note(self._path, f"Left out the closing row {last[j][:60]!r}, which is not a sample.")
            raw = raw.iloc[:-1]
        return raw

    def _without_repeated_names(self, raw: pd.DataFrame) -> pd.DataFrame:
        """A logger that restarts writes its header again. That row counts as missing, and splits the run."""
        named = [j for j, name in enumerate(self._given) if name]
        if not named or any(raw[j].dtype.kind != "O" for j in named):
            return raw
        repeats = pd.Series(True, index=raw.index)
        for j in named:
            repeats[repeats] = [as_text(cell) == self._given[j] for cell in raw[j][repeats]]
            if not repeats.any():
                return raw
        return raw.mask(repeats, axis=0)

    def _tidy(self, raw: pd.DataFrame, whole_file: bool) -> pd.DataFrame:
        columns: dict[int, Any] = {}
        problems: dict[int, str] = {}
        for j, cells in raw.items():
            try:
                columns[j] = self._convert(j, cells, whole_file) if cells.dtype.kind == "O" else cells
            except UnclearError as error:
                columns[j], problems[j] = cells, f"Column {self._names[j]!r} {error}"
        self._complete_clocks(raw, columns, problems)
        # An empty column with no name comes from a trailing separator.
        self._kept = self._kept or [j for j in columns if self._given[j] or pd.notna(columns[j]).any()]
        frame = pd.DataFrame({j: columns[j] for j in self._kept}, index=raw.index, copy=False)
        frame.columns = [self._names[j] for j in self._kept]
        if problems:
            frame.attrs[PROBLEMS] = {self._names[j]: text for j, text in problems.items()}
        return frame

    def _convert(self, j: int, cells: pd.Series, whole_file: bool) -> Any:
        if pd.api.types.is_string_dtype(cells) and (stamps := iso_times(cells.astype(object))) is not None:
            self._parsers.setdefault(j, TimeParser(self._options.dayfirst, whole_file))
            return stamps
        try:  # Each distinct cell is looked at once.
            codes, found = pd.factorize(cells.to_numpy(dtype=object))
        except TypeError:  # Lists and records, from Parquet.
            return cells
        distinct = [cell if isinstance(cell, Number) else as_text(cell) for cell in found]
        present = [cell for cell in distinct if not (isinstance(cell, str) and is_missing(cell))]
        probe = present[:: max(1, len(present) // _PROBED)]
        if probe and 2 * sum(isinstance(cell, str) and is_time(cell) for cell in probe) >= len(probe):
            texts = [None if is_missing(text) else text for text in map(str, distinct)]
            return self._times(j, pd.Series(_spread(texts, codes), index=cells.index), whole_file)
        if 2 * sum(not isinstance(cell, str) or is_number(cell) for cell in probe) < len(probe):
            return _spread([cell if cell != "" else np.nan for cell in distinct], codes)
        mark = self._decimal_mark(j, [cell for cell in present if isinstance(cell, str)])
        numbers = [_number_or_text(cell, mark) for cell in distinct]
        column = _spread(numbers, codes)
        return column if any(isinstance(cell, str) for cell in numbers) else column.astype(np.float64)

    def _times(self, j: int, texts: pd.Series, whole_file: bool) -> Any:
        parser = self._parsers.setdefault(j, TimeParser(self._options.dayfirst, whole_file))
        times = parser.parse(texts)
        if parser.assumed:
            note(
                self._path,
                f"The date {parser.assumed!r} in column {self._names[j]!r} may have day or month first, "
                f"and was read day first. Elapsed time is the same either way. {DAY_ORDER}",
            )
        return times

    def _decimal_mark(self, j: int, texts: list[str]) -> str:
        if self._options.decimal:
            return self._options.decimal
        own = self._column_marks.setdefault(j, set())
        own |= evident_marks(texts)
        marks = own or self._marks
        if len(marks) == 1:
            return next(iter(marks))
        signs = ".," if marks else ","
        unclear = next((text for text in texts if any(s in text for s in signs) and is_number(text)), None)
        if unclear is None:
            return "."
        cause = "both decimal points and decimal commas" if own else "a mark for decimals or for thousands"
        raise UnclearError(
            f"has numbers such as {unclear!r}, with {cause}. "
            "Give the decimal mark with decimal=',' or '.' (--decimal)."
        )

    def _complete_clocks(self, raw: pd.DataFrame, columns: dict[int, Any], problems: dict[int, str]) -> None:
        """Give each time of day the date beside it, or else count on through midnight."""
        for j in self._parsers:
            clock = np.asarray(columns[j])
            if not is_time_of_day(clock):
                continue
            nearest = sorted(self._parsers, key=lambda k: abs(k - j))
            date = next((k for k in nearest if k in problems or _is_date(np.asarray(columns[k]))), None)
            if date is None:
                columns[j] = past_midnight(clock, self._last_clock.get(j))
                self._last_clock[j] = columns[j][~np.isnat(clock)][-1]
            elif date in problems:
                columns[j], problems[j] = raw[j], problems[date]
            else:
                columns[j] = np.asarray(columns[date]) + clock


def _is_date(values: Any) -> bool:
    return values.dtype.kind == "M" and bool(((values == values.astype("M8[D]")) | np.isnat(values)).all())


def _spread(distinct: list[Any], codes: Any) -> Any:
    """Undo `factorize`, whose code for a missing cell is -1."""
    return np.array([*distinct, np.nan], dtype=object)[codes]


def _number_or_text(cell: Any, mark: str) -> Any:
    if not isinstance(cell, str):
        return float(cell)
    number = np.nan if is_missing(cell) else to_number(cell, mark)
    return cell if number is None else number
