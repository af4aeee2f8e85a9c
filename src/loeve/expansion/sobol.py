"""Sobol indices of an expansion, for features that are independent and uniform over their training ranges.

Each component's variance is a quadratic form in the coefficients, built from the means and covariances of
single factors. For the plain basis it reduces to the sum of β²·Πλ.
"""

from collections import defaultdict
from functools import cache, lru_cache
from itertools import combinations
from math import prod

import numpy as np

from loeve._runtime.arrays import Floats
from loeve.expansion.expansion import Expansion


@cache
def _quadrature() -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(8)
    panels = np.arange(256)[:, None]
    return ((panels + (nodes + 1) / 2) / 256).ravel(), np.tile(weights / 512, 256)


@lru_cache(maxsize=1)  # All the equations of one expansion ask in turn.
def _moments(expansion: Expansion) -> tuple[dict[tuple[int, ...], int], Floats, Floats]:
    """Each factor's place, and by place their means and covariances."""
    scaling, (nodes, weights) = expansion.scaling, _quadrature()
    slots = [tuple(slot) for slot in expansion.plan.slots[1:].tolist()]
    values = np.array(
        [scaling.factor(f, order, scaling.low[f] + nodes * scaling.span[f]) for f, order in slots]
    ).reshape(len(slots), len(nodes))
    means = values @ weights
    covariance = (values * weights) @ values.T - np.outer(means, means)
    return {slot: place for place, slot in enumerate(slots)}, means, covariance


def component_variances(expansion: Expansion, equation: int, draws: Floats) -> dict[tuple[int, ...], Floats]:
    """The variance of each ANOVA component, by its features, for each row of coefficients in `draws`."""
    index, means, covariance = _moments(expansion)

    # Writing each factor as its mean plus a centred part shares a term among the subsets of its features.
    shares = defaultdict(list)
    for column in np.flatnonzero(expansion.equations == equation):
        term = expansion.terms[column]
        for size in range(1, len(term) + 1):
            for kept in combinations(term, size):
                weight = prod(means[index[factor]] for factor in term if factor not in kept)
                if abs(weight) > 1e-12:
                    component = tuple(feature for feature, _ in kept)
                    shares[component].append((column, weight, [index[factor] for factor in kept]))

    variances = {}
    for component, members in shares.items():
        columns, scales, places = (np.array(part) for part in zip(*members, strict=True))
        gram = prod(covariance[place[:, None], place] for place in places.T)
        scaled = draws[:, columns] * scales
        variances[component] = np.maximum(((scaled @ gram) * scaled).sum(axis=1), 0)
    return variances


def total_shares(expansion: Expansion) -> Floats:
    """(equation, feature): each feature's share, its interactions included, at the posterior mean."""
    shares = np.zeros((expansion.n_equations, len(expansion.scaling.low)))
    for equation, row in enumerate(shares):
        variances = component_variances(expansion, equation, expansion.mean[None])
        for component, (variance,) in variances.items():
            row[list(component)] += variance
        row /= max(sum(variance[0] for variance in variances.values()), 1e-300)
    return shares
