"""Workbooks, parsed by calamine."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from loeve._runtime.errors import DataError, require
from loeve.data.files.layout import SAMPLE_ROWS, column_names, find_layout, is_value
from loeve.data.files.numerals import evident_marks
from loeve.data.files.options import Options, check_width, note
from loeve.data.files.tidying import Tidier, as_text


def read_excel(path: Path, options: Options) -> Iterator[pd.DataFrame]:
    calamine = require("python_calamine", "excel")
    try:
        with path.open("rb") as file:
            sheet = _choose_sheet(path, calamine.CalamineWorkbook.from_filelike(file), options.sheet)
    except calamine.CalamineError as error:
        raise DataError(f"Cannot open the workbook ({error}). Save it again, without a password.") from None
    check_width(sheet.width)
    # Empty rows above the table are restored, so that `header` counts as the spreadsheet does.
    cells = [[""] * sheet.width] * (sheet.start[0] if sheet.start else 0) + sheet.to_python()
    sample = [[as_text(cell) for cell in row] for row in cells[:SAMPLE_ROWS]]
    layout = find_layout(sample, options.header)
    names = column_names([] if layout.header is None else sample[layout.header], layout.width)
    body = [row for row in cells[layout.start :] if any(cell != "" for cell in row)]
    marks = evident_marks(cell for row in body[:SAMPLE_ROWS] for cell in row if isinstance(cell, str))
    raw = pd.DataFrame({j: _column(column) for j, column in enumerate(zip(*body, strict=True))})
    return Tidier(path, names, options, marks).tidy_all([raw])


def _column(cells: tuple[Any, ...]) -> pd.Series:
    numeric = all(isinstance(cell, int | float) for cell in cells)
    return pd.Series(cells, dtype=np.float64 if numeric else object)


def _choose_sheet(path: Path, book: Any, wanted: str | int | None) -> Any:
    names = book.sheet_names
    if wanted is not None:
        numbered = {str(number): name for number, name in enumerate(names, start=1)}
        known = numbered | {name.casefold(): name for name in names} if isinstance(wanted, str) else numbered
        if str(wanted).casefold() not in known:
            raise DataError(f"There is no sheet {wanted!r}. Give a number from 1, or one of {names}.")
        return book.get_sheet_by_name(known[str(wanted).casefold()])
    sheets = [book.get_sheet_by_name(name) for name in names]
    sizes = [_rows_of_values(sheet) for sheet in sheets]
    # A cover sheet may hold a few dates and settings, but far fewer than the log does.
    tables = [sheet for sheet, size in zip(sheets, sizes, strict=True) if 2 * size > max(sizes)]
    if len(tables) > 1:
        others = ", ".join(repr(sheet.name) for sheet in tables[1:])
        note(path, f"Read sheet {tables[0].name!r}, and not {others}. Choose with sheet= or --sheet.")
    return (tables or sheets)[0]


def _rows_of_values(sheet: Any) -> int:
    check_width(sheet.width)
    rows = ([as_text(cell) for cell in row] for row in sheet.to_python(nrows=100))
    return sum(any(map(is_value, row)) for row in rows)
