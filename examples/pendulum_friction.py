"""State the physics that you know, and learn the rest: here, a pendulum's friction."""

import numpy as np

import loeve

model = loeve.ODE(
    outputs=["angle", "speed"],
    inputs=["torque"],
    time="t",
    known={"angle": "speed", "speed": "torque - 9.81*sin(angle)"},
    depends={"angle": [], "speed": ["speed"]},
).fit(loeve.datasets.pendulum())
print(model)

# At the bottom and with no torque the known part is zero, so the rate of `speed` is friction alone.
speeds = np.linspace(-2, 2, 9)
learnt = model.rates(np.column_stack([np.zeros_like(speeds), speeds]), [0.0])[:, 1]
true = -0.6 * np.tanh(2 * speeds) - 0.3 * speeds * np.abs(speeds)

print("\n speed  learnt    true")
for row in zip(speeds, learnt, true, strict=True):
    print("{:6.2f} {:7.3f} {:7.3f}".format(*row))
