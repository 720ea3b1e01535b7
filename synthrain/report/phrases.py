"""Phrases for the stored settings of truths, sensors and estimators.

A phrase has its values between ``VALUE`` marks and its references between ``CITED`` marks, so that the
phrases of many scenarios can be merged, and their references collected.
"""

import math
import re
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from estimators.spec import NONE
from synthrain.plugins.user_code import IN_SESSION
from synthrain.study.results.names import key_words, listed, number

VALUE, CITED = "\ue000", "\ue001"  # Characters for private use, which no setting holds.
Table = Mapping[str, Any]

METHOD_SOURCES = {
    "nearest": "thiessen-1911",
    "idw": "shepard-1968",
    "sk": "journel-huijbregts-1978",
    "ok": "journel-huijbregts-1978",
    "soe": "seo-1998",
    "doe": "seo-1998",
    "ik": "journel-1983 seo-1996",
    "ick": "seo-1996",
    "cbpk": "seo-2014 kim",
    "ecbpk": "seo-2014 kim",
    "mfb": "wilson-brandes-1979",
    "quantile-match": "calheiros-zawadzki-1987 seo-1996",
    "conditional-merge": "sinclair-pegram-2005",
    "ked": "goudenhoofdt-delobbe-2009",
    "merge83": "krajewski-hudlow-1983",
    "ock": "kim",
    "cbpck": "kim",
    "published": "krajewski-smith-1989",
}
# In a template, {key} stands for a setting and [key] for a reference.
_CELLS = "of radius {cell_radius_km} km and mean depth {mean_depth_mm} mm"
_DEPTHS = "a median of {median_mm} mm and a standard deviation of the natural logarithm of {log_sd}"
TRUTHS = {
    "band-cell": "rain cells clustered in bands [krajewski-smith-1989], with {band_rate} bands per km² of "
    "radius {band_radius_km} km, and in each band {cell_rate} cells per km² " + _CELLS,
    "random-cells": "{cell_rate} randomly placed rain cells per km² " + _CELLS,
    "lognormal": f"a lognormal field with {_DEPTHS}, and {{correlation}}",
    "patchy": "patchy rain [seo-1998] that wets a share {coverage} of the area, with {occurrence} for its "
    f"occurrence, and lognormal depths with {_DEPTHS}, and {{correlation}}",
    "thresholded": "a thresholded Gaussian field with {correlation} that wets a share {coverage} of the "
    f"area, whose depths have {_DEPTHS}",
    "replay": "real radar fields from {files}, drawn at random with replacement from those with rain of at "
    "least {wet_mm} mm in a share {min_wet_share} or more of their cells",
}
_NOISE = "whose base-10 logarithm has a variance of {log_variance} and {correlation}"
_PRESET = (
    "read the true rain with a bias factor of {bias}, an exponent of {exponent} and a random factor " + _NOISE
)
RADARS = {
    "multiplicative": "read the true rain with a bias factor of {bias} and a random factor "
    "[krajewski-hudlow-1983] " + _NOISE,
    "additive": "read the true rain with a bias factor of {bias}, plus truncated normal noise "
    "[seo-1996] with a standard deviation of {sd_mm} mm and {correlation}",
    **dict.fromkeys(("dwd", "nrw", "gothenburg", "emilia-romagna"), "(preset {kind}) " + _PRESET),
    "satellite": "stood for a satellite, and read the true rain in equal daily shares ({wet_days}) "
    "with a bias factor of {bias}, an exponent of {exponent}, a random factor for each day "
    + _NOISE
    + ", and one for "
    "all days with a variance of {common_log_variance}",
}
NETWORKS = {
    "random": "placed uniformly at random",
    "regular": "spaced evenly",
    "clustered": "clustered around {clusters} random centres with a spread of {spread_km} km",
    "preferential": "placed preferentially where it is wet",
    "valleys": "placed with a chance that halves with every {half_m} m of height",
    "links": "with a median length of {length_km} km, in trees of which a share {background} lay anywhere "
    "and the rest around {clusters} random centres with a spread of {spread_km} km",
    "private": "of which a share {background} stood anywhere and the rest around random centres, by "
    "default one for each 55 km², with a spread of {spread_km} km",
    "points": "at listed positions",
    "file": "at the stations of {path}",
}
GAUGE_ERRORS = {
    "lognormal": "a lognormal error whose base-10 logarithm has a variance of {log_variance}",
    "local-variance": "a lognormal error that follows the local variance of the rain [krajewski-hudlow-1983]",
    "gaussian": "a normal error with a standard deviation of {percent} % of the depth",
    "gamma": "a gamma error of {percent} % in heavy rain, with a further variance of {light_mm} mm times the "
    "depth",
}
# The faults whose kind is no phrase by itself.
_FAULTS = {
    "tipping-bucket": "rounding to whole tips",
    "clock-error": "clock errors",
    "detection-limit": "a detection limit",
    "wet-only": "the loss of all dry readings",
    "outage": "outages",
    "stuck-at-zero": "sticking at zero",
    "position-error": "position errors",
    "range-bias": "a bias that grows with range",
    "blocked-sector": "a blocked sector",
    "misses": "misses of light rain",
    "storm-bias": "a bias that varies between storms",
    "shared-bias": "a shared bias",
    "pixels": "coarse pixels",
}
_SWITCHED_OFF: dict[str, Table] = {
    "outage": {"lasting": 0},
    "spikes": {"lasting": 0, "most_mm": NONE},
    "stuck-at-zero": {"lasting": 1},
    "undercatch": {"log_sd": 0, "wild": 0},
    "displacement": {"edge": "missing"},
}
_MOST_LISTED = 6
# Options of a reader say how a file is stored, not what was studied.
_READING = {"variable", "units", "crs", "xy_units", "registration", "nodata", "options", "ids", "points"}


