"""Running a graph on another library's numbers or symbols."""

import operator
from collections.abc import Callable, Mapping, Sequence
from math import prod
from typing import Any

from loeve.export.graph import Node, fold
from loeve.systems.formulas import FUNCTIONS

Operations = Mapping[str, Callable[..., Any]]
Products = list[tuple[float, Sequence[Any]]]


def evaluate(results: Sequence[Node], operations: Operations, **arguments: Any) -> list[Any]:
    """Constants reach the operations as floats. "sum" takes `Products`, and "rates" takes one list."""

    def visit(node: Node, operands: list[Any]) -> Any:
        match node.operation:
            case "argument":
                return arguments[node.detail[0]][node.detail[1]]
            case "named":
                return operands[0]
            case "entry":
                return operands[0][node.detail]
            case "rates":
                return operations["rates"](operands)
            case "sum":
                return (operations["sum"] if operands else add_up)(node.products(operands))
            case "pow" if isinstance(operands[1], float) and operands[1].is_integer():
                # A whole power has a derivative at zero and below.
                return operands[0] ** int(operands[1])
        return operations[node.operation](*operands)

    return fold(results, visit)


def add_up(products: Products) -> Any:
    return sum(prod(factors, start=1 if size == 1 and factors else size) for size, factors in products)


def operations_of(module: Any, **own: Callable[..., Any]) -> dict[str, Callable[..., Any]]:
    """The module's functions of the same names, wherever a back end gives none of its own."""
    shared = {name: getattr(module, name) for name in [*FUNCTIONS, "asinh"] if name not in own}
    return {"sum": add_up, "div": operator.truediv, "pow": operator.pow, **shared, **own}


def differentiable(where: Callable[..., Any], sqrt: Callable[..., Any]) -> dict[str, Callable[..., Any]]:
    """Operations whose automatic derivatives match `ODE.jacobian` at the awkward points.

    A clip has its inner slope at its ends. A root has slope 0 at 0, which an empty tank reaches exactly.
    """

    def power(a: Any, b: Any) -> Any:
        return where(a == 0, where(b > 0, 0.0, where(b == 0, 1.0, float("inf"))), where(a == 0, 1.0, a) ** b)

    return {
        "clip": lambda a, lower, upper: where(a < lower, lower, where(a > upper, upper, a)),
        "sqrt": lambda a: where(a == 0, 0.0, sqrt(where(a == 0, 1.0, a))),
        "pow": power,
    }
