"""Formulas as a list of instructions, which the compiled loops interpret.

Each instruction fills one register. A *call* of an unknown takes four: its value and its slope in each argument.
A constant is an unknown with no arguments, and with one term.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from loeve._runtime.arrays import Floats, Ints
from loeve._runtime.compiled import inlined, subroutine
from loeve.expansion.kernels import Plan, fill_point
from loeve.expansion.terms import MAX_FACTORS
from loeve.systems.formulas import ZERO, Tree, derivative

_CODES = (
    *("constant", "variable", "add", "sub", "mul", "div", "pow", "min", "max"),
    *("sin", "cos", "tan", "tanh", "atan", "exp", "log", "sqrt", "abs", "sign", "chain", "unknown"),
)
# The columns of `Tape.calls`. The last opens the registers of the call's arguments.
_PLACE, _FIRST_TERM, _STOP_TERM, _FIRST_FEATURE, _KEPT, _ARITY, _ARGUMENTS = range(7)


class Tape(NamedTuple):
    code: Floats  # By instruction: the operation and two operands.
    values: int  # This many instructions give the values. The rest give partial derivatives.
    # By equation, the registers of its value, its partial in each source entry, and in each call. -1 is zero.
    results: Ints
    calls: Ints  # Registers from `_KEPT` on keep the values of the call's terms.
    limits: Floats  # By call.
    plan: Plan  # Of the unknowns' terms, which end the vector of coefficients.

    @property
    def registers(self) -> int:
        return len(self.code) + int((self.calls[:, _STOP_TERM] - self.calls[:, _FIRST_TERM]).sum())


def record(trees: tuple[Tree, ...], variables: int, plan: Plan, layout: Ints, limits: Floats) -> Tape:
    """By unknown, `layout` holds its first coefficient, the one past its last, and its first feature."""
    code, values, results, calls = _instructions(trees, variables)
    unknown, calls = calls[:, _FIRST_TERM], calls.copy()
    calls[:, _FIRST_TERM:_KEPT] = layout[unknown]
    sizes = calls[:, _STOP_TERM] - calls[:, _FIRST_TERM]
    calls[:, _KEPT] = len(code) + np.cumsum(sizes) - sizes
    return Tape(code, values, results, calls, limits[unknown], plan)


@lru_cache(maxsize=32)  # A fit records the same formulas for many sets of terms.
def _instructions(trees: Sequence[Tree], variables: int) -> tuple[Floats, int, Ints, Ints]:
    instructions: dict[tuple[float, float, float], int] = {}
    placed: dict[int, tuple[Tree, int]] = {}  # Derivatives share subtrees; each is walked once.
    calls: dict[Tree, list[int]] = {}

    def emit(operation: str, a: float, b: float) -> int:
        return instructions.setdefault((_CODES.index(operation), a, b), len(instructions))

    def call(tree: Tree) -> int:
        if tree not in calls:
            arguments = [place(argument) for argument in tree[2:]]
            first, *_ = [emit("unknown", len(calls), k) for k in range(1 + len(arguments))]
            padding = [0] * (MAX_FACTORS - len(arguments))
            calls[tree] = [first, tree[1], 0, 0, 0, len(arguments), *arguments, *padding]
        return calls[tree][_PLACE]

    def place(tree: Tree) -> int:
        if id(tree) not in placed:
            if tree[0] in ("constant", "variable"):
                register = emit(tree[0], tree[1], 0)
            elif tree[0] in ("unknown", "slope"):
                register = call(tree) if tree[0] == "unknown" else call(tree[1]) + 1 + tree[2]
            else:
                register = emit(tree[0], place(tree[1]), place(tree[-1]))
            placed[id(tree)] = tree, register
        return placed[id(tree)][1]

    def register(tree: Tree) -> int:
        return -1 if tree == ZERO else place(tree)

    values, count = [register(tree) for tree in trees], len(instructions)
    leaves = [*(("variable", index) for index in range(variables)), *calls]
    partials = [[register(derivative(tree, leaf)) for leaf in leaves] for tree in trees]
    return (
        np.array(list(instructions), dtype=float).reshape(-1, 3),
        count,
        np.column_stack([values, partials]).astype(np.int64),
        np.array(list(calls.values()), dtype=np.int64).reshape(-1, _ARGUMENTS + MAX_FACTORS),
    )


@subroutine
def _apply(code: int, a: float, b: float) -> float:
    if code == 2:
        return a + b
    if code == 3:
        return a - b
    if code == 4:
        return a * b
    if code == 5:
        return a / b
    if code == 6:
        return a * a if b == 2.0 else a**b
    if code == 7:
        return min(a, b)
    if code == 8:
        return max(a, b)
    if code == 9:
        return np.sin(a)
    if code == 10:
        return np.cos(a)
    if code == 11:
        return np.tan(a)
    if code == 12:
        return np.tanh(a)
    if code == 13:
        return np.arctan(a)
    if code == 14:
        return np.exp(a)
    if code == 15:
        return np.log(a)
    if code == 16:
        return np.sqrt(a)
    if code == 19:
        # A link of the chain rule. An infinite slope, as of √x at 0, counts as none, and spares the other terms.
        return a * b if np.isfinite(a * b) else 0.0
    return abs(a) if code == 17 else np.sign(a)


@inlined
def play(code: Floats, first: int, stop: int, source: Floats, lanes: int, registers: Floats) -> None:
    """Run these instructions, none of them a call, on source[variable, lane], into registers[instruction, lane]."""
    for i in range(first, stop):
        operation, a, b = int(code[i, 0]), code[i, 1], code[i, 2]
        for lane in range(lanes):
            if operation == 0:
                registers[i, lane] = a
            elif operation == 1:
                registers[i, lane] = source[int(a), lane]
            else:
                registers[i, lane] = _apply(operation, registers[int(a), lane], registers[int(b), lane])


@inlined
def play_point(
    tape: Tape,
    coefficients: Floats,
    source: Floats,
    z: Floats,
    values: Floats,
    slopes: Floats,
    registers: Floats,
    rates: Floats,
    differentiate: bool,
) -> None:
    """Set `rates` to the formulas' values at one point. The other arrays are room to work in."""
    code, count, results, calls, limits, plan = tape
    factors, slots, done = plan.factors, plan.slots, 0
    for call in range(len(calls) + 1):
        place = calls[call, _PLACE] if call < len(calls) else len(code) if differentiate else count
        play(code, done, place, source, 1, registers)
        if call == len(calls):
            break
        first, feature, arity = calls[call, _FIRST_TERM], calls[call, _FIRST_FEATURE], calls[call, _ARITY]
        kept, done = calls[call, _KEPT] - first, place + 1 + arity
        if not arity:
            # The fit keeps a constant within its bounds, but a draw from the posterior may not.
            registers[place, 0] = min(max(coefficients[first], limits[call, 0]), limits[call, 1])
            registers[kept + first, 0] = 1.0
            continue
        registers[place, 0] = 0.0
        for k in range(arity):
            z[feature + k], registers[place + 1 + k, 0] = registers[calls[call, _ARGUMENTS + k], 0], 0.0
            if z[feature + k] != z[feature + k]:
                registers[place, 0] = np.nan  # The basis would read it as the low end of the range.
        fill_point(plan, z, values, slopes)
        for term in range(first, calls[call, _STOP_TERM]):
            own, beta = term - len(coefficients) + len(factors), coefficients[term]
            a, b, c = factors[own, 0], factors[own, 1], factors[own, 2]
            registers[kept + term, 0] = value = values[a] * values[b] * values[c]
            registers[place, 0] += beta * value
            if differentiate and a:
                registers[place + 1 + slots[a, 0] - feature, 0] += beta * slopes[a] * values[b] * values[c]
                if b:
                    registers[place + 1 + slots[b, 0] - feature, 0] += (
                        beta * values[a] * slopes[b] * values[c]
                    )
                if c:
                    registers[place + 1 + slots[c, 0] - feature, 0] += (
                        beta * values[a] * values[b] * slopes[c]
                    )
    for i in range(len(rates)):
        rates[i] = registers[results[i, 0], 0] if results[i, 0] >= 0 else 0.0


@inlined
def add_unknowns(tape: Tape, registers: Floats, offset: int, sensitivities: Floats) -> None:
    """sensitivities[equation, offset + coefficient] += ∂f/∂call · term, after a play with derivatives."""
    results, calls = tape.results, tape.calls
    for call in range(len(calls)):
        first, kept = calls[call, _FIRST_TERM], calls[call, _KEPT]
        for i in range(len(results)):
            place = results[i, results.shape[1] - len(calls) + call]
            if place >= 0 and np.isfinite(registers[place, 0]):
                for term in range(first, calls[call, _STOP_TERM]):
                    sensitivities[i, offset + term] += registers[place, 0] * registers[kept + term - first, 0]
