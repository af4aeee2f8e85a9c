"""A static model's X and y, checked and cut into blocks."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_array, validate_data

from loeve._runtime.arrays import Floats
from loeve._runtime.errors import DataError
from loeve._runtime.limits import MAX_MODEL_COLUMNS, check_limit
from loeve._runtime.parts import LocalParts, Parts
from loeve.data.frames import is_run, numeric_columns
from loeve.inference.static import Block, Overview, overview

_BLOCK_ROWS = 2**15
_FEWEST_ROWS = 3


class Table(NamedTuple):
    parts: Parts
    seen: Overview
    target_names: list[Any]
    flat: bool  # Whether y had one axis.


def feature_names(model: Any) -> list[str]:
    return list(getattr(model, "feature_names_in_", [f"x{index}" for index in range(model.n_features_in_)]))


def training_table(model: Any, X: Any, y: Any, reset: bool) -> Table:
    if y is None:
        raise DataError(f"{type(model).__name__} requires y to be passed, but the target y is None.")
    points = _points(model, X, reset)
    targets, names, flat = target_values(y, None if reset else model.target_names_)
    if len(points) != len(targets):
        raise DataError(
            f"X has {len(points):,} rows and y has {len(targets):,}. They must have one row for each sample."
        )
    starts = range(0, len(points), _BLOCK_ROWS)
    parts = LocalParts(
        [Block(points[start : start + _BLOCK_ROWS], targets[start : start + _BLOCK_ROWS]) for start in starts]
    )
    seen = parts.total(overview)
    if not np.isfinite(np.concatenate([seen.points.mean, seen.targets.mean])).all():
        _check_finite(points, feature_names(model))
        _check_finite(targets, names)
    return checked(model, Table(parts, seen, names, flat), reset)


def checked(model: Any, table: Table, reset: bool) -> Table:
    rows = table.seen.points.count
    if reset and rows < _FEWEST_ROWS:
        raise DataError(
            f"Too few rows: there {'is 1 sample' if rows == 1 else f'are {rows} samples'}, and a fit needs {_FEWEST_ROWS} or more."
        )
    if not reset and len(table.target_names) != len(model.target_names_):
        raise DataError(
            f"y has {len(table.target_names)} targets, and the model has {len(model.target_names_)}."
        )
    return table


def prediction_points(model: Any, X: Any) -> Floats:
    points = _points(model, X, reset=False)
    if not np.isfinite(points.sum(dtype=np.float64)):
        _check_finite(points, feature_names(model))
    return points


def _points(model: Any, X: Any, reset: bool) -> Floats:
    """Where both the model and X have column names, they pick the columns; otherwise position does."""
    if not reset and is_run(X) and hasattr(model, "feature_names_in_"):
        return numeric_columns(X, list(model.feature_names_in_))
    if is_run(X):
        labels = _labels(X)
        check_limit("The number of inputs", len(labels), MAX_MODEL_COLUMNS, "Choose fewer columns.")
        values = numeric_columns(X, labels) if labels else np.empty((0, 0))
        X = pd.DataFrame(values, columns=labels, copy=False)
    points = validate_data(model, X, reset=reset, dtype=[np.float64, np.float32], ensure_all_finite=False)
    check_limit("The number of inputs", points.shape[1], MAX_MODEL_COLUMNS, "Choose fewer columns.")
    return points


def target_values(y: Any, known: Sequence[Any] | None) -> tuple[Floats, list[Any], bool]:
    if is_run(y):
        labels = _labels(y)
        labels = list(known) if known and set(known) == set(labels) else labels
        values, flat = numeric_columns(y, labels), False
    else:
        values = check_array(
            y, dtype=[np.float64, np.float32], ensure_2d=False, ensure_all_finite=False, input_name="y"
        )
        flat, name = values.ndim == 1, getattr(y, "name", None)
        labels = (
            [name if isinstance(name, str) and name else "y"]
            if flat
            else [f"y{i}" for i in range(values.shape[1])]
        )
    check_limit("The number of targets", len(labels), MAX_MODEL_COLUMNS, "Choose fewer columns.")
    return values.reshape(len(values), -1), labels, flat


def _labels(frame: Any) -> list[Any]:
    return list(frame if isinstance(frame, Mapping) else frame.columns)


def _check_finite(values: Floats, names: Sequence[Any]) -> None:
    for start in range(0, len(values), _BLOCK_ROWS):
        for row, column in np.argwhere(~np.isfinite(values[start : start + _BLOCK_ROWS]))[:1]:
            what = "NaN" if np.isnan(values[start + row, column]) else "infinity"
            raise DataError(
                f"Column {names[column]!r} holds {what} at row {start + row}. Remove or fill that row."
            )
