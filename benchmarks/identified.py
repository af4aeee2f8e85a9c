"""The paper's tanks and epidemic through `identify`, which is given nothing but the column names.

The tanks are simulated from 50 measured rows, as the recurrent networks are.
"""

import warnings

import numpy as np

import loeve
from benchmarks import harness, ours, protocols
from benchmarks.protocols import Task
from benchmarks.tables import duration, figures, percent, table
from benchmarks.timing import timed


def trial(task: Task) -> dict:
    known = max(task.warmup, 1)
    with warnings.catch_warnings(action="ignore", category=loeve.DataWarning):
        model, seconds = timed(loeve.identify, task.train, **task.columns, progress=False)
        options = {"hold": task.hold} if isinstance(model, loeve.ODE) else {}
        mae, bands = (
            task.mae(ours.curves(model, task, known, **options)),
            ours.bands(model, task, known, **options),
        )
    harness.note(f"{task.name}: {figures(mae)} by {model.ranking_['model'][0]}")
    return {"mae": mae, "covers": task.coverage(*bands), "width": task.width(*bands), "seconds": seconds}


def report(results: harness.Results) -> None:
    rows = []
    for name, trials in results.items():
        mae, covers, width, seconds = (np.mean([each[key] for each in trials], axis=0) for key in trials[0])
        rows.append([name, figures(mae), percent(covers), figures(width / mae), duration(seconds)])
    table("Through `identify`", ["", "MAE", "95% band covers", "Mean width over MAE", "Fit"], rows)


def main() -> None:
    names = ["tanks", *(f"sir-{noise}" for noise in protocols.SIR_TARGETS)]
    args = harness.options(__doc__, names).parse_args()
    harness.use_threads(1)
    ours.compile_identify()

    def measure(name: str) -> list[dict]:
        tasks = protocols.tanks_folds(args.data) if name == "tanks" else [protocols.sir(int(name[4:]))]
        return [trial(task) for task in tasks]

    harness.run(args.out / "identified", names, args.only, measure, report)


if __name__ == "__main__":
    main()
