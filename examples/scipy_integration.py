"""A learnt model in SciPy's integrators: how long does the lower tank take to fill to a mark?"""

import numpy as np
from scipy.integrate import solve_ivp

import loeve

START, PUMP, MARK = [2.0, 2.5], [1.1], 4.0

model = loeve.ODE(outputs=["h1", "h2"], inputs=["u"], time="t").fit(loeve.datasets.tanks())


def at_mark(t: float, h: np.ndarray) -> float:
    return h[1] - MARK


def true_rates(t: float, h: np.ndarray) -> list[float]:
    between = 0.045 * np.sqrt(h[0])
    return [0.08 * PUMP[0] - between, between - 0.04 * np.sqrt(h[1])]


learnt = solve_ivp(
    lambda t, h: model.rates(h, PUMP),
    (0, 600),
    START,
    method="Radau",
    jac=lambda t, h: model.jacobian(h, PUMP)[0],
    events=at_mark,
    rtol=1e-6,
)
true = solve_ivp(true_rates, (0, 600), START, events=at_mark, rtol=1e-6)

learnt_time, true_time = learnt.t_events[0][0], true.t_events[0][0]
print(f"The model reaches {MARK} after {learnt_time:.1f} s, and the true tanks after {true_time:.1f} s.")
