"""The compiled loops and the closed forms against `Scaling.factor`, which is the definition."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from loeve.expansion.basis import BEYOND, LINEAR, MAX_ORDER, QUADRATIC, RAMP, eigenvalue
from loeve.expansion.expansion import Expansion, design
from loeve.expansion.kernels import LANES
from loeve.expansion.sobol import component_variances
from loeve.expansion.summary import Summary

pytestmark = pytest.mark.filterwarnings("error")
quick = settings(max_examples=25, derandomize=True, deadline=None, database=None)

LOW, SPAN = np.array([-2.0, 1000.0, 0.0]), np.array([5.0, 10.0, 1e-3])
PLAIN = Summary.of(LOW + SPAN * np.linspace(0, 1, 100)[:, None]).scaling(0.25)
WARPED = PLAIN.warped(0, 0.2, 12.0).warped(2, 1.0, 3.0)
TERMS = (
    (),
    *(((f, k),) for f in range(3) for k in (BEYOND, RAMP, QUADRATIC, LINEAR, 1, 2, 7)),
    ((0, 1), (1, LINEAR)),
    ((0, QUADRATIC), (2, 3)),
    ((0, 2), (1, 1), (2, LINEAR)),
)


def expansion(scaling, terms=TERMS, equations=2):
    rng, count = np.random.default_rng(0), len(terms)
    mean, root = rng.normal(size=count), rng.normal(size=(count, 4))
    return Expansion(scaling, terms, np.arange(count) % equations, mean, root, np.ones(equations))


def points(count, beyond=0.0, seed=0):
    return LOW + SPAN * np.random.default_rng(seed).uniform(-beyond, 1 + beyond, (count, 3))


def slow_design(model, z):
    factors = ([model.scaling.factor(f, k, z[:, f]) for f, k in term] for term in model.terms)
    return np.array([np.prod([np.ones(len(z)), *own], axis=0) for own in factors])


@quick
@given(
    centre=st.floats(0, 1),
    sharpness=st.sampled_from([0.0, 2.0, 128.0, 1024.0]),
    reach=st.sampled_from([0.0, 0.005, 0.25]),
    beyond=st.sampled_from([0.0, 0.2, 5.0]),
    rows=st.sampled_from([1, LANES - 1, LANES, 2 * LANES + 1]),
)
def test_compiled_terms_and_sums_match_the_definition(centre, sharpness, reach, beyond, rows):
    model = expansion(replace(PLAIN, reach=reach).warped(0, centre, sharpness))
    z = np.vstack([points(rows, beyond), PLAIN.low, PLAIN.high])[:: -1 if rows > LANES else 1][:rows]
    wanted = slow_design(model, z)
    np.testing.assert_allclose(design(model.plan, z), wanted, atol=1e-8, rtol=1e-8)
    sums = wanted.T @ (model.mean[:, None] * np.eye(2)[model.equations])
    np.testing.assert_allclose(model.evaluate(z), sums, atol=1e-7, rtol=1e-8)


def test_the_table_resolves_the_highest_order():
    model, z = expansion(PLAIN, (((0, MAX_ORDER),),), 1), points(2000)
    wanted = slow_design(model, z)
    np.testing.assert_allclose(design(model.plan, z), wanted, atol=1e-5 * np.abs(wanted).max())


@pytest.mark.parametrize("order", [QUADRATIC, LINEAR, 1, 4])
def test_factors_follow_their_tangent_and_then_hold(order):
    edge, slope = (WARPED.factor(0, order, WARPED.high[:1], d) for d in (0, 1))
    distance = SPAN[0] * np.array([0.1, 0.25, 1, 1e6])
    wanted = edge + slope * np.minimum(distance, 0.25 * SPAN[0])
    np.testing.assert_allclose(WARPED.factor(0, order, WARPED.high[0] + distance), wanted)


@pytest.mark.parametrize("scaling", [PLAIN, WARPED], ids=["plain", "warped"])
def test_gradients_and_hessians_match_differences(scaling):
    model, z = expansion(scaling), points(60, 0.5)
    for degree, below in [(1, model.evaluate), (2, lambda z: model.derivatives(z, 1))]:
        differences = np.stack([below(z + h) - below(z - h) for h in 1e-6 * np.diag(SPAN)], axis=-1) / 2e-6
        unit = SPAN[:, None] if degree == 2 else 1
        np.testing.assert_allclose(model.derivatives(z, degree) * SPAN * unit, differences * unit, atol=1e-5)


def test_variance_and_draws_match_the_dense_covariance():
    model, z = expansion(WARPED), points(30)
    terms, draws = slow_design(model, z), model.draw(3, np.random.default_rng(1))
    for equation in range(2):
        own = terms * (model.equations == equation)[:, None]
        wanted = np.diag(own.T @ model.root @ model.root.T @ own)
        np.testing.assert_allclose(model.variance(z)[:, equation], wanted, rtol=1e-7)
        np.testing.assert_allclose(model.functions(z, draws)[..., equation], draws @ own, atol=1e-8)


def test_variance_keeps_growing_outside_the_range():
    model = expansion(PLAIN, (((0, 1),),), 1)
    variance = model.variance(PLAIN.high + np.outer([1, 2, 3], [SPAN[0], 0, 0]))[:, 0]
    np.testing.assert_allclose(variance - variance[0], [0, 3, 8], atol=1e-9)


def test_steering_carries_a_straight_line_on_for_ever():
    model, z = expansion(PLAIN, (((0, LINEAR),),), 1), points(50, 20.0)
    wanted = model.mean[0] * (PLAIN.unit(z)[:, 0] - 0.5)
    np.testing.assert_allclose(model.steered().evaluate(z)[:, 0], wanted, atol=1e-9)


def test_sobol_variances_of_the_plain_basis_are_sums_of_squares():
    terms = ((), ((0, 1),), ((0, 4),), ((0, 2), (2, 1)), ((0, 1), (1, 1), (2, 3)))
    model = expansion(PLAIN, terms, 1)
    parts = model.mean**2 * [np.prod([eigenvalue(k) for _, k in term]) for term in terms]
    found = {key: value[0] for key, value in component_variances(model, 0, model.mean[None]).items()}
    wanted = {(0,): parts[1] + parts[2], (0, 2): parts[3], (0, 1, 2): parts[4]}
    assert found == pytest.approx(wanted, rel=1e-8, abs=1e-20)


def test_sobol_variances_with_warps_match_a_grid():
    model, (nodes, weights) = expansion(WARPED, equations=1), np.polynomial.legendre.leggauss(48)
    grid = np.stack(np.meshgrid(*[(nodes + 1) / 2] * 3, indexing="ij"), axis=-1)
    values, w = model.evaluate(LOW + SPAN * grid.reshape(-1, 3)).reshape(48, 48, 48), weights / 2
    values = values - values @ w @ w @ w
    found = component_variances(model, 0, model.mean[None])
    assert sum(found.values())[0] == pytest.approx(values**2 @ w @ w @ w, rel=1e-5)
    for feature in range(3):
        effect = np.moveaxis(values, feature, 0) @ w @ w
        assert found[(feature,)][0] == pytest.approx(effect**2 @ w, rel=1e-5)


@quick
@given(st.integers(1, 199))
def test_summaries_of_parts_add_up_to_that_of_the_whole(cut):
    z = np.column_stack([points(200), np.arange(200) // 40, np.full(200, 7.0)])
    joined = Summary.of(z[:cut]) + Summary.of(z[cut:])
    np.testing.assert_allclose(joined.mean, z.mean(axis=0))
    np.testing.assert_allclose(joined.scatter / 199, np.cov(z.T), rtol=1e-7, atol=1e-15)
    np.testing.assert_array_equal([joined.low, joined.high], [z.min(axis=0), z.max(axis=0)])
    assert joined.box.levels[3:].tolist() == [5, 1]
