"""Averaging several fits that have hidden states, as one ODE.

All the members' states become hidden, and each runs on its own. An output moves at the mean of the members'
rates, and is drawn towards the mean of their values. Fits from different starts err differently where the
data is thin, so their average is safer than any one of them.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from loeve._runtime.arrays import Floats, Ints
from loeve.expansion.basis import LINEAR, RAMP
from loeve.expansion.expansion import Expansion
from loeve.expansion.terms import Term
from loeve.fitting.candidate import Candidate, Objective
from loeve.fitting.estimate import Estimate
from loeve.fitting.filter_tuning import tuned
from loeve.fitting.refinement import Refiner
from loeve.fitting.structure import Structure
from loeve.fitting.training import Piece, Training
from loeve.inference.groups import Group
from loeve.inference.regression import EvidenceRegression
from loeve.inference.selection import Pool
from loeve.search.score import judged
from loeve.systems.free_run import free_run
from loeve.systems.initial_state import StateEstimator
from loeve.systems.system import System

_STRAY = 1.5
_PULL = 0.2  # Per step.


class _JointLayout:
    """Where each member's states and inputs lie among the average's."""

    def __init__(self, systems: Sequence[System], structure: Structure, step: float) -> None:
        self.outputs, self.pull = systems[0].n_outputs, _PULL / step
        ends = self.outputs + np.cumsum([0, *(system.n_states for system in systems)])
        self.n_states, self.structure = int(ends[-1]), structure.with_hidden(int(ends[-1]) - self.outputs)
        inputs = ends[-1] + np.arange(len(systems[0].taps))
        self.places = [np.r_[start:stop, inputs] for start, stop in pairwise(ends)]

    def gathered(self, values: Sequence[Floats]) -> Floats:
        """By state, or by feature, from each member's own. The first member speaks for what they share."""
        inputs = len(self.structure.names) - self.n_states
        states = [own[: len(places) - inputs] for own, places in zip(values, self.places, strict=True)]
        return np.concatenate([values[0][: self.outputs], *states, values[0][len(states[0]) :]])

    def copies(self, places: Ints, equation: int, term: Term) -> Iterator[tuple[tuple[int, Term], float]]:
        """The equations in which a member's term stands, and with what share of its coefficient."""
        moved = tuple((int(places[feature]), order) for feature, order in term)
        yield (int(places[equation]), moved), 1.0
        if equation < self.outputs:
            yield (int(equation), moved), 1 / len(self.places)

    def pulls(self, span: Floats, order: int) -> Iterator[tuple[tuple[int, Term], float]]:
        for output in range(self.outputs):
            yield (output, ((output, order),)), -self.pull * span[output]
            for places in self.places:
                yield (output, ((int(places[output]), order),)), self.pull * span[output] / len(self.places)

    def joined(self, systems: Sequence[System]) -> System:
        parts = [system.expansion for system in systems]
        fields = ("low", "high", "levels", "centre", "sharpness", "steered")
        anchors = zip(*(part.scaling.anchors for part in parts), strict=True)
        gathered: dict[str, Any] = {f: self.gathered([getattr(p.scaling, f) for p in parts]) for f in fields}
        scaling = replace(
            parts[0].scaling,
            anchors=np.array([self.gathered(rows) for rows in anchors]),
            **gathered,
        )
        # The pull compares the outputs with their copies in unit coordinates, so these must agree.
        for places in self.places:
            for limit in (scaling.low, scaling.high):
                limit[places[: self.outputs]] = limit[: self.outputs]
        root = block_diag(*(part.root for part in parts))
        sources = iter(np.column_stack([np.concatenate([part.mean for part in parts]), root]))
        rows: dict[tuple[int, Term], Floats] = defaultdict(lambda: np.zeros(1 + root.shape[1]))
        for part, places in zip(parts, self.places, strict=True):
            for equation, term, row in zip(part.equations, part.terms, sources, strict=False):
                for key, share in self.copies(places, equation, term):
                    rows[key] += share * row
        for key, coefficient in self.pulls(scaling.span, RAMP):
            rows[key][0] += coefficient
        keys = sorted(rows, key=lambda key: key[0])
        table, spread = np.array([rows[key] for key in keys]), self.gathered([part.spread for part in parts])
        terms, equations = tuple(term for _, term in keys), np.array([equation for equation, _ in keys])
        return replace(
            systems[0],
            expansion=Expansion(scaling, terms, equations, table[:, 0].copy(), table[:, 1:].copy(), spread),
            mixing=np.eye(len(scaling.low)),
            lower=self.gathered([system.lower for system in systems]),
            upper=self.gathered([system.upper for system in systems]),
            known=self.structure.known,
            names=self.structure.names,
            max_step=min(1 / self.pull, *(system.max_step for system in systems)),
        )

    def estimator(self, estimators: Sequence[StateEstimator]) -> StateEstimator:
        measured = np.eye(self.outputs, 1 + self.outputs, 1)
        return StateEstimator(
            estimators[0].noise,
            np.zeros(self.n_states),
            np.vstack([rows for each in estimators for rows in (measured, each.hidden)]),
            block_diag(*(root for each in estimators for root in (np.diag(each.noise), each.hidden_root))),
        )

    def pool(self, system: System, members: Sequence[Candidate]) -> Pool:
        variances: dict[Group, float] = defaultdict(float)
        for member, places in zip(members, self.places, strict=True):
            (regression,) = member.regressions
            assert isinstance(regression, EvidenceRegression)
            for group, variance in regression.pool.kept.items():
                for key, share in self.copies(places, *group):
                    variances[key] += variance * share**2
        for key, coefficient in self.pulls(system.expansion.scaling.span, LINEAR):
            variances[key] += (1e-3 * coefficient) ** 2
        space = self.structure.space(system.expansion.scaling, linear=False)
        return Pool(space, tuple(variances), np.array(list(variances.values())))


