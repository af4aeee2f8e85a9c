"""What loeve raises and warns with."""

from importlib import import_module
from types import ModuleType


class DataError(ValueError):
    """The data cannot be used as given. The message names the place and the remedy."""


class DataWarning(UserWarning):
    """The data was used, but something about it or the result deserves a look."""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.split('.')[0]}, which comes with the extra loeve[{extra}]. "
            f"In loeve's folder, run: pip install '.[{extra}]'"
        ) from error
