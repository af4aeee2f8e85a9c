"""The normal equations of a Gauss-Newton step, summed in blocks of rows so that the Jacobian is never whole."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from loeve._runtime.arrays import Floats, Ints
from loeve.expansion.expansion import design
from loeve.fitting.state_space import kernels
from loeve.fitting.state_space.model import ORDERS, Modal, Path, curve_plan
from loeve.fitting.state_space.noise import Noise
from loeve.fitting.state_space.record import Record

_BLOCK_VALUES = 2**17  # Of the Jacobian held at once: they stay in the processor's cache.


class Normal(NamedTuple):
    """Over the free parameters, in their order in `Modal.vector`."""

    curvature: Floats  # JᵀWJ
    pull: Floats  # JᵀWe
    leverage: Floats  # The mean square of the unfiltered outputs' sensitivity to each. Zero unless asked for.


def free_parameters(model: Modal, record: Record) -> Ints:
    """A mask over `Modal.vector`."""
    mask = np.ones(len(model.vector), bool)
    parts, n = model.split(mask), model.order
    parts["dynamics"][:, :n] = np.eye(n, dtype=bool) | np.eye(n, dtype=bool)[model.partner]
    barred = n + np.flatnonzero(~record.direct[model.taps[:, 0]] & (model.taps[:, 1] == 0))
    parts["readout"][:, barred] = False
    if len(barred):  # A curve of such an input would carry it to the outputs too.
        parts["readout"][:, model.n_linear :] = False
    return mask


def normal_equations(
    model: Modal, record: Record, paths: Sequence[Path], noise: Noise, free: Ints, leverage: bool = False
) -> Normal:
    """Each output's columns are the parameters that act through the state, the start, and its own readout."""
    n, (p, size), masks = model.order, model.readout.shape, model.split(free)
    entries, bounds = _entries(model, masks)
    shared, total = len(entries), int(free.sum())
    place = model.split(
        np.where(free, np.cumsum(free) - 1, total + 1)
    )  # Fixed parameters go to a spare line.
    sums, squares = np.zeros((total + 2, total + 2)), np.zeros(total + 2)
    inner, width = shared + n, shared + n + size + 1
    block = max(32, _BLOCK_VALUES // (width * min(p, 4)))
    columns, work = np.empty((p, block, width)), np.empty((n + len(model.shapes), inner))
    for stretch, path, start in zip(record.stretches, paths, place["starts"], strict=True):
        steps, classes = stretch.step_classes
        holds, state = model.holds(steps), np.eye(n, inner, shared)
        memory, seen = np.zeros((p, 3, width)), np.zeros(p, np.int64)
        gram, plain = np.zeros((p, width, width)), np.zeros((p, width))
        filtered = noise.filters.any() or np.isnan(path.errors).any()
        for first in range(0, len(path.signals), block):
            rows = slice(first, first + block)
            signals, own = path.signals[rows], columns[:, : len(path.signals[rows])]
            kernels.differentiate(
                model.dynamics, model.partner, model.readout, model.directions, holds, classes[rows],
                _with_basis(model, signals), path.slopes[rows], entries, bounds, state, work, columns,
            )  # fmt: skip
            own[:, :, inner:-1], own[:, :, -1] = signals, path.errors[rows].T
            if leverage:
                plain += np.einsum("orc,orc->oc", own, own)
            if filtered:
                kernels.whiten(columns, path.errors[rows], noise.filters, memory, seen)
            for output in range(p):
                gram[output] += own[output].T @ own[output]
        gram *= noise.weights[:, None, None]
        common = np.concatenate([np.arange(shared), start])
        sums[common[:, None], common] += gram[:, :inner, :inner].sum(axis=0)
        squares[common] += plain[:, :inner].sum(axis=0)
        for output in range(p):
            index = np.append(place["readout"][output], total)
            sums[index[:, None], index] += gram[output, inner:, inner:]
            sums[index[:, None], common] += gram[output, inner:, :inner]
            sums[common[:, None], index] += gram[output, :inner, inner:]
            squares[index[:-1]] += plain[output, inner:-1]
    if not np.isfinite(sums[:-1, :-1]).all():
        raise FloatingPointError("The sensitivities overflowed.")
    return Normal(sums[:total, :total], sums[:total, total], squares[:total] / record.rows)


def pull_of(
    model: Modal, record: Record, paths: Sequence[Path], errors: Sequence[Floats], noise: Noise
) -> Floats:
    """JᵀWe over the whole vector, for J along `paths` and any errors e, by one backward pass."""
    pull, n, linear = np.zeros(len(model.vector)), model.order, model.n_linear
    parts = model.split(pull)
    for stretch, path, own, start in zip(record.stretches, paths, errors, parts["starts"], strict=True):
        (steps, classes), weighted = stretch.step_classes, noise.weighed(own)
        direct, changes = weighted @ model.readout, np.empty((len(own), n))
        kernels.pull_back(
            model.dynamics, model.partner, model.directions, model.holds(steps), classes, path.slopes,
            direct, changes, start,
        )  # fmt: skip
        parts["readout"] += weighted.T @ path.signals
        parts["dynamics"] += changes.T @ path.signals
        if len(model.shapes):
            parts["directions"] += (direct[:, linear:] * path.slopes).T @ path.signals[:, :linear]
            basis = basis_along(model, path.signals).reshape(*model.shapes.shape, -1)
            parts["shapes"] += (basis @ direct[:, linear:].T[:, :, None])[:, :, 0]
    return pull


def _entries(model: Modal, masks: dict[str, Ints]) -> tuple[Ints, Ints]:
    """As `kernels.differentiate` reads them. The signals are v, and then each curve's basis functions."""
    changes, directions, shapes = (np.argwhere(masks[part]) for part in ("dynamics", "directions", "shapes"))
    shapes[:, 1] += model.dynamics.shape[1] + ORDERS * shapes[:, 0]
    directions[:, 0] += model.order
    shapes[:, 0] += model.order
    parts = changes, directions, shapes
    return np.ascontiguousarray(np.concatenate(parts)), np.cumsum([len(part) for part in parts])


def basis_along(model: Modal, signals: Floats) -> Floats:
    """(each curve's basis functions, row)."""
    return design(curve_plan(len(model.shapes)), signals[:, : model.n_linear] @ model.directions.T)


def _with_basis(model: Modal, signals: Floats) -> Floats:
    return (
        np.ascontiguousarray(np.hstack([signals, basis_along(model, signals).T]))
        if len(model.shapes)
        else signals
    )
