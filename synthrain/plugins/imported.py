"""Tells whether a module's file may have been edited after the user imported it."""

import os
import struct
import time
from collections.abc import Iterable
from contextlib import suppress
from types import ModuleType

_STARTED = time.time()


def is_outdated(module: ModuleType, file: str, needed: Iterable[str] = ()) -> bool:
    """Whether the module may hold other code than that file, or the files that it imports from, do now.

    Python does not record when a module was imported, so any edit since synthrain's own import counts.
    """
    own = getattr(module, "__file__", None) or ""
    try:
        if not os.path.samefile(own, file) or any(
            os.stat(each).st_mtime > _STARTED for each in (own, *needed)
        ):
            return True
        about = os.stat(own)
    except OSError:
        return True
    # An earlier edit shows in the bytecode, if any, which has the time and size of its source (PEP 552).
    with suppress(OSError, struct.error), open(getattr(module, "__cached__", None) or "", "rb") as bytecode:
        _, is_hashed, *source = struct.unpack("<4I", bytecode.read(16))
        return not is_hashed and source != [int(about.st_mtime), about.st_size]
    return False
