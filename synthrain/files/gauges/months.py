"""Gauge values that cover calendar months or years."""

import re
from dataclasses import replace

import numpy as np

from synthrain.files.gauges.options import GaugeOptions
from synthrain.files.gauges.stored import Stored
from synthrain.files.gauges.table import Column, Table
from synthrain.files.time.dates import month_named
from synthrain.files.time.intervals import MONTH, YEAR, Times, is_calendar, shifted
from synthrain.files.time.months import bounded_step, calendar_ends, calendar_step


def named_by_columns(columns: list[Column], options: GaugeOptions) -> tuple[Times, np.timedelta64] | None:
    """The start and length of each row's month or year, if the columns spell no day."""
    is_year = _holds_years(columns[0])
    if len(columns) == 1 and is_year:
        years = [word[:4] for word in columns[0].words]
        return np.array(years, "datetime64[Y]").astype("datetime64[s]")[columns[0].codes], YEAR
    if len(columns) > 2 or (len(columns) == 2 and not (is_year and columns[1].name.role == "month")):
        return None
    # Six digits may as well be a day with a short year.
    is_said = is_calendar(options.step) or re.search(r"(?i)mon|mm$", columns[-1].title)
    if re.fullmatch(r"\d{6}", columns[0].words[0]) and not is_said:
        return None
    rows, codes = np.unique([column.codes for column in columns], axis=1, return_inverse=True)
    months = []
    for row in rows.T:
        words = (column.words[code].removesuffix(".0") for column, code in zip(columns, row, strict=True))
        if (month := month_named(" ".join(words))) is None:
            return None
        months.append(month)
    return np.array(months, "datetime64[s]")[codes.ravel()], MONTH


def monthly_ends(
    table: Table, stored: Stored, times: Times, starts: Times | None, options: GaugeOptions
) -> Times | None:
    """The end of each value's months, which become the interval of ``stored``; None for other data.

    ``times`` are as they are written, since the few hours of a time zone cannot move a month.
    """
    if options.layout == "tips":
        return None
    bounded = None if starts is None else bounded_step(starts, times, table.warnings)
    is_stated = starts is not None or stored.interval is not None
    step = options.step or bounded or (None if is_stated else calendar_step(times))
    if step is None or not is_calendar(step):
        return None
    if options.cumulative:
        raise table.error("running totals cannot be read in steps of months. Take their differences first.")
    stored.interval = step
    if starts is not None and step == bounded:
        return shifted(starts, step, 1)
    table.used.add("--stamps")
    stamps = options.stamps or stored.stamps
    return calendar_ends(
        times, step, stamps, options.anchor, table.notes, table.warnings, is_guess=options.step is None
    )


def month_columns(table: Table, options: GaugeOptions) -> list[Column]:
    """The columns January to December, of a table with a row for each year, whose column is then ``year``."""
    words = [column for column in table.columns if re.fullmatch(r"[^\W\d]+\.?", column.title)]
    named = [(month_named(f"2000 {column.title}"), column) for column in words]
    numbers = [int(month.astype(int)) % 12 for month, _ in named if month is not None]
    months = [column for month, column in named if month is not None]
    if sorted(numbers) != list(range(12)) or (year := _year_column(table, months, options)) is None:
        return []
    # One column may be read by itself, but a month must not pass for the whole year of its row.
    if options.variable and not (
        options.time_column and table.named(options.variable, "--variable") in months
    ):
        return []
    if numbers[0]:
        raise table.error(
            f"its columns run from {months[0].title} to {months[-1].title}, and nothing says whether a row's "
            "year is that of its first month or its last. Write it with the columns year, month and rain."
        )
    if options.variable or options.layout:
        raise table.error("its columns are the months of each row's year. Leave out --variable and --layout.")
    table.columns[table.columns.index(year)] = replace(year, title="year")
    return months


def _year_column(table: Table, months: list[Column], options: GaugeOptions) -> Column | None:
    if options.time_column:
        return table.named(options.time_column[0], "--time-column")
    before = table.columns[: table.columns.index(months[0])]
    unknown = (
        column
        for column in before
        if re.search(r"(?i)^$|^unnamed|year", column.title) and _holds_years(column)
    )
    return table.first("year") or next(unknown, None)


def _holds_years(column: Column) -> bool:
    return all(re.fullmatch(r"(1[7-9]|2[01])\d\d(\.0)?", word) for word in column.words)
