"""Worker processes, watched so that a crash or a hang costs one estimate and nothing else."""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from synthrain.study.experiments.base import Outcome
from synthrain.study.running.worker import DRAWING, Starting, Task

# Plain subprocesses, unlike multiprocessing, never import the user's script again, and Dask's workers
# may start them. The pipes move to spare descriptors first, out of reach of a plug-in's print and input.
_PROGRAM = """
import os, sys
requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
sys.path.append(sys.argv[1])
from synthrain.study.running.worker import serve
serve(requests, replies)
"""
# VECLIB is Apple's Accelerate, which threadpoolctl cannot limit once it is loaded.
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS")} | {
    "VECLIB_MAXIMUM_THREADS": "1"
}
_DEATHS_BEFORE_FAILURE = 2
_FAILED_STARTS_ALLOWED = 3
# Built-in code may have to compile first, which a limit meant for plug-ins must not cut short.
_WARM_UP_S = 120.0


class WorkerError(RuntimeError):
    """No worker could be kept running."""


class _Process:
    def __init__(self) -> None:
        # In a session of its own, Ctrl-C reaches the runner alone, which then stops the workers.
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM, str(Path(__file__).parents[3])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self.deadline = float("inf")
        self.timed_out = False
        self._greeting: list[object] = [sys.path]
        threading.Thread(target=self._watch, daemon=True).start()

    def converse(self, task: Task) -> Iterator[Starting | Outcome]:
        """The worker's messages; they end early if it dies."""
        assert self.process.stdin and self.process.stdout
        try:
            for request in (*self._greeting, task):
                pickle.dump(request, self.process.stdin)
            self.process.stdin.flush()
            self._greeting = []
            while (message := pickle.load(self.process.stdout)) is not None:
                yield message
        except (EOFError, OSError, pickle.UnpicklingError):
            self.close()
        finally:
            self.deadline = float("inf")

    def _watch(self) -> None:
        while self.process.poll() is None:
            if time.monotonic() > self.deadline:
                self.timed_out = True
                self.process.kill()
            time.sleep(0.25)
        # A plug-in's own children would hold the pipes open.
        with contextlib.suppress(OSError, AttributeError):
            os.killpg(self.process.pid, signal.SIGKILL)

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        for pipe in (self.process.stdin, self.process.stdout):
            with contextlib.suppress(OSError):
                if pipe:
                    pipe.close()

    @property
    def cause_of_death(self) -> str:
        code = self.process.returncode
        return f"signal {signal.strsignal(-code) or -code}" if code < 0 else f"exit code {code}"


class Workers:
    """Hands each calling thread a process, starting one where none is idle."""

    def __init__(self) -> None:
        self._idle: list[_Process] = []
        self._all: set[_Process] = set()
        self._lock = threading.Lock()
        self._closed = False

    def perform(self, task: Task) -> list[Outcome]:
        """All outcomes of a task."""
        steps = [{number: list(names) for number, names in share.steps.items()} for share in task.shares]
        outcomes: list[Outcome] = []
        deaths: dict[Starting | None, int] = {}
        while any(steps := [{number: names for number, names in own.items() if names} for own in steps]):
            worker, step = self._take(), None
            shares = [replace(share, steps=own) for share, own in zip(task.shares, steps, strict=True)]
            for message in worker.converse(replace(task, shares=shares)):
                if isinstance(message, Starting):
                    step = message
                    grace = _WARM_UP_S if step.estimator in shares[step.share].built_in else 0
                    worker.deadline = time.monotonic() + task.time_limit_s + grace
                else:
                    outcomes.append(message)
                    steps[message.share][message.replicate].remove(message.estimator)
            if worker.process.returncode is None:
                self._idle.append(worker)
                continue
            self._all.discard(worker)
            # One death may be the machine's doing; a second at the same step is the step's.
            deaths[step] = deaths.get(step, 0) + 1
            if step is None and deaths[step] >= _FAILED_STARTS_ALLOWED:
                raise WorkerError(
                    f"workers keep dying as they start ({worker.cause_of_death}). See the output above."
                )
            if step and (worker.timed_out or deaths[step] >= _DEATHS_BEFORE_FAILURE):
                outcomes += _blame(step, steps[step.share][step.replicate], worker, task.time_limit_s)
        return outcomes

    def _take(self) -> _Process:
        with self._lock:
            if self._closed:
                raise WorkerError("the run was stopped.")
            worker = self._idle.pop() if self._idle else _Process()
            self._all.add(worker)
            return worker

    def close_idle(self) -> None:
        with self._lock:
            while self._idle:
                worker = self._idle.pop()
                self._all.discard(worker)
                worker.close()

    def close(self) -> None:
        self.close_idle()
        with self._lock:
            self._closed = True
            for worker in list(self._all):
                worker.process.kill()


def _blame(step: Starting, waiting: list[str], worker: _Process, limit_s: float) -> list[Outcome]:
    """Failures for the step that the worker died in, taken off the waiting list."""
    failure = f"crashed its process twice ({worker.cause_of_death})."
    if worker.timed_out:
        failure = f"ran past the time limit of {limit_s:g} s. Raise time_limit_s if it needs longer."
    if step.estimator == DRAWING:
        failure = f"in the truth or sensors: {failure}"
    names = [name for name in waiting if step.estimator in (name, DRAWING)]
    waiting[:] = [name for name in waiting if name not in names]
    failed = Outcome(failure=failure, retry=True, share=step.share, replicate=step.replicate)
    return [replace(failed, estimator=name) for name in names]
