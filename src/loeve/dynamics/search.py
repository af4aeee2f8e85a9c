"""Comparing candidate fits by their held-out free runs."""

import time
from dataclasses import replace

import numpy as np

from loeve._runtime.errors import DataError
from loeve._runtime.progress import announce
from loeve.dynamics.direct import Direct, Settings
from loeve.dynamics.holdout import Candidate
from loeve.dynamics.pieces import Training
from loeve.dynamics.problems import Form
from loeve.dynamics.refinement import FAILURES, Refiner, frontier_for, joined
from loeve.dynamics.start import Starter
from loeve.inference.groups import Space, T

UNSKILLED = 0.7  # A score above this says little: the free run has lost the data, as chaos makes it.
SHORT_HORIZON = 40


class Contest:
    def __init__(self, training: Training, settings: Settings) -> None:
        self.training, self.settings = training, settings
        self.entries: list[Candidate] = []
        self.horizon: int | None = None

    @property
    def has_time(self) -> bool:
        return time.monotonic() < self.settings.deadline

    @property
    def winner(self) -> Candidate:
        if not self.entries:
            raise DataError(
                "No model of this kind simulates the data without diverging. Try fewer hidden states."
            )
        return min(self.entries, key=lambda entry: round(np.log(entry.score + 1e-12), 4))

    def enter(self, candidate: Candidate) -> Candidate:
        if T("V", 0):
            print(
                "  ",
                candidate.form,
                len(candidate.system.expansion.terms),
                round(candidate.score, 5),
                candidate.errors.mean(1).round(3),
                round(time.process_time(), 1),
            )
        self.entries.append(candidate)
        return candidate

    def try_windows(self, direct: Direct) -> Candidate:
        """Search at the window that the noise suggests, then move to wider or narrower ones while that pays."""
        survey, equations = self.training.survey, range(direct.system.n_equations)
        widest = max(1, min(64, max(self.training.lengths) // 6, self.training.rows // 60))
        window = 1
        while (
            2 * window <= widest
            and np.max(survey.noise / np.maximum(survey.change, 1e-300)) > T("WN", 0.02) * window**1.5
            and 2 * window <= 8
        ):
            window *= 2
        tried: dict[int, Candidate] = {}

        def attempt(window: int) -> Candidate:
            if window not in tried:
                form = Form(window, direct.step)
                starter = next(iter(tried.values())).starter if tried else None
                regressions = [direct.search(form, equation, T("CAUT", 1)) for equation in equations]
                tried[window] = self.enter(direct.candidate(form, regressions, starter, self.horizon))
            return tried[window]

        best = attempt(window)
        if self.horizon is None and best.score > UNSKILLED:
            short = best.scored(self.training, SHORT_HORIZON)
            if short.score < UNSKILLED * best.score / 2:
                self.horizon = SHORT_HORIZON
                self.entries = [entry.scored(self.training, SHORT_HORIZON) for entry in self.entries]
                best = tried[window] = short
        for factor in (2.0, 0.5):
            while (
                self.has_time
                and 1 <= window * factor <= widest
                and attempt(int(window * factor)).score < 0.99 * best.score
            ):
                window = int(window * factor)
                best = tried[window]
        return best

    def try_refining(self, start: Candidate, space: Space) -> Candidate | None:
        if self.settings.refine is False or not (self.has_time or self.settings.refine):
            return None
        announce("Refining on simulation error")
        refiner, frontier = (
            Refiner(self.training, start.system, start.starter),
            frontier_for(space, self.settings),
        )
        try:
            estimate = refiner.refine(
                refiner.begin(*joined(start.regressions, space)), frontier, self.settings.deadline
            )
            refined = refiner.candidate(estimate, frontier, self.horizon)
        except FAILURES:
            return None
        if self.settings.refine:
            self.entries = [entry for entry in self.entries if not isinstance(entry.form, Form)]
        return self.enter(refined)


def published_candidate(direct: Direct, form: Form) -> Candidate:
    """The paper's fit holds nothing out, so its bands are calibrated on the training runs themselves."""
    regressions = [
        direct.published(form, equation, method) if method else direct.search(form, equation)
        for equation, method in enumerate(direct.settings.methods)
    ]
    system, training = direct.paced(direct.build(regressions)), direct.training
    starter = Starter.trusting(system, training.survey.noise)
    starter = replace(
        starter, disturbance=100 * training.survey.noise / np.sqrt(direct.step)
    )  # Trust the last row.
    return Candidate(
        system,
        starter,
        tuple(regressions),
        form,
        (system,) * training.n_folds,
        np.zeros((0, system.n_outputs)),
    )
