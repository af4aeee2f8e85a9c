"""Pyomo expressions."""

from collections.abc import Callable, Mapping
from typing import Any

from loeve._runtime.errors import DataError, require
from loeve.export.builder import build
from loeve.export.evaluation import Operations, evaluate, operations_of
from loeve.export.stepping import schedule
from loeve.models.base import Model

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
    stepping, operations, n = schedule(formulas, step), _operations(pyo), len(formulas.x)

    def expressions(x: Any, u: Any = ()) -> list[Any]:
        return evaluate(formulas.results, operations, x=_entries(x, formulas.x), u=_entries(u, formulas.u))

    if stepping is None:
        return expressions

    def stepped(x: Any, u: Any = (), *, block: Any) -> list[Any]:
        x, u, pinned = _entries(x, formulas.x), _entries(u, formulas.u), _pinner(pyo, block)
        staged = {**operations, "rates": lambda point: pinned(expressions(point[:n], point[n:]))}
        for _ in range(stepping.repeats):
            x = pinned(evaluate(stepping.substep, staged, x=x, u=u))
        return x

    return stepped


def _operations(pyo: Any) -> Operations:
    """Pyomo has no min or max. More solvers take abs than Expr_if, so it is used wherever it is accurate."""

    def clip(a: Any, lower: float, upper: float) -> Any:
        if max(-lower, upper) < _NARROW:
            return (abs(a - lower) - abs(a - upper) + (lower + upper)) / 2
        raised = pyo.Expr_if(a <= lower, lower, a) if lower > -float("inf") else a
        return pyo.Expr_if(a >= upper, upper, raised) if upper < float("inf") else raised

    return operations_of(
        pyo,
        clip=clip,
        abs=abs,
        min=lambda a, b: pyo.Expr_if(a <= b, a, b),
        max=lambda a, b: pyo.Expr_if(a >= b, a, b),
        sign=lambda a: pyo.Expr_if(a <= 0, pyo.Expr_if(a >= 0, 0.0, -1.0), 1.0),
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


def _pinner(pyo: Any, block: Any) -> Callable[[list[Any]], list[Any]]:
    """Gives new variables on the block, constrained to equal expressions and starting at their values."""
    stages = pyo.Block(concrete=True)
    name = require("pyomo.common.modeling", "pyomo").unique_component_name(block, "loeve_step")
    block.add_component(name, stages)
    stages.variables, stages.definitions = pyo.VarList(), pyo.ConstraintList()

    def pinned(expressions: list[Any]) -> list[Any]:
        variables = [stages.variables.add() for _ in expressions]
        for variable, expression in zip(variables, expressions, strict=True):
            variable.set_value(pyo.value(expression, exception=False), skip_validation=True)
            stages.definitions.add(variable == expression)
        return variables

    return pinned
