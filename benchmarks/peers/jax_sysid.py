"""jax-sysid's state-space models with a residual network, run in an environment of its own."""

import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.protocols import Task


def simulate(task: Task, python: str) -> dict:
    """The simulated test runs, the processor seconds spent choosing and fitting, and the model chosen."""
    columns, p = task.outputs + task.inputs, len(task.outputs)
    everything = pd.concat(task.train)[columns]
    mean, spread = everything.mean(), everything.std()
    groups = {"train": task.train, "test": task.blinded(task.warmup)}
    # It has no way to leave a missing output out, so those are interpolated.
    arrays = {
        f"{key}{k}": ((run[columns] - mean) / spread).interpolate(limit_direction="both").to_numpy()
        for key, runs in groups.items()
        for k, run in enumerate(runs)
    }
    with TemporaryDirectory() as folder:
        question, answer = Path(folder, "question.npz"), Path(folder, "answer.npz")
        np.savez(question, warmup=task.warmup, outputs=p, **arrays)
        worker = Path(__file__).with_name("jax_sysid_worker.py")
        subprocess.run([python, "-P", worker, question, answer], check=True, stdout=subprocess.DEVNULL)
        with np.load(answer) as file:
            curves = [
                file[f"arr_{k}"] * spread.to_numpy()[:p] + mean.to_numpy()[:p] for k in range(len(task.test))
            ]
            return {"curves": curves, "seconds": float(file["seconds"]), "choice": str(file["choice"])}
