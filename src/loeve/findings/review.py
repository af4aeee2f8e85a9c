"""The findings that follow a fit."""

from collections.abc import Sequence

from loeve._runtime.arrays import Floats
from loeve.findings.drift import drift
from loeve.findings.excitation import few_frequencies, hardly_moving, moving_together
from loeve.findings.instability import instability
from loeve.findings.stiffness import stiffness
from loeve.findings.trials import Trials

_POOR = 0.5  # Of a constant's error.


def review(trials: Trials, outputs: Sequence[str], inputs: Sequence[str], errors: Floats) -> list[str]:
    """`errors` is each output's free-run RMSE."""
    training, survey = trials.training, trials.training.survey
    notes = [
        *few_frequencies(training, inputs),
        *moving_together(survey.signals, inputs),
        *hardly_moving(survey.signals, inputs, trials.effect),
    ]
    stiff = list(stiffness(trials, outputs)) if (errors > _POOR * survey.deviation).any() else []
    # Each of these makes the next meaningless.
    return notes + (stiff or list(instability(trials, outputs)) or list(drift(trials, outputs)))
