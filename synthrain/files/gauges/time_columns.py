"""Which columns of a table spell the time. The first of ``RULES`` that finds some decides."""

import re

from synthrain.files.gauges.names import bound_in
from synthrain.files.gauges.options import GaugeOptions
from synthrain.files.gauges.sheets import DATE
from synthrain.files.gauges.table import Column, Table
from synthrain.files.time.dates import month_named


def time_columns(table: Table, options: GaugeOptions) -> list[Column]:
    """The columns that spell the time together; none for a table without times."""
    if options.time_column:
        return [table.named(title, "--time-column") for title in options.time_column]
    for rule in RULES:
        if found := rule(table):
            return found
    for part in (*_clock(table), table.first("day"), table.first("yday"), _month(table)):
        if part:
            raise table.error(
                f"{part.title!r} gives no full date. Write one like 2024-01-31, or 2024-01 for a month; "
                "or if several columns spell it, name them with --time-column."
            )
    return []


def end_or_start(table: Table) -> list[Column]:
    """``valid_from,valid_to``: the end if there is one, or else the start."""
    plain = [column for column in (_best(table, "date"), _best(table, "time")) if column]
    for bound in ("end", "start"):
        found = bound_columns(table, bound)
        # Beside the rows' own dates, a column with few values gives the years in which a station worked.
        if found and all(len(found[0].words) >= len(column.words) for column in plain):
            return found
    return []


def time_with_dates(table: Table) -> list[Column]:
    """``time``, holding ``2024-06-13 09:00``."""
    time = _time(table)
    return [time] if time and _has_dates(time) else []


def named_date(table: Table) -> list[Column]:
    """``date``, and ``time`` or ``hour`` unless the dates have their own time of day."""
    date = _best(table, "date")
    return _with_clock(table, date) if date else []


def year_month_day(table: Table) -> list[Column]:
    """``year,month,day``, and the time of day."""
    year, month, day = table.first("year"), _month(table), table.first("day")
    return [year, month, day, *_clock(table)] if year and month and day else []


def unnamed_date(table: Table) -> list[Column]:
    """``valid``, or any unknown title among the first three, holding ``2024-06-13``."""
    for column in table.columns[:3]:
        is_spare = column.name.role in (None, "index", "day") and column.filled
        if is_spare and all(DATE.match(word) for word in column.filled[:20]):
            return _with_clock(table, column)
    return []


def year_and_day_of_year(table: Table) -> list[Column]:
    """``year,yday``, and the time of day. A column ``day`` counts if it passes 31."""
    year, day = table.first("year"), table.first("yday") or table.first("day")
    if year and day and (day.name.role == "yday" or exceeds(day, 31)):
        return [year, day, *_clock(table)]
    return []


def months(table: Table) -> list[Column]:
    """``month`` or ``time``, holding ``2024-06``; or ``year,month``, with no day."""
    for column in (table.first("month"), _best(table, "time")):
        if column and month_named(column.filled[0]) is not None:
            return [column]
    year, month = table.first("year"), table.first("month")
    numbered = {int(match[1]) for c in table.columns if (match := re.search(r"(?<!\d)(\d\d?)$", c.title))}
    has_days = table.first("day") or table.first("yday") or _clock(table) or numbered >= set(range(1, 29))
    return [year, month] if year and month and not has_days else []


RULES = (
    end_or_start,
    time_with_dates,
    named_date,
    year_month_day,
    unnamed_date,
    year_and_day_of_year,
    months,
)


def bound_columns(table: Table, bound: str) -> list[Column]:
    """The date at which the rows start or end, and the time of day if it stands apart."""
    named = [column for column in table.columns if column.filled and bound_in(column.title) == bound]
    dates = sorted(filter(_has_dates, named), key=lambda column: "utc" not in column.title.lower())
    clocks = [column for column in named if ":" in column.filled[0] and not _has_dates(column)]
    return dates[:1] + clocks[:1] if dates else []


def exceeds(column: Column, limit: int) -> bool:
    """Whether a column holds a whole number above a limit."""
    words = (word.removesuffix(".0") for word in column.words)
    return any(word.isdecimal() and int(word) > limit for word in words)


def _with_clock(table: Table, date: Column) -> list[Column]:
    has_clock = any(re.search(r":(?!00)|(?<![:\d])(?!00)\d\d?:|\d{10}", word) for word in date.words)
    return [date] if has_clock else [date, *_clock(table)]


def _clock(table: Table) -> list[Column]:
    """The time of day: one column, or the hour and perhaps the minute."""
    if time := _time(table):
        # GHCN-Daily gives the hour of observation for some days only, and each row is a day all the same.
        return [] if table.has("m_flag") and len(time.words) > 1 else [time]
    hour, minute = _best(table, "hour"), _best(table, "minute")
    if hour is None:
        return []
    return [hour, minute] if minute else [hour]


def _time(table: Table) -> Column | None:
    # A date may stand beside the times of day at which each row starts and ends.
    bounds = (column for column in table.having("start") + table.having("end") if ":" in column.filled[0])
    return _best(table, "time") or next(bounds, None)


def _month(table: Table) -> Column | None:
    """Between a year and a day, mm is the month."""
    dated = table.first("year") and table.first("day")
    return table.first("month") or next((c for c in table.columns if dated and c.title.lower() == "mm"), None)


def _best(table: Table, role: str) -> Column | None:
    """Of a local time and UTC, the latter."""
    return min(table.having(role), key=lambda column: column.name.zone not in ("utc", "gmt"), default=None)


def _has_dates(column: Column) -> bool:
    return bool(DATE.match(column.filled[0]) or re.match(r"\d{8}|\d{5}\.", column.filled[0]))
