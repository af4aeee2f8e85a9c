"""Choosing the kind of model, by free runs on held-out training data."""

import time as clock
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from loeve._runtime.errors import DataError
from loeve._runtime.progress import announce, shown
from loeve._runtime.threads import serial_blas
from loeve.fitting.candidate import Candidate
from loeve.fitting.settings import Settings
from loeve.fitting.structure import Structure
from loeve.fitting.training import Training
from loeve.models import settings
from loeve.models.dynamic import FEWEST_ROWS, DynamicModel
from loeve.models.narx import NARX
from loeve.models.ode import ODE
from loeve.search.hidden_states import HiddenSearch
from loeve.search.ode import with_chosen_hold
from loeve.sources.runs import prepared, run_parts

_MOST_HIDDEN = 3
# Relative errors: under the first the search ends, and over the second it goes on even without progress.
_GOOD, _POOR = 0.02, 0.15


class _Entry(NamedTuple):
    name: str
    model: DynamicModel
    candidate: Candidate
    seconds: float
    score: (
        float  # The candidate's, with a handicap: held-out errors are noisy, so near ties go to the plainer.
    )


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
        ranked = _Tournament(training, shared, chosen).ranked(even)
        winner = ranked[0]
        announce(f"Chose: {winner.name}")
        winner.model._adopt(winner.candidate, training, chosen, notes)
    deviation = training.survey.deviation
    winner.model.ranking_ = pd.DataFrame(
        {
            "model": entry.name,
            "relative_error": entry.candidate.errors.mean(),
            **{
                f"rmse_{name}": error
                for name, error in zip(
                    winner.model.outputs_, entry.candidate.errors.mean(axis=0) * deviation, strict=True
                )
            },
            "terms": len(entry.candidate.system.expansion.terms),
            "score": entry.score,
            "seconds": round(entry.seconds, 2),
        }
        for entry in ranked
    )
    return winner.model


class _Tournament:
    def __init__(self, training: Training, shared: dict[str, Any], chosen: Settings) -> None:
        self.training, self.shared, self.chosen = training, shared, chosen
        self.margin = float(np.clip(3 / np.sqrt(training.rows), 0.02, 0.3))
        self.entries: list[_Entry] = []

    @property
    def leader(self) -> _Entry:
        return min(self.entries, key=lambda entry: entry.score)

    def ranked(self, even: bool) -> list[_Entry]:
        """Cheap kinds come first, so that a time budget cuts the dear ones."""
        shared, chosen = self.shared, self.chosen
        has_room_for_lags = np.mean(self.training.survey.lengths) >= 3
        even = even and bool(has_room_for_lags)
        if even:
            lags = NARX(**shared)._lag_search(self.training, chosen)
            self._try("linear ARX", NARX(**shared, linear=True), 0.0, lags.linear)
        else:
            self._try("linear ODE", ODE(**shared, linear=True), 0.0)
        if chosen.has_time:
            self._try("ODE", ODE(**shared), 1.0)
        if even and chosen.has_time:
            self._try("NARX", NARX(**shared), 1.3, lags.nonlinear)
        self._try_hidden_states()
        return sorted(self.entries, key=lambda entry: entry.score)

    def _try_hidden_states(self) -> None:
        search, structure = HiddenSearch(self.training, self.chosen), None
        for hidden in range(1, _MOST_HIDDEN + 1):
            leader, states = self.leader, self.training.survey.n_outputs + hidden
            if (
                leader.candidate.at_noise_floor
                or not self.chosen.has_time
                or self.training.rows < 12 * states**2
            ):
                break
            model = ODE(**self.shared, hidden=hidden)
            try:
                structure = with_chosen_hold(self.training, model._structure(self.chosen), self.chosen)
                name = f"ODE with {hidden} hidden state{'s' * (hidden > 1)}"
                self._try(name, model, 1.0 + 0.4 * hidden, partial(search.search, structure))
            except DataError:
                break
            error = self.leader.candidate.errors.mean()
            if error < _GOOD or (self.leader is leader and error < _POOR):
                break
        best = self.leader.candidate
        if structure and search.short and not (best.at_noise_floor or best.errors.mean() < _GOOD):
            self._try_average(search, structure)

    def _try_average(self, search: HiddenSearch, structure: Structure) -> None:
        started, leader = clock.monotonic(), self.leader
        if (average := search.average(structure)) is None:
            return
        score = average.score * (1 + self.margin)
        # The best single fit is the luckiest of several, so their average takes its place unless clearly worse.
        if getattr(leader.model, "hidden", 0) and average.score < 1.3 * leader.candidate.score:
            score = min(score, 0.999 * leader.score)
        # Its settings are the best member's: a refit with all the members' states in one model would be hopeless.
        singles = (entry for entry in self.entries if getattr(entry.model, "hidden", 0))
        model = ODE(**min(singles, key=lambda entry: entry.score).model.get_params())
        name = "average of ODEs with hidden states"
        self.entries.append(_Entry(name, model, average, clock.monotonic() - started, score))

    def _try(
        self, name: str, model: DynamicModel, handicap: float, search: Callable[[], Candidate] | None = None
    ) -> None:
        announce(f"Trying: {name}")
        started = clock.monotonic()
        found = (
            search() if search else model._search(self.training, replace(self.chosen, linear=model.linear))
        )
        seconds = clock.monotonic() - started
        announce(f"  held-out error {found.errors.mean():.1%} of a constant's, in {seconds:.1f} s")
        self.entries.append(_Entry(name, model, found, seconds, found.score * (1 + handicap * self.margin)))
