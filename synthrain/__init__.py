"""Score rainfall estimators against known truth."""

import importlib
import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING, Any

from synthrain.plugins import imported as _imported  # noqa: F401  # It notes the time of this import.
from synthrain.version import __version__ as __version__

if TYPE_CHECKING:
    from estimators import InputError
    from synthrain.api import load, rebuild, run
    from synthrain.plugins.program import Program
    from synthrain.report.notebook import Results

__all__ = ["InputError", "Program", "Results", "load", "rebuild", "run"]

# Imported on first use, so that `synthrain --help` is quick.
_HOMES = {
    "InputError": "estimators",
    "Program": "synthrain.plugins.program",
    "Results": "synthrain.report.notebook",
    "load": "synthrain.api",
    "rebuild": "synthrain.api",
    "run": "synthrain.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'synthrain' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__


def _refuse_shadowed_estimators() -> None:
    spec = importlib.util.find_spec("estimators")
    found = Path(spec.origin) if spec and spec.origin else None
    if found and found.resolve().parent != Path(__file__).resolve().parents[1] / "estimators":
        raise ImportError(
            f"`import estimators` finds {found}, which hides synthrain's package of that name. "
            "Rename it, or start Python from another folder."
        )


_refuse_shadowed_estimators()
