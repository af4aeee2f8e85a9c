"""Markdown tables of figures and targets."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

NONE = "–"


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table, unless it has no rows."""
    if rows := list(rows):
        print(f"### {title}\n")
        for row in (header, ["---"] * len(header), *rows):
            print("| " + " | ".join(map(str, row)) + " |")
        print()


def figures(values: ArrayLike | None, digits: int = 3) -> str:
    """One number or several, to so many significant digits."""
    if values is None:
        return NONE
    return ", ".join(
        f"{value:,.0f}" if 10**digits - 0.5 <= abs(value) < 1e7 else f"{value:.{digits}g}"
        for value in np.ravel(values)
    )


def percent(shares: ArrayLike) -> str:
    return ", ".join(f"{share:.1%}" for share in np.ravel(shares))


def spreads(samples: ArrayLike, digits: int = 3) -> list[str]:
    """The mean ± the standard deviation of each column."""
    return [f"{figures(x.mean(), digits)} ± {figures(x.std(ddof=1), 2)}" for x in np.transpose(samples)]


def duration(seconds: float | None) -> str:
    if seconds is None:
        return NONE
    for unit, size in [("s", 1), ("ms", 1e-3)]:
        if seconds >= size:
            return f"{figures(seconds / size)} {unit}"
    return f"{figures(seconds / 1e-6)} µs"


def verdict(values: ArrayLike, low: ArrayLike = -np.inf, high: ArrayLike = np.inf) -> str:
    """Whether every value is within its limits. NaN is not."""
    return "met" if np.all(np.less_equal(low, values) & np.less_equal(values, high)) else "**missed**"


def at_most(label: str, values: ArrayLike, limits: ArrayLike, digits: int = 4) -> list[str]:
    """A row for `targets`."""
    return [label, f"≤ {figures(limits, digits)}", figures(values, digits), verdict(values, high=limits)]


def covers(label: str, shares: ArrayLike, low: float, high: float) -> list[str]:
    """A row for `targets`."""
    return [label, f"{low:.0%} to {high:.0%}", percent(shares), verdict(shares, low, high)]


def targets(rows: Iterable[Sequence[object]]) -> None:
    table("Targets", ["", "Target", "Measured", ""], rows)
