"""Carrying a worker's warnings back to the person who started the work."""

import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from loeve._runtime.errors import DataWarning

_lock = threading.Lock()
_listeners: dict[int, list[str]] = {}
_interception = ExitStack()


@contextmanager
def recorded() -> Iterator[list[str]]:
    """Collect this thread's `DataWarning`s. Filters are process-wide, so all threads share one change."""
    messages: list[str] = []
    with _lock:
        if not _listeners:
            _intercept()
        _listeners[threading.get_ident()] = messages
    try:
        yield messages
    finally:
        with _lock:
            del _listeners[threading.get_ident()]
            if not _listeners:
                _interception.close()


def _intercept() -> None:
    _interception.enter_context(warnings.catch_warnings())
    warnings.simplefilter("always", DataWarning)
    show = warnings.showwarning

    def route(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        messages = _listeners.get(threading.get_ident())
        if messages is not None and issubclass(category, DataWarning):
            messages.append(str(message))
        else:
            show(message, category, *place, **more)

    warnings.showwarning = route  # type: ignore[assignment]


def replay(messages: Iterable[str]) -> None:
    for message in dict.fromkeys(messages):
        warnings.warn(message, DataWarning, stacklevel=3)
