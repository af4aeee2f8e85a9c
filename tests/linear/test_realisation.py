import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st


def transfer(matrices, point):
    A, B, C, D = matrices
    return C @ np.linalg.solve(point * np.eye(len(A)) - A, B) + D


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 4), st.integers(0, 40), st.integers(1, 5), st.integers(0, 999))
def test_an_arx_model_keeps_its_transfer_function_in_the_fewest_states(local, depth, delay, width, seed):
    rng = np.random.default_rng(seed)
    poles, b, lags = rng.uniform(0.2, 0.95, depth), rng.uniform(1, 2, width), delay + np.arange(width)
    a = np.poly(poles)
    change = -a[1:] - np.eye(depth)[0]
    found = local([[*change, *b]], depth=depth, taps=[(0, lag) for lag in lags], step=0.5)
    z = np.exp(0.3j)
    wanted = b @ z**-lags / (a @ z ** -np.arange(depth + 1))
    assert transfer(found.realisation.matrices, z)[0, 0] == pytest.approx(wanted)
    assert found.tangent.transfer(0.6j)[0][0, 0] == pytest.approx(wanted)
    assert len(found.realisation.matrices.A) == max(depth, lags[-1])
    np.testing.assert_allclose(found.realisation.poles, np.log(np.sort(poles)[::-1]) / 0.5, atol=1e-6)


def test_copies_of_outputs_and_unreachable_disturbances_are_removed(local):
    """h[k] = A·h[k−1] + B·u[k], and y[k] = C·h[k−1] + d[k−1] + D·u[k], with a slow disturbance d."""
    rng, n, p, m = np.random.default_rng(0), 40, 12, 2
    A = 0.97 * np.linalg.qr(rng.normal(size=(n, n)))[0]
    B, C, D = rng.normal(size=(n, m)), rng.normal(size=(p, n)), rng.normal(size=(p, m))
    jacobian = np.block(
        [
            [-np.eye(p), C, np.eye(p), D],
            [np.zeros((n, p)), A - np.eye(n), np.zeros((n, p)), B],
            [np.zeros((p, p + n)), -1e-4 * np.eye(p), np.zeros((p, m))],
        ]
    )
    found, z = local(jacobian, p, depth=1).realisation, np.exp(0.2j)
    assert len(found.matrices.A) == len(found.poles) == n
    np.testing.assert_allclose(transfer(found.matrices, z), transfer((A, B, C, D), z), atol=1e-9)


def test_two_equal_lags_in_parallel_are_one(local):
    found = local([[-3, 1, 1, 0], [0, -1, 0, 1], [0, 0, -1, 2]]).realisation
    np.testing.assert_allclose(found.poles, [-1, -3])
    assert transfer(found.matrices, 0)[0, 0] == pytest.approx(1)


def test_an_algebraic_output_becomes_c_and_d(local):
    found = local([[0, 2, 5], [0, -1, 3]], algebraic=(True, False))
    np.testing.assert_allclose(np.ravel(found.realisation.matrices), [-1, 3, 2, 5])
    assert found.tangent.gain()[0][0, 0] == pytest.approx(11)
    time, step = found.step_response(64)
    np.testing.assert_allclose(step[:, 0, 0], 11 - 6 * np.exp(-time))


def test_only_the_output_that_integrates_has_an_infinite_gain(local):
    gain = local([[0, -1, 0], [0, -2, 3]], outputs=2).tangent.gain()[0]
    np.testing.assert_allclose(gain, [[-np.inf], [1.5]])
