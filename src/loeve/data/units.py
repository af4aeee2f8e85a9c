"""The units of columns: those that a file's header gave, and those that a name such as "T1 (degC)" carries."""

import re
from collections.abc import Mapping
from typing import Any

# Digits alone between brackets are an index, as in "y[2]".
_SUFFIX = re.compile(r"(.*\S)\s*(?:\(((?:[^()]|\([^()]*\))*)\)|\[([^\[\]]*)\])\s*")
_INDEX = re.compile(r"[\d\s,]*")
_DIMENSIONLESS = ("-", "1")


def stem_and_unit(name: Any, units: Mapping[str, str]) -> tuple[str, str]:
    """The name without its unit, and the unit, which is empty if there is none."""
    text = str(name)
    match = _SUFFIX.fullmatch(text)
    own = (match[2] or match[3] or "").strip() if match else ""
    own = "" if _INDEX.fullmatch(own) else own
    unit = units.get(text, own)
    return (match[1] if match and own and own == unit else text), "" if unit in _DIMENSIONLESS else unit


def labelled(name: Any, units: Mapping[str, str]) -> str:
    """The name as an axis or a table shows it: with its unit, once."""
    stem, unit = stem_and_unit(name, units)
    return f"{stem} ({unit})" if unit and stem == str(name) else str(name)


def quotient(above: str, *below: str) -> str:
    """The unit of a ratio, such as "degC/W" or "m/(l/min)/s"."""
    divisors = [f"({unit})" if re.search(r"[/*·\s]", unit) else unit for unit in below if unit]
    return "/".join([above or "1", *divisors]) if divisors else above
