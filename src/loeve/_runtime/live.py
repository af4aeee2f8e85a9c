"""Progress on a terminal: the current step and the best error so far, redrawn in place."""

import logging
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, TextIO

_FRAMES_A_SECOND = 5  # Drawing takes the GIL from the fit.
# `print` holds no reference of its own to sys.stdout, so to free a stream that it is writing to crashes Python.
_kept_alive: list[Any] = []


class LiveHandler(logging.Handler):
    """The display appears with the first step, and leaves nothing behind."""

    def __init__(self) -> None:
        super().__init__()
        self._turn = threading.RLock()
        self._step = self._best = ""
        self._started = time.monotonic()
        self._live: Any = None
        self._streams = sys.stdout, sys.stderr
        self._diverted = _Diverted(sys.stdout, self._write_result), _Diverted(sys.stderr, self._write_error)
        _kept_alive.append(self._diverted)

    def emit(self, record: logging.LogRecord) -> None:
        try:
            with self._turn:
                if getattr(record, "lasting", False):
                    self._write_error(f"{self.format(record)}\n")
                else:
                    self._step = self.format(record).strip()
                    self._show()
        except Exception:
            self.handleError(record)

    def show_best(self, line: str) -> None:
        self._best = line

    def close(self) -> None:
        with self._turn:
            self._step = ""
            self._hide()
        super().close()

    def _show(self) -> None:
        if self._live or not self._step:
            return
        from rich.console import Console
        from rich.live import Live

        # Rich's own redirection would send results to standard error, and wrap their lines.
        self._live = Live(
            console=Console(file=self._streams[1], force_jupyter=False),
            get_renderable=self._picture,
            refresh_per_second=_FRAMES_A_SECOND,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        _swap(self._streams, self._diverted)
        self._live.start(refresh=True)

    def _hide(self) -> None:
        if self._live:
            live, self._live = self._live, None
            _swap(self._diverted, self._streams)
            live.stop()

    def _write_result(self, text: str) -> int:
        """Results mean that the step is over."""
        with self._turn:
            self._step = ""
            self._hide()
            return self._streams[0].write(text)

    def _write_error(self, text: str) -> int:
        with self._turn:
            self._hide()
            written = self._streams[1].write(text)
            if text.endswith("\n"):
                self._show()
            return written

    def _picture(self) -> Any:
        from rich.text import Text

        minutes, seconds = divmod(int(time.monotonic() - self._started), 60)
        clock = f"{minutes}:{seconds:02} "
        best = f"\n{' ' * len(clock)}{self._best}" if self._best else ""
        return Text.assemble((clock, "dim"), self._step, (best, "bold"), no_wrap=True, overflow="crop")


def _swap(old: tuple[Any, Any], new: tuple[Any, Any]) -> None:
    """A stream that someone else has redirected since is left alone."""
    for name, before, after in zip(("stdout", "stderr"), old, new, strict=True):
        if getattr(sys, name) is before:
            setattr(sys, name, after)


class _Diverted:
    """A stream whose writers wait for the display to get out of their way."""

    def __init__(self, stream: TextIO, write: Callable[[str], int]) -> None:
        self._stream, self.write = stream, write

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
