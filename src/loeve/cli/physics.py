"""From the text of the flags for stated equations to an ODE's settings."""

import re
from collections.abc import Sequence

from typer import BadParameter

from loeve.cli.settings import by_name, names


def hidden(texts: Sequence[str]) -> int | list[str] | dict[str, float]:
    """A count, or names, or names that each have a first guess at the start."""
    if all(re.fullmatch(r"\s*[-+]?[\d.]+\s*", text) for text in texts):
        if not (count := _number("--hidden", texts[-1])).is_integer():
            raise BadParameter(f"{texts[-1]!r} is not a whole number, or names.", param_hint="--hidden")
        return int(count)
    return guesses("--hidden", texts) if any("=" in text for text in texts) else names(texts)


def guesses(flag: str, texts: Sequence[str]) -> dict[str, float]:
    return {name: _number(flag, text) for name, text in by_name(flag, names(texts), "k=0.1").items()}


def measured(texts: Sequence[str]) -> dict[str, str]:
    return by_name("--measured", texts, "volts=ocv(charge)+R*amps")


def initial(texts: Sequence[str]) -> dict[str, list[float]]:
    given = by_name("--initial", texts, "charge=1")
    return {name: [_number("--initial", each) for each in text.split(",")] for name, text in given.items()}


def _number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise BadParameter(f"{text!r} is not a number.", param_hint=flag) from None
