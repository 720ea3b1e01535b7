"""Pickles of code that was handed over in Python: to send it to workers, and to tell that it has changed."""

import hashlib
import io
import pickle
import re
import sys
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import cloudpickle

from estimators import InputError
from estimators.spec import IN_SESSION, Spec
from estimators.subclasses import is_our_module
from synthrain.plugins.sources import is_installed

# What pydantic and abc add to a class. It holds addresses and sets, which differ from process to process.
_MACHINERY = re.compile(r"__pydantic|_abc_|__(abstractmethods|annotations|class_vars|signature)__")


def pickled(
    value: Any, code: Sequence[Any], pickler: type[cloudpickle.Pickler] = cloudpickle.Pickler
) -> bytes:
    """With these functions and classes by value unless they are installed, as workers may lack them."""
    names = {each.__module__ for own in code for each in getattr(own, "__mro__", [own])}
    modules = [
        sys.modules[name] for name in names - cloudpickle.list_registry_pickle_by_value() if _is_loose(name)
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        pickler(stream := io.BytesIO()).dump(value)
    except Exception as error:
        name = f"{IN_SESSION}:{code[0].__qualname__}" if code else "an object of yours"
        raise InputError(
            f"{name} cannot be sent to workers: {error}. Put it in a file and name it as 'file.py:name'."
        ) from error
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    return stream.getvalue()


def digest_of(value: Any, code: Sequence[Any]) -> str:
    """The same in every process, until the value or its code changes."""
    # cloudpickle tags each class with an id that differs from process to process.
    content = re.sub(rb"\x8c [0-9a-f]{32}", b"", pickled(value, code, _Content))
    return hashlib.sha256(content).hexdigest()[:16]


def detached(value: Any, code: Sequence[Any]) -> Any:
    """A copy whose functions have globals of their own, as on a worker.

    Classes are not copied, since cloudpickle would tie the originals to the copied globals, for good. So a
    value that uses a class of the user's is left as it is, or the two would no longer share their globals.
    """
    classes: dict[int, type] = {}

    class Writer(cloudpickle.Pickler):
        def persistent_id(self, thing: Any) -> int | None:
            return id(classes.setdefault(id(thing), thing)) if isinstance(thing, type) else None

    class Reader(pickle.Unpickler):
        def persistent_load(self, key: int) -> type:
            return classes[key]

    content = pickled(value, code, Writer)
    if any(cls.__module__ == "__main__" or _is_loose(cls.__module__) for cls in classes.values()):
        return value
    return Reader(io.BytesIO(content)).load()


class _Content(cloudpickle.Pickler):
    """Writes definitions and their classes as lists of what their author gave them."""

    def reducer_override(self, thing: Any) -> Any:
        items: list[Any]
        if isinstance(thing, Spec):
            own = vars(thing).items()
            given = {
                key: item
                for key, item in own
                if not isinstance(getattr(type(thing), key, None), cached_property)
            }
            items = [type(thing), given, thing.__pydantic_private__]
        elif isinstance(thing, type) and issubclass(thing, Spec) and not is_our_module(thing.__module__):
            written = {name: item for name, item in vars(thing).items() if not _MACHINERY.match(name)}
            defaults = [
                (name, field.default, field.default_factory) for name, field in thing.model_fields.items()
            ]
            items = [thing.__qualname__, thing.__bases__, written, defaults]
        else:
            return super().reducer_override(thing)
        # Added once the list exists, since a method that calls super() refers back to its class.
        return list, (), None, iter(items)


def _is_loose(module: str) -> bool:
    file = getattr(sys.modules.get(module), "__file__", None)
    return bool(file) and not is_our_module(module) and not is_installed(Path(str(file)))
