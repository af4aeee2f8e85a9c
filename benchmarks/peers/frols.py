"""SysIdentPy's polynomial NARX models, run in an environment of its own because its pins clash with ours."""

import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.protocols import Task


def simulate(task: Task, python: str) -> dict:
    """The simulated test runs, the seconds spent choosing and fitting, and the model that was chosen."""
    split = task.held_out()
    groups = {
        "train": task.train,
        "early": split.train,
        "late": split.test,
        "test": task.blinded(task.warmup),
    }
    arrays = {f"{key}{k}": run[["u", "y"]] for key, runs in groups.items() for k, run in enumerate(runs)}
    with TemporaryDirectory() as folder:
        question, answer = Path(folder, "question.npz"), Path(folder, "answer.npz")
        np.savez(question, warmup=task.warmup, **arrays)
        subprocess.run([python, Path(__file__).with_name("frols_worker.py"), question, answer], check=True)
        with np.load(answer) as file:
            curves = [file[f"arr_{k}"] for k in range(len(task.test))]
            return {"curves": curves, "seconds": float(file["seconds"]), "choice": str(file["choice"])}
