"""Which of a folder's stored replicates a run may go on from."""

from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from estimators import InputError
from synthrain.study.definition.study import Study
from synthrain.study.experiments.base import EXPERIMENTS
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
            changes += _changes(old, new)
            # Keys follow from the settings as first written. An estimator that is left out for a while must
            # come back unchanged, so its settings stay too.
            methods = new.settings["estimators"] | old.settings["estimators"]
            new.settings = old.settings | {"estimators": methods}
        new.key, new.estimators = row_keys(scenario.experiment, new.settings, manifest.redone)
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


def _changes(old: StoredScenario, new: StoredScenario) -> Iterator[str]:
    """The settings that the user has changed. To spell out what was the default is no change."""
    shared = old.settings["estimators"].keys() & new.settings["estimators"].keys()
    before, after = (
        _flat(side | {"estimators": {name: side["estimators"][name] for name in shared}})
        for side in (old.settings, new.settings)
    )
    meant_before, meant_after = _flat(old.resolved) | before, _flat(new.resolved) | after
    for key in sorted(before.keys() | after.keys()):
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
