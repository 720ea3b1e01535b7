"""Work that several methods or scenarios ask for within one replicate, done once."""

import copy
import gc
from collections.abc import Callable, Hashable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from time import perf_counter
from types import FunctionType, ModuleType
from typing import Any, TypeVar

import numpy as np

from estimators.grid import Grid
from estimators.spec import Spec

Result = TypeVar("Result")

# A training set of the bundled studies needs half of this. Past it, work is simply done again.
MOST_BYTES = 128_000_000

_current: ContextVar["SharedWork | None"] = ContextVar("shared_work", default=None)


class SharedWork:
    """The results that ``once`` has kept for one replicate or training set."""

    def __init__(self) -> None:
        self.spared_s = 0.0
        """The seconds that the results which were used again had taken."""
        self._kept: dict[Hashable, tuple[Any, float]] = {}
        self._room = MOST_BYTES
        self._warned: Sized = ()

    @contextmanager
    def applied(self, warned: Sized) -> Iterator[None]:
        """Share within this block, whose warnings collect in ``warned``.

        A warning ends the sharing for the block and drops what was kept, so that the next to ask for the
        same work gets the warning too. That holds also for a storm, which computes its cells when read.
        """
        self._warned, token = warned, _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)
            if len(warned):
                self.forget()

    def forget(self) -> None:
        self._kept, self._room = {}, MOST_BYTES

    def _once(self, compute: Callable[[], Result], inputs: tuple[Any, ...], copied: bool) -> Result:
        maker = _KeyMaker()
        try:
            key = maker.key(inputs)
        except _NoKey:
            return compute()
        if len(self._warned):
            return compute()
        if kept := self._kept.get(key):
            self.spared_s += kept[1]
            return copy.deepcopy(kept[0]) if copied else kept[0]
        start = seconds_alone()
        result = compute()
        seconds = seconds_alone() - start
        if (size := maker.size + _bytes_within(result)) <= self._room:
            self._room -= size
            self._kept[key] = copy.deepcopy(result) if copied else result, seconds
        return result


def once(compute: Callable[[], Result], *inputs: Any, copied: bool = False) -> Result:
    """``compute()``, or in a study what it gave earlier in this replicate for equal ``inputs``.

    The inputs are a name for the work and all that it depends on. They are compared by value, and work on
    anything but numbers, text, arrays and this project's own objects is never shared. A result that its
    user may change must be ``copied``.
    """
    work = _current.get()
    return compute() if work is None else work._once(compute, inputs, copied)


def current_work() -> SharedWork | None:
    return _current.get()


def seconds_alone() -> float:
    """A clock that also runs for the work that ``once`` spares, so that sharing makes no method look fast."""
    work = _current.get()
    return perf_counter() + (work.spared_s if work else 0.0)


class _NoKey(Exception):
    """The inputs cannot be compared by value, or are too large to keep."""


class _Content:
    """The bytes of an array. All are compared but few are hashed, which would take ten times as long."""

    def __init__(self, array: np.ndarray) -> None:
        self.data = array.tobytes()

    def __hash__(self) -> int:
        return hash(self.data[:: len(self.data) // 256 | 1])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Content) and self.data == other.data


class _KeyMaker:
    def __init__(self) -> None:
        self.size = 0

    def key(self, value: Any) -> Hashable:
        kind: Any = type(value)
        if value is None or kind in (str, int, bool, Grid) or isinstance(value, Path):
            return kind, value
        if kind is float:
            return kind, value.hex()
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            self.size += value.nbytes
            if self.size > MOST_BYTES:
                raise _NoKey
            return value.dtype.str, value.shape, _Content(np.asarray(value))
        if isinstance(value, tuple | list | Iterator):
            return kind, *map(self.key, value)
        if kind is dict:
            return kind, *map(self.key, value.items())
        if kind.__module__.partition(".")[0] not in ("estimators", "synthrain"):
            raise _NoKey
        if Spec in kind.__mro__:
            # A correlation keeps a user's own GSTools model outside its fields.
            return (
                kind,
                self.key([getattr(value, name) for name in kind.model_fields]),
                self.key(value.__pydantic_private__),
            )
        return kind, self.key(vars(value))


def _bytes_within(result: Any) -> int:
    """The size of the arrays that a result keeps alive, those in its closures included."""
    size, visited, waiting = 0, set(), [result]
    while waiting:
        item = waiting.pop()
        if id(item) in visited or isinstance(item, type | ModuleType) or Spec in type(item).__mro__:
            continue
        visited.add(id(item))
        if isinstance(item, np.ndarray):
            size += item.nbytes
        elif isinstance(item, FunctionType):
            waiting += item.__closure__ or ()
        else:
            waiting += gc.get_referents(item)
    return size
