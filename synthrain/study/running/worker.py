"""Runs replicates. As a program, it serves tasks to the process that started it."""

import os
import pickle
import sys
import threading
import traceback
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import lru_cache, partial
from queue import SimpleQueue
from typing import Any, BinaryIO

from threadpoolctl import threadpool_limits

from estimators import InputError, limit_threads
from estimators.sharing import SharedWork, seconds_alone
from synthrain.plugins.base import packed
from synthrain.study.experiments.base import LEARNING, OBSERVATIONS, Experiment, Outcome, Streams
from synthrain.truth.base import Fallback

DRAWING = ""
_WARNING = "warning: "


class Pickled:
    """A value with its pickle, which is opened only in another process, and only where it is needed.

    To open it here would tie the methods of a user's class to a copy of their globals, for good.
    """

    def __init__(self, value: Any, pickled: bytes) -> None:
        self._value, self._pickled = value, pickled

    def __reduce__(self) -> tuple[Any, ...]:
        return Pickled, (None, self._pickled)

    def open(self) -> Any:
        return _unpickled(self._pickled) if self._value is None else self._value


@dataclass
class Share:
    """Some replicates of one scenario, with all that a worker on another machine needs."""

    experiment: Pickled
    steps: dict[int, list[str]]
    """For each replicate, the estimators to run."""
    built_in: frozenset[str] = frozenset()
    """The steps that run no user code."""
    supplies: dict[int, Any] = field(default_factory=dict)
    fits: dict[int, dict[str, Outcome]] = field(default_factory=dict)
    """For each replicate, what each estimator has learnt."""


@dataclass
class Task:
    """The shares of several scenarios in the same replicates, so that one worker does their common work."""

    seed: int
    time_limit_s: float
    shares: list[Share]


@dataclass(frozen=True)
class Starting:
    """Sent before each step, so that a crash or a hang can be laid at the right door."""

    share: int
    replicate: int
    estimator: str


def perform(task: Task) -> Iterator[Starting | Outcome]:
    # One thread each: the workers are the parallel level, and sums then add in one order.
    with limit_threads(1):
        for replicate in sorted({replicate for share in task.shares for replicate in share.steps}):
            work = SharedWork()
            for number, share in enumerate(task.shares):
                if replicate in share.steps:
                    yield from _perform_share(share, number, Streams(task.seed, replicate), work)


def _perform_share(
    share: Share, number: int, streams: Streams, work: SharedWork
) -> Iterator[Starting | Outcome]:
    experiment, replicate = share.experiment.open(), streams.replicate
    sharing = share.built_in if experiment.common_draw is not None else ()
    yield Starting(number, replicate, DRAWING)
    draw = partial(_draw, experiment, streams, share.supplies.get(replicate))
    drawn = _guarded(draw, work if DRAWING in sharing else None)
    for name in share.steps[replicate]:
        yield Starting(number, replicate, name)
        fit = share.fits.get(replicate, {}).get(name, Outcome())
        own_work = work if name in sharing else None
        if drawn.failure:
            outcome = Outcome(failure=f"in the truth or sensors: {drawn.failure}", retry=drawn.retry)
        elif fit.failure:
            outcome = Outcome(failure=f"in fit: {fit.failure}", retry=fit.retry)
        elif replicate <= LEARNING:
            outcome = _guarded(partial(_learn, experiment, drawn.fitted, name), own_work)
        else:
            fitted = fit.fitted.open() if fit.fitted else None
            outcome = _guarded(partial(experiment.score, drawn.fitted, name, fitted), own_work)
        if own_work is None and any(reason.startswith(_WARNING) for reason in outcome.fallbacks):
            work.forget()  # The warning may have come from reading a shared storm.
        if name == OBSERVATIONS or OBSERVATIONS not in experiment.parts:
            outcome.fallbacks |= drawn.fallbacks
        outcome.share, outcome.replicate, outcome.estimator = number, replicate, name
        outcome.seconds += drawn.seconds / len(share.steps[replicate])
        yield outcome


@lru_cache(maxsize=512)
def _unpickled(pickled: bytes) -> Any:
    _files, value = pickle.loads(pickled)
    return value


def _draw(experiment: Experiment, streams: Streams, supplied: Any) -> Outcome:
    return Outcome(fitted=experiment.draw(streams, supplied))


def _learn(experiment: Experiment, trial: Any, name: str) -> Outcome:
    outcome = experiment.learn(trial, name)
    outcome.fitted = None if outcome.fitted is None else Pickled(outcome.fitted, packed(outcome.fitted))
    return outcome


def _guarded(step: Callable[[], Outcome], work: SharedWork | None) -> Outcome:
    """Turn an exception into a failure, and warnings into counted fallbacks."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for category in (
            DeprecationWarning,
            PendingDeprecationWarning,
            FutureWarning,
            ImportWarning,
            ResourceWarning,
        ):
            warnings.simplefilter("ignore", category)
        with work.applied(caught) if work else nullcontext():
            start = seconds_alone()
            try:
                outcome = step()
            except (Exception, SystemExit) as error:
                outcome = Outcome(failure=_explained(error), retry=isinstance(error, MemoryError | OSError))
            outcome.seconds = seconds_alone() - start
    counts = Counter(outcome.fallbacks)
    for warning in caught:
        message = str(warning.message)[:200]
        counts[message if issubclass(warning.category, Fallback) else _WARNING + message] += 1
    outcome.fallbacks = {reason: int(count) for reason, count in counts.items() if count}
    return outcome


def _explained(error: BaseException) -> str:
    if isinstance(error, InputError):
        return str(error)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {str(error)[:500]} (in {frame.name}, line {frame.lineno})"


def serve(requests: BinaryIO, replies: BinaryIO) -> None:
    """Perform tasks until the other end closes."""
    tasks: SimpleQueue[Task] = SimpleQueue()
    threading.Thread(target=_receive, args=(requests, tasks), daemon=True).start()
    threadpool_limits(1)
    try:
        while True:
            for message in perform(tasks.get()):
                pickle.dump(message, replies)
                # An outcome is always followed at once by another message, which flushes it.
                if isinstance(message, Starting):
                    replies.flush()
            pickle.dump(None, replies)
            replies.flush()
    except OSError:
        os._exit(0)


def _receive(requests: BinaryIO, tasks: "SimpleQueue[Task]") -> None:
    """The pipe closes when the parent dies, on every system, so this also ends a worker in mid-task."""
    try:
        sys.path += [entry for entry in pickle.load(requests) if entry not in sys.path]
        while True:
            tasks.put(pickle.load(requests))
    except EOFError:
        os._exit(0)
    except BaseException:
        traceback.print_exc()
        os._exit(1)
