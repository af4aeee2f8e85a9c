"""Pyomo expressions."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from loeve._runtime.errors import DataError, require
from loeve.export.builder import Formulas, bounded, build
from loeve.export.evaluation import Operations, differentiable, evaluate, operations_of
from loeve.export.graph import Node, argument, fold
from loeve.export.stepping import schedule
from loeve.models.base import Model

Pin = Callable[[list[Any]], list[Any]]  # From expressions to whatever stands for them from then on.

_STAGES = "loeve_step"  # The name of each block that a step adds.
_NARROW = 100.0  # Up to this width, the formula for a clip loses no digits that matter.


def to_pyomo(
    model: Model, *, draw: int | None = None, step: bool | float = False
) -> Callable[..., list[Any]]:
    """A function from your variables to a list of Pyomo expressions.

    It is f(x) of a static model, the rates f(x, u) of an ODE, or NARX's next state f(x, u). Each of x and u
    is a sequence, an indexed variable, or a dict by name.

    For an ODE, `step=True` gives the state after the training step with u held, and a number after that
    time. The call is then f(x, u, block=...), and adds the integrator's stages to that block as variables
    with their constraints: Pyomo walks an expression as a tree, so nested stages would grow exponentially.
    """
    pyo, formulas = require("pyomo.environ", "pyomo"), build(model, draw)
    stepping, operations = schedule(formulas, step), _operations(pyo, _has_roots(formulas))

    def expressions(x: Any, u: Any = ()) -> list[Any]:
        return evaluate(formulas.results, operations, x=_entries(x, formulas.x), u=_entries(u, formulas.u))

    if stepping is None:
        return expressions
    system, n = formulas.system, len(formulas.x)
    assert system is not None
    within_bounds, scaling = bounded(system, argument("x", n)), system.expansion.scaling
    typical = np.linalg.lstsq(system.mixing, (scaling.low + scaling.high) / 2, rcond=None)[0].tolist()

    def advance(source: list[Any], pin: Pin) -> list[Any]:
        x, u = source[:n], source[n:]
        staged = {**operations, "rates": lambda point: pin(expressions(point[:n], point[n:]))}
        for _ in range(stepping.repeats):
            # On its way to a solution, a solver takes our variables past the bounds of what they equal.
            x = evaluate(within_bounds, operations, x=x) if all(map(_is_stage, x)) else x
            x = pin(evaluate(stepping.substep, staged, x=x, u=u))
        return x

    def stepped(x: Any, u: Any = (), *, block: Any) -> list[Any]:
        source = _entries(x, formulas.x) + _entries(u, formulas.u)
        return advance(source, _pinner(pyo, block, _starts(pyo, advance, source, typical)))

    return stepped


def _is_stage(entry: Any) -> bool:
    block = entry.parent_block() if hasattr(entry, "parent_block") else None
    return block is not None and block.local_name.startswith(_STAGES)


def _has_roots(formulas: Formulas) -> bool:
    def visit(node: Node, operands: list[bool]) -> bool:
        if node.operation == "pow":
            exponent = node.operands[1]
            return operands[0] or bool(exponent.operands) or sum(size for size, _ in exponent.detail) % 1 != 0
        return node.operation == "sqrt" or any(operands)

    return any(fold(formulas.equations.values(), visit))


def _operations(pyo: Any, roots: bool) -> Operations:
    """Pyomo has no min or max. More solvers take abs than Expr_if, so it is used wherever it is accurate.

    Beside `roots` it is not: a state that is clipped to zero must not come out as −1e-16.
    """

    def clip(a: Any, lower: float, upper: float) -> Any:
        if max(-lower, upper) < _NARROW and not roots:
            return (abs(a - lower) - abs(a - upper) + (lower + upper)) / 2
        raised = where(a < lower, lower, a) if lower > -float("inf") else a
        return where(a > upper, upper, raised) if upper < float("inf") else raised

    def where(condition: Any, then: Any, otherwise: Any) -> Any:
        if isinstance(condition, bool | np.bool_):
            return then if condition else otherwise
        return pyo.Expr_if(condition, then, otherwise)

    return operations_of(
        pyo,
        **differentiable(where, pyo.sqrt) | {"clip": clip},
        abs=abs,
        min=lambda a, b: where(a <= b, a, b),
        max=lambda a, b: where(a >= b, a, b),
        sign=lambda a: where(a <= 0, where(a >= 0, 0.0, -1.0), 1.0),
    )


def _entries(given: Any, names: list[str]) -> list[Any]:
    if hasattr(given, "values") and callable(given.values):
        by_name = set(names) <= set(given.keys())
        if isinstance(given, Mapping) and not by_name:
            raise DataError(f"Expected the keys {names}, not {list(given)}.")
        entries = [given[name] for name in names] if by_name else list(given.values())
    else:
        entries = list(given) if hasattr(given, "__iter__") else [given]
    if len(entries) != len(names):
        raise DataError(f"Expected an entry for each of {names}, but there are {len(entries)}.")
    return entries


def _starts(
    pyo: Any, advance: Callable[[list[Any], Pin], Any], source: list[Any], typical: list[float]
) -> list[float]:
    """The stages' values, in order. Left without, a solver would start them at 0, where a rate may be undefined.

    An entry with no value yet counts as `typical`, and so do all if the rates are undefined at their values.
    """
    starts: list[float] = []

    def noted(values: list[Any]) -> list[Any]:
        starts.extend(map(float, values))
        return values

    given = [pyo.value(entry, exception=False) for entry in source]
    stated = [usual if value is None else float(value) for value, usual in zip(given, typical, strict=True)]
    for point in (stated, typical):
        with suppress(ArithmeticError, ValueError, TypeError):  # A negative number's root is complex.
            advance(point, noted)
            if np.isfinite(starts).all():
                break
        starts.clear()
    return starts


def _pinner(pyo: Any, block: Any, starts: list[float]) -> Pin:
    """Gives new variables on the block, constrained to equal expressions."""
    stages, remaining = pyo.Block(concrete=True), iter(starts)
    name = require("pyomo.common.modeling", "pyomo").unique_component_name(block, _STAGES)
    block.add_component(name, stages)
    stages.variables, stages.definitions = pyo.VarList(), pyo.ConstraintList()

    def pinned(expressions: list[Any]) -> list[Any]:
        variables = [stages.variables.add() for _ in expressions]
        for variable, expression in zip(variables, expressions, strict=True):
            variable.set_value(next(remaining, None), skip_validation=True)
            stages.definitions.add(variable == expression)
        return variables

    return pinned
