"""Which rows of a table hold rain, and how much of it is in the others."""

import re
from contextlib import suppress

import numpy as np

from estimators.errors import InputError
from synthrain.files.gauges.agencies import known_column
from synthrain.files.gauges.changes import stored_sum
from synthrain.files.gauges.flags import MULTI_DAY
from synthrain.files.gauges.names import mentions_rain, parse_name, squeeze
from synthrain.files.gauges.numbers import numbers
from synthrain.files.gauges.options import GaugeOptions
from synthrain.files.gauges.table import Column, Table


def select_rows(table: Table, options: GaugeOptions) -> None:
    """Apply ``where``, and drop rows of totals and notes under the table."""
    for condition in options.where:
        title, equals, values = condition.partition("=")
        if not equals:
            raise table.error(f"--where {condition} names no value. Write it like --where quality=G.")
        column = table.named(title.strip(), "--where")
        rows = _rows_with(table, column, values.split("|"))
        if column.name.role in ("id", "parameter") or column.title == options.id_column:
            table.keep(rows)  # the others are not the rain of the chosen gauges
        else:
            table.leave_out(f"rows without {condition} are left out, as --where says", ~rows)
    if not len(table.lines):
        raise table.error("the table has no rows. Check that the file is complete.")
    filled = sum(np.array([bool(word) for word in column.words])[column.codes] for column in table.columns)
    first = next((column for column in table.columns if column.filled), table.columns[0])
    totals = np.array([word[:1] > "9" and parse_name(word).role == "total" for word in first.words])[
        first.codes
    ]
    text = np.array([bool(word) and not re.search(r"\d", word) for word in first.words])
    notes = text[first.codes] & (filled == 1) & (len(table.columns) > 2)
    if first.name.role == "id" or squeeze(first.title) == squeeze(options.id_column or "id"):
        # Among ids, Sum may be a gauge, unless it closes the table.
        totals &= np.logical_and.accumulate((totals | notes)[::-1])[::-1]
    if notes.any():
        table.notes.append(f"{notes.sum()} rows of text left out, first in line {table.lines[notes][0]}")
        table.keep(~notes)
    table.leave_out("rows of totals or means are left out", totals[~notes])


def select_rain(table: Table, rain: Column, options: GaugeOptions) -> Column:
    """Keep the rows whose value is the rain of one step, by each of ``RULES``. Returns the column's rest."""
    position = table.columns.index(rain)
    for rule in RULES:
        rule(table, table.columns[position], options)
    return table.columns[position]


def routine_reports(table: Table, rain: Column, options: GaugeOptions) -> None:
    """``REPORT_TYPE`` is FM-15 for NOAA's hourly totals; other reports repeat parts of them."""
    known = known_column(table, rain)
    if known and known.report and not any(squeeze(text).startswith("reporttype") for text in options.where):
        rows = _rows_with(table, table.named("REPORT_TYPE", "the type of report"), [known.report])
        what = f"reports of other types than {known.report} are left out, as they repeat its rain"
        table.leave_out(what, ~rows)


def element_of_service(table: Table, rain: Column, options: GaugeOptions) -> None:
    """``ELEMENT`` is PRCP for the rain in GHCN-Daily."""
    known, kinds = known_column(table, rain), table.first("parameter")
    if known and known.element and kinds and len(kinds.filled) > 1:
        kept = _rows_with(table, kinds, [known.element, "MDPR"])
        table.keep(kept)
        table.leave_out(MULTI_DAY, np.array(kinds.words)[kinds.codes[kept]] == "MDPR")


def one_quantity(table: Table, rain: Column, options: GaugeOptions) -> None:
    """``parameter,value``: all rows must be of one quantity, which should be rain."""
    kinds = table.first("parameter")
    if kinds is None or rain.name.role == "rain":
        return
    if len(kinds.filled) > 1:
        raise table.error(
            f"{kinds.title!r} holds several quantities: {', '.join(kinds.filled[:10])}. "
            f"Choose the rain with --where {kinds.title}=NAME."
        )
    if not (mentions_rain(kinds.filled[0]) or parse_name(kinds.filled[0]).role == "rain"):
        table.warnings.append(
            f"{kinds.filled[0]!r} in {kinds.title!r} is taken to mean rain. Check that it does."
        )


def logger_events(table: Table, rain: Column, options: GaugeOptions) -> None:
    """``Logged`` under ``Host Connected``, in a row without rain, is no step. It does bound a log of tips."""
    events = [column for column in table.columns if column.filled == ["Logged"]]
    if events and options.layout != "tips":
        logged = np.any([column.codes == column.words.index("Logged") for column in events], axis=0)
        rows = logged & (np.array(rain.words) == "")[rain.codes]
        if rows.any() and not rows.all():
            table.notes.append(f"{rows.sum()} rows hold only events of the logger")
            table.keep(~rows)


RULES = (routine_reports, element_of_service, one_quantity, logger_events)


def report_left_out(table: Table, titles: set[str], options: GaugeOptions) -> None:
    """Record the values that dropped rows held in the columns of rain, which have these titles."""
    for change, columns in table.left_out:
        rain = [column for column in columns if column.title in titles]
        change.count = sum(int((np.array(column.words) != "")[column.codes].sum()) for column in rain)
        if options.tip_mm:
            change.count = change.count if rain else len(columns[0].codes)
        elif rain:
            with suppress(InputError):  # an unclear decimal mark leaves the depth unknown
                change.stored = sum(stored_sum(numbers(table, c, options)[c.codes]) for c in rain)
        if change.count:
            table.changes.append(change)


def _rows_with(table: Table, column: Column, values: list[str]) -> np.ndarray:
    wanted = np.isin([word.lower() for word in column.words], [value.strip().lower() for value in values])
    if not wanted.any():
        seen = ", ".join(column.filled[:10])
        raise table.error(f"no row has {' or '.join(values)} in {column.title!r}, which holds {seen}.")
    rows = wanted[column.codes]
    table.notes.append(f"{rows.sum()} of {len(rows)} rows have {column.title} = {' or '.join(values)}")
    return rows
