"""A plant whose offset or gain changes slowly over the log.

The log is cut into blocks, and each is simulated apart. Their errors are then nearly independent, even for an
integrator, so a smooth trend or a single step through them is no accident.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from loeve._runtime.arrays import Floats
from loeve.data.run import Run
from loeve.findings.finding import Rows, listed
from loeve.findings.trials import Trials

_BLOCKS, _FEWEST_BLOCKS = 16, 10
_SHORTEST, _LONGEST = 25, 500  # Rows in a block.
_LEAD_IN = 2  # Blocks, over which a blind start is forgotten.
_FORGOTTEN = 0.1
_CHANCE = 2e-4  # Of so clear a pattern in one output's blocks.
_OFFSET, _GAIN = 0.15, 0.15  # The least changes that matter: in the output's deviations, and as a share.
_SHARE = 0.2  # Of the squared errors, which a pattern must explain.
_MOST_DEGREE = 4
_IN_STEP, _SWEPT = 0.8, 0.9  # Correlations of the inputs' habits: with the pattern, and with time.


class _Block(NamedTuple):
    run: Run  # The lead-in, and then the block's own rows.
    lead: int

    @property
    def rows(self) -> Rows:
        return Rows(self.run.label, self.run.first_row + self.lead, self.run.first_row + len(self.run) - 1)


def drift(trials: Trials, names: Sequence[str]) -> Iterator[str]:
    blocks = _blocks(trials)
    if len(blocks) < _FEWEST_BLOCKS:
        return
    # A warm-up would hand part of an offset to the model's states, so it is not used where the model needs none.
    led = [block for block in blocks if block.lead >= len(block.run) - block.lead]
    blind = len(led) >= _FEWEST_BLOCKS and _forgets(trials, led[-1])
    blocks = led if blind else blocks
    sums = np.array([_errors(trials, block, blind) for block in blocks]).transpose(2, 1, 0)
    habits = np.array([_habits(block) for block in blocks])
    for name, deviation, (offset, gain, swing, squares) in zip(
        names, trials.training.survey.deviation, sums, strict=True
    ):
        level, slope = (_pattern(*pair, habits) for pair in ((offset, np.ones(len(blocks))), (gain, swing)))
        if (
            np.ptp(slope) > _GAIN
            and np.cov(slope, aweights=swing, ddof=0) * swing.mean() > _SHARE * squares.mean()
        ):
            high, low = _extremes(blocks, slope)
            most, least = 1 + slope.max(), 1 + slope.min()
            what = f"responds {most:.2f} times as strongly as the model in {high}, but {least:.2f} times in {low}"
        elif np.ptp(level) > _OFFSET * deviation and level.var() > _SHARE * squares.mean():
            high, low = _extremes(blocks, level)
            what = f"lies {np.ptp(level):.3g} higher in {high} than the same inputs put it in {low}"
        else:
            continue
        yield (
            f"Drift: {name} {what}. The model is a compromise over the log, and later errors may be larger. Add the "
            "cause as an input, fit the latest rows only, or follow it with update(forgetting=...) or forecast."
        )


def _extremes(blocks: list[_Block], pattern: Floats) -> list[str]:
    return [listed([blocks[index].rows]) for index in (pattern.argmax(), pattern.argmin())]


def _habits(block: _Block) -> Floats:
    """Each input's level, spread and pace. Errors that follow these may be the model's, and not the plant's."""
    inputs = block.run.inputs[block.lead :]
    return np.concatenate(
        [inputs.mean(axis=0), inputs.std(axis=0), np.abs(np.diff(inputs, axis=0)).mean(axis=0)]
    )


