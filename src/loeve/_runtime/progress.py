"""Progress messages. They go to the `loeve` logger, which is silent until someone listens."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_logger = logging.getLogger("loeve")


def announce(message: str) -> None:
    _logger.info(message)


def best_so_far(name: str, relative_error: float) -> None:
    """Name the leading candidate and its held-out error, as a share of a constant's. Any thread may call."""
    _logger.debug("Best so far: %s, with %.1f%% of a constant's error", name, 100 * relative_error)


@contextmanager
def shown(enabled: bool = True) -> Iterator[None]:
    """Print progress on standard error, unless a handler for it is already in place."""
    if not enabled or _logger.handlers:
        yield
        return
    handler, level = logging.StreamHandler(sys.stderr), _logger.level
    _logger.addHandler(handler)
    _logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        _logger.removeHandler(handler)
        _logger.setLevel(level)
