"""One step of one trajectory, with its derivatives: RK4 for a continuous system, a shift for a discrete one."""

from typing import NamedTuple

import numpy as np

from loeve._runtime.arrays import Floats
from loeve._runtime.compiled import inlined, kernel, subroutine
from loeve.expansion.kernels import fill_point
from loeve.systems.ensemble import STAGE_PLACES, STAGE_WEIGHTS, bounded, substeps
from loeve.systems.system import SystemArrays
from loeve.systems.tape import play


class Scratch(NamedTuple):
    source: Floats  # (entry, 1): a single lane, as the tape reads it.
    z: Floats
    values: Floats
    slopes: Floats
    registers: Floats
    rates: Floats
    terms: Floats
    by_feature: Floats
    jacobian: Floats  # (equation, source entry)
    total: Floats
    stage: Floats  # The sensitivities of the stage's state, of its rates, and of their weighted sum.


@kernel
def new_scratch(m: SystemArrays, width: int) -> Scratch:
    equations, entries, features = len(m.limits), m.results.shape[1] - 1, len(m.plan.scales)
    return Scratch(
        np.zeros((entries, 1)),
        np.zeros(features),
        np.zeros(len(m.plan.slots)),
        np.zeros(len(m.plan.slots)),
        np.zeros((len(m.tape), 1)),
        np.zeros(equations),
        np.zeros(len(m.equations)),
        np.zeros((equations, features)),
        np.zeros((equations, entries)),
        np.zeros(equations),
        np.zeros((3, equations, width)),
    )


@inlined
def _evaluate(m: SystemArrays, coefficients: Floats, s: Scratch, differentiate: bool) -> None:
    """The rates and terms at `s.source` and, if asked, the Jacobian."""
    factors, slots, values, slopes = m.plan.factors, m.plan.slots, s.values, s.slopes
    for feature in range(len(s.z)):
        s.z[feature] = 0.0
    for link in range(len(m.links)):
        s.z[m.links[link, 0]] += m.weights[link] * s.source[m.links[link, 1], 0]
    fill_point(m.plan, s.z, values, slopes)
    if len(m.tape):
        play(m.tape, len(m.tape), s.source, 1, s.registers)
    for i in range(len(s.rates)):
        s.rates[i] = s.registers[m.results[i, 0], 0] if m.results[i, 0] >= 0 else 0.0
    equation, total = np.uint32(0), 0.0  # Summed in a register for as long as the equation stays the same.
    for term in range(len(factors)):
        if m.equations[term] != equation:
            s.rates[equation] += total
            equation, total = m.equations[term], 0.0
        value = values[factors[term, 0]] * values[factors[term, 1]] * values[factors[term, 2]]
        s.terms[term] = value
        total += coefficients[term] * value
    s.rates[equation] += total
    if not differentiate:
        return
    for i in range(len(s.rates)):
        for feature in range(len(s.z)):
            s.by_feature[i, feature] = 0.0
        for entry in range(len(s.source)):
            partial = s.registers[m.results[i, 1 + entry], 0] if m.results[i, 1 + entry] >= 0 else 0.0
            s.jacobian[i, entry] = partial if np.isfinite(partial) else 0.0  # As for √x at 0.
    for term in range(len(factors)):
        a, b, c, i, beta = (
            factors[term, 0],
            factors[term, 1],
            factors[term, 2],
            m.equations[term],
            coefficients[term],
        )
        if a and beta != 0.0:
            s.by_feature[i, np.uint32(slots[a, 0])] += beta * slopes[a] * values[b] * values[c]
            if b:
                s.by_feature[i, np.uint32(slots[b, 0])] += beta * values[a] * slopes[b] * values[c]
            if c:
                s.by_feature[i, np.uint32(slots[c, 0])] += beta * values[a] * values[b] * slopes[c]
    for link in range(len(m.links)):
        for i in range(len(s.rates)):
            s.jacobian[i, m.links[link, 1]] += m.weights[link] * s.by_feature[i, m.links[link, 0]]


@inlined
def _chain(m: SystemArrays, s: Scratch, of_state: Floats, weight: float) -> None:
    """The rates' sensitivities from the state's: ∂f/∂θ = J·∂x/∂θ + terms.

    Columns past the state's own belong to the coefficients."""
    n, width = of_state.shape
    for i in range(len(s.rates)):
        for column in range(width):
            s.stage[1, i, column] = 0.0
        for j in range(n):
            slope = s.jacobian[i, j]
            if slope != 0.0:
                for column in range(width):
                    s.stage[1, i, column] += slope * of_state[j, column]
    for term in range(width - n):
        s.stage[1, m.equations[term], n + term] += s.terms[term]
    for i in range(len(s.rates)):
        for column in range(width):
            s.stage[2, i, column] += weight * s.stage[1, i, column]


