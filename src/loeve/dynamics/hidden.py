"""Hidden states: a linear model first, then its nonlinear refinement in a few natural coordinates."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter1d

from loeve._runtime.arrays import Floats
from loeve.dynamics.direct import Direct, Settings, step_for
from loeve.dynamics.holdout import Candidate
from loeve.dynamics.pieces import Piece, Training
from loeve.dynamics.problems import Form
from loeve.dynamics.refinement import FAILURES, Estimate, Refiner, frontier_for, joined
from loeve.dynamics.shooting import Shooting
from loeve.dynamics.start import Starter
from loeve.dynamics.structure import Structure
from loeve.dynamics.system import System
from loeve.dynamics.tangent import linearise
from loeve.expansion.basis import LINEAR
from loeve.expansion.summary import Summary
from loeve.inference.selection import Pool


def hidden_candidates(
    training: Training, structure: Structure, settings: Settings, horizon: int | None
) -> Iterator[Candidate]:
    widths = [width for width in (0.6, 2.0, 6.0, 20.0) if width < max(1, max(training.lengths) / 25)]
    trials = [trial for width in widths if (trial := _linear_start(training, structure, settings, width))]
    if not trials:
        return
    refiner, linear = min(trials, key=lambda trial: round(float(np.log(trial[1].objective.scales).sum()), 3))
    frontier = frontier_for(linear.pool.space, settings)
    try:
        linear = refiner.refine(linear, frontier, settings.deadline, rounds=1)
        yield refiner.candidate(linear, frontier, horizon)
    except FAILURES:
        return
    if settings.linear:
        return
    for leak in _leaks(refiner, linear, structure):
        if time.monotonic() > settings.deadline:
            return
        try:
            moved, estimate = _in_coordinates(refiner, linear, structure, leak)
            frontier = frontier_for(estimate.pool.space, settings)
            yield moved.candidate(
                moved.refine(estimate, frontier, settings.deadline, rounds=6), frontier, horizon
            )
        except FAILURES:
            continue


def _linear_start(
    training: Training, structure: Structure, settings: Settings, width: float
) -> tuple[Refiner, Estimate] | None:
    """Regress on smoothed derivatives of the outputs as the hidden states, then fit short simulations."""
    recipes = [(index, structure.hidden, width) for index in range(len(training.lengths))]
    pieces = training.pieces.derive(_with_derivatives, recipes)
    system = structure.system(pieces.total(_summary), training.survey, settings)
    space = structure.space(system.expansion.scaling, linear=True)
    direct = Direct(training, system, space, replace(settings, linear=True), pieces=pieces)
    regressions = [direct.search(Form(1, direct.step), equation) for equation in range(system.n_equations)]
    system = direct.paced(direct.build(regressions))
    pool, coefficients = joined(regressions, space)
    try:
        refiner = Refiner(
            training, system, Starter.trusting(system, training.survey.noise).tuned(system, training)
        )
        estimate = refiner.begin(pool, coefficients)
        estimate = refiner.descend(refiner.reweigh(estimate), 4)
        estimate = refiner.lengthen(estimate, 4 * estimate.objective.segment)
        return refiner, refiner.reweigh(refiner.descend(refiner.reweigh(estimate), 6))
    except FAILURES:
        return None


def _with_derivatives(piece: Piece, hidden: int, width: float) -> Piece:
    """Inputs are smoothed like the outputs, which leaves a linear system's equations true of them."""
    outputs, inputs = (
        gaussian_filter1d(signal, width, axis=0, mode="nearest") for signal in (piece.outputs, piece.inputs)
    )
    columns = list(outputs.T)
    for index in range(hidden):
        columns.append(np.gradient(columns[index], piece.time))
    margin = min(int(2 * width) + hidden, (len(piece.time) - piece.lead) // 4)
    rows = slice(max(piece.lead, margin), len(piece.time) - margin)
    return Piece(piece.time[rows], np.column_stack(columns)[rows], inputs[rows], 0)


def _summary(piece: Piece) -> Summary:
    return Summary.of(np.hstack([piece.outputs, piece.inputs]))


def _matrices(system: System) -> tuple[Floats, Floats]:
    """[A B] and c of the linear system dx/dt = A·x + B·u + c."""
    scaling, n = system.expansion.scaling, system.n_states
    middle, rates, jacobian = (
        (scaling.low + scaling.span / 2)[None],
        np.empty((1, n)),
        np.empty((1, n, len(scaling.low))),
    )
    linearise(system.machine, system.expansion.mean, middle, rates, jacobian)
    return jacobian[0], rates[0] - jacobian[0] @ middle[0]


def _leaks(refiner: Refiner, linear: Estimate, structure: Structure) -> list[float | None]:
    """The first hidden state will be dy/dt + leak·y: a velocity for 0, a store upstream for a pole's rate."""
    if structure.constrained:
        return [None]  # The user's equations fix the coordinates.
    system = refiner.shooting(linear).system
    poles = np.linalg.eigvals(_matrices(system)[0][:, : system.n_states])
    rates = sorted({float(-pole.real) for pole in poles if pole.real < 0 and abs(pole.imag) < -2 * pole.real})
    return [0.0, *dict.fromkeys(rates[-1:] + rates[:1])]


def _in_coordinates(
    refiner: Refiner, linear: Estimate, structure: Structure, leak: float | None
) -> tuple[Refiner, Estimate]:
    training, shooting = refiner.training, refiner.shooting(linear)
    old, n, outputs = shooting.system, shooting.system.n_states, shooting.system.n_outputs
    slopes, constant = _matrices(replace(old, known=()))
    change = np.eye(n)
    for state in range(outputs, n if leak is not None else outputs):
        change[state] = (
            change[state - outputs] @ slopes[:, :n]
            + (leak or 0.0) * (state < 2 * outputs) * change[state - outputs]
        )
    span = old.expansion.scaling.span[:n]
    rows = change * span
    if np.linalg.cond(rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)) > 1e8:
        change = np.eye(n)  # A hidden state that the outputs do not feel cannot be put in terms of them.
    slopes = change @ np.hstack([slopes[:, :n] @ np.linalg.inv(change), slopes[:, n:]])

    seen = training.pieces.total(partial(_visited, shooting, change), linear.starts)
    system = structure.system(seen, training.survey, None)
    scaling, space = system.expansion.scaling, structure.space(system.expansion.scaling, linear=False)
    speed = np.abs(np.linalg.eigvals(_matrices(old)[0][:, :n])).max()
    system = replace(system, max_step=step_for(speed, training.survey.step))
    values = {
        (i, ()): rate for i, rate in enumerate(change @ constant + slopes @ (scaling.low + scaling.span / 2))
    }
    values |= {
        (i, ((f, LINEAR),)): slopes[i, f] * scaling.span[f] for i, f in np.argwhere(space.linear).tolist()
    }
    values = {group: value for group, value in values.items() if group[1] or space.constant[group[0]]}
    sizes = np.abs(slopes * scaling.span).max(axis=1) + 1e-6 * scaling.span[:n] / training.survey.step
    pool = Pool(space, tuple(values), np.array([sizes[equation] ** 2 for equation, _ in values]))
    starter = Starter(
        refiner.starter.noise,
        np.zeros(n),
        seen.mean[outputs:n],
        seen.deviation[outputs:n] + 1e-3 * scaling.span[outputs:n],
    )
    moved = Refiner(training, system, starter)
    starts = [None if start is None else start @ change.T for start in linear.starts]
    estimate = replace(linear, pool=pool, coefficients=np.array(list(values.values())), starts=starts)
    return moved, moved.shorten(estimate)


def _visited(shooting: Shooting, change: Floats, piece: Piece, starts: Floats) -> Summary:
    """The range of the hidden states along the simulation, beside the measured outputs and inputs."""
    path = shooting.path(piece, starts)[0]
    if path is None:
        raise FloatingPointError("The simulation diverged.")
    outputs, rows = piece.outputs.shape[1], slice(len(piece.time) - len(path), None)
    return Summary.of(np.hstack([piece.outputs[rows], (path @ change.T)[:, outputs:], piece.inputs[rows]]))