def _blocks(trials: Trials) -> list[_Block]:
    training, lengths = trials.training, trials.training.survey.lengths
    size = max(_SHORTEST, 2 * trials.system.history, training.rows // _BLOCKS)
    places = [
        (index, start, min(stop, start + _LONGEST + 2 * trials.system.history))
        for index, length in enumerate(lengths)
        if length >= _SHORTEST
        for start, stop in pairwise(np.linspace(0, length, max(1, length // size) + 1).astype(int).tolist())
    ]
    wanted: list[list[tuple[int, int]]] = [[] for _ in lengths]
    for index, start, stop in places[:: max(1, len(places) // _BLOCKS)]:
        wanted[index].append((start, stop))
    return [block for some in training.runs.map(_cut, wanted) for block in some]


def _cut(run: Run, spans: list[tuple[int, int]]) -> list[_Block]:
    leads = (min(start, _LEAD_IN * (stop - start)) for start, stop in spans)
    return [
        _Block(run.piece(start - lead, stop), lead) for (start, stop), lead in zip(spans, leads, strict=True)
    ]


def _blind(trials: Trials, run: Run, pulse: int = 0) -> Floats:
    """A free run from rest at the signals' means, which reads none of the run's outputs.

    For the first `pulse` rows after that start, the inputs are raised a little.
    """
    signals, outputs, rows = trials.training.survey.signals, trials.system.n_outputs, trials.system.history
    inputs = np.array(run.inputs)
    inputs[:rows] = signals.mean[outputs:]
    inputs[rows : rows + pulse] += 0.1 * signals.deviation[outputs:]
    return trials.outputs(run, inputs, np.tile(signals.mean[:outputs], (rows, 1)))


def _forgets(trials: Trials, block: _Block) -> bool:
    """Whether the effect of a pulse at the start has died away by the block's own rows."""
    effect = np.abs(_blind(trials, block.run, block.lead // 8) - _blind(trials, block.run))
    return bool((effect[block.lead :].mean(axis=0) < _FORGOTTEN * effect.max(axis=0)).all())


def _errors(trials: Trials, block: _Block, blind: bool) -> Floats:
    """By output: the errors' mean, their slope on the simulation, its variance, and their mean square."""
    run, first = block
    if blind:
        simulated = _blind(trials, run)[first:]
    else:
        begin = max(0, first - trials.warm_up(run))
        run = run.piece(begin, len(run))
        first = trials.warm_up(run)
        simulated = trials.outputs(run)[first:]
    known = ~np.isnan(run.outputs[first:])
    counts, errors = np.maximum(known.sum(axis=0), 1), np.where(known, run.outputs[first:] - simulated, 0.0)
    swings = known * (simulated - (known * simulated).sum(axis=0) / counts)
    weights = np.square(swings).sum(axis=0) + 1e-300
    sums = errors.sum(axis=0), (swings * errors).sum(axis=0), weights, np.square(errors).sum(axis=0)
    return np.array(sums) / [counts, weights, counts, counts]


def _pattern(values: Floats, weights: Floats, habits: Floats) -> Floats:
    """The polynomial or single step that explains the values beyond chance (by an F-test), or else zeros."""
    count = len(values)
    # No few blocks may decide alone, as those of one large transient would.
    root = np.sqrt(np.minimum(weights / np.median(weights), 2.0))
    places = np.linspace(-1, 1, count)
    shapes = [np.vander(places, degree + 1) for degree in range(1, _MOST_DEGREE + 1)]
    shapes += [np.column_stack([places >= place, np.ones(count)]) for place in places[3:-2]]
    total = np.sum((root * (values - np.average(values, weights=root**2))) ** 2)
    best, least = np.zeros(count), _CHANCE
    for shape in shapes:
        fitted = shape @ np.linalg.lstsq(root[:, None] * shape, root * values)[0]
        left, used = np.sum((root * (values - fitted)) ** 2) + 1e-300, shape.shape[1]
        chance = fdtrc(used - 1, count - used, max(total - left, 0.0) / (used - 1) / left * (count - used))
        if chance < least:
            best, least = fitted, chance
    centred, habits = best - best.mean(), habits - habits.mean(axis=0)
    sizes = np.linalg.norm(habits, axis=0)
    # A sweep's pace rises steadily, and a model's faults may then show in any smooth pattern.
    swept = (np.abs(places @ habits) > _SWEPT * np.linalg.norm(places) * sizes)[2 * len(sizes) // 3 :]
    return best * (
        not (swept.any() or (np.abs(centred @ habits) > _IN_STEP * np.linalg.norm(centred) * sizes).any())
    )
