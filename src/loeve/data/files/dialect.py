"""How a text file separates its cells, and which of its lines hold the table."""

import csv
import re
from dataclasses import dataclass
from typing import IO

from loeve._runtime.errors import DataError
from loeve._runtime.limits import MAX_FILE_COLUMNS
from loeve.data.files.dates import is_time
from loeve.data.files.layout import (
    SAMPLE_ROWS,
    Layout,
    Row,
    column_names,
    filled,
    find_layout,
    is_text,
    is_value,
    typical_rows,
)
from loeve.data.files.numerals import evident_marks
from loeve.data.files.options import WHITESPACE, Options, check_width

# A spreadsheet error or a label such as "#3" may open a row of data.
COMMENT = r"(?:#(?!N/A|DIV/0|VALUE!|REF!|NUM!|NAME\?|NULL!|#*\d*[,;\t])|%|//|```)"
_COMMENT = re.compile(" *" + COMMENT)
_CANDIDATES = (",", "\t", ";", "|", WHITESPACE)
_SAMPLE_CHARACTERS = 2**19
_LONGEST_LINE = 100 * MAX_FILE_COLUMNS


@dataclass(frozen=True)
class Dialect:
    """`skipped` lines precede the data, whose rows have `width` cells. `marks` are the decimal marks seen."""

    delimiter: str
    names: Row
    skipped: int
    width: int
    marks: set[str]


def split_line(line: str, delimiter: str) -> Row:
    if delimiter == WHITESPACE:
        line = line.replace("\t", " ").strip()
    if '"' in line:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell for cell in line.split(delimiter) if cell or delimiter != WHITESPACE]


def detect_dialect(file: IO[str], options: Options) -> Dialect:
    lines = _first_lines(file)
    delimiter = options.delimiter
    if lines and (hint := re.fullmatch(r'"?sep=(.)"?', lines[0], re.IGNORECASE)):
        delimiter, lines[0] = delimiter or hint[1], ""
    for candidate in [delimiter] if delimiter else _CANDIDATES:
        check_width(len(split_line(max(lines, key=len, default=""), candidate)))
    delimiter = delimiter or max(_CANDIDATES, key=lambda candidate: _fit(lines, candidate, options))
    rows = _rows(lines, delimiter, options)
    layout = find_layout(rows, options.header)
    header = [] if options.header is False else _header(lines, rows, layout, delimiter)
    for number, row in enumerate(rows[layout.start :], start=layout.start + 1):
        if filled(row) > max(layout.width, len(header)) and any(map(is_value, row)):
            raise too_many_cells(f"Line {number}")
    marks = evident_marks(cell for row in rows[layout.start :] for cell in row)
    return Dialect(delimiter, column_names(header, layout.width), layout.start, layout.width, marks)


def too_many_cells(place: str) -> DataError:
    return DataError(
        f"{place} has more cells than the table has columns. Correct it (a decimal comma in a "
        "comma-separated file needs quotes), or give the delimiter with delimiter= or --delimiter."
    )


def _first_lines(file: IO[str]) -> list[str]:
    """The first records. A line break inside quotes does not end one."""
    lines: list[str] = []
    size = 0
    while len(lines) < SAMPLE_ROWS and (size < _SAMPLE_CHARACTERS or len(lines) < 8):
        line = read_record(file)
        if not line:
            break
        size += len(line)
        lines.append(line.replace("\0", "").rstrip("\n\x1a").replace("\n", " "))
    return lines


def read_record(file: IO[str]) -> str:
    line = file.readline(_LONGEST_LINE)
    if len(line) == _LONGEST_LINE:
        raise DataError(
            f"A line is over {_LONGEST_LINE:,} characters long; the limit is {MAX_FILE_COLUMNS:,} columns. "
            "Save the table with one sample in each row."
        )
    if line.count('"') % 2 and re.search(r'(?:^|[,;\t|])"[^"]*$', line) and not _COMMENT.match(line):
        for _ in range(20):
            line += file.readline(_LONGEST_LINE)
            if line.count('"') % 2 == 0:
                break
    return line


def _rows(lines: list[str], delimiter: str, options: Options) -> list[Row]:
    rows = [[] if _COMMENT.match(line) else split_line(line, delimiter) for line in lines]
    if options.header and options.header is not True and options.header <= len(lines):
        rows[options.header - 1] = split_line(lines[options.header - 1].lstrip("#%/ "), delimiter)
    return rows


def _fit(lines: list[str], delimiter: str, options: Options) -> float:
    """How much of the text a delimiter turns into values, favouring even rows under a matching header."""
    if delimiter != ";" and delimiter not in "".join(lines).replace("\t", "\t "):
        return 0.0  # The semicolon always stands, for a single column with decimal commas.
    tail = [line for line in lines if line.strip() and not _COMMENT.match(line)][-40:]
    score = sum(
        len(cell.strip()) + 1 for line in tail for cell in split_line(line, delimiter) if is_value(cell)
    )
    if not score:
        return 0.0
    rows = _rows(lines, delimiter, options)
    layout = find_layout(rows)
    if layout.width == 1 and (layout.header is None or "," in lines[layout.header]):
        return 0.5  # "1,5" is one number only under one name. Otherwise any real split wins.
    typical = typical_rows(rows)
    even = sum(len(row) == layout.width for row in typical) / len(typical)
    # Spaces also occur inside cells, so even rows say less for them than for other delimiters.
    weight = 1.5 if even > 0.95 and delimiter != WHITESPACE else even
    named = layout.header is not None and filled(rows[layout.header]) <= layout.width
    return score * weight * (2 if named else 1)


def _header(lines: list[str], rows: list[Row], layout: Layout, delimiter: str) -> Row:
    above = [i for i in reversed(range(layout.start)) if lines[i].strip(" \t`" + delimiter)]
    if delimiter == WHITESPACE:
        for i in above[:1] if layout.header is None else [layout.header]:
            if names := _spaced_names(lines[i].lstrip("#%/ "), rows[layout.start], layout.width):
                return names
    elif layout.header is not None:
        return rows[layout.header]
    elif above and not rows[above[0]]:  # NumPy and many loggers write the names as a comment.
        names = split_line(lines[above[0]].lstrip("#%/ "), delimiter)
        if filled(names) == filled(rows[layout.start]) and any(map(is_text, names)):
            return names
    if above and above[0] == layout.start - 1 and filled(rows[above[0]]) > 1:
        raise DataError(
            f"Line {above[0] + 1} has {filled(rows[above[0]])} names, but the rows below have {layout.width} "
            "cells. Correct the names, give the delimiter (delimiter=, --delimiter), or ignore the line "
            "with header=False or --no-header."
        )
    return []


def _spaced_names(line: str, first: Row, width: int) -> Row:
    """Names above a whitespace table, where a name or a timestamp may itself hold a space."""
    stamp = next((j for j in range(len(first) - 1) if is_time(" ".join(first[j : j + 2]))), None)
    for names in (
        split_line(line, WHITESPACE),
        re.split(r"\s+(?![\s(\[])", line.strip()),
        re.split(r"\s{2,}|\t", line.strip()),
    ):
        if any(name.startswith(("(", "[")) or name.endswith(":") for name in names):
            continue
        if len(names) == width and any(map(is_text, names)):
            return names
        if len(names) == width - 1 and stamp is not None:
            return [*names[:stamp], "", *names[stamp:]]
    return []
