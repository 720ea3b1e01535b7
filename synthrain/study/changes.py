"""Changes that hold for a whole study: a key set from outside, or real fields as its truth."""

from collections.abc import Mapping
from typing import Any

from synthrain.study.tables import RIVALS, Table, merged


def changed(table: Table, key: str, value: Any) -> Table:
    """Set a dotted key so that no scenario or sweep sets it otherwise."""
    path = key.split(".")
    if path[0] in ("scenarios", "sweep") or (key == "estimators" and isinstance(value, Mapping)):
        return merged(table, {key: value})
    if isinstance(table.get("scenarios"), Mapping):
        cases = table["scenarios"].items()
        scenarios = {case: _unswept(_overruled(part, path, value), path, value) for case, part in cases}
        table = table | {"scenarios": scenarios}
    return merged(_unswept(table, path, value), {key: value})


def _overruled(part: Any, path: list[str], value: Any) -> Any:
    """A table that overrides the study's own, without its own value for that key."""
    if not isinstance(part, Mapping):
        return part
    key, *rest = path
    if rest:
        return {name: _overruled(item, rest, value) if name == key else item for name, item in part.items()}
    return {name: item for name, item in part.items() if name not in (key, RIVALS.get(key))}


def _unswept(part: Any, path: list[str], value: Any) -> Any:
    if not isinstance(part, Mapping) or not isinstance(part.get("sweep"), Mapping):
        return part
    sweep = {}
    for swept, values in part["sweep"].items():
        own = swept.split(".")
        if own in (path, [*path[:-1], RIVALS.get(path[-1])]) or (value is False and own[: len(path)] == path):
            continue
        holds_key = path[: len(own)] == own and isinstance(values, list)
        sweep[swept] = [_overruled(each, path[len(own) :], value) for each in values] if holds_key else values
    return {**part, "sweep": sweep}


def replaying(table: Table, files: Any, reading: Mapping[str, Any]) -> Table:
    """The study with real fields as its only truth."""

    def swapped(part: Table, truth: Table) -> Table:
        sweep = {
            key: values for key, values in part.get("sweep", {}).items() if key.partition(".")[0] != "truth"
        }
        kept = {key: value for key, value in part.items() if key not in ("truth", "replay", "sweep")}
        return kept | ({"truth": truth} if truth else {}) | ({"sweep": sweep} if sweep else {})

    result = swapped(table, {"kind": "replay", "files": files, **table.get("replay", {}), **reading})
    if table.get("scenarios"):
        result["scenarios"] = {}
        for case, part in table["scenarios"].items():
            own = swapped(part, part.get("replay", {}))
            if "truth" in part and not own:
                case = "replay"  # Its name stood for a truth that is gone.
            result["scenarios"][case] = own
    return result
