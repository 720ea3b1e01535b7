"""Scores of estimators against the user's own gauges, withheld from them."""

import os
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators import Estimate, InputError, Observations
from estimators.arrays import Bools, Floats
from estimators.errors import unknown_name
from estimators.targets import first_at_place
from synthrain import engine
from synthrain.files import Record, open_record
from synthrain.files.others.request import Request
from synthrain.files.record import wettest_steps
from synthrain.files.time.intervals import format_time
from synthrain.plugins.methods import Definition, as_estimator
from synthrain.realdata import sources
from synthrain.realdata.outputs import warn
from synthrain.realdata.validation.apart import set_apart
from synthrain.realdata.validation.blocks import choose_blocks
from synthrain.storage import Contents, checksum, write_together

if TYPE_CHECKING:
    import pandas as pd

    from synthrain.realdata.validation.sums import BlockSums
    from synthrain.study.results.results import Results

GAUGE_METHODS = ("idw", "nearest", "ok")
RADAR_METHODS = ("radar", "mfb", "conditional-merge", "ked", "ock")
MARKER = "validation.json"
Progress = Callable[[int, int], None] | None


@dataclass(frozen=True, eq=False)
class Validation:
    """The scores, and what the report shows besides."""

    results: "Results"
    unit: str
    sums: "BlockSums"
    withheld: Record
    """The gauges that were scored."""


def validate(
    gauges: Any,
    radar: Any = None,
    *,
    methods: Any = None,
    networks: Any = None,
    network_options: Any = None,
    covariates: Any = None,
    covariate_options: Any = None,
    against: Any = None,
    baseline: str | None = None,
    climatology: int = 0,
    refit: bool = False,
    block: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: Progress = None,
    **reading: Any,
) -> "pd.DataFrame":
    """Score methods at each gauge left out in turn, or at the separate gauges in ``against``.

    The result is the table of ``summary.csv``, with blocks for replicates; its ``attrs`` hold the ``notes``
    and the numbers of ``pairs``, ``wet_pairs`` and ``steps``. ``methods`` are kinds, tables, estimators or
    functions, in a list or by name, each compared with ``baseline``: by default ``idw``, or the first.
    Methods fit what they were not given to all gauges of each step; with ``refit``, anew for each withheld
    gauge; with ``climatology``, to that many of the wettest steps, without the withheld gauge.
    ``block`` is the length of the bootstrap's blocks, such as ``1d``, or ``space``.
    ``out`` is a folder for the summary and a report. ``reading`` holds the options of ``open_record``.

    ``networks``, ``covariates`` and their ``network_options`` and ``covariate_options`` are as for
    ``open_record``. They change neither the gauges nor the steps that are scored.

    ``gauges`` and ``radar`` are files or objects, as for ``open_record``. ``progress`` gets the steps done
    and their total.

    >>> import pandas as pd
    >>> table = pd.DataFrame({"id": ["a", "b"], "x_km": [0, 8], "y_km": [0, 5], "rain": [1.5, 4.0]})
    >>> summary = validate(table, methods=["nearest"])
    >>> summary.query("metric == 'rmse' and stratum == 'all'")["value"].tolist()
    [2.5]
    """
    from synthrain.study.results.store import claimed

    chosen = chosen_methods(methods, baseline, has_radar=radar is not None)
    asked = Request.of(networks, network_options, covariates, covariate_options)
    record, withheld = open_record(gauges, radar, **asked.keywords, **reading), None
    if against is not None:
        record, withheld = set_apart(record, against, radar, reading, asked)
    warn(told := record.opening_warnings)
    with nullcontext() if out is None else claimed(Path(out), MARKER):
        found = score_record(record, chosen, withheld, climatology, refit, block, progress)
        warn(record.warnings, told=told)
        if out is not None:
            _write(found, record, Path(out))
    from synthrain.report.wording import failures_table, opening

    summary, sums = found.results.summary, found.sums
    failures = failures_table(found.results).itertuples(index=False)
    warn(f"{name} failed on {count} {found.unit}: {cause}" for _, name, count, cause, _ in failures)
    summary.attrs = {
        "answer": " ".join(opening(found.results, found.unit)),
        "table": found.results.table().to_dict("list"),
        "notes": found.results.notes,
        "reading": list(record.notes),
    } | {key: getattr(sums, key) for key in ("pairs", "wet_pairs", "steps")}
    return summary


