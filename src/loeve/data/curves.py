"""Simulated curves as plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from loeve._runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class Curves:
    time: Floats = field(repr=False)
    mean: Floats = field(repr=False)
    lower: Floats | None = field(repr=False)
    upper: Floats | None = field(repr=False)
    outputs: list[Any]
    status: str
    message: str
    warmup: int
    level: float
    kind: str
    measured: Floats = field(repr=False)  # The run's own outputs, NaN where it has none.
    hidden: Floats = field(repr=False)  # (row, hidden state)
    time_name: str = field(repr=False)
    units: Mapping[str, str] = field(
        default_factory=dict, repr=False, kw_only=True
    )  # By column, where known.
