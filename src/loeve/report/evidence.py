"""Running a model on the report's data: its scores, its curves and its errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from loeve._runtime.arrays import Floats
from loeve._runtime.errors import DataError
from loeve.data.frames import is_run, numeric_columns
from loeve.models.fitted import fitted
from loeve.models.regressor import Regressor
from loeve.models.validation import as_frame, cross_validate, static_pair, unbroken_runs, validate
from loeve.plots.residuals import plot_predictions

_MOST_RUNS = 4
REFITTED_ROWS = 20_000  # Cross-validating a static model costs five fits of at most this many rows.


@dataclass(frozen=True, eq=False)
class Evidence:
    scores: pd.DataFrame  # As `validate` gives them.
    inputs: list[str]
    errors: list[Floats]  # For each run, (row, output): measured less modelled.
    drives: list[Floats]  # For each run, (row, input).
    figures: list[tuple[str, Figure]]  # With their captions.


def tables(model: Any, runs: Any) -> list[Any]:
    """One run, several, or a static model's pair (X, y), as a list of tables with named columns."""
    if isinstance(model, Regressor) and isinstance(runs, tuple):
        X, y = static_pair(model, runs)
        values = np.column_stack(
            [fitted(model).points(X), numeric_columns(y, model.target_names_) if is_run(y) else y]
        )
        return [pd.DataFrame(values, columns=[*fitted(model).feature_names, *model.target_names_])]
    return list(runs) if isinstance(runs, list | tuple) else [runs]


def gather(model: Any, runs: Sequence[Any], warmup: int | None, draws: int, level: float) -> Evidence:
    scores = validate(model, runs, warmup=warmup, draws=draws, level=level)
    if isinstance(model, Regressor):
        return _static(model, runs, scores, level)
    return _dynamic(model, runs, scores, model.warmup_ if warmup is None else warmup, draws, level)


def held_out_scores(model: Any, runs: Sequence[Any]) -> pd.DataFrame | None:
    """`rmse` and `baseline_rmse` by output on held-out parts of the training data, which `runs` must be."""
    if not isinstance(model, Regressor):
        return None if model.held_out_["rmse"].isna().any() else model.held_out_
    X, y = static_pair(model, runs)
    every = -(-len(y) // REFITTED_ROWS)
    try:
        folds = cross_validate(model, (X[::every], y[::every]), min(5, len(y)))
    except DataError:  # Too few rows to leave any out.
        return None
    squares = (folds[["rmse", "baseline_rmse"]] ** 2).groupby(folds["output"], sort=False).mean()
    return squares**0.5


def _static(model: Regressor, runs: Sequence[Any], scores: pd.DataFrame, level: float) -> Evidence:
    X, y = static_pair(model, runs)
    measured = y.to_numpy()
    mean, lower, upper = (
        values.reshape(measured.shape) for values in (model.predict(X), *model.predict_interval(X, level))
    )
    figure = plot_predictions(fitted(model).equation_names, measured, mean, lower, upper, level)
    caption = "A good model keeps the points along the line, with no pattern in the errors."
    return Evidence(
        scores, fitted(model).feature_names, [measured - mean], [np.asarray(X)], [(caption, figure)]
    )


def _dynamic(
    model: Any, runs: Sequence[Any], scores: pd.DataFrame, warmup: int, draws: int, level: float
) -> Evidence:
    pieces = [piece for piece in unbroken_runs(fitted(model).columns, runs) if len(piece) > warmup]
    curves = (model.simulate(as_frame(fitted(model).columns, piece), warmup, 0) for piece in pieces)
    errors = [(sim.measured - sim.mean)[warmup:] for sim in curves]
    # The runs that add most to the error are the ones that a reader must not miss.
    scale = scores["baseline_rmse"].where(scores["baseline_rmse"] > 0, 1.0).to_numpy()
    worst = np.argsort([-np.square(error / scale).sum() for error in errors])[:_MOST_RUNS]
    figures = []
    for piece in (pieces[index] for index in sorted(worst)):
        sim = model.simulate(as_frame(fitted(model).columns, piece), warmup, draws, level)
        caption = f"{piece.label}, rows {piece.first_row + 1:,} to {piece.first_row + len(piece):,}. "
        figures.append((caption + sim.message, sim.plot()))
    drives = [piece.inputs[warmup:] for piece in pieces]
    return Evidence(scores, [str(name) for name in model.inputs_], errors, drives, figures)
