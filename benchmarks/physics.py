"""Stated equations with unknowns: constants, a rate law, stiff reactions, chaos, and the overflow tanks.

`pendulum` fits three constants on 100 generated runs, from first guesses that are each wrong by a factor of 3.
`scipy` fits the first of those runs with `least_squares` over `solve_ivp`, and times both on one thread.
`tanks` chooses among its equations by the held-out error of the training record, and then simulates the test record.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import odeint, solve_ivp
from scipy.optimize import least_squares

import loeve
from benchmarks import chaos, harness, ours, protocols
from benchmarks.harness import Results
from benchmarks.tables import at_most, covers, duration, figures, table, targets, verdict
from benchmarks.timing import timed

PENDULUM = {"gravity": 9.81, "damping": 0.4, "gain": 1.5}
SEEDS, TIMED_SEEDS = 100, 10
RIGHT = 0.1  # An optimum is the right one if every constant is within this share of the truth.
REACTIONS = {"k1": 0.04, "k2": 3e7, "k3": 1e4}
LORENZ = {"sigma": 10.0, "rho": 28.0, "beta": 8 / 3}


def wrong(truth: dict[str, float], seed: int) -> dict[str, float]:
    """Each constant three times too large or too small."""
    factors = np.random.default_rng([seed, 1]).choice([1 / 3, 3], len(truth))
    return {name: value * factor for (name, value), factor in zip(truth.items(), factors, strict=True)}


def swing(constants: Sequence[float], time: np.ndarray, torque: np.ndarray) -> Callable:
    """The rates of the angle and the speed, with the torque moving linearly between rows."""
    gravity, damping, gain = constants
    return lambda t, x: (x[1], gain * np.interp(t, time, torque) - gravity * np.sin(x[0]) - damping * x[1])


def pendulum_run(seed: int) -> pd.DataFrame:
    """20 seconds at 50 rows a second, driven by three sines, with noise of 0.02 on both sensors."""
    rng, time = np.random.default_rng(seed), 0.02 * np.arange(1000)
    torque = 0.7 * np.sin(np.outer(time, rng.uniform(0.5, 6, 3)) + rng.uniform(0, 2 * np.pi, 3)).sum(axis=1)
    rates, start = swing([*PENDULUM.values()], time, torque), rng.uniform(-1, 1, 2)
    path = odeint(rates, start, time, rtol=1e-8, atol=1e-8, tfirst=True)
    angle, speed = (path + rng.normal(0, 0.02, path.shape)).T
    return pd.DataFrame({"t": time, "torque": torque, "angle": angle, "speed": speed})


def fit_pendulum(run: pd.DataFrame, seed: int) -> pd.DataFrame:
    known = {"angle": "speed", "speed": "gain*torque - gravity*sin(angle) - damping*speed"}
    model = loeve.ODE(["angle", "speed"], "torque", "t", known=known, parameters=wrong(PENDULUM, seed))
    return model.fit(run).parameters_


def pendulum() -> dict:
    truth = np.array([*PENDULUM.values()])
    estimate, lower, upper = np.array([fit_pendulum(pendulum_run(seed), seed) for seed in range(SEEDS)]).T
    right = (np.abs(estimate.T / truth - 1) < RIGHT).all(axis=1)
    return {"right": right.sum(), "covered": ((truth >= lower.T) & (truth <= upper.T)).mean(axis=0)}


def fit_with_scipy(run: pd.DataFrame, seed: int) -> np.ndarray:
    """The constants and the start. With the default `diff_step`, the solver's error swamps the differences."""
    time, torque, measured = run["t"].to_numpy(), run["torque"].to_numpy(), run[["angle", "speed"]].to_numpy()
    first = np.append([*wrong(PENDULUM, seed).values()], measured[0])

    def errors(unknowns: np.ndarray) -> np.ndarray:
        rates = swing(unknowns[:3], time, torque)
        path = solve_ivp(rates, time[[0, -1]], unknowns[3:], t_eval=time, rtol=1e-6, atol=1e-8).y.T
        return (path - measured).ravel()

    return least_squares(errors, first, diff_step=1e-3).x[:3]


def against_scipy() -> dict:
    truth, rows = np.array([*PENDULUM.values()]), []
    fit_pendulum(pendulum_run(0), 0)  # Compiling is not timed.
    for seed in range(TIMED_SEEDS):
        run = pendulum_run(seed)
        (found, seconds), (theirs, their_seconds) = (
            timed(fit_pendulum, run, seed),
            timed(fit_with_scipy, run, seed),
        )
        errors = (np.abs(each / truth - 1).max() for each in (found["estimate"].to_numpy(), theirs))
        rows.append([seconds, their_seconds, *errors])
    return dict(zip(("seconds", "their seconds", "errors", "their errors"), np.transpose(rows), strict=True))


