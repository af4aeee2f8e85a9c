"""Free runs on held-out pieces of the training data, which settle every choice that a fit makes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from loeve._runtime.arrays import Floats
from loeve.dynamics.free_run import Ensemble, free_run
from loeve.dynamics.pieces import Piece, Training
from loeve.dynamics.problems import Form
from loeve.dynamics.start import Starter
from loeve.dynamics.system import System
from loeve.inference.regression import Regression

_SCORED_ROWS = 40_000
_RESTARTS = 8  # In one piece, when the horizon is short.
_WORST = 4.0  # Errors are capped at this many standard deviations: one failure is as bad as another.


@dataclass(frozen=True, eq=False)
class Objective:
    """How simulation errors were turned into a regression."""

    segment: int
    scales: Floats  # By output.


@dataclass(frozen=True, eq=False)
class Candidate:
    """A fitted system, and its siblings that each left one fold out."""

    system: System
    starter: Starter
    regressions: tuple[Regression, ...]
    form: Form | Objective
    siblings: tuple[System, ...]
    errors: Floats  # (fold, output): held-out root mean square error, over the output's standard deviation.

    @property
    def score(self) -> float:
        return float(self.errors.mean())

    def scored(self, training: Training, horizon: int | None) -> "Candidate":
        return replace(self, errors=held_out_errors(training, self.siblings, self.starter, horizon))


def errors_of(
    system: System, starter: Starter, piece: Piece, horizon: int | None, ensemble: Ensemble | None = None
) -> tuple[Floats, Floats]:
    """Free-run errors (row, output) over the piece's own rows, and the ensemble's variances there."""
    first, rows = piece.first_scored(system.history), len(piece.time)
    horizon = horizon or rows
    starts = np.linspace(
        first, max(first, rows - horizon), int(np.clip((rows - first) // horizon, 1, _RESTARTS))
    )
    errors, variances = [np.zeros((0, system.n_outputs))], [np.zeros((2, 0, system.n_outputs))]
    for start in starts.astype(int) if first < rows else ():
        begin, stop = max(0, start - system.history - 50), min(rows, start + horizon)
        time, inputs, outputs = piece.time[begin:stop], piece.inputs[begin:stop], piece.outputs[begin:stop]
        run = free_run(system, starter, time, inputs, outputs[: start - begin], ensemble)
        errors.append((run.path[:, : system.n_outputs] - outputs)[start - begin :])
        variances.append(run.variances[:, start - begin :])
    return np.concatenate(errors), np.concatenate(variances, axis=1)


def held_out_errors(
    training: Training, siblings: Sequence[System], starter: Starter, horizon: int | None
) -> Floats:
    measure = partial(_squares, starter, horizon, training.survey.deviation)
    sums = np.array(training.pieces.map(measure, training.by_fold(siblings), training.sample(_SCORED_ROWS)))
    folds = np.array([sums[np.equal(training.folds, fold)].sum(axis=0) for fold in range(training.n_folds)])
    folds = folds[folds[:, -1] > 0]
    return np.sqrt(folds[:, :-1] / folds[:, -1:]) if len(folds) else np.ones((1, training.survey.n_outputs))


def _squares(
    starter: Starter, horizon: int | None, deviation: Floats, piece: Piece, system: System, used: bool
) -> Floats:
    if not used:
        return np.zeros(len(deviation) + 1)
    errors = np.minimum(np.abs(errors_of(system, starter, piece, horizon)[0]) / deviation, _WORST)
    return np.append(np.square(errors).sum(axis=0), len(errors))


def correlation_time(series: Floats) -> float:
    """How many consecutive entries are worth one independent one: 1 + 2·Σρ, up to ρ's first sign change."""
    return correlation_time_of(autocovariance(series, max(2, len(series) // 2)))


def autocovariance(series: Floats, lags: int) -> Floats:
    size = 1 << (len(series) + lags).bit_length()
    return np.fft.irfft(np.abs(np.fft.rfft(series, size, axis=0)) ** 2, size, axis=0)[:lags]


def correlation_time_of(covariance: Floats) -> float:
    if not covariance[0] > 0:
        return 1.0
    positive = np.logical_and.accumulate(covariance > 0)
    return float(2 * covariance[positive].sum() / covariance[0] - 1)
