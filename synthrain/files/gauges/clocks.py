"""The times in a table's columns, turned into UTC."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.arrays import Ints
from synthrain.files.gauges.numbers import tidy
from synthrain.files.gauges.options import GaugeOptions
from synthrain.files.gauges.table import Column, Table
from synthrain.files.gauges.time_columns import exceeds
from synthrain.files.time.dates import DAY, day_number, take_apart
from synthrain.files.time.intervals import format_time
from synthrain.files.time.zones import local_offsets, standard_time, zone_offset


@dataclass(frozen=True, eq=False)
class Clock:
    """The time of each row as written, in seconds since 1970."""

    seconds: np.ndarray
    offsets: np.ndarray
    """Seconds east of UTC; NaN where the row does not say."""
    dates_only: bool
    midnights: bool = False
    """Whether all times are 00:00 without a zone, as dates become in a workbook or a DataFrame."""


def joined(columns: list[Column]) -> Column:
    """One column of times from those that spell the date, followed by those that spell the time of day."""
    if len(columns) == 1:
        return columns[0]
    by_role = {column.name.role: column for column in columns[:3]}
    if set(by_role) == {"year", "month", "day"}:
        columns = [by_role["year"], by_role["month"], by_role["day"], *columns[3:]]
    rows, codes = np.unique([column.codes for column in columns], axis=1, return_inverse=True)
    width = _date_width(columns)
    clock = columns[width:]
    hhmm = len(clock) == 1 and (
        bool(re.match("hhmm|hourminute|hrmi?n", clock[0].name.key))
        or any(re.fullmatch(r"\d{3,4}(\.0)?( ?[A-Za-z]{1,4})?", word) for word in clock[0].words)
    )
    words = []
    for row in rows.T:
        parts = [column.words[code].removesuffix(".0") for column, code in zip(columns, row, strict=True)]
        date, time = _day_of_year(*parts[:2]) if width == 2 else "-".join(parts[:width]), parts[width:]
        if hhmm:
            time = [
                re.sub(r"^\d{1,4}(?![\d:])", lambda m: f"{int(m[0]) // 100:02}:{int(m[0]) % 100:02}", time[0])
            ]
        if time and all(part.isdigit() for part in time):
            time = [":".join(part.zfill(2) for part in [*time, "0"][: max(2, len(time))])]
        date = re.sub(r"[ T]00:00(:00)?$", "", date) if time else date
        words.append(
            time[0] if time and re.match(r"\d{4}-\d\d-", time[0]) else " ".join([date, *time]).strip()
        )
    return Column(" + ".join(column.title for column in columns), words, codes.ravel())


def _date_width(columns: list[Column]) -> int:
    """How many columns spell the date: itself; a year and a day of the year; or a year, month and day."""
    if not all(re.fullmatch(r"\d{4}(\.0)?", word) for word in columns[0].filled):
        return 1
    role = columns[1].name.role
    if role in ("yday", "day") or (role != "month" and exceeds(columns[1], 12)):
        return 2
    return 3 if len(columns) > 2 else 1


def _day_of_year(year: str, day: str) -> str:
    if year.isdecimal() and day.isdecimal() and int(year) > 1000 and 1 <= int(day) <= 366:
        date = datetime.date(int(year), 1, 1) + datetime.timedelta(int(day) - 1)
        if date.year == int(year):
            return str(date)
    return f"day {day} of {year}"


def read_clock(table: Table, column: Column, options: GaugeOptions, hint: str = "") -> Clock:
    """Parse a column. ``hint`` is a title, which may spell the order of day and month."""
    parts = [
        take_apart(tidy(word) if word[:1] in "='" else word, options.date_order) for word in column.words
    ]
    for index, part in enumerate(parts):
        if part is None:
            raise table.error(
                f"{column.words[index]!r} in {column.title!r} is no date and time. Write it like "
                "2024-01-31 13:00, or 2024-01 for a month; or name other columns with --time-column.",
                column.row_of(index),
            )
    dates = [part[0] for part in parts if part]
    if options.date_order == "ymd" or not all(re.match(r"\d{4}\D", word) for word in column.words):
        table.used.add("--date-order")
    days = _days(table, column, dates, options, hint)
    since = np.array([part[1] or 0 for part in parts if part], np.int64)
    if np.isin(since % 60, (59, 0, 1)).all() and np.any(since % 60) and np.ptp(days * DAY + since) >= 59:
        table.notes.append("times within a second of the minute are rounded to it")
        since = (since + 1) // 60 * 60
    offsets = np.array([part[2] for part in parts if part], float)
    bare = all(part and part[1] is None for part in parts)
    return Clock(
        (days * DAY + since)[column.codes],
        offsets[column.codes],
        bare,
        not since.any() and bool(np.isnan(offsets).all()),
    )


def _days(
    table: Table, column: Column, dates: list[tuple[str, ...]], options: GaugeOptions, hint: str
) -> Any:
    """Days since 1970, in the one order of day, month and year that suits all dates."""
    spelt = re.search(r"(d)d\W?(m)m\W?(y)y|(m)m\W?(d)d\W?(y)y|(y)y\W?(m)m\W?(d)d", hint.lower())
    given = options.date_order or (spelt and "".join(filter(None, spelt.groups())))
    distinct = list(dict.fromkeys(dates))
    open_ = [index for index, parts in enumerate(dates) if len(parts[0]) < 4]
    orders = [given] if given else ["dmy", "mdy", "ymd"] if open_ else ["ymd"]
    if not given and open_ and all(re.match(r"\d\d?\.\d\d?\.\d{4}", column.words[i]) for i in open_):
        orders = ["dmy"]  # nobody writes the month first with dots
    readings = {order: {parts: day_number(parts, order) for parts in distinct} for order in orders}
    valid = {order: days for order, days in readings.items() if None not in days.values()}
    if not valid:
        order = min(readings, key=lambda order: list(readings[order].values()).count(None))
        index = next(index for index, parts in enumerate(dates) if readings[order][parts] is None)
        raise table.error(
            f"{column.words[index]!r} in {column.title!r} is no date in the order {order}. "
            "Correct it, or give --date-order.",
            column.row_of(index),
        )
    order, days = next(iter(valid.items()))
    for other in valid.values():
        if other != days:
            index = next(index for index, parts in enumerate(dates) if other[parts] != days[parts])
            raise table.error(
                f"the date {column.words[index]!r} does not show which is the day and which the month, nor "
                f"does any other. Give {' or '.join(f'--date-order {order}' for order in valid)}.",
                column.row_of(index),
            )
    if open_:
        table.notes.append(f"dates such as {column.words[open_[0]]!r} read in the order {order}")
    return np.array([days[parts] for parts in dates], np.int64)


def to_utc(
    table: Table, clock: Clock, gauges: np.ndarray, zone: Column | str | None, options: GaugeOptions
) -> Ints:
    """Seconds since 1970, UTC. ``zone`` is what the table states; ``gauges`` tells each row's gauge."""
    offsets, open_ = clock.offsets.copy(), np.isnan(clock.offsets)
    if options.timezone:
        _check_option(table, clock, gauges, zone, options.timezone)
    zone = options.timezone or zone
    if not open_.any():
        table.notes.append("times state their offset from UTC")
    elif zone is None:
        if np.any(offsets[~open_]):
            raise table.error("this time has no zone, unlike others. Give --timezone.", int(open_.argmax()))
        table.notes.append("times assumed to be UTC (else give --timezone)")
        offsets[open_] = 0
    else:
        zones = Column("", [zone], np.zeros(len(open_), int)) if isinstance(zone, str) else zone
        for code, name in enumerate(zones.words):
            rows = open_ & (zones.codes == code)
            offsets[rows] = _offsets(table, clock.seconds, rows, gauges, _unambiguous(name, zones), options)
        table.notes.append(f"times are in {', '.join(z if '/' in z else z.upper() for z in zones.words)}")
    return clock.seconds - offsets.astype(np.int64)