def rate_law() -> dict:
    """Four batches of A → B, whose rate is inhibited by A. The noise is 2% of each column's deviation."""

    def rate(a: np.ndarray) -> np.ndarray:
        return 2 * a / (0.5 + a + 0.6 * a**2)

    time, errors, drifts = np.linspace(0, 6, 150), [], []
    starts = np.array([0.8, 1.5, 2.2, 3.0])
    a = solve_ivp(lambda _, a: -rate(a), time[[0, -1]], starts, t_eval=time, rtol=1e-10, atol=1e-12).y
    clean, grid = np.dstack([a, starts[:, None] - a]), np.linspace(a.min(), a.max(), 200)
    for seed in range(10):
        noisy = clean + 0.02 * clean.std(axis=(0, 1)) * np.random.default_rng(seed).normal(size=clean.shape)
        runs = [pd.DataFrame(batch, columns=["A", "B"]).assign(t=time) for batch in noisy]
        model = loeve.ODE(
            ["A", "B"], time="t", known={"A": "-rate(A)", "B": "rate(A)"}, functions="rate"
        ).fit(runs)
        errors.append(np.abs(model.function("rate", A=grid)["mean"] - rate(grid)).max() / np.ptp(rate(grid)))
        drifts += [np.ptp(model.simulate(run, draws=0).mean.sum(axis=1)) for run in runs]
    return {"error": max(errors), "drift": max(drifts)}


def reactions() -> dict:
    """Robertson's three reactions, without noise, at times from 1e-5 to 1e4."""

    def rates(_: float, x: np.ndarray) -> tuple[float, float, float]:
        first, second, third = np.array([*REACTIONS.values()]) * x[[0, 1, 1]] * [1, x[1], x[2]]
        return third - first, first - second - third, second

    time = np.append(0, np.geomspace(1e-5, 1e4, 150))
    path = solve_ivp(rates, time[[0, -1]], [1, 0, 0], "Radau", time, rtol=1e-10, atol=1e-16).y
    known = {"a": "k3*b*c - k1*a", "b": "k1*a - k2*b^2 - k3*b*c", "c": "k2*b^2"}
    model = loeve.ODE(list("abc"), time="t", known=known, parameters=wrong(REACTIONS, 0))
    model.fit({"t": time, **dict(zip("abc", path, strict=True))})
    return {"errors": np.abs(model.parameters_["estimate"].to_numpy() / [*REACTIONS.values()] - 1)}


def lorenz() -> dict:
    """On the data and the forecasts of `benchmarks.chaos`, which has PySINDy's figure."""
    task, known = chaos.problem(), {"x": "sigma*(y - x)", "y": "x*(rho - z) - y", "z": "x*y - beta*z"}
    stated = loeve.ODE(**task.columns, known=known, parameters=wrong(LORENZ, 0)).fit(task.train)
    truth = np.array([run[task.outputs].to_numpy() for run in task.test])
    allowed = 0.4 * np.sqrt(truth.var(axis=(0, 1)).sum())

    def horizon(model: loeve.ODE) -> float:
        lost = np.linalg.norm(ours.curves(model, task) - truth, axis=2) > allowed
        return np.median((np.cumsum(lost, axis=1) == 0).sum(axis=1)) * chaos.DT * chaos.LYAPUNOV

    return {"stated": horizon(stated), "black box": horizon(ours.ode(task))}


