"""What the user asks of a dynamic fit, whatever its kind."""

import time
from dataclasses import dataclass

import numpy as np

from loeve.inference.gibbs import ForwardGibbs


@dataclass(frozen=True, eq=False)
class Settings:
    methods: tuple[ForwardGibbs | None, ...]  # By output; None asks for selection by the evidence.
    max_terms: int | None
    seed: int
    refine: bool | None  # None lets held-out error decide.
    linear: bool
    deadline: float = np.inf  # On the monotonic clock: optional work is skipped after it.

    @property
    def has_time(self) -> bool:
        return time.monotonic() < self.deadline

    @property
    def published(self) -> bool:
        return any(method is not None for method in self.methods)
