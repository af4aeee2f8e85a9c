"""What the user can settle about a file. Each option is also a flag of the command."""

import warnings
from dataclasses import dataclass
from pathlib import Path

from loeve._runtime.errors import DataError, DataWarning
from loeve._runtime.limits import MAX_FILE_COLUMNS, check_limit

WHITESPACE = " "
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, "whitespace": WHITESPACE}
_MARKS = {"comma": ",", "point": "."}


@dataclass
class Options:
    """None means that the setting is found from the file."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | int | None = None
    sheet: str | int | None = None
    dayfirst: bool | None = None

    def __post_init__(self) -> None:
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
            except LookupError:
                raise DataError(f"Unknown encoding {self.encoding!r}. Try utf-8, utf-16 or cp1252.") from None
        if self.delimiter is not None:
            self.delimiter = _DELIMITERS.get(self.delimiter, self.delimiter)
            if len(self.delimiter) != 1 or not self.delimiter.isascii() or self.delimiter in '"\r\n':
                raise DataError(f"delimiter is {self.delimiter!r}. Give one character, 'tab' or 'space'.")
        if self.decimal is not None:
            self.decimal = _MARKS.get(self.decimal, self.decimal)
            if self.decimal not in (".", ","):
                raise DataError(f"decimal is {self.decimal!r}. Give '.' or ','.")
        if not (isinstance(self.header, bool | None) or (isinstance(self.header, int) and self.header > 0)):
            raise DataError(
                f"header is {self.header!r}. Give the line that holds the names, counting from 1, "
                "or False if there is none."
            )


def check_width(columns: int) -> None:
    remedy = "Save only the columns that you need, with one sample in each row."
    check_limit("The number of columns", columns, MAX_FILE_COLUMNS, remedy)


def note(path: Path, message: str) -> None:
    warnings.warn(f"{path.name}: {message}", DataWarning, stacklevel=2)
