"""SymPy expressions."""

from typing import Any

import numpy as np

from loeve._runtime.errors import require
from loeve.export.builder import build
from loeve.export.evaluation import Products, evaluate, operations_of
from loeve.models.base import Model


def to_sympy(model: Model, *, draw: int | None = None) -> dict[str, Any]:
    """By output: a static model's prediction, an ODE state's rate, or NARX's output at sample k.

    An output that is a formula of the states has its value in place of a rate. The symbols
    are plain `sympy.Symbol(column)`, and for NARX `Symbol("y[k-1]")` and so on.
    """
    sp, formulas = require("sympy", "sympy"), build(model, draw)

    def number(value: Any) -> Any:
        if not isinstance(value, float):
            return value
        # With SymPy's default of 15 digits, printing would round the offsets.
        return sp.Integer(int(value)) if value.is_integer() and abs(value) < 1e15 else sp.Float(value, 17)

    def add_up(products: Products) -> Any:
        return sp.Add(*(sp.Mul(number(size), *map(number, factors)) for size, factors in products))

    def clip(a: Any, lower: float, upper: float) -> Any:
        # Left unevaluated, since SymPy would spend long on trying to order the operands.
        a = sp.Max(a, number(lower), evaluate=False) if np.isfinite(lower) else a
        return sp.Min(a, number(upper), evaluate=False) if np.isfinite(upper) else a

    operations = operations_of(sp, sum=add_up, clip=clip, abs=sp.Abs, min=sp.Min, max=sp.Max)
    x, u = ([sp.Symbol(name) for name in names] for names in (formulas.x, formulas.u))
    results = evaluate(list(formulas.equations.values()), operations, x=x, u=u)
    return dict(zip(formulas.equations, map(number, results), strict=True))
