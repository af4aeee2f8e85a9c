"""Keeping the rows of two Dask collections in step.

Dask optimises each collection on its own, and so gives X and y a copy each of the work that they share. Rows
leave a shuffle, or a user's function, in a new order each time, so such copies do not pair up.
"""

import warnings
from collections.abc import Iterable
from typing import Any

import dask
from dask.utils import key_split

from loeve._runtime.errors import DataWarning
from loeve._runtime.parts import is_dask

# Tasks that only read files, and pick or drop columns. Optimising them is safe, and spares reading the others.
_IN_FILE_ORDER = {
    "read_parquet",
    "read-csv",
    "to_string_dtype",
    "getitem",
    "to_frame",
    "operation",
    "drop_by_shallow_copy",
}
_SHUFFLES = ("diskshuffle", "shuffle-barrier")


def shared_partitions(collection: Any) -> Any:
    """Its delayed partitions, with the tasks that it has in common with other collections still in common."""
    safe = set(map(key_split, _task_names(collection))) <= _IN_FILE_ORDER
    return collection.to_delayed(optimize_graph=safe)


def computed_together(X: Any, y: Any, *others: Any) -> tuple[Any, ...]:
    warn_if_shuffled_apart(X, y)
    return dask.compute(X, y, *others, optimize_graph=False, traverse=False)


def warn_if_shuffled_apart(X: Any, y: Any) -> None:
    """As after `to_dask_array` on each: their graphs are already separate, and cannot be joined again."""
    ours, theirs = ({name for name in _task_names(side) if name.startswith(_SHUFFLES)} for side in (X, y))
    if ours != theirs:
        warnings.warn(
            "X and y do not come out of the same Dask shuffle (set_index, sort_values, merge or shuffle), so "
            "their rows may not pair up. Give both as columns of one Dask frame, or persist that frame first.",
            DataWarning,
            stacklevel=5,
        )


def _task_names(collection: Any) -> Iterable[str]:
    keys = collection.__dask_graph__() if is_dask(collection) else ()
    return {str(key[0] if isinstance(key, tuple) else key) for key in keys}