def tank_equations() -> Iterator[tuple[str, dict]]:
    """The levels are in the sensor's volts, and both tanks are 10 V tall. Time is in rows."""

    def stated(upper: str, lower: str, guesses: dict, **more: object) -> dict:
        guesses = dict.fromkeys(("pump", "a", "b"), 0.2) | guesses
        known = {"upper": f"pump*u - a*sqrt(upper) {upper}", "y": f"b*sqrt(upper) {lower}"}
        fixed = {"hidden": ["upper"], "depends": {"upper": [], "y": []}, "bounds": {"y": (0, 10)}}
        return fixed | {"known": known, "parameters": guesses} | more

    spill, spilt, shared = "- max(upper - 10, 0)", "+ share*max(upper - 10, 0)", {"c": 0.2, "share": 0.5}
    yield "Torricelli", stated("", "- c*sqrt(y)", {"c": 0.2}, bounds={"upper": (0, 10), "y": (0, 10)})
    yield "a share of the overflow reaches the lower tank", stated(spill, f"{spilt} - c*sqrt(y)", shared)
    yield "and a learnt drain", stated(spill, f"{spilt} - drain(y)", {"share": 0.5}, functions="drain")
    curved = stated(spill, f"{spilt} - drain(y)", {"share": 0.5, "square": 0.0}, functions="drain")
    curved["known"]["upper"] += " + square*u^2"
    yield "and a learnt drain and a quadratic pump", curved
    upper = f"{spill} - d*upper", f"{spilt} + e*upper - drain(y)"
    yield (
        "and a learnt drain and linear flows",
        stated(*upper, {"share": 0.5, "d": 0, "e": 0}, functions="drain"),
    )
    losses = f"{spill} - d*upper", f"{spilt} + e*upper - c*sqrt(y) - f*y"
    yield "and linear losses", stated(*losses, shared | dict.fromkeys("def", 0.0))


def tanks(data: Path) -> dict:
    task = protocols.record(data, "overflow-tanks")
    models = {name: loeve.ODE(**task.columns, **stated).fit(task.train) for name, stated in tank_equations()}
    rows = {name: model.held_out_["rmse"].item() for name, model in models.items()}
    chosen = min(rows, key=rows.__getitem__)
    return {
        "held out": rows,
        "chosen": chosen,
        "rmse": task.rmse(ours.curves(models[chosen], task, task.warmup)),
    }


def goals(results: Results) -> Iterator[list[str]]:
    if found := results.get("pendulum"):
        yield ["Pendulum, fits at the right optimum", "≥ 95", found["right"], verdict(found["right"], 95)]
        yield covers("Pendulum, 95% intervals that hold the truth", found["covered"], 0.88, 0.99)
    if found := results.get("scipy"):
        ratio = np.median(np.divide(found["their seconds"], found["seconds"]))
        yield ["Pendulum, SciPy's time over loeve's", "≥ 30", figures(ratio), verdict(ratio, 30)]
        yield at_most(
            "Pendulum, mean error against SciPy's", np.mean(found["errors"]), np.mean(found["their errors"])
        )
    if found := results.get("rate-law"):
        yield at_most(
            "Rate law, largest error over its range, worst of 10 seeds", found["error"], 0.05, digits=2
        )
        yield at_most("Rate law, drift of the total", found["drift"], 1e-9, digits=2)
    if found := results.get("tanks"):
        yield at_most(f"Overflow tanks, RMSE (V), {found['chosen']}", found["rmse"], 0.22, digits=3)
    if found := results.get("reactions"):
        yield at_most("Stiff reactions, relative error of each constant", found["errors"], 0.05, digits=2)
    if found := results.get("lorenz"):
        both = f"{figures(found['stated'])} (black box: {figures(found['black box'])})"
        yield ["Lorenz, median horizon in Lyapunov times", "> 5.02", both, verdict(found["stated"], 5.02)]


def report(results: Results) -> None:
    if found := results.get("scipy"):
        methods = {"loeve": "", "`least_squares` over `solve_ivp`": "their "}
        table(
            f"The pendulum, over {TIMED_SEEDS} runs",
            ["Method", "Median time", "Median error of the worst constant", "Right optimum"],
            (
                [
                    name,
                    duration(np.median(found[f"{key}seconds"])),
                    f"{np.median(errors):.2%}",
                    (errors < RIGHT).sum(),
                ]
                for name, key in methods.items()
                for errors in [np.array(found[f"{key}errors"])]
            ),
        )
    if found := results.get("tanks"):
        rows = ([name, figures(error)] for name, error in found["held out"].items())
        table("Overflow tanks", ["Equations", "Held-out RMSE in training (V)"], rows)
    targets(goals(results))


def main() -> None:
    parts = {
        "pendulum": pendulum,
        "scipy": against_scipy,
        "rate-law": rate_law,
        "reactions": reactions,
        "lorenz": lorenz,
    }
    args = harness.options(__doc__, [*parts, "tanks"]).parse_args()
    measures = {**parts, "tanks": partial(tanks, args.data)}
    harness.use_threads(1)
    warnings.simplefilter("ignore", loeve.DataWarning)
    harness.run(args.out / "physics", measures, args.only, lambda name: measures[name](), report)


if __name__ == "__main__":
    main()
