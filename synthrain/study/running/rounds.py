"""One round of a run: cuts the missing replicates into tasks, and stores them as they come."""

import math
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, replace

import numpy as np

from estimators.arrays import Bools
from estimators.spec import plain
from synthrain.plugins.base import code_digests, packed
from synthrain.study.experiments.base import LEARNING, Experiment, Outcome, Streams
from synthrain.study.results.manifest import StoredScenario
from synthrain.study.results.store import WINDOW, Store
from synthrain.study.running.executors import Done, Executor
from synthrain.study.running.progress import Progress
from synthrain.study.running.worker import DRAWING, Pickled, Share, Task

# Long enough that handing out is cheap, short enough that a killed run loses little.
_TASK_SECONDS = 1.0
_MOST_SUPPLIED_REPLICATES = 8
# Small files are slow to write and to read, so outcomes wait for others: for this share of the time that the
# round has run, and at most this long. That is what a run loses if it is killed outright.
_UNSTORED_SHARE, _MOST_UNSTORED_SECONDS = 0.2, 30.0


class Job:
    """One scenario's share of the work."""

    def __init__(
        self, experiment: Experiment, stored: StoredScenario, seed: int, time_limit_s: float
    ) -> None:
        self.experiment, self.stored, self.seed, self.time_limit_s = experiment, stored, seed, time_limit_s
        self.names = np.array(list(stored.estimators))
        self.pickled = Pickled(experiment, packed(experiment))
        own = [name for name, part in experiment.parts.items() if not code_digests(part)]
        self.built_in = frozenset([DRAWING, *own])
        self.grouping = experiment.grouping
        self.fits: dict[int, dict[str, Outcome]] = defaultdict(dict)
        """For each training set, what each estimator has learnt from it."""
        self.hoped_error = np.inf
        """What the standard error must fall below in this round, if more replicates help at all."""
        self.seconds, self.timed_replicates = 0.0, 0
        self.batch, self.is_supplied = 1, False
        self.todo: Bools = np.zeros((0, len(self.names)), bool)

    def place(self, replicate: int) -> tuple[int, int | None]:
        return self.grouping.place(replicate, Streams(self.seed, replicate).rng("truth"))

    def share(self, steps: dict[int, list[str]], fit: int | None = None) -> Share:
        supplies = {replicate: self.experiment.supply(Streams(self.seed, replicate)) for replicate in steps}
        self.is_supplied |= any(supplied is not None for supplied in supplies.values())
        fits = {} if fit is None else dict.fromkeys(steps, self.fits[fit])
        return Share(self.pickled, steps, self.built_in, supplies, fits)

    def keep_fits(self, outcomes: list[Outcome]) -> None:
        for outcome in outcomes:
            fit = LEARNING - outcome.replicate
            self.fits[fit][outcome.estimator] = replace(outcome, learnt={})
            if outcome.learnt and fit == self.place(0)[0]:
                learnt = self.stored.learnt | {outcome.estimator: plain(outcome.learnt)}
                self.stored.learnt = {name: learnt[name] for name in self.stored.estimators if name in learnt}

    def mark_groups(self, outcomes: list[Outcome]) -> None:
        places = {replicate: self.place(replicate) for replicate in {each.replicate for each in outcomes}}
        for outcome in outcomes:
            fit, outcome.group = places[outcome.replicate]
            if self.grouping.refits > 1 and self.fits[fit][outcome.estimator].fitted:
                outcome.group = fit


@dataclass(eq=False)
class _Lot:
    """Replicates that the same jobs lack, and in which each job uses one fit."""

    fits: dict[Job, int | None]
    replicates: deque[int]

    def __post_init__(self) -> None:
        self.needs = [
            (job, fit, name)
            for job, fit in self.fits.items()
            if fit is not None
            for name in job.names[job.todo[list(self.replicates)].any(axis=0)].tolist()
        ]

    @property
    def is_ready(self) -> bool:
        return all(name in job.fits[fit] for job, fit, name in self.needs)


def _lots(jobs: list[Job]) -> Iterator[_Lot]:
    together: dict[object, list[Job]] = defaultdict(list)
    for job in jobs:
        together[job.experiment.common_draw or job].append(job)
    for group in together.values():
        fits: dict[int, dict[Job, int | None]] = defaultdict(dict)
        for job in group:
            for replicate in np.flatnonzero(job.todo.any(axis=1)).tolist():
                fits[replicate][job] = job.place(replicate)[0] if job.grouping.refits else None
        replicates = defaultdict(list)
        for replicate in sorted(fits):
            replicates[tuple(fits[replicate].items())].append(replicate)
        yield from (_Lot(dict(key), deque(own)) for key, own in replicates.items())


# A task, and the job that each of its shares belongs to.
_Handed = tuple[list[Job], Task]


