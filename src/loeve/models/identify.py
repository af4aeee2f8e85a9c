"""Choosing the kind of model, by free runs on held-out training data."""

import time as clock
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from loeve._runtime.errors import DataError
from loeve._runtime.progress import announce, shown
from loeve._runtime.threads import serial_blas
from loeve.dynamics.direct import Settings
from loeve.dynamics.holdout import Candidate
from loeve.dynamics.pieces import Training
from loeve.models import settings
from loeve.models.dynamic import FEWEST_ROWS, DynamicModel
from loeve.models.narx import NARX
from loeve.models.ode import ODE
from loeve.models.runs import prepared, run_parts


class _Entry(NamedTuple):
    name: str
    model: DynamicModel
    candidate: Candidate
    seconds: float


def identify(
    runs: Any,
    outputs: Sequence[str] | str,
    inputs: Sequence[str] | str = (),
    time: str | None = None,
    *,
    dt: float | None = None,
    bounds: Any = None,
    time_budget: float | None = None,
    progress: bool = True,
    max_terms: int | None = None,
    random_state: Any = 0,
) -> Any:
    """Try linear, NARX and ODE models, with and without hidden states, and return the best one fitted.

    Its `ranking_` lists all that were tried. After `time_budget` seconds no further work is started; the linear
    model is always fitted. With `progress`, each step is named on standard error.
    """
    if time_budget is not None and not (isinstance(time_budget, Real) and time_budget >= 0):
        raise ValueError(f"time_budget must be a number of seconds, not {time_budget!r}.")
    shared = {
        "outputs": outputs,
        "inputs": inputs,
        "time": time,
        "dt": dt,
        "bounds": bounds,
        "max_terms": max_terms,
    }
    shared["random_state"] = settings.seed(random_state)
    probe = ODE(**shared)
    deadline = clock.monotonic() + (np.inf if time_budget is None else time_budget)
    chosen = replace(probe._settings(probe._columns.outputs), deadline=deadline)
    with serial_blas(), shown(progress):
        parts = run_parts(runs, probe._columns)
        try:
            (training, notes), even = prepared(parts, True, FEWEST_ROWS), True
        except DataError:
            (training, notes), even = prepared(parts, False, FEWEST_ROWS), False
        entries = list(_contenders(training, shared, chosen, even))
        ranked = _ranked(entries, training)
        winner = ranked[0]
        announce(f"Chose: {winner.name}")
        winner.model._adopt(winner.candidate, training, chosen, notes)
    deviation = training.survey.deviation
    winner.model.ranking_ = pd.DataFrame(
        {
            "model": entry.name,
            "relative_error": entry.candidate.score,
            **{
                f"rmse_{name}": error
                for name, error in zip(
                    winner.model.outputs_, entry.candidate.errors.mean(axis=0) * deviation, strict=True
                )
            },
            "terms": len(entry.candidate.system.expansion.terms),
            "seconds": round(entry.seconds, 2),
        }
        for entry in ranked
    )
    return winner.model


def _contenders(training: Training, shared: dict[str, Any], chosen: Settings, even: bool) -> Iterator[_Entry]:
    def attempt(name: str, model: DynamicModel, search: Callable[[], Candidate] | None = None) -> _Entry:
        announce(f"Trying: {name}")
        started = clock.monotonic()
        candidate = search() if search else model._search(training, replace(chosen, linear=model.linear))
        announce(
            f"  held-out error {candidate.score:.3g} of the spread, in {clock.monotonic() - started:.1f} s"
        )
        return _Entry(name, model, candidate, clock.monotonic() - started)

    def has_time() -> bool:
        return clock.monotonic() < chosen.deadline

    if even:
        lags = NARX(**shared)._lag_search(training, chosen)
        yield attempt("linear ARX", NARX(**shared, linear=True), lags.linear)
    else:
        yield attempt("linear ODE", ODE(**shared, linear=True))
    if has_time():
        yield attempt("ODE", ODE(**shared))
    if even and has_time():
        yield attempt("NARX", NARX(**shared), lags.nonlinear)
    for hidden in (1, 2, 3):
        if has_time():
            try:
                yield attempt(
                    f"ODE with {hidden} hidden state{'s' * (hidden > 1)}", ODE(**shared, hidden=hidden)
                )
            except DataError:
                break


def _ranked(entries: list[_Entry], training: Training) -> list[_Entry]:
    return sorted(entries, key=lambda entry: entry.candidate.score)
