"""The result of a simulation."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from loeve._runtime.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Simulation:
    """One row for each row of the simulated run. The first `warmup` rows repeat its measurements.

    `mean` is the curve at the posterior mean. `lower` and `upper` are None when no draws were asked for.
    `status` is "ok", "extrapolated" or "diverged", and `message` says where and what to do. After a
    divergence, the remaining rows hold the last value reached.
    """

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

    def to_frame(self) -> pd.DataFrame:
        """The columns time, then y, y_lower and y_upper for each output y."""
        columns = [("time", self.time)]
        for index, name in enumerate(self.outputs):
            columns.append((name, self.mean[:, index]))
            if self.lower is not None and self.upper is not None:
                columns += [(f"{name}_lower", self.lower[:, index]), (f"{name}_upper", self.upper[:, index])]
        labels, values = zip(*columns, strict=True)
        return pd.DataFrame(dict(enumerate(values))).set_axis(list(labels), axis=1)

    def plot(self) -> "Figure":
        """Draw each output with its band, and the measurements where the run has them."""
        from loeve.plots.simulation import plot_simulation

        return plot_simulation(self)
