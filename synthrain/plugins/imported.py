"""Tells whether a module's file was edited after the user imported it. Python keeps no record of that."""

import os
import struct
import sys
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from importlib.machinery import PathFinder
from types import ModuleType

_STARTED = time.time()
# For a module's name and file: when it was imported, and the file's stamp then.
_imports: dict[tuple[str, str], tuple[float, tuple[int, int]]] = {}


class _Witness:
    """Notes the state of each file that is about to be imported, and leaves the importing to others."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> None:
        with suppress(Exception):  # No import may fail on its account.
            if (spec := PathFinder.find_spec(name, path)) and spec.origin:
                _imports[name, spec.origin] = time.time(), _stamp(spec.origin)


sys.meta_path.insert(0, _Witness())


def is_outdated(module: ModuleType, file: str, needed: Iterable[str] = ()) -> bool:
    """Whether the module may hold other code than that file, or the files that it imports from, do now."""
    own = getattr(module, "__file__", None) or ""
    when, stamp = _imports.get((module.__name__, own), (_STARTED, None))
    try:
        if not os.path.samefile(own, file) or any(os.stat(other).st_mtime > when for other in needed):
            return True
        if stamp:
            return stamp != _stamp(own)
        about = os.stat(own)
    except OSError:
        return True
    # It was imported before synthrain. Its bytecode, if any, gives the time and size of its source (PEP 552).
    with suppress(OSError, struct.error), open(getattr(module, "__cached__", None) or "", "rb") as bytecode:
        _, is_hashed, *source = struct.unpack("<4I", bytecode.read(16))
        if not is_hashed and source != [int(about.st_mtime), about.st_size]:
            return True
    return about.st_mtime > _STARTED


def _stamp(file: str) -> tuple[int, int]:
    about = os.stat(file)
    return about.st_mtime_ns, about.st_size
