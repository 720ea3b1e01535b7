"""Hands out the replicates that a results folder lacks, and stores them as they come."""

import math
import time
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from estimators.errors import KeyInputError, unknown_name
from synthrain.study.definition.questions import matches
from synthrain.study.definition.study import Study
from synthrain.study.experiments.base import OBSERVATIONS, TooShort
from synthrain.study.results.looks import count_looks
from synthrain.study.results.manifest import Manifest
from synthrain.study.results.store import Store
from synthrain.study.results.summary import largest_headline_error
from synthrain.study.running.deciding import Decider
from synthrain.study.running.executors import Executor, open_executor
from synthrain.study.running.progress import Progress
from synthrain.study.running.resuming import resume
from synthrain.study.running.rounds import Job, run_round

_FEWER_LOOKS = (
    "An earlier run in this folder shared the risk of a false verdict among {} looks, and this one among {}. "
    "If you chose that after seeing the results, the risk is above 5 %. Set max_replicates as it was, or "
    "take a new seed."
)


def check(study: Study) -> None:
    """Raise ``InputError`` for whatever can be known to fail before any work starts.

    Scenarios that a real record is too short for are taken out of the study, if any other remains.
    """
    several, served, reasons = len(study.scenarios) > 1, [], defaultdict(list)
    for scenario in study.scenarios:
        try:
            scenario.experiment.check()
            served.append(scenario)
        except TooShort as error:
            reasons[error.path, error.problem].append(scenario.name)
        except KeyInputError as error:
            where = f" (in the scenario {scenario.name!r})" * several
            raise KeyInputError(error.path, error.problem + where) from None
    if study.header.until_decided and any(each.experiment.grouping.refits == 1 for each in served):
        raise KeyInputError(
            ("refits",),
            "with one training set, a run that goes on until decided would take the luck of that fit for a "
            "verdict. Set refits = 10, in a new folder.",
        )
    if not served:
        raise KeyInputError(*next(iter(reasons)))
    study.leave_out({problem: names for (_, problem), names in reasons.items()})


def complete(
    study: Study,
    manifest: Manifest,
    folder: Path,
    progress: Progress,
    *,
    workers: int | None,
    scheduler: Any,
    redo: Collection[str] = (),
    budget_s: float = math.inf,
) -> dict[str, int]:
    """Run what the folder, which the caller has claimed, does not hold yet.

    Returns the number of stored replicates that each estimator has reused.
    """
    store, header, deadline = Store(folder), study.header, time.monotonic() + budget_s
    warnings = (warning for scenario in study.scenarios for warning in scenario.experiment.warnings())
    said = [*study.left_out, *dict.fromkeys(warnings)]
    if earlier := store.manifest():
        said += resume(study, manifest, earlier, folder, redo)
    said += [*_unmatched_claims(study), *_stored_beyond(manifest, store, study)]
    for line in said:
        progress.say(line)
    jobs = [
        Job(scenario.experiment, stored, header.seed, header.time_limit_s)
        for scenario, stored in zip(study.scenarios, manifest.scenarios, strict=True)
    ]
    for job in jobs:
        _set_refit_block(job, manifest.refit_blocks.get(job.stored.key, 0))
    if header.until_decided:
        manifest.looks = count_looks(manifest.scenarios, header.max_replicates)
        if earlier and earlier.looks > manifest.looks:
            manifest.notes.append(_FEWER_LOOKS.format(earlier.looks, manifest.looks))
            progress.say(manifest.notes[-1])
    with open_executor(workers, scheduler) as executor:
        store.save_manifest(manifest, study.to_toml())
        rounds = _Rounds(store, executor, progress, deadline)
        growing = jobs
        while growing and rounds.run(growing):
            growing = [job for job in growing if _extend(job, store, study)]
            store.save_manifest(manifest)
        if header.until_decided and not growing:
            _run_until_decided(jobs, rounds, Decider(header, manifest, store), manifest)
        store.save_manifest(manifest)
    return rounds.reused


def _unmatched_claims(study: Study) -> Iterator[str]:
    """No error, since ``--set`` may take out an estimator that a claim names."""
    names = {name for scenario in study.scenarios for name in scenario.experiment.parts}
    for number, claim in enumerate(study.header.claims, 1):
        for wanted in claim.estimator:
            if not any(matches(name, wanted) for name in names):
                problem = unknown_name("estimator", wanted, names)
                yield f"Claim {number} cannot be judged as written: {problem}"


def _stored_beyond(manifest: Manifest, store: Store, study: Study) -> list[str]:
    """What to say if the folder holds more replicates than the run starts with."""
    # Scenarios that differ only in their estimators and their length share their stored rows.
    longest = {each.key: each for each in sorted(manifest.scenarios, key=lambda each: each.replicates)}
    extents = [(store.extent(each), each.replicates) for each in longest.values()]
    most = max((extent for extent, wanted in extents if extent > wanted), default=0)
    if not most or study.header.target_mcse:
        return []
    held = f"The folder holds up to {most:,} replicates"
    if study.header.until_decided:
        return [f"{held}. The run retraces its looks at them, and goes on from there."]
    note = f"{held}, and this run uses only some. Add --until-decided or raise --replicates to use more."
    for scenario in manifest.scenarios:
        scenario.notes.append(note)
    return [note]


