"""Model-predictive control of two tanks, with a learnt model inside CasADi and IPOPT. Needs loeve[casadi]."""

import casadi
import numpy as np
from scipy.integrate import solve_ivp

import loeve

SET_POINT, HORIZON, DT = 4.0, 15, 4.0
PUMP = (0.3, 1.5)


def plant(levels: np.ndarray, pump: float) -> np.ndarray:
    """The true tanks, one sample later. The controller never sees these equations."""

    def rates(_: float, h: np.ndarray) -> list[float]:
        between = 0.045 * np.sqrt(h[0])
        return [0.08 * pump - between, between - 0.04 * np.sqrt(h[1])]

    return solve_ivp(rates, (0, DT), levels, rtol=1e-8).y[:, -1]


model = loeve.ODE(outputs=["h1", "h2"], inputs=["u"], time="t").fit(loeve.datasets.tanks())
step = loeve.export.to_casadi(model, step=DT)

problem = casadi.Opti()
x, u = problem.variable(2, HORIZON + 1), problem.variable(1, HORIZON)
measured, last_pump = problem.parameter(2), problem.parameter()
problem.subject_to(x[:, 0] == measured)
problem.subject_to(x[:, 1:] == step.map(HORIZON)(x[:, :-1], u))
problem.subject_to(problem.bounded(PUMP[0], u, PUMP[1]))
moves = casadi.diff(casadi.horzcat(last_pump, u), 1, 1)
problem.minimize(casadi.sumsqr(x[1, 1:] - SET_POINT) + casadi.sumsqr(moves))
problem.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-6})

levels, pump = np.array([2.0, 2.5]), 0.8
problem.set_initial(x, np.tile(levels[:, None], HORIZON + 1))
problem.set_initial(u, pump)
for sample in range(61):
    if sample % 10 == 0:
        print(f"t = {sample * DT:3.0f} s   pump {pump:.2f}   lower level {levels[1]:.3f}")
    problem.set_value(measured, levels)
    problem.set_value(last_pump, pump)
    plan = problem.solve()
    problem.set_initial(plan.value_variables())  # The next plan will be close to this one.
    pump = plan.value(u[0])
    levels = plant(levels, pump)
print(f"The set point is {SET_POINT}, and the lower level ends at {levels[1]:.3f}.")
