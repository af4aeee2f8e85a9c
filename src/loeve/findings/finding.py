"""A finding is a note that begins with a fixed word."""

from collections.abc import Sequence
from typing import NamedTuple

# The other words are Spikes, Frozen and Wrapping, whose causes are dealt with before the fit.
_UNDERMINING = ("Feedback:", "Unstable:", "Excitation:", "Stiff:", "Drift:")
_HANDLED = "Stiff: the equations"  # Stated equations that are stiff are integrated implicitly.
_MOST_LISTED = 5


def undermines(note: str) -> bool:
    """Whether this note is a reason to doubt the model, however small its errors are."""
    return note.startswith(_UNDERMINING) and not note.startswith(_HANDLED)


class Rows(NamedTuple):
    """Rows `first` to `last` of the user's table, counted from 0."""

    label: str
    first: int
    last: int

    def __str__(self) -> str:
        span = f"{self.first + 1}" + f" to {self.last + 1}" * (self.last > self.first)
        return span + f" of {self.label}" * bool(self.label)


def listed(stretches: Sequence[Rows]) -> str:
    """As in "rows 4, 9 to 12 and 30 of log.csv", counting from 1."""
    shown = stretches[:_MOST_LISTED]
    labels = [rows.label for rows in shown]
    words = [
        str(rows._replace(label="") if rows.label == following else rows)
        for rows, following in zip(shown, [*labels[1:], None], strict=True)
    ]
    if len(stretches) > len(shown):
        words.append(f"{len(stretches) - len(shown):,} more place(s)")
    several = len(stretches) > 1 or shown[0].last > shown[0].first
    return f"row{'s' * several} {joined(words)}"


def joined(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
