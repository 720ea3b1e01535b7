"""Running a study from Python."""

import math
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import fields, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from estimators import Estimate, InputError
from estimators.errors import unknown_name
from synthrain.files.time.intervals import parse_interval
from synthrain.plugins.user_code import IN_SESSION
from synthrain.report.exports import summary_files
from synthrain.report.notebook import Results
from synthrain.report.replicate import Estimates, Replicate
from synthrain.storage import write_together
from synthrain.study.definition.study import Study
from synthrain.study.experiments.base import LEARNING, OBSERVATIONS, Streams
from synthrain.study.experiments.field import FieldExperiment
from synthrain.study.experiments.grouping import Grouping
from synthrain.study.results.manifest import Manifest
from synthrain.study.results.names import method_label
from synthrain.study.results.store import Store, claimed
from synthrain.study.running.progress import Progress
from synthrain.study.running.runner import check, complete
from synthrain.study.tables import estimators_by_name, read_table, under_key

StudyLike = str | Path | Mapping[str, Any] | Study


def run(
    study: StudyLike,
    *,
    out: str | Path | None = None,
    estimators: Any = None,
    replicates: int | None = None,
    seed: int | None = None,
    until_decided: bool | None = None,
    budget: str | float | None = None,
    changes: Mapping[str, Any] | None = None,
    truth: str | Path | Sequence[str | Path] | None = None,
    reading: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    redo: str | Sequence[str] = (),
    report: bool = True,
    quiet: bool = False,
) -> Results:
    """Run or resume a ``study``: a bundled one by name, a TOML file, or a table with the same keys.

    ``out`` is the results folder; without it, nothing is kept on disk.
    ``estimators`` adds methods to the study's own: functions, objects, kinds or tables, by name or in a list.
    ``until_decided=True`` adds replicates wherever a claim, or else the winner, is still open.
    ``budget`` ends such a run after a time, such as ``"30min"`` or a number of seconds.
    ``changes`` sets keys by dotted name, as in ``{"gauges.count": 50}``.
    ``truth`` names radar files to replay, and ``reading`` holds the options for reading them.
    ``workers`` defaults to all cores; 0 stays in this process, where a debugger reaches.
    ``scheduler`` is the address of a Dask scheduler, or a ``distributed.Client``.
    ``redo`` names estimators whose stored replicates are computed anew.
    ``report=False`` writes ``summary.csv`` but no figures.

    ``replicates`` and ``seed`` replace the study's own, and ``quiet`` hides the progress.

    >>> study = {"grid": {"nx": 8, "ny": 6}, "truth": "lognormal", "gauges": {"count": 9}}
    >>> results = run(study | {"estimators": ["nearest", "idw"]}, replicates=5, workers=0, quiet=True)
    >>> sorted(set(results.summary["estimator"]))
    ['idw', 'nearest']
    """
    keys = {"replicates": replicates, "seed": seed, "until_decided": until_decided}
    given: dict[str, Any] = {key: value for key, value in keys.items() if value is not None}
    if estimators is not None:
        given["estimators"] = estimators_by_name(estimators)
    loaded = Study.load(
        study, truth=truth, reading=reading, changes=[*(changes or {}).items(), *given.items()]
    )
    budget_s = _budget_seconds(budget, loaded)
    # It comes first, as it takes out the scenarios that real rain cannot serve.
    check(loaded)
    redo = [
        name.strip() for words in ([redo] if isinstance(redo, str) else redo) for name in words.split(",")
    ]
    known = {name for scenario in loaded.scenarios for name in scenario.experiment.parts} - {OBSERVATIONS}
    for name in redo:
        if name not in known:
            raise InputError(f"--redo: {unknown_name('estimator', name, known)}")
    manifest = Manifest.of(loaded)
    with ExitStack() as stack:
        folder = Path(out if out is not None else stack.enter_context(tempfile.TemporaryDirectory()))
        stack.enter_context(claimed(folder))
        with Progress(quiet=quiet) as progress:
            reused = complete(
                loaded,
                manifest,
                folder,
                progress,
                workers=workers,
                scheduler=scheduler,
                redo=redo,
                budget_s=budget_s,
            )
        results = Results.open(folder)
        results.reused = reused
        if out is None:
            results.folder = None
        else:
            _write(results, folder, report=report)
    return results


def _budget_seconds(budget: str | float | None, study: Study) -> float:
    if budget is None:
        return math.inf
    if not study.header.until_decided:
        raise InputError(
            "--budget limits a run that goes on until it is decided. Add --until-decided, or in Python "
            "until_decided=True."
        )
    if isinstance(budget, str):
        with under_key("budget"):
            return float(parse_interval(budget) / np.timedelta64(1, "s"))
    if not (isinstance(budget, int | float) and budget > 0):
        raise InputError(f'budget is a time such as "30min", or a number of seconds above 0, not {budget!r}.')
    return budget


