"""The libraries of the extra `testing`."""

from importlib import import_module
from types import ModuleType


def need(library: str) -> ModuleType:
    """The library, or an error that says how to install it."""
    try:
        return import_module(library)
    except ModuleNotFoundError as error:
        if error.name != library:
            raise
        raise ModuleNotFoundError(
            f'synthrain.testing needs {library}. In the synthrain folder, run: pip install ".[testing]"',
            name=library,
        ) from None


need("hypothesis")
