"""Blocked sums against a design that is formed whole."""

import numpy as np
import pytest

from loeve.expansion.basis import LINEAR
from loeve.expansion.expansion import block_rows
from loeve.expansion.kernels import make_plan
from loeve.expansion.summary import Summary
from loeve.inference.statistics import Statistics

TERMS = [(), ((0, 1),), ((1, 3),), ((0, LINEAR), (1, 2))]
BLOCK = block_rows(len(TERMS) + 2)
POINTS, TARGETS = np.random.default_rng(0).normal(size=(2, 2 * BLOCK + 7, 2))
SCALING = Summary.of(POINTS).scaling(0.25)
PLAN = make_plan(SCALING, TERMS)
DENSE = np.column_stack(
    [np.prod([np.ones(len(POINTS)), *(SCALING.factor(f, k, POINTS[:, f]) for f, k in t)], 0) for t in TERMS]
)


@pytest.mark.parametrize("rows", [0, 1, BLOCK, BLOCK + 1, len(POINTS)])
@pytest.mark.parametrize("weighted", [False, True])
def test_blocks_match_the_dense_products(rows, weighted):
    weights = np.linspace(0.1, 2, rows) if weighted else np.ones(rows)
    found = Statistics.of(PLAN, POINTS[:rows], TARGETS[:rows], weights if weighted else None)
    whole = np.hstack([DENSE, TARGETS])[:rows]
    np.testing.assert_allclose(found.products, whole.T * weights @ whole, atol=1e-8)
    assert found.count == pytest.approx(weights.sum())


def test_parts_add_up_and_give_any_models_residual():
    head, tail = (Statistics.of(PLAN, POINTS[rows], TARGETS[rows]) for rows in (slice(99), slice(99, None)))
    own, beta = (head + tail).take([3, 1], target=len(TERMS)), np.array([2.0, -1.0])
    assert own.count == len(POINTS)
    assert own.residual(beta) == pytest.approx(np.sum((TARGETS[:, 0] - DENSE[:, [3, 1]] @ beta) ** 2))


def test_a_perfect_fit_leaves_a_positive_residual():
    exact = Statistics.of(PLAN, POINTS, DENSE[:, 1:2] * 3)
    assert 0 < exact.residual(np.array([0, 3.0, 0, 0])) < 1e-10 * exact.zz