@subroutine
def step(
    m: SystemArrays,
    coefficients: Floats,
    s: Scratch,
    interval: float,
    drive: Floats,
    row: int,
    x: Floats,
    dx: Floats,
) -> bool:
    """Carry x and its sensitivities dx from the row before `row` to it.

    A last pass sets the algebraic entries. Where there are any, an interval of 0 takes that pass alone.
    """
    (n, width), sound = dx.shape, True
    steps = 1 if m.depth else substeps(interval, m.max_step)
    h = interval / steps
    for substep in range(steps if m.algebraic and interval == 0 else 0, steps + m.algebraic):
        last = substep == steps
        once = last or m.depth > 0
        for stage in range(1 if once else 4):
            place, weight = STAGE_PLACES[stage], 1.0 if once else STAGE_WEIGHTS[stage] * h
            blend = 1.0 if once else (substep + place) / steps if m.linear_hold else 0.0
            for j in range(drive.shape[1]):
                s.source[n + j, 0] = (1.0 - blend) * drive[row - 1, j] + blend * drive[row, j]
            for i in range(n):
                s.source[i, 0] = x[i]
                if stage:
                    free = x[i] + place * h * s.rates[i]
                    s.source[i, 0] = bounded(free, m.limits[i, 0], m.limits[i, 1])
                    inside = 1.0 if s.source[i, 0] == free else 0.0
                    for column in range(width):
                        s.stage[0, i, column] = inside * (dx[i, column] + place * h * s.stage[1, i, column])
            _evaluate(m, coefficients, s, width > 0)
            if width:
                _chain(m, s, s.stage[0] if stage else dx, weight)
            for i in range(len(s.rates)):
                s.total[i] += weight * s.rates[i]
        for i in range(len(s.rates)):
            head = i * max(m.depth, 1)
            if m.algebraic and (last or m.limits[i, 4] > 0):
                # In the last pass an algebraic entry forgets its old value, and any other keeps it.
                if m.limits[i, 4] > 0:
                    x[i] = 0.0
                    for column in range(width):
                        dx[i, column] = 0.0
                if not (last and m.limits[i, 4] > 0):
                    s.total[i] = 0.0
                    for column in range(width):
                        s.stage[2, i, column] = 0.0
                    continue
            for lag in range(m.depth - 1, 0, -1):
                x[head + lag] = x[head + lag - 1]
                for column in range(width):
                    dx[head + lag, column] = dx[head + lag - 1, column]
            free = x[head] + s.total[i]
            x[head], s.total[i] = bounded(free, m.limits[i, 0], m.limits[i, 1]), 0.0
            inside = 1.0 if x[head] == free else 0.0
            for column in range(width):
                dx[head, column] = inside * (dx[head, column] + s.stage[2, i, column])
                s.stage[2, i, column] = 0.0
            sound = sound and m.limits[i, 2] < x[head] < m.limits[i, 3]
    return sound


@subroutine
def set_identity(dx: Floats) -> None:
    for i in range(dx.shape[0]):
        for column in range(dx.shape[1]):
            dx[i, column] = 1.0 if i == column else 0.0


@kernel
def linearise(
    m: SystemArrays, coefficients: Floats, sources: Floats, rates: Floats, jacobians: Floats
) -> bool:
    """The rates at each row of `sources`, and their Jacobians unless that array is empty. True if all is finite.

    An algebraic equation gives its value in place of a rate, so its row of the Jacobian is that of C and D.
    """
    s, finite = new_scratch(m, 0), True
    for row in range(len(sources)):
        for entry in range(sources.shape[1]):
            s.source[entry, 0] = sources[row, entry]
            finite = finite and np.isfinite(sources[row, entry])
        _evaluate(m, coefficients, s, len(jacobians) > 0)
        for i in range(len(s.rates)):
            rates[row, i] = s.rates[i]
            finite = finite and np.isfinite(s.rates[i])
            for entry in range(sources.shape[1] if len(jacobians) else 0):
                jacobians[row, i, entry] = s.jacobian[i, entry]
    return finite


@kernel
def step_rows(
    m: SystemArrays, coefficients: Floats, sources: Floats, interval: float, states: Floats
) -> bool:
    """One interval on from each row of `sources`, with its inputs held. Returns whether all stayed sound."""
    n = states.shape[1]
    s, drive, none = new_scratch(m, 0), np.empty((2, sources.shape[1] - n)), np.empty((n, 0))
    for row in range(len(sources)):
        for entry in range(sources.shape[1]):
            if not np.isfinite(sources[row, entry]):
                return False
            if entry < n:
                states[row, entry] = sources[row, entry]
            else:
                drive[0, entry - n] = drive[1, entry - n] = sources[row, entry]
        if not step(m, coefficients, s, interval, drive, 1, states[row], none):
            return False
    return True


@kernel
def advance_alone(
    m: SystemArrays,
    coefficients: Floats,
    x: Floats,
    time: Floats,
    drive: Floats,
    path: Floats,
    first: int,
    stop: int,
) -> int:
    """Fill rows `first` to `stop` of one curve, from x at the row before. Returns the first row not reached."""
    s, none = new_scratch(m, 0), np.empty((len(x), 0))
    for row in range(first, stop):
        if not step(m, coefficients, s, time[row] - time[row - 1], drive, row, x, none):
            return row
        for i in range(path.shape[1]):
            path[row, i] = x[i * max(m.depth, 1)]
    return stop