def _check_option(table: Table, clock: Clock, gauges: Ints, stated: Column | str | None, given: str) -> None:
    """Say where ``timezone`` and the table disagree."""
    table.used.add("--timezone")
    if isinstance(stated, Column):
        stated = stated.words[0] if len(stated.words) == 1 else None
    if np.isnan(clock.offsets).any():
        if stated and zone_offset(stated) not in (None, zone_offset(given)):
            table.warnings.append(
                f"times are read in {given} as --timezone says, although the file states {stated.upper()}"
            )
        return
    offsets: Any = zone_offset(given)
    if offsets is None and (local := local_offsets(clock.seconds, gauges, given)):
        offsets = np.where(local[1], clock.offsets, local[0])
    if np.any(offsets != clock.offsets):
        table.warnings.append(
            f"--timezone {given} is not applied, as the times state their own offset from UTC"
        )


def _unambiguous(name: str, zones: Column) -> str:
    """CST is also China's and Cuba's, but not beside other American zones, or in the USGS's column."""
    american = zones.name.key == "tzcd" or {"CDT", "EST", "MST", "PST"} & set(zones.words)
    return "UTC-6" if name == "CST" and american else f"+{name}" if name[:1].isdigit() else name


def _offsets(
    table: Table, seconds: Ints, rows: np.ndarray, gauges: np.ndarray, zone: str, options: GaugeOptions
) -> Any:
    if (fixed := zone_offset(zone)) is not None:
        return fixed
    tips = options.layout == "tips"
    found = local_offsets(seconds[rows], gauges[rows], zone, tips=tips)
    if found is None:
        raise table.error(
            f"the time zone {zone!r} does not give the offset from UTC. Give --timezone such as UTC-5 for "
            "standard time all year, or America/New_York for clocks that change in summer."
        )
    offsets, doubtful = found
    if not tips and (np.isnan(offsets).any() or doubtful.any()):
        # An interval that ends as the clocks change may be stamped by the old clock, a second before.
        earlier = local_offsets(seconds[rows] - 1, gauges[rows], zone)
        if earlier and not (np.isnan(earlier[0]).any() or earlier[1].any()):
            return earlier[0]
    if not (np.isnan(offsets).any() or doubtful.any()):
        return offsets
    cure = (
        f"If the table keeps standard time all year, give --timezone {standard_time(zone, int(seconds[0]))}."
    )
    if np.isnan(offsets).any():
        row = int(np.flatnonzero(rows)[np.isnan(offsets).argmax()])
        time = format_time(np.datetime64(int(seconds[row]), "s"))
        raise table.error(
            f"clocks in {zone} skip {time}, but the table does not. {cure} Else remove that row.", row
        )
    table.changed(
        "clocks go back, and the rows do not show in which of the two hours some stamps lie; each is put in "
        "the first, or in the second if it is repeated and no tip",
        np.isin(np.arange(len(rows)), np.flatnonzero(rows)[doubtful]),
        cure=cure,
    )
    return offsets