def agreeing(training: Training, members: Sequence[Candidate]) -> list[Candidate]:
    """The members less those that stray from the rest on inputs that the log does not hold."""
    signals = training.survey.signals
    gaps = np.sqrt(training.pieces.total(partial(_gaps, members, signals.mean[training.survey.n_outputs :])))
    return [member for member, gap in zip(members, gaps, strict=True) if gap <= _STRAY * np.median(gaps)]


def _gaps(members: Sequence[Candidate], middle: Floats, piece: Piece) -> Floats:
    """Each member's squared distance from the median run, on the piece's inputs reversed, then mirrored."""
    first, outputs = piece.first_scored(1), piece.outputs.shape[1]
    inputs = np.vstack([piece.inputs[:first], piece.inputs[::-1], 2 * middle - piece.inputs, piece.inputs])
    time = piece.time[0] + np.append(0, np.cumsum(np.resize(np.diff(piece.time), len(inputs) - 1)))
    paths = np.array(
        [
            free_run(m.system, m.estimator, time, inputs, piece.outputs[:first]).path[:, :outputs]
            for m in members
        ]
    )
    span = members[0].system.expansion.scaling.span[:outputs]
    return np.square((paths - np.median(paths, axis=0)) / span).sum(axis=(1, 2))


def average(training: Training, structure: Structure, members: Sequence[Candidate]) -> Candidate:
    systems, objective = [member.system for member in members], members[0].form
    assert isinstance(objective, Objective)
    layout = _JointLayout(systems, structure, training.survey.step)
    system = layout.joined(systems)
    refits = tuple(map(layout.joined, zip(*(member.refits for member in members), strict=True)))
    estimator = tuned(layout.estimator([member.estimator for member in members]), system, training)
    # Later updates need a regression over the joint terms, with its optimum at the average.
    refiner, pool = Refiner(training, system, estimator), layout.pool(system, members)
    coefficients = system.expansion.coefficients_of(pool.equations, pool.terms)
    estimate = refiner.reweigh(refiner.started(Estimate(pool, coefficients, [], objective, 1.0)))
    regression = refiner.build(estimate, refiner.linearise(estimate)[0])[1]
    return judged(training, Candidate(system, estimator, (regression,), estimate.objective, refits))
