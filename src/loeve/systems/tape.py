"""Known expressions as a list of instructions, which the compiled loops interpret."""

from collections.abc import Sequence

import numpy as np

from loeve._runtime.arrays import Floats, Ints
from loeve._runtime.compiled import subroutine
from loeve.systems.formulas import ZERO, Tree, derivative

_CODES = (
    *("constant", "variable", "add", "sub", "mul", "div", "pow", "min", "max"),
    *("sin", "cos", "tan", "tanh", "atan", "exp", "log", "sqrt", "abs", "sign"),
)


def record(trees: Sequence[Tree], variables: int) -> tuple[Floats, Ints]:
    """Instructions (code, operand, operand), and for each tree the places of its value and its partials.

    The values come first on the tape, so a caller that wants no derivative stops early. -1 stands for zero.
    """
    instructions: dict[tuple[float, float, float], int] = {}
    placed: dict[int, tuple[Tree, int]] = {}  # Derivatives share subtrees; each is walked once.

    def place(tree: Tree) -> int:
        if id(tree) not in placed:
            leaf = tree[0] in ("constant", "variable")
            a, b = (tree[1], 0) if leaf else (place(tree[1]), place(tree[-1]))
            placed[id(tree)] = tree, instructions.setdefault((_CODES.index(tree[0]), a, b), len(instructions))
        return placed[id(tree)][1]

    results = np.full((len(trees), 1 + variables), -1, dtype=np.int64)
    results[:, 0] = [-1 if tree == ZERO else place(tree) for tree in trees]
    for row, tree in enumerate(trees):
        for variable in range(variables if tree != ZERO else 0):
            partial = derivative(tree, variable)
            results[row, 1 + variable] = -1 if partial == ZERO else place(partial)
    return np.array(list(instructions), dtype=float).reshape(-1, 3), results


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
    return abs(a) if code == 17 else np.sign(a)


@subroutine
def play(tape: Floats, count: int, source: Floats, lanes: int, registers: Floats) -> None:
    """Run the first `count` instructions on source[variable, lane], into registers[instruction, lane]."""
    for i in range(count):
        code, a, b = int(tape[i, 0]), tape[i, 1], tape[i, 2]
        for lane in range(lanes):
            if code == 0:
                registers[i, lane] = a
            elif code == 1:
                registers[i, lane] = source[int(a), lane]
            else:
                registers[i, lane] = _apply(code, registers[int(a), lane], registers[int(b), lane])
