"""Other methods, each through its own public package.

A dynamic peer has `fit(task)`, which returns a function from runs to their simulated outputs. A static
peer has `fit_static(X, Y)`, which returns a function from rows to predictions. Neither sees test data.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

Simulate = Callable[[list[pd.DataFrame]], list[np.ndarray]]
Predict = Callable[[pd.DataFrame], np.ndarray]
