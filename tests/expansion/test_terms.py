"""The order in which the published algorithm meets terms."""

from itertools import islice, product
from math import comb

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from loeve.expansion.terms import from_array, highest_orders, partitions, substages, to_array


@pytest.mark.parametrize("inputs", [1, 3, 12])
@pytest.mark.parametrize("interactions", [1, 2, 3])
def test_term_counts_per_stage(inputs, interactions):
    counts = np.zeros(7, int)
    for stage, _, terms in substages(np.full(inputs, 64), interactions):
        if stage > 6:
            break
        counts[stage] += len(list(terms))
    for stage in range(1, 7):
        # Choose k inputs, then write the stage as an ordered sum of k orders.
        ways = (comb(inputs, k) * comb(stage - 1, k - 1) for k in range(1, interactions + 1))
        assert counts[stage] == sum(ways)


def test_substages_take_the_lowest_maximum_order_first():
    assert partitions(3, 3) == [(1, 1, 1), (2, 1), (3,)]
    assert partitions(4, 2) == [(2, 2), (3, 1), (4,)]


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.lists(st.integers(1, 5), min_size=1, max_size=4), st.integers(1, 3))
def test_each_identifiable_term_comes_exactly_once(levels, interactions):
    found = [
        term for *_, terms in substages(highest_orders(np.array(levels)), interactions) for term in terms
    ]
    every = (tuple((f, k) for f, k in enumerate(orders) if k) for orders in product(*map(range, levels)))
    assert sorted(found) == sorted(term for term in every if 0 < len(term) <= interactions)
    assert from_array(to_array([(), *found])) == ((), *found)


def test_many_inputs_are_placed_without_permuting_them_all():
    sizes = [len(list(terms)) for *_, terms in islice(substages(np.full(30, 64), 3), 5)]
    assert sizes == [30, comb(30, 2), 30, comb(30, 3), 30 * 29]
