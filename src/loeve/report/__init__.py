"""One self-contained page that says how far a model can be trusted."""

from typing import TYPE_CHECKING, Any

__all__ = ["write"]

if TYPE_CHECKING:
    from loeve.report.page import write


def __getattr__(name: str) -> Any:
    """`loeve validate` prints the verdict, and should not wait for Matplotlib and Jinja2 to do so."""
    if name == "write":
        from loeve.report.page import write

        return write
    raise AttributeError(f"module 'loeve.report' has no attribute {name!r}")
