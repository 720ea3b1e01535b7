"""From stored values to mm per interval: units, codes, running totals and the checks on them."""

import numpy as np

from estimators.arrays import Floats
from synthrain.files.gauges.changes import Change
from synthrain.files.gauges.numbers import report_code
from synthrain.files.gauges.options import GaugeOptions
from synthrain.files.gauges.steps import by_interval, resample
from synthrain.files.gauges.stored import HOUR, Series, Stored
from synthrain.files.gauges.table import Table
from synthrain.files.gauges.totals import increases, refuse_running_totals
from synthrain.files.plausibility import beyond_record, is_nines, record_mm
from synthrain.files.time.intervals import MONTH, is_calendar
from synthrain.files.time.months import length_ratios
from synthrain.files.units import Units, parse_units


def to_series(table: Table, stored: Stored, options: GaugeOptions) -> list[Series]:
    """One series for each time step that the file's gauges have."""
    _drop_large_codes(table, stored, options)
    resample(table, stored, options)
    found, all_factors = [], set[float]()
    for interval, gauges, steps in by_interval(table, stored, options):
        values = stored.values[np.ix_(steps, gauges)]
        rows = None if stored.rows is None else stored.rows[np.ix_(steps, gauges)]
        ends = None if stored.times is None else stored.times[steps]
        if ends is not None and not (stored.dates_only or stored.summed or is_calendar(interval)):
            stamps = options.stamps or stored.stamps
            if stamps == "start":
                if interval is None:
                    raise table.error(
                        "the time stamp starts an interval of unknown length. Give that length with "
                        "--interval.",
                        needs=("interval",),
                    )
                ends = ends + interval
            mark = (
                f"{stamps} their intervals"
                if stamps
                else "assumed to end their intervals (else --stamps start)"
            )
            table.notes.append(f"time stamps {mark}")
        units = _units(table, stored, gauges, options)
        factors = np.array([unit.factor(interval) for unit in units])
        if ends is not None and is_calendar(interval):
            values = values * np.column_stack([length_ratios(ends, interval, unit.per) for unit in units])
        all_factors |= set(factors)
        as_stored = values
        if options.cumulative and not stored.tips:
            values = increases(table, stored, values, ends, interval)
        elif options.cumulative is None and ends is not None and units[0].per is None and not stored.tips:
            values[:, refuse_running_totals(table, stored, values * factors, ends, options)] = np.nan
        _check_depths(table, values, as_stored, factors, interval, rows, options)
        ids = [stored.ids[gauge] for gauge in gauges]
        if not (options.units or any(stored.units)):
            _doubt_mm(table, stored, ids, values, interval, rows)
        found.append(Series(table.source, ids, ends, values * factors, interval, stored.date_offset))
    if not stored.tips:
        table.used.add("--interval")
    for change in table.changes:
        if change.stored is not None and (len(all_factors) == 1 or not change.stored):
            change.mm = change.stored * max(all_factors)
    return found


def _units(table: Table, stored: Stored, gauges: np.ndarray, options: GaugeOptions) -> list[Units]:
    stated = [stored.units[gauge] for gauge in gauges]
    names = ", ".join(sorted({str(units) for units in stated if units}))
    if options.units is not None:
        given = parse_units(options.units)
        if names and names != str(given):
            table.warnings.append(f"read in {given} as --units says, although the file states {names}")
        table.notes.append(f"units: {given}, as given")
        return [given] * len(gauges)
    if not names and stored.needs_units is None:
        table.notes.append("rain assumed to be in mm (else give --units)")
        return [Units()] * len(gauges)
    if not names or (None in stated and names != "mm"):
        why = stored.needs_units or f"only some of its gauges state {names}"
        raise table.error(
            f"the units of {stored.name!r} are not clear: {why}. Give --units such as mm, 0.1mm, in or mm/h.",
            needs=("units",),
        )
    table.notes.append(f"units: {names}")
    return [units or Units() for units in stated]