class _Rounds:
    """Runs round after round until a deadline, and counts the replicates that were stored already."""

    def __init__(self, store: Store, executor: Executor, progress: Progress, deadline: float) -> None:
        self.store, self.executor, self.progress, self._deadline = store, executor, progress, deadline
        self.reused: dict[str, int] = {}
        self._counted: dict[str, int] = {}

    def run(self, jobs: list[Job]) -> bool:
        """Bring each job to its number of replicates. Returns False if the deadline came first."""
        is_first = not self._counted
        for job in jobs:
            job.todo = ~self.store.finished(job.stored)
            job.seconds, job.timed_replicates = 0.0, 0
            self._count_reuse(job)
        if is_first:
            self._tell_reuse(jobs)
        run_round(jobs, self.store, self.executor, self.progress, deadline=self._deadline)
        for job in jobs:
            if job.timed_replicates and job.todo.all(axis=1).any():
                job.stored.seconds_each = job.seconds / job.timed_replicates
        if time.monotonic() < self._deadline or all(self.store.finished(job.stored).all() for job in jobs):
            return True
        self.progress.say("The budget of time is spent. All finished replicates are kept.")
        return False

    def _count_reuse(self, job: Job) -> None:
        stored = (~job.todo[self._counted.get(job.stored.name, 0) :]).sum(axis=0)
        self._counted[job.stored.name] = job.stored.replicates
        for name, count in zip(job.names.tolist(), stored.tolist(), strict=True):
            if count and name != OBSERVATIONS:
                self.reused[name] = self.reused.get(name, 0) + count

    def _tell_reuse(self, jobs: list[Job]) -> None:
        reused, say = self.reused, self.progress.say
        for count in dict.fromkeys(reused.values()):
            names = ", ".join(name for name in reused if reused[name] == count)
            say(f"Reused {count:,} stored replicates of {names}.")
        if plugin := next(
            (name for job in jobs for name in reused if name in set(job.names) - job.built_in), ""
        ):
            say(f"If a script or a data file that {plugin} uses has changed, add --redo {plugin}.")


def _run_until_decided(jobs: list[Job], rounds: _Rounds, decider: Decider, manifest: Manifest) -> None:
    while counts := decider.look():
        before = {job: job.stored.replicates for job in jobs if job.stored.name in counts}
        for key in {job.stored.key for job in before if job.grouping.can_grow}:
            _grow_fits([job for job in jobs if job.stored.key == key], manifest, rounds.store)
        # The manifest holds only finished looks. To judge the replicates between two would be one more look.
        rounds.store.save_manifest(manifest)
        if any(rounds.store.extent(job.stored) < counts[job.stored.name] for job in before):
            rounds.progress.say(decider.status(rounds.executor.slots()))
        for job in before:
            job.stored.replicates = counts[job.stored.name]
        if not rounds.run(list(before)):
            for job in before:
                job.stored.replicates = before[job]
            return


def _grow_fits(jobs: list[Job], manifest: Manifest, store: Store) -> None:
    """Give new training sets to the replicates of jobs that share their rows, beyond any stored so far."""
    scenario = jobs[0].stored
    block = max(store.extent(scenario), *(job.stored.replicates for job in jobs))
    for job in jobs:
        _set_refit_block(job, manifest.refit_blocks.setdefault(scenario.key, block))


def _set_refit_block(job: Job, block: int) -> None:
    if block:
        job.stored.refit_block = block
        job.grouping = replace(job.grouping, block=block)


def _extend(job: Job, store: Store, study: Study) -> bool:
    """Ask for more replicates if the target error is not met. The counts follow from the results alone."""
    scenario, target, most = job.stored, study.header.target_mcse, study.header.max_replicates
    if target is None:
        return False
    error = largest_headline_error(scenario, store.windows(scenario))
    if error <= target:
        return False
    # The part of the error that comes from the fit or from a short record does not shrink.
    is_stuck = job.grouping.shares_anything and error > job.hoped_error
    if is_stuck or scenario.replicates >= most or (np.isnan(error) and scenario.replicates >= 100):
        scenario.notes.append(
            f"The standard error is {error:.2g} after {scenario.replicates:,} replicates, not the "
            f"{target:g} asked for."
            + " More replicates do not lower it: it comes from the fit or the record."
            * is_stuck
        )
        return False
    growth = 4 if np.isnan(error) else min(1.1 * (error / target) ** 2, 4)
    job.hoped_error = error / growth**0.125 if growth >= 2 else np.inf
    scenario.replicates = min(math.ceil(growth * scenario.replicates), most)
    return True
