"""Handing `fit`'s files to the library: read here, streamed, or read by a cluster's workers."""

import re
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from typer import BadParameter

import loeve
from loeve._runtime.progress import announce
from loeve.cli import terminal
from loeve.cli.reader import Reader

_TIME_NAME = re.compile(r"(t|time|timestamp|date|datetime)\s*([(\[].*)?", re.IGNORECASE)


@dataclass
class Source:
    files: list[Path]
    reader: Reader
    outputs: list[str]
    inputs: list[str]
    time: str | None
    scheduler: str | None

    def __post_init__(self) -> None:
        if not self.outputs:
            raise BadParameter("name at least one column.", param_hint="--outputs")

    def fit_dynamic(self, kind: str, settings: dict[str, Any]) -> Any:
        columns = self.outputs, self.inputs, self.time
        with self._opened() as runs:
            if self.time is None and "dt" not in settings:
                self._say_that_rows_count_time()
            if kind == "auto":
                return loeve.identify(runs, *columns, **settings)
            announce(f"Fitting the {kind.upper()} model")
            return getattr(loeve, kind.upper())(*columns, **settings).fit(runs)

    def fit_static(self, settings: dict[str, Any]) -> Any:
        from loeve.models.streaming import fit_files

        if not self.inputs and (self.time is not None or self.reader.run is not None):
            # The column would silently become an input, which is not what naming it so asks for.
            raise BadParameter("a static model has no use for --time or --run. Name its --inputs instead.")
        if self.time is not None:
            terminal.warn("--time has no effect on a static model, which takes each row alone.")
        self.reader.warn_if_splitting()
        announce("Fitting the static model")
        columns, model = (self.inputs or None, self.outputs), loeve.Regressor(**settings)
        return fit_files(model, self.files, *columns, scheduler=self.scheduler, **self.reader.format)

    @cached_property
    def runs(self) -> list[Any]:
        return self.reader.runs(self.files, [*self.outputs, *self.inputs], self.time)

    def sample(self, static_model: Any) -> Any:
        """Rows for a report, spread over files that may not fit in memory."""
        from loeve._runtime.relay import recorded
        from loeve.models.logs import complete_rows
        from loeve.report.evidence import REFITTED_ROWS

        with recorded():  # The fit has said what it left out.
            return complete_rows(static_model, self.reader.chunks(self.files), REFITTED_ROWS)

    def _say_that_rows_count_time(self) -> None:
        message = "Without --time or --dt, each row counts as one unit of time, and gaps go unnoticed."
        for name, column in self.runs[0].items() if self.scheduler is None else ():
            if column.dtype.kind in "mM" or (
                _TIME_NAME.fullmatch(str(name)) and column.is_monotonic_increasing
            ):
                terminal.warn(f"{message} If {name!r} is the time, give it as --time.")
                return
        announce(message)

    def _opened(self) -> AbstractContextManager[list[Any]]:
        if self.scheduler is None:
            return nullcontext(self.runs)
        from loeve.models.streaming import lazy_runs

        options = self.reader.splitting | self.reader.format
        columns = [*self.outputs, *self.inputs]
        return lazy_runs(self.files, columns, time=self.time, scheduler=self.scheduler, **options)
