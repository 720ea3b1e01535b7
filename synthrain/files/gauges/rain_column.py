"""Which column of a table holds the rain. The first of ``RULES`` that has an answer decides."""

import re
from itertools import takewhile
from typing import Literal

from synthrain.files.errors import NoRainColumn
from synthrain.files.gauges.agencies import known_column
from synthrain.files.gauges.columns import id_column, is_numeric, legend
from synthrain.files.gauges.names import mentions_rain, units_in
from synthrain.files.gauges.options import GaugeOptions
from synthrain.files.gauges.places import match_ids, place_columns
from synthrain.files.gauges.table import Column, Table
from synthrain.files.gauges.time_columns import time_columns

Answer = Column | Literal["wide"] | None
"""The column of rain; or that each column is a gauge; or that a rule does not apply."""

_NO_DEPTH = re.compile(
    r"duration|dauer|duur|flag|qual|type|form|indicator|occur|code|days|date|probab|radar", re.I
)
_PLACE_NAME = re.compile(r"[A-ZÀ-Þ][a-zß-ÿ.']+([ -][A-ZÀ-Þ][a-zß-ÿ.']+)+( ?[(\[].*)?")


class Candidates:
    """A table's columns, sorted by what they may hold. ``stations`` are the names in the station table."""

    def __init__(self, table: Table, options: GaugeOptions, stations: list[str]) -> None:
        self.table, self.options, self.stations = table, options, stations
        self.timed = time_columns(table, options)
        others = (c for c in table.columns if c not in self.timed and c.title != options.id_column)
        self.numeric = [column for column in others if is_numeric(column)]
        self.unknown = [column for column in self.numeric if column.name.role is None and column.filled]
        self.described = [c for c in self.numeric if mentions_rain(t := legend(table, c)) and units_in(t)]
        self.has_weather = any(column.name.role == "other" and column.filled for column in self.numeric)
        self.names_gauges = options.layout != "wide" and bool(
            id_column(table, options) or place_columns(table, options)
        )
        self.could_be_wide = bool(self.timed) and not self.names_gauges and options.layout is None


def rain_column(table: Table, options: GaugeOptions, stations: list[str]) -> Column | None:
    """The one column of rain; None for a table with a column for each gauge."""
    columns = Candidates(table, options, stations)
    for rule in RULES:
        if answer := rule(columns):
            return answer if isinstance(answer, Column) else None
    raise _no_rain(columns)


def layout_option(columns: Candidates) -> Answer:
    """``--layout wide``."""
    if columns.options.layout != "wide":
        return None
    if columns.options.variable is not None:
        title = columns.table.named(columns.options.variable, "--variable").title
        columns.table.warnings.append(
            f"--layout wide reads every column as a gauge. Leave it out to read only {title!r} (--variable)."
        )
    return "wide"


def variable_option(columns: Candidates) -> Answer:
    """``--variable rre150h0``."""
    title = columns.options.variable
    return None if title is None else columns.table.named(title, "--variable")


def titles_of_stations(columns: Candidates) -> Answer:
    """``time,Alder,Rain``, where the station table lists Alder."""
    if not (columns.could_be_wide and columns.stations):
        return None
    found = match_ids([column.title for column in columns.numeric], columns.stations)
    return "wide" if (found >= 0).any() else None


def named_rain(columns: Candidates) -> Answer:
    """``precip_mm``; a service's name such as ``RSK``; or ``RH`` under ``RH = rain in 0.1 mm``."""
    found = [
        column
        for column in columns.numeric
        if column.name.role == "rain" or known_column(columns.table, column) or column in columns.described
    ]
    return _taken(columns, _only(columns, found))