class _Queue:
    """Makes the tasks. A training set is learnt only when no replicate is ready, so few fits are held."""

    def __init__(self, jobs: list[Job], slots: int) -> None:
        self._unopened, self._slots = deque(_lots(jobs)), slots
        self._open: list[_Lot] = []
        self._learning: deque[list[tuple[Job, int, str]]] = deque()
        self._asked: set[tuple[Job, int, str]] = set()
        self._waiting = sum(len(lot.replicates) for lot in self._unopened)
        # Workers that would stand idle take some of the estimators of a training set each.
        self._splits = max(slots // max(len(self._unopened), 1), 1)
        self._uses: Counter[tuple[Job, int | None]] = Counter()
        for lot in self._unopened:
            self._uses.update(dict.fromkeys(lot.fits.items(), len(lot.replicates)))

    def take(self) -> _Handed | None:
        """The next task; None if all are handed out, or wait for a fit."""
        while not self._learning:
            if lot := next((lot for lot in self._open if lot.is_ready), None):
                return self._scoring_task(lot)
            if not self._unopened:
                return None
            self._open_lot()
        steps: dict[Job, dict[int, list[str]]] = defaultdict(dict)
        for job, fit, name in self._learning.popleft():
            steps[job].setdefault(LEARNING - fit, []).append(name)
        return _handed({job: job.share(own) for job, own in steps.items()})

    def _open_lot(self) -> None:
        self._open.append(lot := self._unopened.popleft())
        new = [(job, fit, name) for job, fit, name in lot.needs if name not in job.fits[fit]]
        new = [need for need in new if need not in self._asked]
        self._asked.update(new)
        self._learning += [new[part :: self._splits] for part in range(min(self._splits, len(new)))]

    def _scoring_task(self, lot: _Lot) -> _Handed:
        # Batches shrink toward the end, so that all workers finish together.
        size = min(*(job.batch for job in lot.fits), math.ceil(self._waiting / (2 * self._slots)), WINDOW)
        if any(job.is_supplied for job in lot.fits):
            size = min(size, math.ceil(_MOST_SUPPLIED_REPLICATES / len(lot.fits)))
        batch = [lot.replicates.popleft() for _ in range(min(size, len(lot.replicates)))]
        self._waiting -= len(batch)
        if not lot.replicates:
            self._open.remove(lot)
        return _handed(
            {
                job: job.share({number: job.names[job.todo[number]].tolist() for number in batch}, fit)
                for job, fit in lot.fits.items()
            }
        )

    def release(self, job: Job, replicates: set[int]) -> None:
        """Drop the fit of these scored replicates if they were its last, unless later rounds may use it."""
        fit = job.place(min(replicates))[0]
        self._uses[job, fit] -= len(replicates)
        if not self._uses[job, fit] and job.grouping.block:
            job.fits.pop(fit, None)


def _handed(shares: dict[Job, Share]) -> _Handed:
    first = next(iter(shares))
    return list(shares), Task(first.seed, first.time_limit_s, list(shares.values()))


class _Unstored:
    """Outcomes on their way to the store."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._outcomes: dict[tuple[Job, int], list[Outcome]] = defaultdict(list)
        self._began = self._stored = time.monotonic()

    def add(self, job: Job, outcomes: list[Outcome]) -> None:
        for outcome in outcomes:
            self._outcomes[job, outcome.replicate // WINDOW].append(outcome)

    def store_if_due(self) -> None:
        now = time.monotonic()
        is_many = sum(map(len, self._outcomes.values())) > 20 * WINDOW
        if is_many or now - self._stored > min(_UNSTORED_SHARE * (now - self._began), _MOST_UNSTORED_SECONDS):
            self.store()

    def store(self) -> None:
        while self._outcomes:
            (job, _), outcomes = self._outcomes.popitem()
            self._store.save(job.stored, outcomes)
        self._stored = time.monotonic()


def run_round(
    jobs: list[Job], store: Store, executor: Executor, progress: Progress, deadline: float = math.inf
) -> None:
    """Run and store each job's ``todo``. No task starts after the ``deadline``, by ``time.monotonic``."""
    # Scenarios that are set up alike share their rows.
    distinct = {(job.stored.key, job.stored.replicates, *job.stored.estimators.values()): job for job in jobs}
    jobs = list(distinct.values())
    for path in sorted(store.damaged):
        progress.say(f"{path} is damaged; its replicates are run again.")
        path.replace(path.with_suffix(".damaged"))
    store.damaged.clear()
    waiting = sum(int(job.todo.any(axis=1).sum()) for job in jobs)
    progress.start(waiting, sum(job.stored.replicates for job in jobs) - waiting)
    queue, unstored = _Queue(jobs, executor.slots()), _Unstored(store)
    try:
        for owners, (all_outcomes, seconds) in _as_completed(queue.take, executor, deadline, unstored):
            # Each job is charged in proportion to what it would have taken alone.
            alone = sum(outcome.seconds for outcome in all_outcomes) + 1e-9
            for number, job in enumerate(owners):
                outcomes = [outcome for outcome in all_outcomes if outcome.share == number]
                job.seconds += seconds * sum(outcome.seconds for outcome in outcomes) / alone
                replicates = {outcome.replicate for outcome in outcomes}
                if min(replicates) <= LEARNING:
                    job.keep_fits(outcomes)
                    continue
                job.mark_groups(outcomes)
                unstored.add(job, outcomes)
                queue.release(job, replicates)
                count = len(replicates)
                job.timed_replicates += count
                job.batch = min(4 * max(count, job.batch), math.ceil(_TASK_SECONDS * count / seconds), WINDOW)
                progress.advance(count, outcomes)
    finally:
        unstored.store()


def _as_completed(
    take: Callable[[], _Handed | None], executor: Executor, deadline: float, unstored: _Unstored
) -> Iterator[tuple[list[Job], Done]]:
    """Keeps a bounded number of tasks in flight, making each only when there is room."""
    running: dict[Future[Done], list[Job]] = {}
    while True:
        room = executor.backlog * executor.slots()
        if time.monotonic() >= deadline:
            room, running = 0, {future: owners for future, owners in running.items() if not future.cancel()}
        while len(running) < room and not any(future.done() for future in running) and (item := take()):
            running[executor.submit(item[1])] = item[0]
        if not running:
            return
        # The timeout lets Ctrl-C through on Windows, and lets a growing cluster be fed.
        for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
            yield running.pop(future), future.result()
        unstored.store_if_due()
