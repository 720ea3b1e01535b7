"""What a table says about the units of its column of rain."""

import re

import numpy as np

from estimators.arrays import Ints
from synthrain.files.gauges.agencies import known_column
from synthrain.files.gauges.columns import legend
from synthrain.files.gauges.names import mentions_rain, parse_name, squeeze, units_in
from synthrain.files.gauges.stored import Stored
from synthrain.files.gauges.table import Column, Table
from synthrain.files.units import Units, known_units


def read_units(table: Table, rain: Column, gauges: Ints, stored: Stored) -> None:
    """Fill in the first of ``SOURCES`` that gives units, and the first of ``DOUBTS`` against mm."""
    units = next(filter(None, (source(table, rain) for source in SOURCES)), None)
    stored.units = [units] * len(stored.ids)
    if units is None and (column := table.first("units")):
        stored.units = [_of_rows(table, column, gauges == n, name) for n, name in enumerate(stored.ids)]
        stored.needs_units = f"the column {column.title!r} holds {column.filled[0]!r}"
    else:
        stored.needs_units = next(filter(None, (doubt(table, rain) for doubt in DOUBTS)), None)


def in_title(table: Table, rain: Column) -> Units | None:
    """``rain (0.1 mm)``, or a row of units under the header."""
    return rain.name.units


def in_legend(table: Table, rain: Column) -> Units | None:
    """``RH = hourly precipitation in 0.1 mm`` above the header."""
    return units_in(legend(table, rain))


def in_title_lines(table: Table, *rain: Column) -> Units | None:
    """``Rainfall in cm`` or ``Units: in`` above the header."""
    lines = table.sentences_about(rain)
    about_rain = [line for line in lines if mentions_rain(line) or re.search(r"(?i)\b(unit|value)", line)]
    return known_units(table.stated("units")) or units_in(" ; ".join(about_rain))


def of_service(table: Table, rain: Column) -> Units | None:
    """``RSK`` beside ``MESS_DATUM``, which the DWD documents as mm."""
    known = known_column(table, rain)
    return known_units(known.units) if known else None


def service_has_several(table: Table, rain: Column) -> str | None:
    """``PRCP`` beside ``STATION``."""
    known = known_column(table, rain)
    return f"{known.service} publishes it in inches, in mm and in tenths" if known else None


def named_rate(table: Table, rain: Column) -> str | None:
    """``rain_rate``."""
    return "its name says that it is a rate" if re.search(r"rate|intensit", squeeze(rain.title)) else None


def other_units_mentioned(table: Table, rain: Column) -> str | None:
    """``rain = to the nearest hundredth``."""
    about = f"{rain.title} {rain.below} {legend(table, rain)}"
    if re.search(r"(?i)inch|tenth|hundredth|0[.,]0?1|1/10|\bcm\b", about):
        return "its name or description speaks of other units than mm"
    return None


def unknown_unit(table: Table, rain: Column) -> str | None:
    """``rain (tips)``, but not ``rain (total)``."""
    aside = re.search(r"[(\[](.+)[)\]]", rain.title)
    if aside and parse_name(f"rain {aside[1]}").role != "rain":
        return f"{aside[1]!r} is not a unit of rain depth or rate"
    return None


SOURCES = (in_title, in_legend, in_title_lines, of_service)
DOUBTS = (service_has_several, named_rate, other_units_mentioned, unknown_unit)


def _of_rows(table: Table, column: Column, rows: np.ndarray, gauge: str) -> Units | None:
    spelt = {column.words[code] for code in np.unique(column.codes[rows])} - {""}
    if len(spelt) > 1:
        raise table.error(f"gauge {gauge!r} has the units {sorted(spelt)}. Choose one with --where.")
    return known_units(spelt.pop()) if spelt else None
