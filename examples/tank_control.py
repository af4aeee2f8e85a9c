"""Offset-free model-predictive control of two tanks, of which only the lower is measured. Needs loeve[casadi].

The model learns a hidden state for the upper tank. Its tracker estimates that state, and any load that the model
knows nothing of: after a while, the lower tank springs a leak.
"""

import casadi
import numpy as np
from scipy.integrate import solve_ivp

import loeve

SET_POINT, HORIZON, DT, SAMPLES = 3.5, 25, 4.0, 300
PUMP = (0.3, 1.5)
LEAK = 0.01


def plant(levels: np.ndarray, pump: float, leak: float) -> np.ndarray:
    """The true tanks, one sample later. The controller never sees these equations."""

    def rates(_: float, h: np.ndarray) -> list[float]:
        between = 0.045 * np.sqrt(h[0])
        return [0.08 * pump - between, between - 0.04 * np.sqrt(h[1]) - leak]

    return solve_ivp(rates, (0, DT), levels, rtol=1e-8).y[:, -1]


model = loeve.ODE(outputs=["h2"], inputs=["u"], time="t", hidden=1).fit(loeve.datasets.tanks())
step, tracker = loeve.export.to_casadi(model, step=DT), model.tracker()

problem = casadi.Opti()
x, u = problem.variable(2, HORIZON + 1), problem.variable(1, HORIZON)
state, load, last_pump = problem.parameter(2), problem.parameter(2), problem.parameter()
problem.subject_to(x[:, 0] == state)
problem.subject_to(x[:, 1:] == step.map(HORIZON)(x[:, :-1], u) + casadi.repmat(load, 1, HORIZON))
problem.subject_to(problem.bounded(PUMP[0], u, PUMP[1]))
moves = casadi.diff(casadi.horzcat(last_pump, u), 1, 1)
problem.minimize(casadi.sumsqr(x[0, 1:] - SET_POINT) + 10 * casadi.sumsqr(moves))
problem.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-6})

rng, levels, pump, history = np.random.default_rng(0), np.array([2.0, 2.5]), 0.8, []
for sample in range(SAMPLES):
    tracker.update({"t": sample * DT, "u": pump, "h2": levels[1] + 0.02 * rng.standard_normal()})
    if sample == 0:
        problem.set_initial(x, np.tile(tracker.state[:, None], HORIZON + 1))
        problem.set_initial(u, pump)
    problem.set_value(state, tracker.state)
    problem.set_value(load, tracker.load)
    problem.set_value(last_pump, pump)
    plan = problem.solve()
    problem.set_initial(plan.value_variables())  # The next plan will be close to this one.
    pump = plan.value(u[0])
    tracker.apply({"u": pump})

    leak = LEAK * (sample >= SAMPLES // 3)
    if sample % 30 == 0:
        print(f"t = {sample * DT:4.0f} s   leak {leak:.2f}   pump {pump:.2f}   lower level {levels[1]:.3f}")
    levels = plant(levels, pump, leak)
    history.append(levels[1])
print(
    f"The set point is {SET_POINT}, and despite the leak the lower level ends at {np.mean(history[-50:]):.3f}."
)
