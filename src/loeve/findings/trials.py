"""A fitted system's free runs on a sample of its training data, which the findings after a fit share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from loeve._runtime.arrays import Floats
from loeve.data.missing import rows_until_measured
from loeve.data.run import Run
from loeve.findings.sample import windows
from loeve.fitting.training import Training
from loeve.systems.free_run import free_run
from loeve.systems.initial_state import StateEstimator, completed
from loeve.systems.system import System

_WARM_UP = 20
_LONGEST = 2000


@dataclass(frozen=True, eq=False)
class Trials:
    training: Training
    system: System
    estimator: StateEstimator

    @cached_property
    def example(self) -> Run:
        """The longest of a few stretches of the log."""
        return max(windows(self.training.runs, self.training.survey.lengths, 3, _LONGEST), key=len)

    def warm_up(self, run: Run) -> int:
        rows = max(self.system.history, min(_WARM_UP, len(run) // 5), rows_until_measured(run.outputs))
        return min(rows, len(run))

    def outputs(self, run: Run, inputs: Floats | None = None, measured: Floats | None = None) -> Floats:
        """A free run, by default on the run's own inputs and from its own warm-up."""
        measured = run.outputs[: self.warm_up(run)] if measured is None else measured
        inputs = run.inputs if inputs is None else inputs
        path = free_run(self.system, self.estimator, run.time, inputs, measured).path
        return completed(self.system, path[:, : self.system.n_outputs])

    def effect(self, index: int) -> float:
        """The most that holding this input still moves an output's free run, in that output's deviations."""
        held, survey = np.array(self.example.inputs), self.training.survey
        held[:, index] = survey.signals.mean[self.system.n_outputs + index]
        change = self.outputs(self.example, held) - self.outputs(self.example)
        return float(np.max(change.std(axis=0) / survey.deviation))
