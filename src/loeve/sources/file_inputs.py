"""Which columns of static files are inputs, and which of those are categories."""

from collections import Counter
from typing import Any

from loeve._runtime.relay import recorded
from loeve.data.categories import count_labels, indicators
from loeve.data.reading import read_chunks
from loeve.data.table import LAYOUT, RUN, TIME, Table
from loeve.sources.header_units import header_units
from loeve.sources.spool import Source, find_source
from loeve.sources.tables import Layout

_FIRST_ROWS = 1000


def settled_source(
    paths: list[Any], inputs: list[Any] | None, outputs: list[Any], options: dict[str, Any]
) -> tuple[Source, dict[str, str]]:
    """The files' columns, and their units. Default inputs leave out a time or a run that the reader added."""
    source = find_source(paths, inputs, outputs, options)
    with recorded():  # The full reading gives these warnings again.
        first = next(read_chunks(paths[0], _FIRST_ROWS, **options))
    features = source.layout.features
    if inputs is None:
        made_up = first.attrs.get(RUN), first.attrs.get(TIME) if LAYOUT in first.attrs else None
        features = [name for name in features if name not in made_up]
    source = _with_features(source, features)
    return source, header_units(first, [*features, *source.layout.targets])


def with_categories(source: Source) -> Source | None:
    """The source with indicators for its categories, if it has any. A label may first come in the last row."""
    counts: dict[Any, Counter[Any]] = {name: Counter() for name in source.layout.features}
    with recorded():
        for chunk in (chunk for path in source.paths for chunk in read_chunks(path, **source.options)):
            table = Table(chunk)
            for name, seen in counts.items():
                if len(seen) < _FIRST_ROWS:
                    seen.update(count_labels(table.values(table.find(name))))
    features = [one for name, seen in counts.items() for one in indicators(name, seen)]
    return None if features == source.layout.features else _with_features(source, features)


def _with_features(source: Source, features: list[Any]) -> Source:
    return source._replace(layout=Layout.of(features, *source.layout[1:]))
