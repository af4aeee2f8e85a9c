"""A fitted model as formulas. All of the exports' mathematics is here and in `factors`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from loeve.expansion.expansion import Expansion
from loeve.export.factors import Coordinate
from loeve.export.graph import Node, apply, argument, product, total
from loeve.models import settings
from loeve.models.base import Model
from loeve.models.fitted import fitted
from loeve.models.narx import NARX
from loeve.models.ode import ODE
from loeve.models.regressor import Regressor
from loeve.systems.formulas import Tree
from loeve.systems.system import System


@dataclass(frozen=True)
class Formulas:
    """One function of the vectors x and u. A static model has no u."""

    function: str  # "predict" for a static model, "rates" for an ODE, and "step" for NARX.
    x: list[str]  # The names of the entries.
    u: list[str]
    results: list[Node]
    equations: dict[str, Node]  # By output or state. This leaves out the older lags in NARX's results.
    origin: str
    system: System | None = None
    dt: float = 1.0
    flat: bool = False  # Whether a prediction has no axis of targets.


def build(model: Model, draw: int | None) -> Formulas:
    if not isinstance(model, Regressor | ODE | NARX):
        raise TypeError(f"Only a loeve Regressor, ODE or NARX can be exported, not {type(model).__name__}.")
    view = fitted(model)
    draw = None if draw is None else settings.whole("draw", draw, 0)
    chosen = "the posterior mean" if draw is None else f"posterior draw {draw}"
    origin, names = f"exported by loeve at {chosen}", view.equation_names
    if isinstance(model, Regressor):
        x = [str(name) for name in view.feature_names]
        results = _named(_sums(view.expansion, argument("x", len(x)), draw, dynamic=False))
        equations = dict(zip(names, results, strict=True))
        return Formulas("predict", x, [], results, equations, f"A static model, {origin}", flat=view.flat)

    system, n = view.fit.system, view.fit.system.n_states
    source = argument("x", n) + argument("u", len(system.taps))
    features = [total(source[entry] * row[entry] for entry in np.flatnonzero(row)) for row in system.mixing]
    sums = _sums(system.expansion, features, draw, dynamic=True)
    if isinstance(model, NARX):
        function, kind, entries = "step", "A NARX", view.source_names
        heads = _named(sums, "g")
        heads = _named(bounded(system, [source[h] + g for h, g in zip(system.heads, heads, strict=True)]))
        results = [source[i - 1] if i % system.depth else heads[i // system.depth] for i in range(n)]
    else:
        function, kind, entries = "rates", "An ODE", view.source_names
        parts = zip(system.known_trees, sums, strict=True)
        results = heads = _named([[_known(tree, source), *terms] for tree, terms in parts])
    equations = dict(zip(names, heads, strict=True))
    origin = f"{kind} model, {origin}"
    return Formulas(function, entries[:n], entries[n:], results, equations, origin, system, view.fit.step)


def bounded(system: System, states: Sequence[Node]) -> list[Node]:
    return [state.clipped(*pair) for state, *pair in zip(states, system.lower, system.upper, strict=True)]


def _named(sums: Sequence[Sequence[Node] | Node], letter: str = "y") -> list[Node]:
    return [(s if isinstance(s, Node) else total(s)).named(letter, place) for place, s in enumerate(sums)]


def _sums(expansion: Expansion, features: list[Node], draw: int | None, dynamic: bool) -> list[list[Node]]:
    """The terms of each equation."""
    coordinates = [Coordinate(expansion.scaling, feature, z) for feature, z in enumerate(features)]
    factor = cache(lambda feature, order: coordinates[feature].factor(order))
    coefficients, drift = expansion.mean, np.zeros(expansion.n_equations)
    if draw is not None:
        # In the order in which `Regressor.sample` and an ensemble use their generator.
        rng = np.random.default_rng(draw)
        coefficients = expansion.draw(1, rng)[0]
        drift = expansion.spread * rng.standard_normal(expansion.n_equations)
    sums: list[list[Node]] = [[] for _ in drift]
    for term, equation, coefficient in zip(expansion.terms, expansion.equations, coefficients, strict=True):
        sums[equation].append(product(coefficient, *(factor(*pair) for pair in term)))
    distance = _distance_outside(expansion, coordinates, dynamic)
    return [[*terms, distance * rate] for terms, rate in zip(sums, drift, strict=True)]


def _distance_outside(expansion: Expansion, coordinates: list[Coordinate], dynamic: bool) -> Node:
    """What a draw strays in proportion to. A simulation counts only features in use, up to a width each."""
    if dynamic:
        used = [coordinates[f] for f in sorted({feature for term in expansion.terms for feature, _ in term})]
        return total(apply("abs", c.unit - c.inside).clipped(0.0, 1.0) for c in used).named("e")
    varies = expansion.scaling.high > expansion.scaling.low
    gaps = [c.unit - c.inside if varies[c.feature] else c.unit for c in coordinates]
    return total(apply("abs", gap) for gap in gaps).named("e")


def _known(tree: Tree, source: list[Node]) -> Node:
    operation, *rest = tree
    if operation in ("constant", "variable"):
        return product(rest[0]) if operation == "constant" else source[rest[0]]
    operands = [_known(branch, source) for branch in rest]
    arithmetic = {"add": Node.__add__, "sub": Node.__sub__, "mul": Node.__mul__}
    return arithmetic[operation](*operands) if operation in arithmetic else apply(operation, *operands)
