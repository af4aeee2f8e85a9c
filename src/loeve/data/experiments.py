"""From the tables that a user gives to one table for each experiment, with a column for each signal."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from loeve.data.alignment import aligned
from loeve.data.signals import Source, not_found
from loeve.data.table import RUN


def experiments(
    tables: Sequence[Any],
    outputs: Sequence[Any],
    inputs: Sequence[Any],
    time: Any,
    *,
    run: Any = None,
    values: Any = None,
    repeats: str = "error",
) -> list[Any]:
    """Tables that are fit for use come back as they are. Long ones are pivoted, and partial ones joined."""
    names = list(dict.fromkeys(name for name in (*outputs, *inputs) if name != time))
    sources = [Source(table, names, time) for table in tables]
    driving = [name for name in inputs if name != time]
    partial = [source for source in sources if len(source.names) < len(names)]
    groups = [[source] for source in sources if source not in partial] + _together(partial, names)
    found = []
    for group in groups:
        if len(group) == 1 and group[0].is_wide(outputs, driving):
            found.append(tables[sources.index(group[0])])
        elif run is None:
            found.append(aligned(group, list(outputs), list(inputs), time, values, None, repeats))
        else:
            parts = []
            for key, some in _by_run(group, run, names, time).items():
                parts.append(aligned(some, list(outputs), list(inputs), time, values, run, repeats))
                parts[-1][run] = key
            found.append(pd.concat(parts, ignore_index=True))
            found[-1].attrs = parts[0].attrs
    return found


def stated_run(table: Any) -> Any:
    """The column by which the file itself tells its experiments apart, if the table still has it."""
    label = table.attrs.get(RUN) if isinstance(table, pd.DataFrame) else None
    return label if label is not None and label in table.columns else None


def _together(partial: list[Source], names: list[Any]) -> list[list[Source]]:
    """Group tables that each lack some signals. The k-th tables of each sort make experiment k."""
    for name in names if partial else ():
        if not any(name in source.names for source in partial):
            raise not_found(name, partial)
    sorts: dict[tuple[Any, ...], list[Source]] = {}
    for source in partial:
        if not source.names:
            raise not_found(names[0], [source])
        sorts.setdefault(tuple(source.names), []).append(source)
    if len({len(sort) for sort in sorts.values()}) > 1:  # Some signals go on from one file to the next.
        return [partial]
    return [list(group) for group in zip(*sorts.values(), strict=True)]


def _by_run(group: list[Source], run: Any, names: list[Any], time: Any) -> dict[Any, list[Source]]:
    parts: dict[Any, list[Source]] = {}
    for source in group:
        table = source.table
        labels = table.values(table.find(run))
        if pd.isna(labels).any():
            raise table.error(f"Column {run!r} has empty cells. Say in each row which experiment it is of.")
        for key, rows in table.data.groupby(labels, sort=False):
            parts.setdefault(key, []).append(Source(rows, names, time))
    return parts
