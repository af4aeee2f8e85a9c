"""Structs that are named signals: Simulink's structures and logs, time series, and recorders' channel lists."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from loeve.data.files.channels import Channel
from loeve.data.files.options import check_width

_VALUES = ("values", "data_", "data", "value")
_NAMES = ("label", "name", "title")
_TIMES = ("time", "time_", "t", "timestamps")

# The name for the time column, and the signals.
Signals = tuple[str, list[Channel]]


def is_array(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "fiubcmM"


def matrix_columns(name: str, array: NDArray[Any], rows: int, taken: set[str]) -> dict[str, NDArray[Any]]:
    """A matrix y as y1, y2, ..., whichever way it lies."""
    matrix = np.atleast_2d(array)
    matrix = matrix if len(matrix) == rows else matrix.T
    check_width(matrix.shape[1])
    if matrix.dtype.kind not in "mM":
        matrix = matrix.astype(np.complex128 if matrix.dtype.kind == "c" else np.float64)
    if matrix.shape[1] == 1:
        return {name: matrix[:, 0]}
    stem = name + "_" if name[-1].isdigit() else name
    while any(f"{stem}{j + 1}" in taken for j in range(matrix.shape[1])):
        stem += "_"
    return {f"{stem}{j + 1}": column for j, column in enumerate(matrix.T)}


def signals_of(name: str, value: Any) -> Signals | None:
    """The signals in the variable `name`, if it is laid out as such."""
    if isinstance(value, list):
        # Elements with a name and one vector each are channels. With more vectors, they are runs.
        found = [_named_signal(f"{name}{j + 1}", item, name) for j, item in enumerate(value)]
        return ("time", [channel for some in found for channel in some]) if found and all(found) else None
    if not isinstance(value, dict):
        return None
    if "time" in value and isinstance(value.get("signals"), dict | list):
        return _simulink_structure(name, value)
    if "Data_" in value:
        channels = _channels(name.rpartition(".")[2], value, _series_time(value), name)
        return ("time", channels) if channels else None
    return None


def _simulink_structure(name: str, struct: dict[str, Any]) -> Signals | None:
    time, signals = _vector(struct["time"]), struct["signals"]
    if isinstance(signals, dict):
        # A lone signal is also a plain struct's field, and programs know it by that name.
        field = _channels(f"{name}.signals.values", signals, time, name)
        labelled = _channels(label, signals, time, name) if (label := _text(signals, _NAMES)) else []
        return (f"{name}.time", field + labelled) if field else None
    channels = []
    for j, signal in enumerate(item for item in signals if isinstance(item, dict)):
        block = _text(signal, ("blockname",)).rpartition("/")[2]
        channels += _channels(_text(signal, _NAMES) or block or f"{name}.signals{j + 1}", signal, time, name)
    return (f"{name}.time", channels) if channels else None


def _named_signal(default: str, item: Any, group: str) -> list[Channel]:
    if not isinstance(item, dict):
        return []
    label, inner = _text(item, _NAMES), _field(item, ("values",))
    if isinstance(inner, dict) and "Data_" in inner:  # A signal of a Simulink dataset wraps a time series.
        return _channels(label or _text(inner, _NAMES) or default, inner, _series_time(inner), group)
    vectors = [key.lower() for key, value in item.items() if is_array(value) and value.size > 4]
    data = _field(item, _VALUES)
    if not label or not is_array(data) or data.ndim != 1 or len(set(vectors) - set(_TIMES)) > 1:
        return []
    return _channels(label, item, _series_time(item), group)


def _channels(name: str, struct: dict[str, Any], time: NDArray[Any] | None, group: str) -> list[Channel]:
    values = _field(struct, _VALUES)
    if not is_array(values) or values.size < 2:
        return []
    rows = max(values.shape) if time is None else len(time)
    if values.ndim > 2 and values.shape[-1] == rows:  # A matrix at each time.
        values = values.reshape(-1, rows, order="F").T
    if values.ndim > 2 or rows not in values.shape:
        return []
    unit = _text(struct, ("unit", "units")) or _text(_field(struct, ("datainfo",)), ("units",))
    return [
        Channel(label, cells, time, unit, group)
        for label, cells in matrix_columns(name, values, rows, set()).items()
    ]


def _series_time(struct: dict[str, Any]) -> NDArray[Any] | None:
    """A time series stores even times as a start, a step and a length."""
    if (time := _vector(_field(struct, _TIMES))) is not None or not isinstance(
        info := struct.get("TimeInfo"), dict
    ):
        return time
    start, step, count = (_field(info, (key + "_", key)) for key in ("start", "increment", "length"))
    if all(is_array(part) and part.size == 1 and np.isfinite(part) for part in (start, step, count)):
        values = _field(struct, _VALUES)
        if is_array(values) and int(count) in values.shape:
            return start + step * np.arange(int(count))
    return _vector(_field(info, _TIMES))


def _vector(value: Any) -> NDArray[Any] | None:
    return value.astype(np.float64) if is_array(value) and value.ndim == 1 and value.size > 1 else None


def _field(struct: Any, keys: tuple[str, ...]) -> Any:
    fields = {key.lower(): value for key, value in struct.items()} if isinstance(struct, dict) else {}
    return next((fields[key] for key in keys if key in fields), None)


def _text(struct: Any, keys: tuple[str, ...]) -> str:
    """Simulink puts angle brackets around a name that a signal inherits."""
    texts = (_field(struct, (key,)) for key in keys)
    return next((text.strip("<> ") for text in texts if isinstance(text, str) and text.strip()), "")
