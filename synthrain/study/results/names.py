"""Words for the keys of methods, settings, scenarios and strata."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from synthrain.study.definition.study import DEFAULT_CASE
from synthrain.study.results.manifest import StoredScenario

METHOD_NAMES = {
    "nearest": "nearest gauge",
    "idw": "inverse distance weighting",
    "sk": "simple kriging",
    "ok": "ordinary kriging",
    "soe": "single optimal estimation",
    "doe": "double optimal estimation",
    "ik": "indicator kriging",
    "ick": "indicator cokriging",
    "cbpk": "conditional-bias-penalized kriging",
    "ecbpk": "extended conditional-bias-penalized kriging",
    "radar": "radar alone",
    "mfb": "mean-field bias correction",
    "quantile-match": "quantile matching",
    "conditional-merge": "conditional merging",
    "ked": "kriging with external drift",
    "merge83": "five-cell cokriging",
    "ock": "ordinary cokriging",
    "cbpck": "conditional-bias-penalized cokriging",
    "blend": "calibrated square-root kriging",
    # The fits of a recovery study.
    "exact": "exact-moment fitting",
    "published": "published-moment fitting",
}
# An axis label and a phrase, for the keys whose own words would not do. Other keys are spelt out.
_KEYS = {
    "gauges.count": ("number of gauges", "{} gauges"),
    "gauges.per_1000_km2": ("gauges per 1,000 km²", "{} gauges per 1,000 km²"),
    "gauges.error.percent": ("gauge error (%)", "gauge error {} %"),
    "gauges.error.log_variance": ("variance of log₁₀ gauge error", "gauge log variance {}"),
    "radar.log_variance": ("variance of log₁₀ radar error", "radar log variance {}"),
    "radar.bias": ("radar bias factor", "radar bias factor {}"),
    "radar.sd_mm": ("standard deviation of radar error (mm)", "radar error {} mm"),
    "radar.scan_min": ("time between scans (min)", "scans every {} min"),
    "radar.accumulation": ("accumulation of scans", "{} accumulation"),
    "radar.advect_sums_min": ("length of the advected sums (min)", "advected sums of {} min"),
    "most_mm": ("at most (mm)", "at most {} mm"),
    "truth.index": ("index of variability", "index of variability {}"),
    "truth.mean_mm": ("mean depth (mm)", "mean depth {} mm"),
    "truth.kind": ("kind of rain", "{} rain"),
    "gauges.kind": ("kind of network", "{} network"),
    "gauges.half_m": ("rise that halves the density of gauges (m)", "half the gauges per {} m of height"),
    "truth.terrain.map_number": ("terrain", "terrain {}"),
    "storms": ("storms in a record", "records of {} storms"),
    "climatology": ("training storms", "{} training storms"),
    "scores.support": ("support", "{} support"),
    "grid": ("grid", "grid {}"),
}
_UNITS = {"km": "km", "km2": "km²", "mm": "mm", "min": "min", "kmh": "km/h", "deg": "degrees", "percent": "%"}
_PARTS = {
    "truth": "",
    "estimators": "",
    "scores": "",
    "networks": "",
    "gauges": "gauge",
    "sd": "standard deviation",
}
_STRATA = (
    (r"^truth(?=[ >])", "true rain"),
    (r"(?<=\d)-(?=\d)", " to "),
    (r"([\d.]+)\+(?= |$)", r"above \1"),
    (r" ?> ?", " above "),
    (r"^area (?=\d)", "areas of "),
    (r"^domain$", "the whole domain"),
    (r"^distance (.*?km)", r"\1 from a gauge"),
    (r"_(km|mm)$", ""),
    ("_", " "),
    (" & ", " and "),
    (" km2", " km²"),
)


class Methods:
    """What the estimators of some scenarios are called. A user's own method has only its key."""

    def __init__(self, scenarios: Iterable[StoredScenario]) -> None:
        kinds: dict[str, set[str]] = {}
        for scenario in scenarios:
            for key, table in scenario.resolved.get("estimators", {}).items():
                kinds.setdefault(key, set()).add(str(table.get("kind") or table.get("method")))
        self.kinds = {
            key: min(own) for key, own in kinds.items() if len(own) == 1 and min(own) in METHOD_NAMES
        }
        """The built-in kind behind each key that has one, and the same one in all scenarios."""

    def name(self, key: str) -> str:
        return METHOD_NAMES.get(self.kinds.get(key, ""), "")

    def label(self, key: str) -> str:
        return method_label(key, self.kinds.get(key, ""))

    def subject(self, key: str) -> str:
        """The label at the start of a sentence. A key keeps its case."""
        return capitalized(self.label(key)) if key in self.kinds else key


