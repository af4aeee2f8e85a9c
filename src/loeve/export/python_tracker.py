"""The tracker in Python."""

import textwrap

from loeve.export.tracker import TrackerData, template
from loeve.systems.system import System


def tracker_source(data: TrackerData, system: System) -> str:
    lines = [f"_{name} = {value!r}" for name, value in data.numbers.items()]
    for name, (purpose, values) in data.arrays.items():
        numbers = ", ".join(map(repr, values.ravel().tolist())).replace("inf", "np.inf")
        body = "".join(f"    {line}\n" for line in textwrap.wrap(numbers, 110, break_on_hyphens=False))
        kind = "int" if values.dtype.kind == "i" else "float"
        lines += [f"# {purpose}", f"_{name.upper()} = np.array([\n{body}], {kind}).reshape({values.shape})"]
    if system.depth:
        carry = "return step(x, u)"
    elif system.hold == "linear":
        carry = "return step(x, inputs[1], dt, u)"
    else:
        carry = (
            "return step(step(x, inputs[1], dt), u, 0.0)"
            if any(system.algebraic)
            else "return step(x, inputs[1], dt)"
        )
    return template("tracker.py.txt").replace("CARRY", carry) + "\n\n" + "\n".join(lines)
