"""A fitted model in other languages and tools, with its scaling and its behaviour outside the data.

Each function gives the posterior mean, or with `draw=0`, `draw=1` and so on, one reproducible posterior draw.
"""

from loeve.export.c import to_c
from loeve.export.latex import to_latex
from loeve.export.python import to_python

__all__ = ["to_c", "to_latex", "to_python"]
