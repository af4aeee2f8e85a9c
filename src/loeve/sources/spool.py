"""The numbers of static files, parsed once and kept in a temporary file."""

import tempfile
import threading
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from loeve._runtime.errors import DataError
from loeve._runtime.relay import recorded
from loeve.data.reading import read_chunks
from loeve.data.table import Table as Frame
from loeve.inference.static import Block
from loeve.sources.matrices import from_frame
from loeve.sources.tables import BLOCK_ROWS, Layout, block_count

_CHUNK_CELLS = 2**20


class Source(NamedTuple):
    paths: Sequence[Path]
    layout: Layout
    width: int  # Of the files, unused columns included.
    options: dict[str, Any]


def find_source(
    paths: Sequence[Path], inputs: list[Any] | None, outputs: list[Any], options: dict[str, Any]
) -> Source:
    """Settle the columns' names by the start of the first file."""
    with recorded():  # The full reading gives these warnings again.
        frame = Frame(next(read_chunks(paths[0], 1000, **options)))
    labels = frame.find_all([*outputs, *(inputs or [])])
    for label in labels:
        if labels.count(label) > 1:
            raise DataError(f"Column {label!r} is named twice among the outputs and inputs. Name it once.")
    targets, features = labels[: len(outputs)], labels[len(outputs) :]
    if inputs is None:
        features = [name for name in frame.names if name not in targets]
    return Source(paths, Layout.of(features, True, targets, len(targets) == 1), len(frame.names), options)


class Tally(NamedTuple):
    rows: int
    dropped: int
    first_dropped: str


class Spool(Sequence[Block]):
    """The complete rows of some files, as blocks. A copy sent elsewhere parses the files again there."""

    def __init__(self, source: Source) -> None:
        self.source, self._lock = source, threading.RLock()
        self._tally: Tally | None = None

    def __reduce__(self) -> tuple[type, tuple[Source]]:
        return Spool, (self.source,)

    def tally(self) -> Tally:
        with self._lock:
            if self._tally is None:
                self._tally = self._fill()
            return self._tally

    def _fill(self) -> Tally:
        paths, layout, width, options = self.source
        names, rows, dropped, first = [*layout.features, *layout.targets], 0, 0, ""
        # The file has no name, so it goes even if this process is killed.
        self._file = tempfile.TemporaryFile(prefix="loeve-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        for path in paths:
            for chunk in read_chunks(path, int(np.clip(_CHUNK_CELLS // width, 1000, 100_000)), **options):
                frame = Frame(chunk)
                values = from_frame(frame, names)[:]
                finite = np.isfinite(values)
                complete = finite.all(axis=1)
                if not (first or complete.all()):
                    row = int(complete.argmin())
                    first = f"column {names[finite[row].argmin()]!r}, {frame.row(row)} of {path.name}"
                self._file.write(values[complete].tobytes())
                rows, dropped = rows + int(complete.sum()), dropped + int((~complete).sum())
        return Tally(rows, dropped, first)

    def __len__(self) -> int:
        return block_count(self.tally().rows)

    def __getitem__(self, index: Any) -> Any:
        rows, features = self.tally().rows, len(self.source.layout.features)
        start = range(0, rows, BLOCK_ROWS)[index]
        values = np.empty((min(BLOCK_ROWS, rows - start), features + len(self.source.layout.targets)))
        with self._lock:
            self._file.seek(start * values[0].nbytes)
            self._file.readinto(values.data)
        return Block(values[:, :features], values[:, features:])
