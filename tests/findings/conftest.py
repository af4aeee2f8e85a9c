import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter


def _oven(rows=600, seed=0, noise=0.02):
    """A first-order lag with a gain of 2, under steps. `truth` is y without the noise."""
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.uniform(-1, 1, rows), rng.integers(5, 30, rows))[:rows]
    truth = 20 + lfilter([0, 0.2], [1, -0.9], u)
    return pd.DataFrame(
        {"t": np.arange(rows), "u": u, "y": truth + noise * rng.normal(size=rows), "truth": truth}
    )


@pytest.fixture(scope="session")
def oven():
    return _oven


@pytest.fixture(scope="session")
def words():
    """The fixed words that a model's findings begin with."""
    return lambda model: [word[:-1] for word in (note.split()[0] for note in model.notes_) if word[-1] == ":"]
