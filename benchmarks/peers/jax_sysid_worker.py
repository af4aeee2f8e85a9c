"""Run by `jax_sysid.py`, on standardised runs.

Linear models of 4 and 12 states, each then extended by a residual network of 12 sigmoid units. The last quarter of
each training run picks one of the four, which is then trained further on all the rows.
"""

import os
import sys
import time

os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"

import jax
import numpy as np
from jax_sysid.models import LinearModel, Model

ORDERS, UNITS, PENALTY = (4, 12), 12, 1e-4


@jax.jit
def next_state(x, u, params):
    a, b, _, _, from_x, from_u, bias, to_x, _, drift, _ = params
    return a @ x + b @ u + to_x @ jax.nn.sigmoid(from_x @ x + from_u @ u + bias) + drift


@jax.jit
def output(x, u, params):
    _, _, c, d, from_x, from_u, bias, _, to_y, _, offset = params
    return c @ x + d @ u + to_y @ jax.nn.sigmoid(from_x @ x + from_u @ u + bias) + offset


def trained(model, runs, p, adam, lbfgs):
    model.loss(rho_x0=PENALTY, rho_th=PENALTY)
    model.optimization(adam_epochs=adam, lbfgs_epochs=lbfgs, iprint=-1)
    ys, us = [run[:, :p] for run in runs], [run[:, p:] for run in runs]
    model.fit(*((ys, us) if len(runs) > 1 else (ys[0], us[0])))
    return model


def extended(linear, p, m):
    n, rng = linear.nx, np.random.default_rng(0)
    inner = [rng.standard_normal((UNITS, size)) / np.sqrt(size) for size in (n, m)]
    outer = [1e-3 * rng.standard_normal((size, UNITS)) for size in (n, p)]
    model = Model(n, p, m, state_fcn=next_state, output_fcn=output)
    model.init(
        params=[*linear.ssdata(), *inner, np.zeros(UNITS), *outer, np.zeros(n), np.zeros(p)], x0=linear.x0
    )
    return model


def later_error(model, runs, cuts, p):
    starts = model.x0 if len(runs) > 1 else [model.x0]
    errors = [
        (np.asarray(model.predict(np.ravel(start), run[:, p:])[0]) - run[:, :p])[cut:]
        for run, cut, start in zip(runs, cuts, starts, strict=True)
    ]
    return np.nan_to_num(np.sqrt(np.mean(np.vstack(errors) ** 2, axis=0)).mean(), nan=np.inf)


def main(question, answer):
    with np.load(question) as file:
        train, test = ([file[key] for key in file if key.startswith(group)] for group in ("train", "test"))
        warmup, p = int(file["warmup"]), int(file["outputs"])
    began, m, cuts = time.process_time(), train[0].shape[1] - p, [3 * len(run) // 4 for run in train]
    early, models = [run[:cut] for run, cut in zip(train, cuts, strict=True)], {}
    for n in ORDERS:
        linear = models[f"linear, {n} states"] = trained(
            LinearModel(n, p, m, feedthrough=True), early, p, 100, 500
        )
        models[f"network, {n} states"] = trained(extended(linear, p, m), early, p, 0, 800)
    choice = min(models, key=lambda name: later_error(models[name], train, cuts, p))
    model = trained(models[choice], train, p, 0, 300)
    seconds = time.process_time() - began
    starts = [model.learn_x0(run[:warmup, p:], run[:warmup, :p], verbosity=False) for run in test]
    curves = [
        np.asarray(model.predict(start, run[:, p:])[0]) for start, run in zip(starts, test, strict=True)
    ]
    np.savez(answer, *curves, seconds=seconds, choice=choice)


if __name__ == "__main__":
    main(*sys.argv[1:])
