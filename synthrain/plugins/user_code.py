"""A user's function, class or object, named in a study file or handed over in Python."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, reduce
from pathlib import Path
from typing import Any

import cloudpickle

from estimators import InputError
from estimators.errors import unknown_name
from estimators.spec import IN_SESSION as IN_SESSION
from synthrain.plugins.pickling import detached, digest_of, pickled
from synthrain.plugins.sources import Source


class UserCode:
    """``file.py:name``, ``module:name`` or the object itself."""

    def __init__(self, target: Any) -> None:
        self._source: Source | None = None
        self._target = None
        self._pickled: bytes | None = None
        if isinstance(target, str):
            if target.startswith(IN_SESSION):
                raise InputError(
                    f"{target} was handed over in Python, and a file cannot bring it back. "
                    "Run the study from Python again, or put the code in a file and name it as "
                    "'file.py:name'."
                )
            self.reference = target
            self._source = Source(target.rpartition(":")[0], Path.cwd())
        else:
            self._target = target
            self.reference = f"{IN_SESSION}:{self._named.__qualname__}"

    @property
    def _named(self) -> Any:
        """The function or class that was handed over, or else the object's class."""
        return self._target if hasattr(self._target, "__qualname__") else type(self._target)

    @property
    def is_named(self) -> bool:
        """Whether a study file can name it."""
        return self._source is not None

    @cached_property
    def digest(self) -> str:
        """Changes whenever the code does."""
        if self._source:
            return self._source.digest
        return digest_of(self._target, [self._named])

    def load(self) -> Any:
        if self._source is None:
            return self._target
        where, _, name = self.reference.rpartition(":")
        try:
            module = self._source.load()
        except (Exception, SystemExit) as error:
            raise InputError(
                f"importing {where} raised {type(error).__name__}: {error}. Mend it first."
            ) from error
        try:
            return reduce(getattr, name.split("."), module)
        except AttributeError:
            public = (
                key for key, value in vars(module).items() if key[0] != "_" and not inspect.ismodule(value)
            )
            raise InputError(f"{where} has an {unknown_name('name', name, public)}") from None

    @contextmanager
    def apart_from_session(self) -> Iterator[None]:
        """Use a file as it is now, and a function with a copy of its globals, to which it may write."""
        if self._source:
            with self._source.in_use():
                yield
            return
        given, self._target = self._target, self._detached
        try:
            yield
        finally:
            self._target = given

    @cached_property
    def _detached(self) -> Any:
        return detached(self._target, [self._named])

    def _pickle(self) -> bytes:
        if self._pickled is None:
            self._pickled = pickled(self._target, [self._named])
        return self._pickled

    def __getstate__(self) -> tuple[str, Source | None, bytes | None]:
        return self.reference, self._source, None if self._source else self._pickle()

    def __setstate__(self, state: tuple[str, Source | None, bytes | None]) -> None:
        self.reference, self._source, self._pickled = state
        self._target = cloudpickle.loads(self._pickled) if self._pickled else None

    def __deepcopy__(self, memo: object) -> "UserCode":
        return self  # Whoever uses the target copies it first.

    def __repr__(self) -> str:
        return self.reference
