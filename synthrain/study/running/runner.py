"""Hands out the replicates that a results folder lacks, and stores them as they come."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from estimators.errors import KeyInputError
from synthrain.storage import write_atomically
from synthrain.study.definition.study import Study
from synthrain.study.experiments.base import OBSERVATIONS, TooShort
from synthrain.study.results.manifest import Manifest
from synthrain.study.results.store import Store
from synthrain.study.results.summary import largest_headline_error
from synthrain.study.running.executors import open_executor
from synthrain.study.running.progress import Progress
from synthrain.study.running.resuming import resume
from synthrain.study.running.rounds import Job, run_round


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
) -> dict[str, int]:
    """Run what the folder, which the caller has claimed, does not hold yet.

    Returns the number of stored replicates that each estimator has reused.
    """
    store, header = Store(folder), study.header
    warnings = (warning for scenario in study.scenarios for warning in scenario.experiment.warnings())
    said = [*study.left_out, *dict.fromkeys(warnings)]
    if earlier := store.manifest():
        said += resume(study, manifest, earlier, folder, redo)
    for line in said:
        progress.say(line)
    jobs = [
        Job(scenario.experiment, stored, header.seed, header.time_limit_s)
        for scenario, stored in zip(study.scenarios, manifest.scenarios, strict=True)
    ]
    reused = None
    with open_executor(workers, scheduler) as executor:
        store.save_manifest(manifest)
        write_atomically(folder / "study.toml", study.to_toml())
        while jobs:
            for job in jobs:
                job.todo = ~store.finished(job.stored)
            reused = _tell_reuse(jobs, progress) if reused is None else reused
            run_round(jobs, store, executor, progress)
            jobs = [job for job in jobs if _extend(job, store, study)]
            store.save_manifest(manifest)
    return reused or {}


def _tell_reuse(jobs: list[Job], progress: Progress) -> dict[str, int]:
    counts: Counter[str] = Counter()
    for job in jobs:
        counts.update(dict(zip(job.names.tolist(), (~job.todo).sum(axis=0).tolist(), strict=True)))
    reused = {name: count for name, count in counts.items() if count and name != OBSERVATIONS}
    for count in dict.fromkeys(reused.values()):
        names = ", ".join(name for name in reused if reused[name] == count)
        progress.say(f"Reused {count:,} stored replicates of {names}.")
    if plugin := next((name for job in jobs for name in reused if name in set(job.names) - job.built_in), ""):
        progress.say(f"If a script or a data file that {plugin} uses has changed, add --redo {plugin}.")
    return reused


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