def _drop_large_codes(table: Table, stored: Stored, options: GaugeOptions) -> None:
    """Codes such as 9999 are no rain in any unit or interval, nor a step of a running total."""
    for value in filter(is_nines, np.unique(stored.values[stored.values > 9000])):
        report_code(table, value, int((stored.values == value).sum()), options)
        stored.values[stored.values == value] = np.nan


def _check_depths(
    table: Table,
    values: Floats,
    as_stored: Floats,
    factors: Floats,
    interval: np.timedelta64 | None,
    rows: np.ndarray | None,
    options: GaugeOptions,
) -> None:
    """Mark codes such as 999 as missing where no rain can be that deep; refuse other such depths."""
    depths = values * factors
    too_deep = depths > (options.max_mm or record_mm(interval))
    if options.max_mm and too_deep.any():
        what = "values above --max-mm count as missing"
        table.changes.append(Change(what, int(too_deep.sum()), mm=float(depths[too_deep].sum())))
        values[too_deep] = np.nan
    if options.is_network:
        codes = [value for value in np.unique(values[values >= 999]) if is_nines(value)]
        absurd = (values * factors > record_mm(interval)) | np.isin(values, codes)
        if absurd.any():
            what = (
                "codes such as 999, and depths beyond the world's record, count as missing in the whole file"
            )
            table.changes.append(Change(what, int(absurd.sum()), mm=float(depths[absurd].sum())))
            values[absurd] = np.nan
    for value in np.unique(values[(too_deep | (values >= 99.9)) & ~np.isnan(values)]):
        if not (is_nines(value) or value * factors.max() > record_mm(interval)):
            continue
        at = values == value
        row, choice = None if rows is None else rows[at][0], f"--missing={as_stored[at][0]:.7g}"
        if is_nines(value) and too_deep[at].all():
            values[at] = np.nan
            report_code(table, value, int(at.sum()), options)
        elif too_deep[at].any():
            raise table.error(
                beyond_record(depths[at].max(), interval, choice), row, needs=("units", "max_mm")
            )
        elif is_nines(value) and "none" not in options.missing:
            doubt = f"the value {value:g} may be rain or a code. Give {choice} if it marks a missing value"
            if value >= 999 and not options.missing:
                raise table.error(f"{doubt}; --missing=none if it is rain.", row)
            table.warnings.append(f"{doubt}; it is read as rain.")


def _doubt_mm(
    table: Table,
    stored: Stored,
    ids: list[str],
    values: Floats,
    interval: np.timedelta64 | None,
    rows: np.ndarray | None,
) -> None:
    """Signs that numbers without a unit are tenths of a mm, inches, or no rain at all."""
    valid = values[np.isfinite(values)]
    large = 100 if interval is not None and interval <= HOUR else 200
    if interval is not None and is_calendar(interval):
        large = int(1500 * np.sqrt(interval / MONTH))  # Few places get more in a month.
    if valid.size and valid.max() > large and not np.any(valid % 1):
        raise table.error(
            f"{stored.name!r} states no units, and whole numbers up to {valid.max():g} may be tenths of a "
            "mm. Give --units 0.1mm or --units mm.",
            None if rows is None else rows[values == valid.max()][0],
            needs=("units",),
        )
    if stored.traces and np.any(valid.round(1) != valid) and np.all(valid.round(2) == valid):
        table.warnings.append(
            "read as mm, but traces among hundredths suggest inches. Give --units in or mm."
        )
    never_dry = (np.isfinite(values).sum(axis=0) >= 48) & ~(values == 0).any(axis=0)
    if never_dry.any() and stored.unnamed and interval is not None and interval <= 24 * HOUR:
        table.warnings.append(
            f"gauge {ids[never_dry.argmax()]!r} is never dry, so may hold another quantity than rain. "
            "Check --variable, or confirm it with --units."
        )
