"""A CasADi function."""

from typing import Any

from loeve._runtime.errors import require
from loeve.export.builder import build
from loeve.export.evaluation import differentiable, evaluate, operations_of
from loeve.export.stepping import schedule
from loeve.models.base import Model


def to_casadi(model: Model, *, draw: int | None = None, step: bool | float = False) -> Any:
    """A `casadi.Function`: f(x) of a static model, the rates f(x, u) of an ODE, or NARX's next state f(x, u).

    For an ODE, `step=True` gives the state after the training step with u held, and a number after that time.
    """
    ca, formulas = require("casadi", "casadi"), build(model, draw)
    stepping = schedule(formulas, step)
    operations = operations_of(
        ca, abs=ca.fabs, min=ca.fmin, max=ca.fmax, **differentiable(ca.if_else, ca.sqrt)
    )
    x, u = ca.SX.sym("x", len(formulas.x)), ca.SX.sym("u", len(formulas.u))

    def function(name: str, results: list[Any]) -> Any:
        given = {"x": x, "u": u} if formulas.system else {"x": x}
        result = {"predict": "y", "rates": "xdot", "step": "x_next"}[name]
        return ca.Function(
            name, list(given.values()), [ca.densify(ca.vertcat(*results))], list(given), [result]
        )

    f = function(formulas.function, evaluate(formulas.results, operations, x=x, u=u))
    if stepping is None:
        return f
    operations["rates"] = lambda point: f(ca.vertcat(*point[: x.numel()]), ca.vertcat(*point[x.numel() :]))
    state = x
    for _ in range(stepping.repeats):
        state = evaluate(stepping.substep, operations, x=state, u=u)
    return function("step", state)
