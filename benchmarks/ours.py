"""loeve's side of the comparisons."""

from functools import cache
from typing import Any

import numpy as np

import loeve
from benchmarks.protocols import Task
from benchmarks.published import SETTINGS
from benchmarks.timing import timed


def paper_method(outputs: list[str], **changes: object) -> dict:
    """The published algorithm with the paper's settings, by output."""
    return {name: loeve.ForwardGibbs(**SETTINGS[name] | changes) for name in outputs}


def ode(task: Task, method: Any = "auto") -> Any:
    return loeve.ODE(**task.columns, method=method, random_state=0).fit(task.train)


def curves(model: Any, task: Task, known: int = 1, **options: object) -> list[np.ndarray]:
    """The single curve at the posterior mean for each test run, from its first `known` outputs."""
    return [model.simulate(run, warmup=known, draws=0, **options).mean for run in task.blinded(known)]


def bands(model: Any, task: Task, known: int = 1, **options: object) -> tuple[list, list]:
    """The lower and the upper edges of the 95% observation band for each test run."""
    runs = [model.simulate(run, warmup=known, level=0.95, **options) for run in task.blinded(known)]
    return [run.lower for run in runs], [run.upper for run in runs]


def identified(task: Task, seed: int = 0) -> dict:
    """Score `identify`, given nothing but the column names."""
    compile_identify()
    model, seconds = timed(loeve.identify, task.train, **task.columns, random_state=seed, progress=False)
    return {
        "curves": curves(model, task, task.warmup),
        "coverage": task.coverage(*bands(model, task, task.warmup))[0],
        "seconds": seconds,
        "choice": model.ranking_["model"][0],
        "ranking": model.ranking_.to_string(),
    }


@cache
def compile_identify() -> None:
    for outputs in (["h2"], ["h1", "h2"]):
        loeve.identify(loeve.datasets.tanks(300), outputs=outputs, inputs=["u"], time="t", progress=False)