def method_label(key: str, kind: str) -> str:
    """Such as ``ordinary kriging (ok)``."""
    return f"{METHOD_NAMES[kind]} ({key})" if kind in METHOD_NAMES else key


def capitalized(text: str) -> str:
    return text[:1].upper() + text[1:]


def listed(items: Iterable[str], word: str = "and") -> str:
    """Such as ``a, b and c``."""
    *first, last = [*items] or [""]
    return f"{', '.join(first)} {word} {last}" if first else last


def number(value: Any) -> str:
    """A setting as it is written in a text."""
    return f"{value:,}" if isinstance(value, int) else f"{value:,.6g}"


def roughly(count: float) -> str:
    """To two digits, such as ``4,800``."""
    return f"{float(f'{count:.2g}'):,.0f}"


def duration(seconds: float) -> str:
    """A forecast of a time, to two digits.

    >>> duration(0.2), duration(437), duration(30_000), duration(1e6)
    ('1 s', '7 min', '8 h', '12 days')
    """
    for size, unit in ((86_400, "days"), (3_600, "h"), (60, "min")):
        if seconds >= 2 * size:
            return f"{roughly(seconds / size)} {unit}"
    return f"{roughly(max(seconds, 1))} s"


def _spelt(key: str) -> tuple[str, str]:
    *words, last = re.split("[._]", key)
    unit = _UNITS.get(last, "") if words else ""
    return " ".join(filter(None, (_PARTS.get(w, w) for w in words + [last] * (not unit)))) or key, unit


def key_words(key: str) -> str:
    """A dotted key as the label of an axis or a column.

    >>> key_words("gauges.per_1000_km2"), key_words("truth.correlation.scale_km")
    ('gauges per 1,000 km²', 'correlation scale (km)')
    """
    words, unit = _spelt(key)
    return _KEYS[key][0] if key in _KEYS else f"{words} ({unit})" if unit else words


def key_noun(key: str) -> str:
    """The same without its unit, for a sentence."""
    return key_words(key).partition(" (")[0]


def level_words(key: str, level: Any) -> str:
    """A swept value, a case or a stratum, in words that need no heading.

    >>> level_words("gauges.count", 20), level_words("truth.cell_radius_km", 2.0)
    ('20 gauges', 'cell radius 2 km')
    >>> level_words("stratum", "truth>5 mm & observed coverage>0.9")
    'true rain above 5 mm and observed coverage above 0.9'
    """
    if key == "stratum":
        for pattern, words in _STRATA:
            level = re.sub(pattern, words, level)
        return str(level)
    if isinstance(level, bool):
        level = str(level).lower()
    if key == "give_elevation":
        return "the elevation" if level == "true" else "no elevation"
    if level == "false" and (key == "radar" or re.fullmatch(r"networks\.[^.]+", key)):
        return f"no {key.removeprefix('networks.')}"
    value = level if isinstance(level, str) else number(level)
    if key in _KEYS and value != "none":
        return re.sub("^1 gauges", "1 gauge", _KEYS[key][1].format(value))
    if isinstance(level, str) and (key in ("case", "estimator") or level not in ("true", "false", "none")):
        return level
    words, unit = _spelt(key)
    return f"{words}: {level}" if isinstance(level, str) else f"{words} {value} {unit}".rstrip()


def scenario_words(levels: Mapping[str, Any]) -> str:
    """Such as ``patchy, 2 gauges per 1,000 km²``."""
    shown = {key: level for key, level in levels.items() if (key, level) != ("case", DEFAULT_CASE)}
    return ", ".join(level_words(*pair) for pair in (shown or levels).items())
