"""The report's part on gains and dynamics, with the data's own frequency response beside the model's."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from loeve.data.missing import interpolated
from loeve.data.run import Run
from loeve.linear.characteristics import strongest
from loeve.linear.spectrum import Spectrum, frequency_response
from loeve.models.fitted import FittedDynamic
from loeve.models.linearization import MOST_DRAWN, draw
from loeve.models.summary import summarise, summary_table

_MOST_ROWS = 12
_JITTER = 0.25  # Of a step: how far a sample may lie from an even grid.
_MOST_MISSING = 0.1  # The share of an output's readings that straight lines may stand in for.


def content(model: FittedDynamic, runs: Sequence[Run], level: float, feedback: bool) -> dict[str, Any]:
    summary, figure, compared = summarise(model), None, False
    if summary.local is not None and summary.pairs:
        # Under feedback, the ratio of the spectra mixes the plant with the controller's inverse.
        data, pairs = (
            None if feedback else _spectrum(model, max(runs, key=len)),
            strongest(summary.pairs, MOST_DRAWN),
        )
        figure = draw(model, summary.local, pairs, level, data)
        compared = data is not None and any(
            np.isfinite(data.response[:, p.output, p.input]).any() for p in pairs
        )
    many = len(summary.pairs) > _MOST_ROWS
    return {
        "lines": summary.lines,
        "table": summary_table(model, summary, _MOST_ROWS, level),
        "whole": summary_table(model, summary, None, level) if many else None,
        "figure": figure,
        "compared": compared,
        "feedback": feedback,
    }


def _spectrum(model: FittedDynamic, run: Run) -> Spectrum | None:
    """None unless the run is evenly sampled."""
    even = np.linspace(run.time[0], run.time[-1], len(run))
    step = even[1] - even[0]
    if np.abs(run.time - even).max() > _JITTER * step:
        return None
    omega, response = frequency_response(interpolated(run.outputs), run.inputs, step)
    response[:, np.isnan(run.outputs).mean(axis=0) > _MOST_MISSING] = np.nan
    if not model.fit.system.depth:
        # Sampling is no part of a continuous model: it aliases the top octave, and a held input lags half a step.
        response[omega * step > np.pi / 2] = np.nan
        response *= np.exp(0.5j * omega * step * (model.fit.system.hold == "zero"))[:, None, None]
    return Spectrum(omega, response)