def load(folder: str | Path, *, report: bool = False) -> Results:
    """The results stored in a ``folder``. ``report=True`` also writes their summary and report anew.

    >>> import synthrain
    >>> study = {"truth": "lognormal", "gauges": {"count": 9}, "estimators": ["idw"], "replicates": 5}
    >>> study["grid"] = {"nx": 8, "ny": 6}
    >>> _ = synthrain.run(study, out="idw", workers=0, report=False, quiet=True)
    >>> int(load("idw").summary["replicates"].max())
    5
    """
    results = Results.open(folder)
    if report:
        with claimed(Path(folder)):
            _write(results, Path(folder), report=True)
    return results


def _write(results: Results, folder: Path, *, report: bool) -> None:
    files, summary = summary_files(results, folder), folder / "summary.csv"
    if report:
        from synthrain.report.page import page_files
        from synthrain.report.study_page import study_page

        files |= page_files(study_page(results, (folder / "study.toml").read_text(encoding="utf-8")), folder)
    elif summary.is_file() and summary.read_text(encoding="utf-8", errors="replace") != files[summary]:
        from synthrain.report.page import without_page

        files |= without_page(folder)  # It shows other numbers.
    write_together(files)


def rebuild(study: StudyLike, replicate: int, *, scenario: str | None = None, estimator: Any = None) -> Any:
    """One ``replicate`` of a ``study`` or results folder, drawn again in this process.

    For a field study, the result has ``storm``, ``seen``, ``truth`` and ``estimates``, and it can ``plot``
    them. A method is fitted and run when its estimate is first asked for. Name an ``estimator`` to run and
    score it at once, so that its exception comes with a traceback. A function handed over in Python is not
    stored, so pass the function itself; its key is then ``yours``.

    Replicates are numbered from 0. ``scenario`` names the scenario, if the study has several.

    >>> replicate = rebuild("first-look", 0)
    >>> replicate.estimates["idw"].mean.shape
    (60, 80)
    """
    manifest = None
    if isinstance(study, str | Path) and Path(study).is_dir():
        manifest = Store(Path(study)).manifest()
        study = _without_unsaved(read_table(Path(study) / "study.toml"))
    if replicate < 0:
        raise InputError(f"replicates are numbered from 0, not {replicate}.")
    loaded = Study.load(study)
    scenarios = {each.name: each.experiment for each in loaded.scenarios}
    if scenario is None and len(scenarios) > 1:
        raise InputError(f"name the scenario, as scenario={next(iter(scenarios))!r}.")
    if scenario is not None and scenario not in scenarios:
        raise InputError(unknown_name("scenario", scenario, scenarios))
    scenario = scenario or next(iter(scenarios))
    experiment, grouping = scenarios[scenario], _grouping(loaded, scenario, manifest)
    if estimator is not None and not isinstance(estimator, str):
        experiment = experiment.replace(estimators=experiment.estimators | {"yours": estimator})  # type: ignore[attr-defined]
        estimator = "yours"

    @cache
    def draw(number: int) -> Any:
        streams = Streams(loaded.header.seed, number)
        return experiment.draw(streams, experiment.supply(streams))

    @cache
    def fitted(name: str) -> Any:
        fit, _ = grouping.place(replicate, Streams(loaded.header.seed, replicate).rng("truth"))
        return experiment.learn(draw(LEARNING - fit), name).fitted if grouping.refits else None

    trial = draw(replicate)
    if estimator is not None:
        if estimator not in experiment.parts:
            raise InputError(unknown_name("estimator", estimator, experiment.parts))
        experiment.score(trial, estimator, fitted(estimator))
    if not isinstance(experiment, FieldExperiment):
        return trial
    # A stride only saves time in a run; here the whole map is wanted.
    trial = replace(trial, scores=trial.scores.replace(stride=1))

    def estimate(name: str) -> Estimate:
        return experiment.attempt(trial, name, fitted(name)).estimate.on(trial.storm.grid)

    parts = {name: part for name, part in experiment.parts.items() if name != OBSERVATIONS}
    labels = {name: method_label(name, getattr(part, "kind", "")) for name, part in parts.items()}
    drawn = {each.name: getattr(trial, each.name) for each in fields(trial)}
    return Replicate(**drawn, estimates=Estimates(labels, estimate))


def _grouping(study: Study, name: str, manifest: Manifest | None) -> Grouping:
    """The training sets of a scenario, as they grew in that folder's run or would grow in a new one."""
    scenario = next(each for each in study.scenarios if each.name == name)
    grouping = scenario.experiment.grouping
    if manifest:
        block = next((each.refit_block for each in manifest.scenarios if each.name == name), 0)
    else:
        block = scenario.replicates if study.header.until_decided and grouping.can_grow else 0
    return replace(grouping, block=block)


def _without_unsaved(table: dict[str, Any]) -> dict[str, Any]:
    """The study without the estimators that lived in a Python session, which no file can bring back."""
    methods = estimators_by_name(table.get("estimators", {}))
    unsaved = [name for name, method in methods.items() if IN_SESSION in str(method)]
    if not unsaved:
        return table
    kept = {name: method for name, method in methods.items() if name not in unsaved}
    scores = {key: value for key, value in table.get("scores", {}).items() if key != "baseline"}
    return table | {"estimators": kept or ["nearest"], "scores": scores}
