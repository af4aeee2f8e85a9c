"""NumPy's masked arrays. Every conversion to a plain array would show the numbers under the mask."""

from typing import Any

import numpy as np


def unmasked(given: Any) -> Any:
    """A masked array, or a list of masked rows, with NaN in each masked cell. Anything else is unchanged."""
    if isinstance(given, list | tuple) and np.ma.MaskedArray in set(map(type, given)):
        return [unmasked(row) for row in given]
    if not isinstance(given, np.ma.MaskedArray):
        return given
    if not np.ma.is_masked(given):
        return given.data
    return np.ma.filled(given.astype(np.float64 if given.dtype.kind in "biuf" else object), np.nan)
