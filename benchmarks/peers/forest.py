"""The paper's random forest: 100 trees with leaves of 5, one forest for each target."""

import os

import pandas as pd
from sklearn.ensemble import RandomForestRegressor
from sklearn.multioutput import MultiOutputRegressor

from benchmarks.peers import Predict


def forest() -> RandomForestRegressor:
    threads = int(os.environ.get("OMP_NUM_THREADS", 1))
    return RandomForestRegressor(100, min_samples_leaf=5, random_state=0, n_jobs=threads)


def fit_static(X: pd.DataFrame, Y: pd.DataFrame) -> Predict:
    return MultiOutputRegressor(forest()).fit(X, Y).predict
