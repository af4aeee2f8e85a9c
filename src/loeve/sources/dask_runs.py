"""Lazily loaded runs, checked on the workers and kept there."""

from collections.abc import Iterator, Sequence
from typing import Any

import dask
import dask.bag

from loeve._runtime.cluster import worker_threads
from loeve._runtime.dask_parts import Bundle, DaskParts, task
from loeve._runtime.errors import DataError
from loeve._runtime.relay import recorded, replay
from loeve.data.frames import to_run
from loeve.data.table import is_run

_BUNDLE_ROWS = 2**20


def dask_run_parts(runs: Any, columns: Sequence[Any]) -> DaskParts:
    """`runs` is a bag of runs, or delayed values that each give a run or a list of them."""
    loaded = dask.persist(*(task(_load, (columns, label), source) for label, source in _sources(runs)))
    counts, rows, messages = zip(*dask.compute(*(task(_describe, (), one) for one in loaded)), strict=True)
    replay(message for some in messages for message in some)
    if not sum(counts):
        raise DataError("The collection of runs is empty. Give at least one run.")
    groups = _groups(rows, min(_BUNDLE_ROWS, sum(rows) / (2 * worker_threads())))
    bundles = dask.persist(*(task(_gather, (), *(loaded[i] for i in group)) for group in groups))
    return DaskParts(bundles, [sum(counts[i] for i in group) for group in groups])


def _sources(runs: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(runs, dask.bag.Bag):
        # A bag's partition may be an iterator, which only the task that made it can use up.
        for number, partition in enumerate(runs.map_partitions(list).to_delayed()):
            yield f"partition {number}", partition
        return
    for number, run in enumerate(runs if isinstance(runs, list | tuple) else [runs], start=1):
        if dask.is_dask_collection(run) and hasattr(type(run), "to_delayed"):
            raise DataError(
                f"A Dask {type(run).__name__} cannot be a run. Give a list of delayed runs or one bag of "
                "runs. If each partition of a frame is an experiment, give frame.to_delayed()."
            )
        yield f"run {number}", dask.delayed(run, traverse=False) if is_run(run) else run


def _load(columns: Sequence[Any], label: str, source: Any) -> Bundle:
    if not isinstance(source, Bundle):
        source = Bundle(source if isinstance(source, list | tuple) else [source])
    runs = []
    with recorded() as messages:
        for number, item in enumerate(source.parts, start=1):
            place = label if len(source.parts) == 1 else f"{label}, item {number}"
            runs.append(to_run(item, *columns, label=str(getattr(item, "attrs", {}).get("source") or place)))
    return Bundle(runs, [*source.warnings, *messages])


def _describe(bundle: Bundle) -> tuple[int, int, Sequence[str]]:
    return len(bundle.parts), sum(map(len, bundle.parts)), bundle.warnings


def _groups(rows: Sequence[int], enough: float) -> list[list[int]]:
    """Short runs share a bundle, because a fit makes hundreds of passes and each task has its price."""
    groups: list[list[int]] = []
    held = enough
    for index, count in enumerate(rows):
        if held >= enough:
            groups.append([])
            held = 0
        groups[-1].append(index)
        held += count
    return groups


def _gather(*bundles: Bundle) -> Bundle:
    return Bundle([run for bundle in bundles for run in bundle.parts])
