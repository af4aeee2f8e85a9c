"""From a graph to text. A language says how it spells things; the order and the brackets are settled here."""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from loeve.export.graph import Node, fold

_SUM, _PRODUCT, _ATOM = range(3)  # How tightly a piece of text holds together.


class _Text(NamedTuple):
    terms: list[str]  # All but the first begin with their sign.
    binding: int = _ATOM

    def __str__(self) -> str:
        return " ".join(self.terms)


class Printer:
    """Prints one function. `lines` collects the definitions that its results rely on."""

    templates: ClassVar[dict[str, str]]  # By operation. A capital, as in {A}, brackets an operand if need be.
    times, brackets, infinity = " * ", "({})", ""
    terms_per_line = 3

    def __init__(self, results: Sequence[Node]) -> None:
        self.lines: list[str] = []
        self.operations: set[str] = set()
        self.arguments: set[str] = set()
        self.results = [str(text) for text in fold(results, self._visit)]

    def number(self, value: float) -> str:
        return repr(value)

    def variable(self, letter: str, *subscripts: int) -> str:
        return letter + "_".join(map(str, subscripts))

    def argument(self, name: str, place: int) -> str:
        return f"{name}[{place}]"

    def define(self, variable: str, parts: list[str]) -> None:
        """A long sum comes in several parts, since compilers recurse on the length of an expression."""
        raise NotImplementedError

    def call(self, variable: str, operands: list[str]) -> None:
        """Put the rates at these states and inputs in a vector."""
        raise NotImplementedError

    def _visit(self, node: Node, operands: list[_Text]) -> _Text:
        self.operations.add(node.operation)
        match node.operation:
            case "sum":
                return self._sum(node.products(operands))
            case "argument":
                self.arguments.add(node.detail[0])
                return _Text([self.argument(*node.detail)])
            case "named":
                variable, terms, size = self.variable(*node.detail), operands[0].terms, self.terms_per_line
                self.define(variable, [" ".join(terms[i : i + size]) for i in range(0, len(terms), size)])
                return _Text([variable])
            case "rates":
                self.call(f"k{node.detail}", list(map(str, operands)))
                return _Text([f"k{node.detail}"])
            case "entry":
                return _Text([self.argument(str(operands[0]), node.detail)])
        fields = dict(zip("abc", map(str, operands), strict=False))
        fields |= {key: self._bound(text, _ATOM) for key, text in zip("ABC", operands, strict=False)}
        binding = _PRODUCT if node.operation in ("div", "pow") else _ATOM
        return _Text([self.templates[node.operation].format(**fields)], binding)

    def _bound(self, text: _Text, binding: int) -> str:
        return str(text) if text.binding >= binding else self.brackets.format(text)

    def _sum(self, products: list[tuple[float, Sequence[_Text]]]) -> _Text:
        terms: list[str] = []
        for coefficient, factors in products:
            if not terms and coefficient == 1 and len(factors) == 1:
                if len(products) == 1:
                    return factors[0]
                terms += factors[0].terms
                continue
            size = self.infinity if abs(coefficient) == float("inf") else self.number(abs(coefficient))
            parts = [size] * (abs(coefficient) != 1 or not factors)
            parts += [self._bound(factor, _PRODUCT) for factor in factors]
            signs = ("+ ", "- ") if terms else ("", "-")
            terms.append(signs[coefficient < 0] + self.times.join(parts))
        if len(terms) > 1 or coefficient < 0:
            return _Text(terms, _SUM)
        return _Text(terms, _PRODUCT if factors else _ATOM)