def _write(found: Validation, record: Record, folder: Path) -> None:
    from synthrain.files.text_output import csv_text
    from synthrain.report.exports import summary_files
    from synthrain.report.page import page_files
    from synthrain.report.validation_page import validation_page

    results, gauges = found.results, found.sums.gauge_scores(found.withheld.ids, found.withheld.points)
    results.manifest.inputs = checksums(record)
    files: Contents = {folder / MARKER: results.manifest.to_json(), folder / "gauges.csv": csv_text(gauges)}
    page = validation_page(results, found.unit, found.sums.sampled_pairs(), gauges, record)
    write_together(files | summary_files(results, folder) | page_files(page, folder))


def chosen_methods(methods: Any, baseline: str | None, *, has_radar: bool) -> dict[str, Definition]:
    """The estimators by name, the baseline first."""
    from synthrain.study.experiments.field import named_estimators

    if methods is None:
        methods = GAUGE_METHODS + RADAR_METHODS * has_radar
    chosen = named_estimators(methods)
    for name, method in chosen.items():
        if as_estimator(method).uses_radar and not has_radar:
            raise InputError(
                f"{name} needs radar. Give it with --radar, or leave {name} out of --methods."
                + sources.covariate_instead(as_estimator(method), f"{name}.covariates")
            )
    first = baseline or ("idw" if "idw" in chosen else next(iter(chosen)))
    if first not in chosen:
        raise InputError(f"--baseline: {unknown_name('method', first, chosen)}")
    return {first: chosen[first]} | chosen


def checksums(record: Record) -> dict[str, str]:
    return {str(path): checksum(path) for path in record.files}


def score_record(
    record: Record,
    definitions: Mapping[str, Definition],
    apart: Record | None = None,
    climatology: int = 0,
    refit: bool = False,
    block: str | None = None,
    progress: Progress = None,
) -> Validation:
    """One pass over the record. ``apart`` holds separate gauges at the same times; the baseline is first."""
    from synthrain.realdata.validation.sums import WET_MM, BlockSums
    from synthrain.scores.options import ScoreOptions
    from synthrain.scores.uncertainty import Bootstrap
    from synthrain.study.definition.study import Header
    from synthrain.study.experiments.base import Streams
    from synthrain.study.results.manifest import Manifest, StoredScenario
    from synthrain.study.results.results import Results
    from synthrain.study.results.rows import to_rows

    withheld = record if apart is None else apart
    blocks = choose_blocks(withheld.points, withheld.values, record.times, record.interval, block)
    methods = {name: as_estimator(definition) for name, definition in definitions.items()}
    training = engine.TrainingSet.of(record, climatology)
    ready = {
        name: engine.calibrate(method, training, withholding=apart is None, refit=refit)
        for name, method in methods.items()
    }
    edges = class_edges(withheld.values)
    options = ScoreOptions(
        amount_edges_mm=(0, *edges),
        thresholds_mm=edges,
        calibration=True,
        estimate_edges_mm=tuple(sorted({WET_MM, *edges})),
    )
    sums = BlockSums(methods, withheld.points, options)
    place = first_at_place(record.points)
    needed = 0 if all(method.uses_radar for method in methods.values()) else 1 + (apart is None)
    without_radar = without_others = 0
    for step, seen in enumerate(record):
        truth, radar = withheld.values[step], seen.radar_at(withheld.points)
        scored = engine.scorable(truth, seen, withheld.points)
        without_radar += int((np.isfinite(truth) & ~scored).sum())
        if len(np.unique(place[np.isfinite(seen.values)])) < needed:
            without_others += int(scored.sum())
        elif scored.any():
            estimates = {
                name: _attempt(method, seen, apart, scored, Streams(0, step).rng(f"estimator {name}"))
                for name, method in ready.items()
            }
            sums.add(blocks.of_step[step] + blocks.of_gauge, scored, truth, radar, estimates)
        if progress:
            progress(step + 1, len(record))
    reasons = {"no radar": without_radar, "no other gauge to estimate from": without_others}
    left_out = " and ".join(f"{count:,} have {reason}" for reason, count in reasons.items() if count)
    if not (outcomes := sums.close()):
        raise InputError(
            f"no gauge value can be scored: {left_out or 'all are missing'}. See `synthrain inspect`."
        )
    for name in methods:
        own = [outcome for outcome in outcomes if outcome.estimator == name]
        if len(methods) == 1 and all(outcome.failure for outcome in own):
            raise InputError(f"{name} failed throughout: {own[0].failure}")

    how = "each left out in turn, with any other at its place" if apart is None else "which no method saw"
    sensors = "the gauge" if record.radar is None else "gauge or radar"
    notes = [
        f"Scored on {sums.pairs:,} values in {sums.steps:,} step{'s' * (sums.steps > 1)} at "
        f"{int(sums.by_gauge[:, 0].any(axis=0).sum()):,} gauges, {how}. {sums.wet_pairs:,} are wet "
        f"pairs, where {sensors} has at least {WET_MM:g} mm. The errors include the gauges' own.",
        *[f"Further gauge values are not scored: {left_out}."] * bool(left_out),
        blocks.note,
    ]
    for name, method in methods.items() if not climatology else ():
        notes += engine.unfitted_note(name, method, engine.ON_A_RECORD, has_record=True)
    if apart is None:
        notes += _fairness_notes(ready)
    notes += _source_notes(record, ready)
    scenario = StoredScenario(
        name="leave-one-out" if apart is None else "separate gauges",
        levels={"case": "real"},
        replicates=outcomes[-1].replicate + 1,
        experiment="field",
        estimators={name: name for name in methods},
        baselines=[next(iter(methods))],
        resolved={"climatology": climatology, "refit": refit}
        | {"estimators": {name: method.to_table() for name, method in definitions.items()}}
        | {f"given_{kind}": line for kind, line in sources.described(record).items()},
    )
    results = Results(
        Header(title="Scores at withheld gauges"),
        Manifest("validate", Bootstrap.seed, [scenario], notes=notes),
        lambda _: [to_rows(outcomes)],
        resampling=Bootstrap(),
    )
    return Validation(results, blocks.unit, sums, withheld)


