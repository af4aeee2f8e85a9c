"""Track a tank whose outlet slowly wears wider, by updating the model and forgetting old data."""

import copy

import pandas as pd

import loeve

BATCH = 250

log = loeve.datasets.tanks(6000, drift=0.3)
frozen = loeve.ODE(outputs=["h1", "h2"], inputs=["u"], time="t").fit(log[:2000])
remembering, forgetting = copy.deepcopy(frozen), copy.deepcopy(frozen)
models = {"never updated": frozen, "updated": remembering, "updated, forgetting": forgetting}

errors = pd.DataFrame(columns=list(models), dtype=float).rename_axis("first row")
for start in range(2000, len(log), BATCH):
    batch = log[start : start + BATCH]
    # Each model simulates a batch before it learns from it, so these errors are on unseen data.
    errors.loc[start] = [
        (model.simulate(batch, draws=0).mean[:, 1] - batch["h2"]).abs().mean() for model in models.values()
    ]
    remembering.update(batch)
    # The memory is about 1 / (1 - 0.997) = 333 rows: enough for the coefficients, too few to choose terms.
    forgetting.update(batch, forgetting=0.997)

print("Mean absolute error of the lower level in a free run:")
print(errors.round(3).to_string())
