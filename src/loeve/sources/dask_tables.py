"""Dask arrays and frames as a static model's table. Rows of X and y pair up by position."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import dask
import dask.array
import numpy as np

from loeve._runtime.arrays import Floats
from loeve._runtime.cluster import worker_memory
from loeve._runtime.dask_parts import Bundle, DaskParts, task
from loeve._runtime.errors import DataError
from loeve._runtime.parts import is_dask
from loeve.data.arranging import with_indicators
from loeve.data.categories import columns_of
from loeve.data.table import Table as Frame
from loeve.sources import tables
from loeve.sources.dask_graphs import shared_partitions, warn_if_shuffled_apart
from loeve.sources.matrices import from_array, from_frame

_SMALL_BYTES = 2**27  # A table this small is kept in memory even without a cluster.
_MEMORY_SHARE = 0.25  # Of the workers' memory. A larger table is made afresh for each pass.


class _Side(NamedTuple):
    """X or y."""

    partitions: Sequence[Any]  # Delayed matrices of numbers.
    lengths: Sequence[Any]  # Delayed, where the collection does not know them.


def dask_table(X: Any, y: Any, known: tables.Layout | None) -> tables.Table:
    points, features, named = _points(X, known)
    targets, names, flat = _targets(y, known.targets if known else None)
    layout = tables.Layout.of(features, named, names, flat)
    warn_if_shuffled_apart(X, y)
    lengths, target_lengths = dask.compute(points.lengths, targets.lengths)
    tables.check_rows(sum(lengths), sum(target_lengths), known)

    edges, bundles = [0, *accumulate(target_lengths)], []
    for partition, (start, stop) in zip(points.partitions, pairwise([0, *accumulate(lengths)]), strict=True):
        if stop > start:
            first, last = bisect_right(edges, start) - 1, bisect_left(edges, stop)
            cuts = [slice(max(start - edge, 0), stop - edge) for edge in edges[first:last]]
            bundles.append(task(_pair, (cuts, stop - start), partition, *targets.partitions[first:last]))
    size = 8 * sum(lengths) * (len(features) + len(names))
    if size <= _SMALL_BYTES or size <= _MEMORY_SHARE * worker_memory():
        bundles = dask.persist(*bundles)
    parts = DaskParts(bundles, [tables.block_count(length) for length in lengths if length])
    return tables.surveyed(parts, layout, lambda row: f"row {row + 1} (position {row})")


def _points(X: Any, known: tables.Layout | None) -> tuple[_Side, list[Any], bool]:
    if not is_dask(X):
        values, features, named, _ = tables.read_points(X, known)
        return _from_memory(values[:], "X"), features, named
    X = _checked(X, "X", (2,))
    labels = None if isinstance(X, dask.array.Array) else list(X.columns)
    features, named = tables.feature_columns(labels, X.shape[1], known)
    if known is None and named:
        features = with_indicators([X], features)
    return _array_side(X, "X") if labels is None else _frame_side(X, features, "X"), features, named


def _targets(y: Any, known: Sequence[Any] | None) -> tuple[_Side, list[Any], bool]:
    if not is_dask(y):
        values, names, flat = tables.read_targets(y, known)
        return _from_memory(values[:], "y"), names, flat
    y = _checked(y, "y", (1, 2))
    if isinstance(y, dask.array.Array):
        names = tables.target_columns(tables.target_labels(y.shape, None), known)
        return _array_side(y, "y"), names, y.ndim == 1
    frame = y.to_frame(*tables.target_labels((0,), y.name)) if y.ndim == 1 else y
    names = tables.target_columns(list(frame.columns), known)
    return _frame_side(frame, names, "y"), names, y.ndim == 1


def _checked(given: Any, name: str, axes: tuple[int, ...]) -> Any:
    if not hasattr(type(given), "ndim"):
        raise DataError(f"{name} is a Dask {type(given).__name__}. Give a Dask array or frame.")
    if given.ndim not in axes:
        raise DataError(f"{name} is {given.ndim}-dimensional. Give a row for each sample, in columns.")
    unknown_width = isinstance(given, dask.array.Array) and np.isnan(given.shape[1:]).any()
    return given.copy().compute_chunk_sizes() if unknown_width else given


def _from_memory(values: Floats, name: str) -> _Side:
    return _array_side(dask.array.from_array(values, chunks=(4 * tables.BLOCK_ROWS, -1), name=False), name)


def _array_side(array: Any, name: str) -> _Side:
    chunks = shared_partitions(array.rechunk({1: -1}) if array.ndim == 2 else array).ravel()
    return _Side(
        [task(_array_numbers, (name, number), chunk) for number, chunk in enumerate(chunks)],
        [task(len, (), c) if np.isnan(n) else n for n, c in zip(array.chunks[0], chunks, strict=True)],
    )


def _frame_side(frame: Any, names: list[Any], name: str) -> _Side:
    header = Frame(dict.fromkeys(frame.columns))
    labels = header.find_all(names)
    derived = header.find_all(columns_of(label for label in labels if label not in header.names))
    columns = [label for label in header.names if label in labels or label in derived]
    partitions = shared_partitions(frame[columns])
    return _Side(
        [task(_frame_numbers, (labels, name, number), part) for number, part in enumerate(partitions)],
        [task(len, (), part) for part in partitions],
    )


def _array_numbers(name: str, number: int, chunk: Any) -> Floats | None:
    if not chunk.shape[0]:
        return None
    try:
        return from_array(chunk, name).reshape(chunk.shape[0], -1)
    except DataError as error:
        raise DataError(f"Chunk {number} of {name}: {error}") from None


def _frame_numbers(labels: list[Any], name: str, number: int, partition: Any) -> Floats | None:
    if not len(partition):
        return None
    return from_frame(Frame(partition, f"Partition {number} of {name}"), labels)[:]


def _pair(cuts: Sequence[slice], rows: int, points: Floats | None, *targets: Floats | None) -> Bundle:
    own = [values[cut] for values, cut in zip(targets, cuts, strict=True) if values is not None]
    if points is None or len(points) != rows or sum(map(len, own)) != rows:
        raise DataError(
            f"A partition that should have {rows:,} rows has another number. Persist X and y if they change "
            "each time they are computed, or correct their chunk sizes."
        )
    return Bundle(list(tables.Blocks(points, np.concatenate(own))))