def title_mentions_rain(columns: Candidates) -> Answer:
    """``rain_bucket2``, but not ``rain_flag``. Beside other series, ``Rain Creek`` is a gauge like them."""
    found = [c for c in columns.unknown if mentions_rain(c.title) and not _NO_DEPTH.search(c.title)]
    rain = _only(columns, found)
    if rain and _PLACE_NAME.fullmatch(rain.title) and _others_may_be_gauges(columns, rain):
        others = (column for column in columns.unknown if column is not rain)
        if all(map(_may_be_rain, others)):
            columns.table.warnings.append(
                f"each column is taken as a gauge, also {rain.title!r} (else give --variable)"
            )
            return "wide"
    return _taken(columns, rain)


def named_value(columns: Candidates) -> Answer:
    """``id,time,value``."""
    if columns.could_be_wide and columns.unknown:
        return None
    return _taken(columns, _only(columns, [c for c in columns.numeric if c.name.role == "value"]))


def unit_of_depth(columns: Candidates) -> Answer:
    """``id,time,catch (mm)``. Metres are the unit of heights."""
    if columns.could_be_wide:
        return None
    found = [column for column in columns.unknown if column.name.units and column.name.units.mm < 1000]
    return _taken(columns, _only(columns, found))


def unknown_titles(columns: Candidates) -> Answer:
    """``time,Alder,Birch``, with nothing to show that the columns are several quantities at one place."""
    if not columns.timed or columns.names_gauges or columns.options.layout == "long":
        return None
    # Text that stays the same from row to row names a gauge, so the numbers beside it are its quantities.
    leading = takewhile(lambda column: column not in columns.unknown, columns.table.columns)
    labelled = any(
        len(c.filled) == 1 < len(c.codes) and not c.name.role and c not in columns.timed for c in leading
    )
    return "wide" if columns.unknown and not (columns.has_weather or labelled) else None


RULES = (
    layout_option,
    variable_option,
    titles_of_stations,
    named_rain,
    title_mentions_rain,
    named_value,
    unit_of_depth,
    unknown_titles,
)


def _only(columns: Candidates, found: list[Column]) -> Column | None:
    """The one column that a rule found. Several are refused, and so is a bare z, which may be a height."""
    found = [column for column in found if column.filled] or found
    if not found:
        return None
    if len(found) == 1 and (found[0].name.key != "z" or found[0].name.units):
        return found[0]
    cure = "Choose with --variable"
    if columns.timed and not columns.table.first("id"):
        cure += ", or give --layout wide if each is a gauge"
    raise columns.table.error(f"the rain may be in {', '.join(c.title for c in found)}. {cure}.")


def _taken(columns: Candidates, rain: Column | None) -> Column | None:
    """Take a column as the rain, and say which others are left out."""
    others = [column for column in columns.unknown if column is not rain]
    if rain is None or not others:
        return rain
    titles = [repr(column.title) for column in others]
    line = f"columns of numbers left out: {', '.join(titles if len(titles) <= 8 else [*titles[:8], '...'])}"
    if not _others_may_be_gauges(columns, rain):
        columns.table.notes.append(line)
    elif rain.name.key == "rain" and len(others) > 1:
        raise _no_rain(columns)  # Rain is also the name of places
    else:
        columns.table.warnings.append(
            f"{line}. Give --layout wide if they are gauges, or else --layout long."
        )
    return rain


def _others_may_be_gauges(columns: Candidates, rain: Column) -> bool:
    if not columns.could_be_wide or columns.has_weather or rain in columns.described:
        return False
    others = [column for column in columns.unknown if column is not rain]
    same_units = not rain.name.units or any(column.name.units == rain.name.units for column in others)
    return same_units and any(map(_may_be_rain, others))


def _may_be_rain(column: Column) -> bool:
    """Any but the shortest series of rain has a dry step."""
    return len(column.codes) < 24 or any(re.fullmatch(r"0*[.,]?0+", word) for word in column.words)


def _no_rain(columns: Candidates) -> NoRainColumn:
    titles = ", ".join(column.title for column in columns.numeric if column.title) or "none"
    wide = ", or give --layout wide if each column is a gauge" if columns.could_be_wide else ""
    return NoRainColumn(
        f"{columns.table.source}: no column is clearly the rain. Name it with --variable{wide}. "
        f"Columns of numbers: {titles}."
    )
