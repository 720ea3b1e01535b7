"""The flags that weather services put beside a value of rain, with the meanings that they document."""

import numpy as np

from estimators.arrays import Floats
from synthrain.files.gauges.numbers import TRACES, numbers
from synthrain.files.gauges.options import GaugeOptions
from synthrain.files.gauges.table import Column, Table

MULTI_DAY = "totals over several days (MDPR) are left out"
# For each service, the letters whose values are kept though they are no plain measurement.
_GHCN = {"P": 'values flagged "missing, presumed zero" count as 0', "T": TRACES}
_GSOD = {
    "HI": "days without a full report of rain count as 0",
    "ABCE": "totals of 6 to 18 hours count as the whole day's rain",
}
_CANADA = {
    "AF": "totals over several days count as the last day's rain",
    "CL": "days with an uncertain amount count as written",
    "E": "estimated values count as measured",
    "T": TRACES,
}


def apply_flags(table: Table, rain: Column, values: Floats, options: GaugeOptions) -> Floats:
    """The values without those that failed a service's checks, or whose flag ``missing`` names."""
    letters, meanings, failed = _flags(table, rain)
    failed &= np.isfinite(values)
    table.changed("values that failed GHCN's quality checks count as missing", failed, values)
    named = np.isin(letters, options.missing) & (letters != "")
    table.changed("values with a flag that --missing names count as missing", named & ~failed, values)
    values = np.where(failed | named, np.nan, values)
    for flags, meaning in meanings.items():
        cure = "" if meaning == TRACES else f"Give --missing={','.join(flags)} to leave them out."
        table.changed(meaning, np.isin(letters, list(flags)) & np.isfinite(values), values, cure)
    if meanings is _GHCN and table.has("MDPR"):
        column = table.named("MDPR", "")
        totals = numbers(table, column, options)[column.codes]
        table.changed(MULTI_DAY, totals >= 0, totals)
    return values


def _flags(table: Table, rain: Column) -> tuple[np.ndarray, dict[str, str], np.ndarray]:
    """Each row's letter, what the letters mean, and the rows that failed a check of quality."""
    # The flags of other quantities may have the same titles, but stand further away.
    beside = {column.name.key: column for column in table.columns[table.columns.index(rain) + 1 :][1::-1]}
    passed = np.zeros(len(table.lines), bool)
    if both := beside.get("prcpattributes"):
        if not any("," in word for word in both.words):
            return _part(both, 0), _GSOD, passed
        return _part(both, 0), _GHCN, _part(both, 1) != ""
    # Only beside PRCP are the long titles sure to be GHCN's.
    measurement, quality = ("measurementflag", "qualityflag")
    if rain.name.key != "prcp" or measurement not in beside:
        measurement, quality = "mflag", "qflag"
    if measurement in beside and quality in beside:
        return _part(beside[measurement], 0), _GHCN, _part(beside[quality], 0) != ""
    is_canadian = table.has("Climate ID") or any("Climate Identifier" in line for line in table.sentences)
    if is_canadian and (flag := beside.get(f"{rain.name.key}flag")):
        return _part(flag, 0), _CANADA, passed
    return np.full(len(table.lines), ""), {}, passed


def _part(column: Column, index: int) -> np.ndarray:
    """Each row's flag in a list such as ``P,,7``. Exports from R write NA for none."""
    flags = [[*word.split(","), ""][index].strip() for word in column.words]
    return np.array([flag if len(flag) == 1 else "" for flag in flags])[column.codes]
