"""The evidence against its direct formula, and the selection that rests on it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import loeve
from loeve.inference.evidence import Grouping, Posterior, maximise, score_groups
from loeve.inference.groups import Space, smooth_group
from loeve.inference.selection import Frontier, Pool, search
from loeve.inference.statistics import Statistics

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
quick = settings(max_examples=25, derandomize=True, deadline=None, database=None)
variances = st.lists(st.sampled_from([0.0, 1e-3, 0.5, 200.0]), min_size=4, max_size=4).map(np.array)

STARTS, SIZES, ROWS = np.array([0, 1, 3, 6, 8]), [1, 2, 3, 2], 60
_rng = np.random.default_rng(0)
X = _rng.normal(size=(ROWS, 8)) + 0.5 * _rng.normal(size=(ROWS, 1))
Z = X @ [2, 0, 0, 1, -1, 0.5, 0, 0] + 0.3 * _rng.normal(size=ROWS)
STATISTICS = Statistics(np.column_stack([X, Z]).T @ np.column_stack([X, Z]), ROWS)


def direct_evidence(v):
    marginal = np.eye(ROWS) + X * np.repeat(v, SIZES) @ X.T
    return -np.linalg.slogdet(marginal)[1] / 2 - ROWS / 2 * np.log(Z @ np.linalg.solve(marginal, Z))


def changed(v, group, value):
    return np.where(np.arange(len(v)) == group, value, v)


@quick
@given(variances)
def test_the_posterior_matches_the_dense_formulas(v):
    each = np.repeat(v, SIZES)
    posterior, kept = Posterior(STATISTICS, each), X[:, each > 0]
    inverse = np.linalg.inv(kept.T @ kept + np.diag(1 / each[each > 0]))
    noise = Z @ (Z - kept @ inverse @ kept.T @ Z) / ROWS
    assert posterior.log_evidence == pytest.approx(direct_evidence(v), abs=1e-7)
    np.testing.assert_allclose(posterior.mean, inverse @ kept.T @ Z, atol=1e-10)
    np.testing.assert_allclose(posterior.root @ posterior.root.T, noise * inverse, atol=1e-10)


@quick
@given(variances)
def test_a_groups_gain_is_the_change_in_the_evidence(v):
    scores = score_groups(Posterior(STATISTICS, np.repeat(v, SIZES)), STARTS, v)
    for group, (best, best_gain, present_gain) in enumerate(scores):
        without = direct_evidence(changed(v, group, 0))
        assert present_gain == pytest.approx(direct_evidence(v) - without, abs=1e-5)
        assert best_gain == pytest.approx(direct_evidence(changed(v, group, best)) - without, abs=1e-5)
        scan = max(direct_evidence(changed(v, group, trial)) for trial in np.geomspace(1e-3, 1e3, 13))
        assert best_gain > scan - without - 0.2


@pytest.mark.parametrize("start", [0.0, 100.0])
def test_maximising_keeps_the_groups_that_earn_their_price(start):
    grouping = Grouping(STARTS, np.full(4, 3.0), np.eye(4), 1.0, np.zeros(4, bool))
    found, value = maximise(STATISTICS, grouping, np.full(4, start))
    assert (found > 0).tolist() == [True, False, True, False]
    assert value == pytest.approx(direct_evidence(found) - 2 * (3 + 1))


@pytest.mark.parametrize("budget", [1, 7, 60])
def test_a_search_examines_no_more_terms_than_its_budget(budget):
    examined = set()

    def measure(pool):
        examined.update(pool.groups)
        columns = [np.random.default_rng(abs(hash(term))).normal(size=200) for term in pool.terms]
        whole = np.column_stack([*columns, sum(columns) + np.cos(np.arange(200))])
        return Statistics(whole.T @ whole, 200)

    space = Space.full(np.full((1, 4), 64))
    search(Frontier(space, [0], budget), measure, 20)
    assert budget / 2 < sum(len(space.terms(group)) for group in examined) <= budget


DRAWS = {
    "thirty inputs": lambda rng, rows: rng.uniform(0, 2, (rows, 30)),
    "few levels": lambda rng, rows: rng.integers(0, [3, 2, 4, 2, 3, 5, 2, 3], (rows, 8)).astype(float),
    "skewed": lambda rng, rows: rng.lognormal(0, 1.2, (rows, 8)),
}


@pytest.mark.parametrize("kind", DRAWS)
def test_irrelevant_inputs_drop_out(kind):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(DRAWS[kind](rng, 900)).add_prefix("x")
    truth = 2 * np.log1p(table["x0"]) + np.tanh(table["x1"]) * np.log1p(table["x2"])
    model = loeve.Regressor().fit(table[:600], truth[:600] + 0.1 * rng.normal(size=600))
    shares = model.sobol(total=True)
    assert {name for (name,) in shares["inputs"][shares["share"] > 1e-3]} == {"x0", "x1", "x2"}
    inside = (table <= table[:600].max()).all(axis=1) & (table.index >= 600)
    assert np.abs(model.predict(table[inside]) - truth[inside]).mean() < 0.04


def test_no_term_is_proposed_that_a_smooth_group_already_holds():
    space = Space.full(np.full((1, 2), 16))
    kept = Pool(space, (smooth_group(0, [0, 1], 12),), np.ones(1))
    terms = Frontier(space, [0], 500).propose(kept, None, 200).terms
    assert len(set(terms)) == len(terms) > 12
