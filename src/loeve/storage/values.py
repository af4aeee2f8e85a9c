"""Values whose type is the user's choice, such as settings and column labels.

Lists and JSON's own values stand as they are. Anything else is an object whose one key names its type.
"""

from collections.abc import Collection, Mapping
from dataclasses import fields
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from loeve.data.categories import Indicator
from loeve.inference.gibbs import ForwardGibbs
from loeve.storage.archive import Archive


def encode(value: Any, arrays: list[np.ndarray]) -> Any:
    """Raises TypeError for what a file cannot hold."""

    def inner(part: Any) -> Any:
        return encode(part, arrays)

    match value.item() if isinstance(value, np.generic) else value:
        case Indicator():
            return {"indicator": [value.column, value.label, list(value.labels)]}
        case (None | bool() | str()) as plain:
            return plain
        case Integral() as whole:
            return int(whole)
        case Real() as real:
            return float(real) if np.isfinite(float(real)) else {"float": repr(float(real))}
        case np.random.Generator() | np.random.RandomState():
            return None  # The seed that was drawn from it is saved with the fit.
        case np.ndarray() if value.dtype.kind in "biuf":
            arrays.append(value)
            return {"array": len(arrays) - 1}
        case np.ndarray():
            return {"labels": inner(value.tolist())}
        case pd.DataFrame() if value.index.equals(pd.RangeIndex(len(value))):
            return {"table": inner(value.to_dict("list"))}
        case pd.DataFrame():
            return {"indexed": inner([value.index.name, list(value.index), value.reset_index(drop=True)])}
        case ForwardGibbs():
            return {"ForwardGibbs": {f.name: inner(getattr(value, f.name)) for f in fields(ForwardGibbs)}}
        case Mapping():
            return {"dict": [[inner(key), inner(item)] for key, item in value.items()]}
        case tuple():
            return {"tuple": [inner(item) for item in value]}
        case Collection():
            return [inner(item) for item in value]
    raise TypeError(f"a model file cannot hold a {type(value).__name__}")


def decode(stored: Any, archive: Archive) -> Any:
    def inner(part: Any) -> Any:
        return decode(part, archive)

    match stored:
        case list():
            return [inner(item) for item in stored]
        case None | bool() | int() | float() | str():
            return stored
        case dict() if len(stored) != 1:
            pass
        case {"float": "inf" | "-inf" | "nan" as text}:
            return float(text)
        case {"array": index}:
            return archive.array(index)
        case {"labels": labels}:
            return np.array(inner(labels), dtype=object)
        case {"table": {"dict": _} as columns}:
            return pd.DataFrame(inner(columns))
        case {"indexed": [name, list() as index, {"table": _} as table]}:
            return inner(table).set_axis(pd.Index(inner(index), name=inner(name)))
        case {"ForwardGibbs": dict() as settings}:
            return ForwardGibbs(**{name: inner(item) for name, item in settings.items()})
        case {"dict": list() as pairs}:
            return dict(inner(pairs))
        case {"indicator": [column, label, list() as labels]}:
            return Indicator(column, label, labels)
        case {"tuple": list() as items}:
            return tuple(inner(items))
    raise ValueError("it is no value that a model file holds")