def class_edges(values: Floats) -> tuple[float, ...]:
    """Round depths near the median and the 90th percentile of the wet values."""
    wet = values[values > 0]
    return (
        tuple(sorted({float(f"{depth:.1g}") for depth in np.quantile(wet, [0.5, 0.9])})) if wet.size else ()
    )


def _fairness_notes(ready: Mapping[str, engine.Calibrated]) -> list[str]:
    """What each method learnt without the withheld gauge, and what it fitted with it."""
    notes = []
    for name, method in ready.items():
        if method.groups:
            rest = f" and one in {engine.MOST_GROUPS} of the rest" * (
                len(method.groups) == engine.MOST_GROUPS
            )
            notes.append(f"{name}: learnt from the record without the withheld gauge{rest}.")
        if shared := "; ".join(method.not_withheld):
            notes.append(f"{name}: fitted on all gauges, the withheld one included: {shared}.")
    is_clean = not any(method.not_withheld for method in ready.values())
    return notes + ["Nothing was fitted on all gauges."] * is_clean


def _source_notes(record: Record, ready: Mapping[str, engine.Calibrated]) -> list[str]:
    """The networks and covariates, and what each method makes of them at the wettest step."""
    notes = [f"{kind.capitalize()} given: {line}." for kind, line in sources.described(record).items()]
    seen = record[int(wettest_steps(record, 1)[0])]
    for name, own in ready.items():
        notes += sources.ignored(name, own.method, seen, f"{name}.pool") + sources.explained(
            name, own.method, seen
        )
    return notes


def _attempt(
    ready: engine.Calibrated,
    seen: Observations,
    apart: Record | None,
    scored: Bools,
    rng: np.random.Generator,
) -> Estimate | str:
    """An estimate, or why there is none. One method's failure must not cost the others their scores."""
    try:
        if apart is None:
            estimate = ready.withhold(seen, rng)
        else:
            estimate = engine.predict(ready.method, seen, apart.points, rng=rng)
        engine.require_finite(estimate, scored)
    except Exception as error:
        when = "" if seen.time is None else f"at {format_time(seen.time)}: "
        return f"{when}{error}" if isinstance(error, InputError) else f"{when}{type(error).__name__}: {error}"
    return estimate
