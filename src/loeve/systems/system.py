"""A dynamic system: an expansion, and how its features and equations connect to states and inputs.

The *source* vector is the state followed by the drive. Features are `mixing @ source`.

Continuous (`depth` 0): the state is the outputs, then any hidden states; the drive is the inputs; and
dx/dt is the expansion plus the known part. An *algebraic* entry of the state is not integrated: after each
step it is set to its equation's value at that row's own state and input. No equation may read such an entry.

Discrete: the state is the last `depth` values, newest first, of each output and then of any hidden states; the
drive is the inputs at `taps`; and the expansion is the change of each over one sample.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from loeve._runtime.arrays import Floats, Ints
from loeve.expansion.expansion import Expansion
from loeve.expansion.kernels import Plan
from loeve.systems.formulas import ZERO, Tree, parse
from loeve.systems.tape import record

ESCAPE = 1000.0  # A state this many widths outside its training range has diverged.
MOST_SUBSTEPS = 10_000  # In one sampling interval.


class SystemArrays(NamedTuple):
    """A system as plain arrays."""

    plan: Plan
    equations: Ints
    links: Ints  # The mixing matrix's entries: feature, source.
    weights: Floats
    tape: Floats
    results: Ints
    limits: Floats  # By equation: lower and upper bound, lower and upper escape, and 1 if it is algebraic.
    depth: int
    max_step: float
    linear_hold: bool
    algebraic: bool  # Whether any equation is.


@dataclass(frozen=True, eq=False)
class System:
    expansion: Expansion
    n_outputs: int
    depth: int
    taps: Ints  # By drive entry: which input, and how many samples ago.
    mixing: Floats
    lower: Floats  # By equation: the bounds of its state.
    upper: Floats
    known: tuple[str, ...] = ()  # By equation, or empty.
    names: tuple[str, ...] = ()  # The source's entries, as `known` spells them.
    hold: str = "zero"  # "auto" when the training inputs never moved, which leaves it to the simulated run.
    max_step: float = np.inf  # The longest step that RK4 takes.
    algebraic: tuple[bool, ...] = ()  # By equation, or empty. Only a continuous system has any.

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("arrays", "known_trees")}

    @property
    def n_equations(self) -> int:
        return self.expansion.n_equations

    @cached_property
    def n_states(self) -> int:
        return self.n_equations * max(self.depth, 1)

    @cached_property
    def heads(self) -> Ints:
        """By equation: the state that it drives, which is also the feature that measures that state."""
        return np.arange(self.n_equations) * max(self.depth, 1)

    @property
    def algebraic_entries(self) -> Ints:
        return np.flatnonzero(self.algebraic)

    @cached_property
    def history(self) -> int:
        """The rows that come before the first one that the system can compute."""
        return max(1, self.depth, int(self.taps[:, 1].max(initial=0)))

    @cached_property
    def known_trees(self) -> tuple[Tree, ...]:
        texts = self.known or ("",) * self.n_equations
        return tuple(parse(text, self.names) if text else ZERO for text in texts)

    @cached_property
    def arrays(self) -> SystemArrays:
        scaling, heads = self.expansion.scaling, self.heads
        margin = ESCAPE * scaling.span[heads]
        algebraic = np.isin(np.arange(len(heads)), self.algebraic_entries)
        limits = np.column_stack(
            [self.lower, self.upper, scaling.low[heads] - margin, scaling.high[heads] + margin, algebraic]
        )
        used = np.isin(np.arange(len(self.mixing)), self.expansion.plan.slots[:, 0])
        links = np.ascontiguousarray(np.argwhere(self.mixing * used[:, None]))
        return SystemArrays(
            self.expansion.plan,
            self.expansion.equations.astype(np.uint32),
            links.astype(np.uint32),
            self.mixing[links[:, 0], links[:, 1]],
            *record(self.known_trees, self.mixing.shape[1]),
            limits,
            int(self.depth),
            float(self.max_step),
            self.hold == "linear",
            bool(algebraic.any()),
        )

    def with_expansion(self, expansion: Expansion) -> "System":
        return replace(self, expansion=expansion)

    def drive(self, inputs: Floats) -> Floats:
        """(row, drive entry). Before the first row, each input is taken to have held its first value."""
        if not self.depth:
            return np.array(inputs, order="C")
        rows = np.maximum(np.arange(len(inputs))[:, None] - self.taps[:, 1], 0)
        return np.ascontiguousarray(inputs[rows, self.taps[:, 0]])

    def states(self, values: Floats, rows: Ints | None = None) -> Floats:
        """The state at each of `rows`, from values[row, equation]."""
        rows = np.arange(len(values)) if rows is None else rows
        past = np.maximum(rows[:, None] - np.arange(max(self.depth, 1)), 0)
        return np.ascontiguousarray(values[past].transpose(0, 2, 1).reshape(len(rows), -1))

    def features(self, values: Floats, inputs: Floats) -> Floats:
        """(row, feature) along a trajectory. A discrete system computes a row from the state one row before."""
        if not self.depth:
            return np.hstack([values, inputs]) @ self.mixing.T
        return (
            np.hstack([self.states(values, np.arange(len(values)) - 1), self.drive(inputs)]) @ self.mixing.T
        )

    def substeps(self, time: Floats) -> int:
        """How many steps a simulation over these times takes."""
        if self.depth:
            return len(time) - 1
        return int(np.clip(np.ceil(np.diff(time) / self.max_step), 1, MOST_SUBSTEPS).sum())


def is_staircase(inputs: Floats) -> bool | None:
    """Whether inputs mostly move in isolated steps, as held signals do. None if they never move."""
    moves = np.diff(inputs, axis=0) != 0
    return judge_staircase(np.array([moves.sum(), (moves[1:] & moves[:-1]).sum()]))


def judge_staircase(counts: Ints) -> bool | None:
    moves, consecutive = counts
    return bool(consecutive < 0.6 * moves) if moves else None
