"""Fits, predictions and simulations beside a peer's."""

from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

import loeve
from benchmarks import ours
from benchmarks.harness import peer
from benchmarks.protocols import Task, derivatives, tanks_folds
from benchmarks.speed.rows import Rows, faster, static_fit, static_problem, within
from benchmarks.timing import timed, warm_median


@cache
def _fold(data: Path) -> Task:
    """The first tanks fold, whose test set is one run of 2,000 samples."""
    return tanks_folds(data)[0]


@cache
def _default(data: Path) -> Any:
    return ours.ode(_fold(data))


def _simulation(model: Any, task: Task, draws: int) -> float:
    return warm_median(partial(model.simulate, task.blinded(1)[0], warmup=1, draws=draws), repeats=9)


def large_fit(_: Path) -> Rows:
    X, y = static_problem(2_000_000)
    ready = np.random.default_rng(0).random((len(X), 100))
    fit, product = warm_median(lambda: static_fit(X, y)), warm_median(lambda: ready.T @ ready)
    yield within(
        "`Regressor(max_terms=100).fit`, 2,000,000 × 3, beside `X.T @ X` on 100 columns", fit, product, 2
    )


def predict(_: Path) -> Rows:
    X, y = static_problem(508_000)
    models = loeve.Regressor(random_state=0), peer("forest").forest()
    times = [warm_median(partial(model.fit(X[:8000], y[:8000]).predict, X[8000:]), 3) for model in models]
    yield faster("`predict`, 500,000 rows, beside a 100-tree forest", *times, 30)


def ode_fit(data: Path) -> Rows:
    task = _fold(data)
    forests = warm_median(partial(peer("forest").fit_static, *derivatives(task, task.train)))
    yield within(
        "`ODE.fit` on a tanks fold, beside two forests", warm_median(lambda: ours.ode(task)), forests, 1
    )


def fokl(data: Path) -> Rows:
    task = _fold(data)
    (simulate, _), their_fit = timed(peer("fokl").fit, task)
    their_curve = timed(simulate, task.blinded(1))[1]
    # FoKL is run with BIC, so that is the like-for-like setting; the paper's own is AIC.
    for criterion, label in [("bic", "the same settings"), ("aic", "with the paper's AIC")]:
        fit = partial(ours.ode, task, ours.paper_method(task.outputs, criterion=criterion))
        yield faster(
            f"`ForwardGibbs` fit on a tanks fold, {label}, beside FoKL", warm_median(fit), their_fit, 1000
        )
        yield faster("One curve from that model, beside FoKL", _simulation(fit(), task, 0), their_curve, 2000)


def simulate(data: Path) -> Rows:
    task, sindy = _fold(data), peer("sindy")
    theirs = timed(sindy.own_simulation, sindy.model(task, fourier=True), task, task.blinded(1)[0])[1]
    yield faster(
        "`simulate`, one tanks curve, beside PySINDy's", _simulation(_default(data), task, 0), theirs, 1000
    )


def bands(data: Path) -> Rows:
    times = (_simulation(_default(data), _fold(data), draws) for draws in (40, 0))
    yield within("`simulate`, 40 draws with bands, beside one curve", *times, 8)


def point(data: Path) -> Rows:
    task, model = _fold(data), _default(data)
    x, u = (task.test[0][names].to_numpy()[100].copy() for names in (task.outputs, task.inputs))
    theirs = warm_median(partial(peer("sindy").model(task, fourier=True).predict, x[None], u=u[None]))
    for name, call in [("rates", partial(model.rates, x, u)), ("step", partial(model.step, x, u, 5.0))]:
        yield faster(f"`{name}` for one point, beside PySINDy's `predict`", warm_median(call), theirs, 50)
