"""Which of a folder's stored replicates a run may go on from."""

from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from estimators import InputError
from estimators.spec import Kind
from estimators.subclasses import is_built_in
from synthrain.plugins.base import specs_within
from synthrain.study.definition.study import Study
from synthrain.study.experiments.base import EXPERIMENTS, Experiment
from synthrain.study.results.manifest import Manifest, StoredScenario, row_keys

Meanings = dict[str, dict[str, Any]]


def resume(
    study: Study, manifest: Manifest, earlier: Manifest, folder: Path, redo: Collection[str]
) -> list[str]:
    """Let the manifest take over from an earlier run, and say which stored replicates have gone stale.

    Work may be added, but no setting changed, whether by the user or by a release's new default.
    """
    manifest.redone = earlier.redone | {name: earlier.redone.get(name, 0) + 1 for name in redo}
    manifest.refit_blocks = earlier.refit_blocks
    before = {scenario.name: scenario for scenario in earlier.scenarios}
    changes: list[str] = []
    stale: list[str] = []
    for scenario, new in zip(study.scenarios, manifest.scenarios, strict=True):
        if old := before.get(new.name):
            unrecorded = _unrecorded(old, new, scenario.experiment)
            changes += _changes(old, new, unrecorded)
            # Keys follow from the settings as first written. An estimator that is left out for a while must
            # come back unchanged, so its settings stay too.
            methods = new.settings["estimators"] | old.settings["estimators"]
            new.settings = (new if unrecorded else old).settings | {"estimators": methods}
        new.key, new.estimators = row_keys(scenario.experiment, new.settings, manifest.redone)
        if old and _names(earlier) == _names(manifest):
            # Release 0.2.0 left the names of dated files out of its keys.
            unnamed, _ = row_keys(scenario.experiment, new.settings, manifest.redone, with_names=False)
            new.key = old.key if old.key == unnamed else new.key
        if old and old.key == new.key:
            kept = [name for name, key in new.estimators.items() if old.estimators.get(name, key) == key]
            new.seconds_each = old.seconds_each
            new.learnt = {name: old.learnt[name] for name in kept if name in old.learnt}
            stale += [name for name in new.estimators if name not in (*kept, *redo)]
        elif old:
            stale.append("The truth, a sensor or the scoring")
    known, current = earlier.retired | meanings_of(earlier), meanings_of(manifest)
    if not any(new.name in before or new.key in known for new in manifest.scenarios):
        changes.append("it has none of these scenarios")
    # A key that the user has changed would pass for a changed default too.
    changes = changes or changed_defaults(known, current)
    if changes:
        raise InputError(
            f"{folder} holds results with other settings: {'; '.join(list(dict.fromkeys(changes))[:3])}. "
            "Choose another folder with --out, or delete that one."
        )
    manifest.retired = {key: meaning for key, meaning in known.items() if key not in current}
    other_versions = [
        f"Some results were computed with {library} {earlier.versions[library]}."
        for library, version in manifest.versions.items()
        if earlier.versions.get(library, version) != version
    ]
    manifest.notes = [*earlier.notes, *other_versions]
    return [
        f"{name} has been edited or corrected since its replicates were stored, so they are run again."
        for name in dict.fromkeys(stale)
    ]


def changed_defaults(known: Meanings, current: Meanings) -> list[str]:
    """Where stored rows have the key that a run would look for, but stand for other settings."""
    return [
        f"the default of {name} was {known[key][name]}, and is now {value} (to go on, set it as it was)"
        for key in known.keys() & current.keys()
        for name, value in current[key].items()
        if known[key].get(name, value) != value
    ]


def _names(manifest: Manifest) -> set[tuple[str, str]]:
    return {(Path(path).name, checksum) for path, checksum in manifest.inputs.items()}


def _unrecorded(old: StoredScenario, new: StoredScenario, experiment: Experiment) -> set[str]:
    """The dotted keys of users' subclasses that release 0.2.0 did not record. Its rows are run again."""
    before, after = _flat(old.resolved), _flat(new.resolved)
    # It knew a truth or sensor only by its name, and not the files that it read.
    parts = {
        part
        for part in ("truth", "radar", "gauges")
        if f"{part}.subclass_of" in after.keys() - before.keys()
        and before.get(f"{part}.kind") == after[f"{part}.kind"]
    }
    every_key = {*before, *after, *_flat(old.settings), *_flat(new.settings)}
    keys = {key for key in every_key if key.partition(".")[0] in parts}
    if parts and set(old.settings["input checksums"]) <= set(new.settings["input checksums"]):
        keys.add("input checksums")
    # It knew a fault or an error by the name of its parent.
    own = (spec for spec in specs_within(experiment) if isinstance(spec, Kind) and not is_built_in(spec))
    renamed = [(spec.kind, spec.to_table(defaults=False)["kind"]) for spec in own if hasattr(spec, "kind")]
    return keys | {key for key in after if key.count(".") > 1 and (before.get(key), after[key]) in renamed}


def _changes(old: StoredScenario, new: StoredScenario, ignored: set[str]) -> Iterator[str]:
    """The settings that the user has changed. To spell out what was the default is no change."""
    shared = old.settings["estimators"].keys() & new.settings["estimators"].keys()
    before, after = (
        _flat(side | {"estimators": {name: side["estimators"][name] for name in shared}})
        for side in (old.settings, new.settings)
    )
    meant_before, meant_after = _flat(old.resolved) | before, _flat(new.resolved) | after
    for key in sorted((before.keys() | after.keys()) - ignored):
        if meant_before.get(key) != meant_after.get(key):
            was, now = (side.get(key, "the default") for side in (before, after))
            yield (
                "an input file has changed"
                if key == "input checksums"
                else f"{key} was {was}, and is now {now}"
            )


def meanings_of(manifest: Manifest) -> Meanings:
    """For the key of each scenario and estimator, the resolved settings that its rows stand for."""
    meanings = {}
    for scenario in manifest.scenarios:
        ignored = EXPERIMENTS.classes()[scenario.experiment].comparing_keys
        own = _flat(scenario.resolved | {"estimators": {}})
        meanings[scenario.key] = {key: value for key, value in own.items() if key not in ignored}
        for name, table in scenario.resolved["estimators"].items():
            meanings[scenario.estimators[name]] = _flat(table, f"estimators.{name}.")
    return meanings


def _flat(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """With dotted keys, in which the tables of a list are numbered."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, list) and value and all(isinstance(item, Mapping) for item in value):
            value = dict(enumerate(value))
        flat |= _flat(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
    return flat
