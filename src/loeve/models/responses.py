"""How each output answers each input, as a table in the user's names and units."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from loeve.linear.characteristics import Characteristics
from loeve.linear.local import Local
from loeve.linear.names import Names, radians_per
from loeve.models.wording import Table, listing, number, values_of

_INTEGRATIONS = {"integrates": 1, "integrates twice": 2}
_SECONDS = ("s", "sec", "secs", "second", "seconds")
_MOST_DIGITS = 6
_NEGLIGIBLE = 1e-5  # Of a signal's range.


def point_line(local: Local, names: Names) -> str:
    state, inputs, kind = local.point
    plant = local.plant
    values = np.append(plant.outputs(state), inputs)
    values[np.abs(values) < _NEGLIGIBLE * plant.signals.box.span] = 0.0
    outputs, held = (
        values_of(names.outputs, values[: len(names.outputs)]),
        values_of(names.inputs, values[len(names.outputs) :]),
    )
    if kind == "steady":
        return f"Near the steady state {outputs}" + (f", under {held}" if held else "")
    return f"Near {outputs}" + (f", under {held}" if held else "")


def modes_line(local: Local, names: Names) -> list[str]:
    """What stands in for the table when there are no inputs."""
    modes = []
    for pole in local.realisation.poles[local.realisation.poles.imag >= 0]:
        if abs(pole) * local.plant.duration < 1:
            modes.append("an integrator")
        elif pole.imag:
            modes.append(
                f"{_frequency(abs(pole), names.time_unit)} with damping {-pole.real / abs(pole):.2g}"
            )
        else:
            words, time = ("doubling every", np.log(2)) if pole.real > 0 else ("time constant", 1.0)
            modes.append(f"{words} {number(time / abs(pole), names.time_unit)}")
    return [f"Modes, slowest first: {listing(modes, 4, '; ')}"] if modes else []


def response_table(pairs: Sequence[Characteristics], names: Names, step: float, level: float) -> Table:
    """Columns that would be empty are left out."""
    headings = ["Input", "Output", "Gain", f"{100 * level:g}% interval", "Dead time", "Time constant"]
    headings += ["Frequency", "Damping", "Gain over range", "Remarks"]
    rows = [_cells(pair, names, step, level) for pair in pairs]
    used = [index for index in range(len(headings)) if any(row[index] for row in rows)]
    return Table([headings[index] for index in used], [[row[index] for index in used] for row in rows])


def interval(pair: Characteristics, level: float) -> tuple[float, float]:
    half = ndtri((1 + level) / 2) * pair.deviation if np.isfinite(pair.gain) else np.nan
    return pair.gain - half, pair.gain + half


def _cells(pair: Characteristics, names: Names, step: float, level: float) -> list[str]:
    signals = [names.inputs[pair.input].name, names.outputs[pair.output].name]
    if pair.shape == "none":
        return [*signals, "0", *[""] * 6, "no effect found"]
    unit = names.gain_unit(pair.output, pair.input, _INTEGRATIONS.get(pair.shape, 0))
    # Enough digits to tell the interval's ends apart.
    precision = abs(pair.gain) / pair.deviation if pair.deviation > 0 and np.isfinite(pair.gain) else 1.0
    digits = int(np.clip(np.ceil(np.log10(max(precision, 1.0)) + 0.5), 3, _MOST_DIGITS))
    lower, upper = interval(pair, level)
    varies = pair.most_gain - pair.least_gain > 0.01 * abs(pair.gain)
    # A time far below one sample is the reading's own error.
    dead_time, time_constant = (0.0 if t < step / 20 else t for t in (pair.dead_time, pair.time_constant))
    return [
        *signals,
        number(pair.gain, unit, digits),
        f"{number(lower, '', digits)} to {number(upper, '', digits)}" if lower < upper else "",
        number(dead_time, names.time_unit),
        "" if pair.shape == "unstable" else number(time_constant, names.time_unit),
        _frequency(pair.frequency, names.time_unit),
        number(pair.damping, digits=2),
        f"{number(pair.least_gain)} to {number(pair.most_gain)}" if varies else "",
        "; ".join(_remarks(pair, names.time_unit, lower < 0 < upper)),
    ]


def _frequency(omega: float, unit: str) -> str:
    if np.isnan(omega):
        return ""
    if unit.casefold() in _SECONDS:
        return f"{number(omega / 2 / np.pi, 'Hz')} ({number(omega, 'rad/s')})"
    return number(omega, radians_per(unit))


def _remarks(pair: Characteristics, time_unit: str, unsure: bool) -> list[str]:
    if pair.shape == "unstable":
        return [f"unstable: doubles every {number(np.log(2) * pair.time_constant, time_unit)}"]
    if pair.shape in _INTEGRATIONS:
        first = [f"first moves by {number(pair.jump)}"] if np.isfinite(pair.jump) else []
        return [
            f"{pair.shape}: the gain is {'a rate' if pair.shape == 'integrates' else 'an acceleration'}",
            *first,
        ]
    if pair.shape == "transient":
        return [f"peaks at {number(pair.peak)}, then falls back"]
    sizes = {"jumps by": pair.jump, "overshoots to": pair.peak, "first goes to": pair.false_start}
    remarks = [f"{words} {number(size)}" for words, size in sizes.items() if np.isfinite(size)]
    remarks += ["may drift slowly from there"] * pair.creeps
    return [*remarks, "sign uncertain"] if unsure and pair.shape == "lag" else remarks
