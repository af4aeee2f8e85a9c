import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from loeve import datasets

TABLES = {
    datasets.tanks: ["t", "u", "h1", "h2"],
    datasets.pendulum: ["t", "torque", "angle", "speed"],
    datasets.lorenz: ["t", "x", "y", "z"],
    datasets.friedman: [*(f"x{j}" for j in range(1, 11)), "y"],
}


def solve(rates, start, times):
    solution = solve_ivp(rates, (times[0], times[-1]), start, "DOP853", times, rtol=1e-12, atol=1e-12)
    return solution.y.T


@pytest.mark.parametrize("generate", TABLES)
def test_tables_are_named_finite_and_seeded(generate):
    table = generate(200, noise=0.01, random_state=1)
    assert list(table) == TABLES[generate]
    assert len(table) == 200
    assert np.isfinite(table.to_numpy()).all()
    pd.testing.assert_frame_equal(table, generate(200, noise=0.01, random_state=1))
    assert not table.equals(generate(200, noise=0.01, random_state=2))


@pytest.mark.parametrize("generate", TABLES)
def test_noise_leaves_the_truth_alone(generate):
    clean, noisy = (generate(1000, noise=noise).iloc[:, -1] for noise in (0, 0.05))
    expected = 0.05 * (clean.std() if generate is datasets.lorenz else 1)
    assert (noisy - clean).std() == pytest.approx(expected, rel=0.1)


def test_sir_is_noisy_in_the_training_states_only():
    (train, test), (noisy_train, noisy_test) = datasets.sir(), datasets.sir(noise=10)
    assert (len(train), len(test)) == (58, 24)
    assert {run.shape for run in train + test} == {(351, 4)}
    assert pd.concat(train)["B"].nunique() == 6
    assert pd.concat(test).equals(pd.concat(noisy_test))
    spread = (pd.concat(noisy_train) - pd.concat(train)).std()
    assert spread.to_dict() == pytest.approx({"t": 0, "B": 0, "I": 10, "R": 10}, rel=0.03)


def test_sir_matches_an_adaptive_solver():
    run = datasets.sir()[1][-1]
    t, b, states = run["t"].to_numpy(), run["B"].to_numpy(), run[["I", "R"]].to_numpy()

    def rates(now, x):
        return np.interp(now, t, b) * x[0] * (1000 - x[0] - x[1]) / 1000 - 0.5 * x[0], 0.5 * x[0]

    # One interval at a time, because B has a corner at every sample.
    steps = [solve(rates, states[k], t[k : k + 2])[-1] for k in range(100)]
    np.testing.assert_allclose(steps, states[1:101], rtol=1e-10)


def test_lorenz_matches_an_adaptive_solver():
    run = datasets.lorenz(100).to_numpy()

    def rates(_, s):
        return 10 * (s[1] - s[0]), s[0] * (28 - s[2]) - s[1], s[0] * s[1] - 8 / 3 * s[2]

    np.testing.assert_allclose(solve(rates, run[0, 1:], run[:, 0]), run[:, 1:], atol=1e-3)


def test_pendulum_obeys_its_stated_equation():
    run = datasets.pendulum(2000, dt=0.005, noise=0)
    angle, speed = run[["angle", "speed"]].rolling(2).mean().to_numpy()[1:].T
    friction = 0.6 * np.tanh(2 * speed) + 0.3 * speed * abs(speed)
    expected = run["torque"].to_numpy()[:-1] - 9.81 * np.sin(angle) - friction
    np.testing.assert_allclose(np.diff(run["speed"]) / 0.005, expected, atol=2e-3)


def test_a_clogging_outlet_slowly_raises_the_lower_tank():
    steady, clogged = (datasets.tanks(noise=0, drift=drift) for drift in (0, -0.3))
    assert steady["h1"].equals(clogged["h1"])
    ratio = clogged["h2"] / steady["h2"]
    assert ratio.iloc[:50].max() < 1.02
    assert ratio.iloc[-50:].min() > 1.5


@pytest.mark.parametrize(
    ("generate", "setting", "value"),
    [
        (datasets.tanks, "n", 0),
        (datasets.tanks, "drift", -1),
        (datasets.sir, "noise", -1),
        (datasets.lorenz, "dt", 0),
        (datasets.friedman, "inputs", 4),
    ],
)
def test_a_bad_setting_is_named(generate, setting, value):
    with pytest.raises(ValueError, match=f"^{setting} must"):
        generate(**{setting: value})
