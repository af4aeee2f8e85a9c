"""Terms, and the order in which the published algorithm brings them in."""

from collections.abc import Iterator, Sequence
from itertools import combinations, count, permutations

import numpy as np

from loeve._runtime.arrays import Ints
from loeve.expansion.basis import MAX_ORDER

# (feature, order) pairs sorted by feature, three at most. The empty term is the constant.
Term = tuple[tuple[int, int], ...]
MAX_FACTORS = 3


def features_of(term: Term) -> tuple[int, ...]:
    return tuple(feature for feature, _ in term)


def to_array(terms: Sequence[Term]) -> Ints:
    """(term, factor, feature or order), padded with order 0."""
    padded = [[*term, *[(0, 0)] * (MAX_FACTORS - len(term))] for term in terms]
    return np.array(padded, dtype=np.int64).reshape(len(terms), MAX_FACTORS, 2)


def from_array(array: Ints) -> tuple[Term, ...]:
    return tuple(tuple((feature, order) for feature, order in term if order) for term in array.tolist())


def highest_orders(levels: Ints) -> Ints:
    """An input with m distinct values identifies m − 1 orders at most."""
    return np.minimum(levels - 1, MAX_ORDER)


def partitions(stage: int, most_parts: int) -> list[tuple[int, ...]]:
    """The ways to write `stage` as a sum of orders, lowest maximum order first."""
    triples = (
        (stage - second - third, second, third)
        for third in range(stage // 3 + 1)
        for second in range(third, (stage - third) // 2 + 1)
    )
    found = [tuple(order for order in triple if order) for triple in sorted(triples)]
    return [orders for orders in found if len(orders) <= most_parts]


def placements(orders: tuple[int, ...], highest: Ints) -> Iterator[Term]:
    """Every way to give these orders to distinct features that can carry them."""
    arrangements = sorted(set(permutations(orders)))
    limits = highest.tolist()
    usable = [feature for feature, limit in enumerate(limits) if limit > 0]
    for features in combinations(usable, len(orders)):
        for arrangement in arrangements:
            term = tuple(zip(features, arrangement, strict=True))
            if all(order <= limits[feature] for feature, order in term):
                yield term


def substages(highest: Ints, interactions: int) -> Iterator[tuple[int, tuple[int, ...], Iterator[Term]]]:
    """The stage, the orders and the terms of each substage, until the features can carry no more."""
    last_stage = int(np.sort(highest)[-interactions:].sum())
    for stage in count(1):
        if stage > last_stage:
            return
        for orders in partitions(stage, interactions):
            yield stage, orders, placements(orders, highest)
