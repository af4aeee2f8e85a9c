"""MATLAB files: the arrays that share a length become the columns of one table."""

import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from loeve._runtime.errors import DataError, require
from loeve.data.files.options import Options, check_width, note

_HDF5 = b"\x89HDF"
_NUMERIC_CLASSES = (b"double", b"single", b"logical", b"int", b"uint")
_DEEPEST_STRUCT = 8


def read_matlab(path: Path, options: Options) -> pd.DataFrame:
    from scipy.io.matlab import MatReadError, loadmat

    with path.open("rb") as file:
        head = file.read(516)
    try:
        if _HDF5 in (head[:4], head[512:]):
            with require("h5py", "mat").File(path, "r") as hdf:
                return _table(path, dict(_arrays(hdf)), options)
        return _table(path, dict(_arrays(loadmat(path, simplify_cells=True, appendmat=False))), options)
    except DataError:
        raise
    except (MatReadError, OSError, ValueError, TypeError, IndexError, zlib.error) as error:
        raise DataError(f"Cannot read this as a MATLAB file ({error}). Save it again.") from None


def _arrays(group: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Numeric variables, with a struct's fields as "struct.field". HDF5 datasets are not loaded yet."""
    for name, value in group.items():
        if name.startswith(("__", "#")):
            continue
        if isinstance(value, Mapping):
            if prefix.count(".") < _DEEPEST_STRUCT and "MATLAB_sparse" not in getattr(value, "attrs", ()):
                yield from _arrays(value, f"{prefix}{name}.")
        elif isinstance(value, int | float | np.number):
            yield prefix + name, np.asarray(value)
        elif _is_numeric(value):
            yield prefix + name, value


def _is_numeric(value: Any) -> bool:
    if hasattr(value, "attrs"):  # Version 7.3 stores text and objects as integers too.
        stored = value.attrs.get("MATLAB_class", b"double")
        stored = stored.encode() if isinstance(stored, str) else stored
        if not stored.startswith(_NUMERIC_CLASSES) or "MATLAB_empty" in value.attrs:
            return False
    elif not isinstance(value, np.ndarray):
        return False
    return value.dtype.kind in "fiubc" and value.size > 0


def _table(path: Path, arrays: dict[str, Any], options: Options) -> pd.DataFrame:
    series = {name: array for name, array in arrays.items() if array.size > 1 and array.ndim <= 2}
    if not series:
        raise DataError(
            "Found no numeric vectors or matrices. MATLAB's table, timetable, timeseries and iddata objects "
            "cannot be read: save their columns as arrays, or use writetable."
        )
    rows = _row_count(series, options.sheet)
    used = {name: array for name, array in series.items() if rows in array.shape}
    check_width(sum(array.size // rows for array in used.values()))
    if options.sheet is None and (unused := [n for n, a in arrays.items() if a.size > 1 and n not in used]):
        note(
            path,
            f"Left out {', '.join(unused[:10])}: not vectors or matrices of {rows:,} samples like the rest. "
            "To read those of another length, name one with sheet= or --sheet.",
        )
    columns: dict[str, Any] = {}
    for name, array in used.items():
        matrix = np.atleast_2d(array if isinstance(array, np.ndarray) else array[()].T)
        matrix = matrix if len(matrix) == rows else matrix.T
        matrix = matrix.astype(np.complex128 if matrix.dtype.kind == "c" else np.float64)
        names = _numbered(name, matrix.shape[1], {*arrays, *columns})
        columns.update(zip(names, matrix.T, strict=True))
    frame = pd.DataFrame(columns)
    if scalars := {name: np.asarray(array).item() for name, array in arrays.items() if array.size == 1}:
        frame.attrs["scalars"] = scalars
    return frame


def _row_count(series: dict[str, Any], wanted: str | int | None) -> int:
    if wanted is not None:
        if wanted not in series:
            raise DataError(f"There is no array {wanted!r}. The arrays are {', '.join(series)}.")
        return max(series[str(wanted)].shape)
    values: Counter[int] = Counter()
    for array in series.values():
        values[max(array.shape)] += array.size
    return values.most_common(1)[0][0]


def _numbered(name: str, count: int, taken: set[str]) -> list[str]:
    if count == 1:
        return [name]
    stem = name + "_" if name[-1].isdigit() else name
    while any(f"{stem}{j + 1}" in taken for j in range(count)):
        stem += "_"
    return [f"{stem}{j + 1}" for j in range(count)]
