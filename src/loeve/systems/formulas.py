"""Known physics: expressions parsed against a short list of operations, and never run as Python."""

import ast
import re
from collections.abc import Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np

# ("constant", value), ("variable", index), or an operation and its one or two operands.
Tree = tuple[Any, ...]

FUNCTIONS = {
    **dict.fromkeys(["sin", "cos", "tan", "tanh", "atan", "exp", "log", "sqrt", "abs", "sign"], 1),
    **dict.fromkeys(["min", "max"], 2),
}
_OPERATORS = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "div", ast.Pow: "pow"}
_LONGEST, _DEEPEST = 5000, 150
ZERO: Tree = ("constant", 0.0)
ONE: Tree = ("constant", 1.0)


def parse(text: str, names: Sequence[str]) -> Tree:
    """Names that are not identifiers go between backticks. `^` and `**` both raise to a power."""
    if not isinstance(text, str) or len(text) > _LONGEST:
        raise ValueError(f"A known expression must be text of {_LONGEST} characters at most, such as '-2*x'.")
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        alias = f"__quoted_{len(quoted)}"
        quoted[alias] = match[1]
        return f" {alias} "

    def refuse(reason: str) -> ValueError:
        return ValueError(f"Cannot use the known expression {text!r}: {reason}.")

    def name(word: str) -> Tree:
        if word in names:
            return "variable", list(names).index(word)
        if word == "pi":
            return "constant", float(np.pi)
        near = get_close_matches(word, names, n=1)
        hint = f"did you mean {near[0]!r}" if near else f"it may use {', '.join(map(repr, names))}"
        raise refuse(f"{word!r} is not a state or an input ({hint})")

    def convert(node: ast.expr, depth: int) -> Tree:
        if depth > _DEEPEST:
            raise refuse("it is nested too deeply")
        match node:
            case ast.Constant(value=int() | float() as value) if (
                not isinstance(value, bool) and abs(value) < 1e308
            ):
                return "constant", float(value)
            case ast.Name(id=word):
                return name(quoted.get(word, word))
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return convert(operand, depth + 1)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return _negative(convert(operand, depth + 1))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)], convert(left, depth + 1), convert(right, depth + 1)
            case ast.Call(func=ast.Name(id=word), args=args, keywords=[]) if FUNCTIONS.get(word) == len(args):
                return word, *(convert(argument, depth + 1) for argument in args)
        raise refuse(f"only numbers, column names, pi, + - * / ** and {', '.join(FUNCTIONS)} are allowed")

    source = re.sub(r"`([^`]*)`", stand_in, text).replace("^", "**")
    if "#" in source:  # Python's parser would drop it and all that follows.
        raise refuse("it may not hold a comment (put a name with # in it between backticks)")
    try:
        return convert(ast.parse(" ".join(source.split()), mode="eval").body, 0)
    except (SyntaxError, RecursionError, MemoryError):
        raise refuse("it is not a formula (put a name with spaces or units between backticks)") from None


def _negative(a: Tree) -> Tree:
    return ("constant", -a[1]) if a[0] == "constant" else ("sub", ZERO, a)


def _times(a: Tree, b: Tree) -> Tree:
    return ZERO if ZERO in (a, b) else b if a == ONE else a if b == ONE else ("mul", a, b)


def _plus(a: Tree, b: Tree) -> Tree:
    return b if a == ZERO else a if b == ZERO else ("add", a, b)


def derivative(tree: Tree, variable: int) -> Tree:
    operation, a, b = tree[0], tree[1], tree[-1]
    if operation in ("constant", "variable"):
        return ONE if tree == ("variable", variable) else ZERO
    half: Tree = ("constant", 0.5)
    lead = ("mul", half, ("sign", ("sub", a, b)))
    partials: dict[str, tuple[Tree, ...]] = {
        "add": (ONE, ONE),
        "sub": (ONE, _negative(ONE)),
        "mul": (b, a),
        "div": (("div", ONE, b), _negative(("div", tree, b))),
        "pow": (("mul", b, ("pow", a, ("sub", b, ONE))), ("mul", tree, ("log", a))),
        "min": (("sub", half, lead), ("add", half, lead)),
        "max": (("add", half, lead), ("sub", half, lead)),
        "sin": (("cos", a),),
        "cos": (_negative(("sin", a)),),
        "tan": (("add", ONE, ("mul", tree, tree)),),
        "tanh": (("sub", ONE, ("mul", tree, tree)),),
        "atan": (("div", ONE, ("add", ONE, ("mul", a, a))),),
        "exp": (tree,),
        "log": (("div", ONE, a),),
        "sqrt": (("div", half, tree),),
        "abs": (("sign", a),),
        "sign": (ZERO,),
    }
    total = ZERO
    for partial, operand in zip(partials[operation], tree[1:], strict=True):
        total = _plus(total, _times(partial, derivative(operand, variable)))
    return total
