"""What a user must hear about a dynamic fit before relying on it."""

from collections.abc import Iterator, Sequence

import numpy as np

from loeve._runtime.arrays import Floats
from loeve.fitting.direct import is_stiff
from loeve.fitting.training import Survey
from loeve.systems.system import System

_SLACK = 5  # How far past a bound noise can carry a measurement, in its standard deviations.


def useless_runs(
    system: System, survey: Survey, names: Sequence[str], rmse: Floats, kind: str
) -> Iterator[str]:
    """`rmse` is each output's free-run error, and `kind` names the rows that it was measured on."""
    cause = (
        "The known terms are too stiff to integrate at this time step. Sample faster, or leave out the fastest."
        if any(system.known) and is_stiff(system, survey.step)
        else "An input may be missing, or the system may be chaotic."
    )
    signals = survey.signals
    for name, error, spread, levels in zip(names, rmse, signals.deviation, signals.box.levels, strict=False):
        if levels > 1 and error > 0.95 * spread > 0:
            yield (
                f"Long free runs of {name!r} are no better than a constant ({kind} RMSE {error:.3g} against "
                f"{spread:.3g}). {cause}"
            )


def broken_bounds(survey: Survey, names: Sequence[str], lower: Floats, upper: Floats) -> Iterator[str]:
    low, high = survey.signals.low[: len(names)], survey.signals.high[: len(names)]
    excess = np.maximum(lower - low, high - upper)
    for output in np.flatnonzero(excess > _SLACK * survey.noise).tolist():
        yield (
            f"{names[output]!r} runs from {low[output]:.4g} to {high[output]:.4g} in the data, outside its bounds "
            f"of {lower[output]:.4g} to {upper[output]:.4g}. The model keeps to the bounds, so check them."
        )
