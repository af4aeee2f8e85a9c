"""Free runs on held-out pieces of the training data, which settle every choice that a fit makes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from loeve._runtime.arrays import Floats
from loeve.fitting.candidate import TERM_PRICE, Candidate
from loeve.fitting.training import Piece, Training
from loeve.systems.free_run import Ensemble, free_run
from loeve.systems.initial_state import StateEstimator
from loeve.systems.system import System

_SCORED_ROWS = 40_000
_NUDGED_ROWS = 4000
_PROLONGED_ROWS = 400
_NUDGE = 0.2  # In standard deviations of the input.
_WARM_UP = 50
_RESTARTS = 8  # In one piece, when the horizon is short.
_UNSKILLED = 0.7  # An error above this says little: the free run has lost the data, as chaos makes it.
_DOUBTED = (0.15, 0.5)  # Between these errors, leaving the data's range comes to count in full.
_LOST = 1.6  # Two unrelated paths over the same range differ by √2. More than this is a runaway.
_SHORT_HORIZON = 40
_WORST = 4.0  # Errors are capped at this many standard deviations: one failure is as bad as another.


def judged(training: Training, candidate: Candidate) -> Candidate:
    """The candidate with its errors, its score, and its whiteness.

    Where long runs lose the data, short ones order the candidates. Only a model with skill, such as an
    integrator's, may drift out of the data's range for free."""
    system, refits, estimator = candidate.system, candidate.refits, candidate.estimator
    errors, whiteness = _held_out_errors(training, refits, estimator, None)
    mean = score = float(errors.mean())
    fragility, drift = _fragility(training, system, refits, estimator)
    if mean > _UNSKILLED and max(training.lengths) > _SHORT_HORIZON:
        short = float(_held_out_errors(training, refits, estimator, _SHORT_HORIZON)[0].mean())
        score = _UNSKILLED + 4 * short + max(0.0, mean - _LOST)
    score += drift * float(np.interp(mean, _DOUBTED, (0, 1)))
    # The cap keeps an order among candidates that are all fragile, as those of an unstable plant are.
    fragility = min(fragility, 4 * mean + 0.02)
    size = TERM_PRICE * len(system.expansion.terms) / system.n_outputs
    score = float(np.hypot(score, fragility)) + size
    return replace(candidate, errors=errors, score=score, whiteness=whiteness * (mean < _UNSKILLED))


def _fragility(
    training: Training, system: System, refits: Sequence[System], estimator: StateEstimator
) -> Floats:
    """How far the refits part from the whole fit when the inputs are nudged, and how far it leaves the data.

    Held-out pieces are short, and much like the rest of the log. This shows up a model that is sound only there.
    """
    nudges = _NUDGE * training.survey.signals.deviation[system.n_outputs :]
    if not nudges.any():
        return np.zeros(2)
    measure = partial(
        _disagreement, system, estimator, nudges, training.survey.deviation, training.rows < 2000
    )
    sums = training.pieces.total(measure, training.by_fold(refits), training.sample(_NUDGED_ROWS))
    return sums[:2] / max(sums[2], 1)


def _disagreement(
    system: System,
    estimator: StateEstimator,
    nudges: Floats,
    deviation: Floats,
    prolong: bool,
    piece: Piece,
    refit: System,
    used: bool,
) -> Floats:
    first, rows = piece.first_scored(system.history), len(piece.time)
    if not used or first >= rows:
        return np.zeros(3)
    extra = max(0, _PROLONGED_ROWS - (rows - first)) * prolong  # Time for a slow instability to show.
    time = np.append(piece.time, piece.time[-1] + np.cumsum(np.resize(np.diff(piece.time), extra)))
    inputs, free = np.pad(piece.inputs, ((0, extra), (0, 0)), mode="wrap"), rows + extra - first
    cycles = (np.arange(free)[:, None] + 0.5) / free * (6 + np.arange(len(nudges)))
    inputs[first:] += np.where(cycles % 1 < 0.5, nudges, -nudges)
    begin = max(0, first - system.history - _WARM_UP)
    ours, theirs = (
        free_run(each, estimator, time[begin:], inputs[begin:], piece.outputs[begin:first])
        for each in (system, refit)
    )
    if ours.reached < len(ours.path) or np.isnan(theirs.path[-1]).any():
        return np.array([_WORST, _WORST, 1.0]) * free
    scaling, heads = system.expansion.scaling, system.heads[: len(deviation)]
    path, other = (run.path[-free:, : len(deviation)] for run in (ours, theirs))
    distances = np.array([np.abs(path - other), scaling.distance_outside(path, heads) * scaling.span[heads]])
    sizes = np.sqrt(np.mean(np.minimum(distances / deviation, _WORST) ** 2, axis=(1, 2)))
    return np.append(sizes, 1.0) * free


def errors_of(
    system: System,
    estimator: StateEstimator,
    piece: Piece,
    horizon: int | None,
    ensemble: Ensemble | None = None,
) -> tuple[Floats, Floats]:
    """Free-run errors (row, output) over the piece's own rows, and the ensemble's variances there."""
    first, rows = piece.first_scored(system.history), len(piece.time)
    horizon = horizon or rows
    starts = np.linspace(
        first, max(first, rows - horizon), int(np.clip((rows - first) // horizon, 1, _RESTARTS))
    )
    errors, variances = [np.zeros((0, system.n_outputs))], [np.zeros((2, 0, system.n_outputs))]
    for start in starts.astype(int) if first < rows else ():
        begin, stop = max(0, start - system.history - _WARM_UP), min(rows, start + horizon)
        time, inputs, outputs = piece.time[begin:stop], piece.inputs[begin:stop], piece.outputs[begin:stop]
        run = free_run(system, estimator, time, inputs, outputs[: start - begin], ensemble)
        # A run that diverges at once repeats its last warm-up row, which may be missing.
        path = np.nan_to_num(run.path[:, : system.n_outputs])
        errors.append((path - outputs)[start - begin :])
        variances.append(run.variances[:, start - begin :])
    return np.concatenate(errors), np.concatenate(variances, axis=1)


def _held_out_errors(
    training: Training, refits: Sequence[System], estimator: StateEstimator, horizon: int | None
) -> tuple[Floats, float]:
    """The errors (fold, output), and the share of their variance that is white, for the least white output."""
    measure = partial(_squares, estimator, horizon, training.survey.deviation)
    sums = training.pieces.map(measure, training.by_fold(refits), training.sample(_SCORED_ROWS))
    folds = np.array([fold for fold in training.folded(sums) if fold[0].any()])
    if not len(folds):
        return np.ones((1, training.survey.n_outputs)), 0.0
    counts, squares, products = folds.transpose(1, 0, 2)
    means = np.where(counts > 0, squares, squares.sum(0) + ~counts.any(0)) / np.where(
        counts > 0, counts, np.maximum(counts.sum(0), 1)
    )
    return np.sqrt(means), float(1 - np.max(np.abs(products.sum(0)) / (squares.sum(0) + 1e-300)))


def _squares(
    estimator: StateEstimator,
    horizon: int | None,
    deviation: Floats,
    piece: Piece,
    system: System,
    used: bool,
) -> Floats:
    """By output: the number of errors, the sum of their squares, and that of the products of neighbours."""
    if not used:
        return np.zeros((3, len(deviation)))
    errors = np.clip(errors_of(system, estimator, piece, horizon)[0] / deviation, -_WORST, _WORST)
    if np.isnan(errors).any():
        columns = (column[~np.isnan(column)] for column in errors.T)
        return np.array([[len(own), own @ own, own[1:] @ own[:-1]] for own in columns], dtype=float).T
    return np.array(
        [np.ones_like(errors).sum(0), np.square(errors).sum(0), (errors[1:] * errors[:-1]).sum(0)]
    )
