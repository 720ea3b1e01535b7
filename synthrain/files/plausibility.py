"""The checks that all rain must pass, whether from grids or gauges, from files or from objects."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from synthrain.files.errors import OptionNeeded
from synthrain.files.time.intervals import format_interval

# The wettest calendar month on record, at Cherrapunji in July 1861.
_RECORD_OF_A_MONTH_MM = 9300.0
_STATISTICS = r"maximum|minimum|median|mode|range|mid_range|variance|standard_deviation|root_mean_square"

NEVER_FALLS = "the values never decrease, so may be running totals. Give --cumulative or --no-cumulative."


def record_mm(interval: np.timedelta64 | None) -> float:
    """More than any rain on record in that time: the envelope of Jennings (1950), 422 mm × hours^0.475.

    Cyclones on La Réunion have passed it by a third over three and four days.

    >>> round(record_mm(np.timedelta64(1, "D")))
    1909
    """
    if interval is None:
        return _RECORD_OF_A_MONTH_MM
    hours = max(float(interval / np.timedelta64(1, "h")), 1 / 60)
    return 422 * hours**0.475 * (1.4 if hours > 48 else 1)


def beyond_record(depth_mm: float, interval: np.timedelta64 | None, for_a_code: str) -> str:
    """The refusal of a depth above ``record_mm``. ``for_a_code`` is the option that names a code."""
    time = "a month" if interval is None else format_interval(interval)
    return (
        f"{depth_mm:g} mm is more than the world's record for {time}. Give {for_a_code} if it marks a "
        "missing value; else check --units, --interval and --cumulative, or leave out such depths with "
        "--max-mm."
    )


def is_nines(value: float) -> bool:
    """Whether a stored number is one that commonly marks a missing value."""
    return bool(re.fullmatch(r"9{3,}(\.9+)?|99\.9+|32767|65535", f"{value:.7g}")) or value > 1e19


def speaks_of_accumulation(*labels: object) -> bool:
    """Whether a name or description allows that the values are running totals."""
    return bool(re.search(r"cum|(?<![a-z])acc(?![a-z])|since|running", " ".join(map(str, labels)).lower()))


def speaks_of_running_total(*labels: object) -> bool:
    """Whether a name or description says outright that the values are running totals, as WRF's do."""
    words = r"\brain(n?c|sh)\b|running (total|sum)|(since|from) (the )?(\w+ )?(start|beginning|initiali[sz])"
    return bool(re.search(words, " ".join(map(str, labels)).lower()))


def running_total(source: object, evidence: str = "the rain rises but hardly ever falls") -> OptionNeeded:
    """The refusal of what looks like running totals."""
    return OptionNeeded(
        f"{source}: {evidence}, as in running totals. Give --cumulative if so, or else --no-cumulative.",
        "cumulative",
    )


def other_quantity(attrs: Mapping[Any, Any]) -> str | None:
    """What CF attributes say that a variable is, if it is neither a sum nor a mean nor a sample of rain.

    >>> other_quantity({"cell_methods": "area: mean time: maximum"})
    'a maximum over time'
    """
    methods = re.sub(r"\(.*?\)", "", str(attrs.get("cell_methods", "")))
    if found := re.search(rf"(?i)(?:time\w*|\bt|step): *(?:\w+: *)*({_STATISTICS})", methods):
        return f"a {found[1].replace('_', ' ')} over time"
    name = str(attrs.get("standard_name", ""))
    if found := re.search(r"probability|standard_error|status_flag|number_of_observations", name):
        return f"a {found[0].replace('_', ' ')}"
    return "a percentage" if str(attrs.get("units", "")).strip() in ("%", "percent") else None


def no_depth(name: object, quantity: str) -> str:
    """The refusal of a variable that holds some other quantity."""
    return (
        f"{name!r} is {quantity}, not an amount of rain. Name another with --variable, or give another file."
    )
