"""One round of a run: cuts the missing replicates into tasks, and stores them as they come."""

import math
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from itertools import takewhile

import cloudpickle
import numpy as np

from estimators.arrays import Bools
from estimators.spec import plain
from synthrain.plugins.base import code_digests
from synthrain.study.experiments.base import LEARNING, Experiment, Outcome, Streams
from synthrain.study.results.manifest import StoredScenario
from synthrain.study.results.store import WINDOW, Store
from synthrain.study.running.executors import Done, Executor
from synthrain.study.running.progress import Progress
from synthrain.study.running.worker import DRAWING, Task

# Long enough that storing is cheap, short enough that a killed run loses little.
_TASK_SECONDS = 1.0
_MOST_SUPPLIED_REPLICATES = 8


class Job:
    """One scenario's share of the work."""

    def __init__(
        self, experiment: Experiment, stored: StoredScenario, seed: int, time_limit_s: float
    ) -> None:
        self.experiment, self.stored, self.seed, self.time_limit_s = experiment, stored, seed, time_limit_s
        self.names = np.array(list(stored.estimators))
        self.pickled = cloudpickle.dumps(experiment)
        own = [name for name, part in experiment.parts.items() if not code_digests(part)]
        self.built_in = frozenset([DRAWING, *own])
        self.grouping = experiment.grouping
        self.fits: dict[int, dict[str, Outcome]] = defaultdict(dict)
        """For each training set, what each estimator has learnt from it."""
        self.hoped_error = np.inf
        """What the standard error must fall below in this round, if more replicates help at all."""
        self.seconds, self.timed_replicates = 0.0, 0
        self.batch, self.most = 1, WINDOW
        self.todo: Bools = np.zeros((0, len(self.names)), bool)

    def place(self, replicate: int) -> tuple[int, int | None]:
        return self.grouping.place(replicate, Streams(self.seed, replicate).rng("truth"))

    def task(self, steps: dict[int, list[str]]) -> Task:
        supplies = {replicate: self.experiment.supply(Streams(self.seed, replicate)) for replicate in steps}
        if any(supplied is not None for supplied in supplies.values()):
            self.most = _MOST_SUPPLIED_REPLICATES
        fits = {number: self.fits[self.place(number)[0]] for number in steps if number > LEARNING}
        return Task(self.pickled, self.seed, self.time_limit_s, steps, self.built_in, supplies, fits)

    def learning_tasks(self, shares: int) -> Iterator[Task]:
        needed: dict[int, Bools] = defaultdict(lambda: np.zeros(len(self.names), bool))
        for replicate in np.flatnonzero(self.todo.any(axis=1)).tolist() if self.grouping.refits else ():
            needed[self.place(replicate)[0]] |= self.todo[replicate]
        shares = max(shares // max(len(needed), 1), 1)
        for fit, wanted in needed.items():
            names = [name for name in self.names[wanted].tolist() if name not in self.fits[fit]]
            for share in range(min(shares, len(names))):
                yield self.task({LEARNING - fit: names[share::shares]})

    def mark_groups(self, outcomes: list[Outcome]) -> None:
        places = {replicate: self.place(replicate) for replicate in {each.replicate for each in outcomes}}
        for outcome in outcomes:
            fit, outcome.group = places[outcome.replicate]
            if self.grouping.refits > 1 and self.fits[fit][outcome.estimator].fitted:
                outcome.group = fit

    def tasks(self, slots: int) -> Iterator[Task]:
        waiting = np.flatnonzero(self.todo.any(axis=1))
        while waiting.size:
            # Batches shrink toward the end, so that all workers finish together.
            batch = waiting[: max(min(self.batch, self.most, math.ceil(waiting.size / slots)), 1)]
            batch = batch[batch // WINDOW == batch[0] // WINDOW]
            waiting = waiting[batch.size :]
            yield self.task(
                {replicate: self.names[self.todo[replicate]].tolist() for replicate in batch.tolist()}
            )


def run_round(
    jobs: list[Job], store: Store, executor: Executor, progress: Progress, deadline: float = math.inf
) -> None:
    # Scenarios that are set up alike share their rows.
    distinct = {(job.stored.key, job.stored.replicates, *job.stored.estimators.values()): job for job in jobs}
    jobs = list(distinct.values())
    for path in sorted(store.damaged):
        progress.say(f"{path} is damaged; its replicates are run again.")
        path.replace(path.with_suffix(".damaged"))
    store.damaged.clear()
    waiting = sum(int(job.todo.any(axis=1).sum()) for job in jobs)
    progress.start(waiting, sum(job.stored.replicates for job in jobs) - waiting)
    slots = executor.slots()
    learning = ((job, task) for job in jobs for task in job.learning_tasks(slots // len(jobs)))
    for job, (outcomes, _) in _as_completed(learning, executor):
        for outcome in outcomes:
            job.fits[LEARNING - outcome.replicate][outcome.estimator] = outcome
    for job in jobs:
        first = job.fits[job.place(0)[0]]
        job.stored.learnt |= {name: plain(fit.learnt) for name, fit in first.items() if fit.learnt}
    scoring = ((job, task) for job in jobs for task in job.tasks(max(2 * slots // len(jobs), 1)))
    for job, (outcomes, seconds) in _as_completed(
        takewhile(lambda _: time.monotonic() < deadline, scoring), executor
    ):
        job.mark_groups(outcomes)
        store.save(job.stored, outcomes)
        count = len({outcome.replicate for outcome in outcomes})
        job.batch = min(4 * count, math.ceil(_TASK_SECONDS * count / seconds))
        job.seconds += seconds
        job.timed_replicates += count
        progress.advance(count, outcomes)


def _as_completed(tasks: Iterable[tuple[Job, Task]], executor: Executor) -> Iterator[tuple[Job, Done]]:
    """Keeps a bounded number of tasks in flight, making each only when there is room."""
    running: dict[Future[Done], Job] = {}
    waiting = iter(tasks)
    while True:
        room = executor.backlog * executor.slots()
        while (
            len(running) < room
            and not any(future.done() for future in running)
            and (item := next(waiting, None))
        ):
            running[executor.submit(item[1])] = item[0]
        if not running:
            return
        # The timeout lets Ctrl-C through on Windows, and lets a growing cluster be fed.
        for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
            yield running.pop(future), future.result()