def marked(value: Any) -> str:
    return f"{VALUE}{number(value) if isinstance(value, int | float) else value}{VALUE}"


def cited(keys: str) -> str:
    return f"{CITED}{keys}{CITED}"


def given(table: Table, key: str) -> Any:
    """A setting; None if it is unset, or if the folder is older than the key."""
    return None if table.get(key) == NONE else table.get(key)


def code_name(kind: str) -> str:
    """A user's code, without the folders of the machine that ran it."""
    return kind.removeprefix(f"{IN_SESSION}:") if kind.startswith(IN_SESSION) else PurePath(kind).name


def described(templates: Mapping[str, str], table: Table, changed: Table, told: tuple[str, ...] = ()) -> str:
    """The template of the table's kind, then every ``changed`` setting that is not ``told`` elsewhere."""
    template = templates.get(table["kind"], "")
    text = re.sub(r"\[(\S+)\]", lambda key: f"({cited(key[1])})", template)
    text = filled(text, table)
    skipped = {"kind", *told, *re.findall(r"{(\w+)}", template)}
    rest = options({key: table.get(key, value) for key, value in changed.items() if key not in skipped})
    return (text or f"given by the code {code_name(table['kind'])}") + f" (other settings: {rest})" * bool(
        rest
    )


def filled(template: str, table: Table) -> str:
    """With the setting in the place of each ``{key}``."""
    return re.sub(r"{(\w+)}", lambda key: _value(key[1], table[key[1]]), template)


def options(table: Table) -> str:
    """Such as ``neighbors 20, radius 30 km``."""
    phrases = []
    for key, value in table.items():
        if key not in ("kind", *_READING):
            words, _, unit = key_words(key).removesuffix(")").partition(" (")
            phrases.append(f"{words} {_value(key, value)} {unit * (value != NONE)}".rstrip())
    return ", ".join(phrases)


def faults(tables: list[Table]) -> str:
    named = ((_fault(each["kind"]), options(_telling(each))) for each in tables)
    return listed(f"{name} ({settings})" if settings else name for name, settings in named)


def _telling(fault: Table) -> Table:
    """Without the refinements that are switched off."""
    off = {key for key, value in _SWITCHED_OFF.get(fault["kind"], {}).items() if fault.get(key) == value}
    if "wild" in off:
        off.add("wild_log_sd")
    return {key: value for key, value in fault.items() if key not in off}


def _fault(kind: str) -> str:
    if ":" in kind:
        return f"a fault given by the code {code_name(kind)}"
    return _FAULTS.get(kind, kind.replace("-", " "))


def _value(key: str, value: Any) -> str:
    if key in ("files", "path") and isinstance(value, str | list):
        names = [PurePath(str(name)).name for name in ([value] if isinstance(value, str) else value)]
        return listed(names) if len(names) <= 3 else f"{len(names):,} files ({names[0]} to {names[-1]})"
    if isinstance(value, Mapping):
        return (
            _correlation(value)
            if {"scale_km", "model"} <= value.keys()
            else f"({options(value) or 'defaults'})"
        )
    if isinstance(value, list):
        items = [_value(key, item) for item in value[: _MOST_LISTED + 1]]
        return f"({', '.join(items) or 'none'})" if len(value) <= _MOST_LISTED else f"({len(value):,} values)"
    return ("on" if value else "off") if isinstance(value, bool) else marked(value)


def _correlation(table: Table) -> str:
    if table.get("nugget") == 1:
        return "no spatial correlation"
    plain = {
        "model": table["model"],
        "scale_km": table["scale_km"],
        "nugget": 0,
        "anisotropy": 1,
        "terms": [],
    }
    plain |= {"angle_deg": 0, "parameters": NONE}
    rest = options({key: value for key, value in table.items() if value != plain.get(key)})
    model = "summed" if table.get("terms") else table["model"]
    return f"{model} correlation of scale {marked(table['scale_km'])} km" + f" ({rest})" * bool(rest)


def _size(text: str) -> float:
    return float(text.replace(",", "")) if re.fullmatch(r"-?\d[\d,]*(\.\d+)?(e[-+]\d+)?", text) else 0.0


def merged(phrases: list[str]) -> list[str]:
    """One phrase for all that differ only in their values.

    >>> merged([f"{marked(count)} gauges" for count in (20, 80, 20, 320)])
    ['20, 80 or 320 gauges']
    """
    alike: dict[tuple[str, ...], list[list[str]]] = {}
    for phrase in dict.fromkeys(phrases):
        pieces = phrase.split(VALUE)
        alike.setdefault(tuple(pieces[::2]), []).append(pieces)
    found = []
    for own in alike.values():
        choices = [sorted(dict.fromkeys(column), key=_size) for column in zip(*own, strict=True)]
        combinations = math.prod(map(len, choices))
        if combinations > len(own) and len(own) <= 4:
            found += ["".join(pieces) for pieces in own]
        else:
            partly = f", in {len(own)} of their combinations" * (combinations > len(own))
            found.append("".join(map(_either, choices)) + partly)
    return found


def _either(values: list[str]) -> str:
    """A long list of numbers is given by its ends.

    >>> _either(["1", "2", "4"]), _either([str(count) for count in range(1, 13)])
    ('1, 2 or 4', '1 to 12')
    """
    is_long = len(values) > 9 and all(map(_size, values[1:]))
    return f"{values[0]} to {values[-1]}" if is_long else listed(values, "or")
