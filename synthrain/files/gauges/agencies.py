"""What weather services document about their columns but do not state in their files."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from synthrain.files.gauges.table import Column, Table


@dataclass(frozen=True)
class Known:
    """A service's column of rain."""

    service: str
    beside: str
    """Another column, which shows that the table is that service's."""
    units: str | None
    """None where the service publishes the column in several units."""
    day_end: str | None = None
    interval: str | None = None
    zone: str | None = None
    report: str | None = None
    """The type of report whose rows hold the totals; other rows repeat parts of them."""
    element: str | None = None
    """The name of rain in a table with a row for each quantity."""


_KNOWN = {
    "r1": Known("DWD", "messdatum", "mm", interval="1h"),
    "rws10": Known("DWD", "messdatum", "mm", interval="10min"),
    "rsk": Known("DWD", "messdatum", "mm", day_end="29:50"),
    "rs": Known("DWD", "messdatum", "mm", day_end="29:50"),
    "prcp": Known("NOAA", "station", None),
    "datavalue": Known("NOAA", "mflag", "0.1mm", element="PRCP"),
    "hpcp": Known("NOAA", "station", None, interval="1h", zone="local standard time"),
    "hourlyprecipitation": Known("NOAA", "reporttype", None, None, "1h", "local standard time", "FM-15"),
    "dailyprecipitation": Known("NOAA", "reporttype", None, None, "1d", "local standard time", "SOD"),
}
MISSING_CODES = {"DWD": "-999", "NOAA": "-9999"}


def known_column(table: Table, column: Column) -> Known | None:
    known = _KNOWN.get(column.name.key)
    return known if known and any(other.name.key == known.beside for other in table.columns) else None


def metar_zone(table: Table, seconds: np.ndarray) -> str | None:
    """The offset of a table's clock, from the UTC times in the METAR reports that it quotes."""
    offsets: Counter[int] = Counter()
    for column in table.columns:
        for row, code in enumerate(column.codes[:200]):
            if match := re.search(r"METAR \w{4} \d\d(\d\d)(\d\d)Z", column.words[code]):
                minutes = int(seconds[row]) // 60 - int(match[1]) * 60 - int(match[2])
                offsets[(minutes + 720) % 1440 - 720] += 1
    if len(offsets) != 1:
        return None
    (minutes,) = offsets
    table.notes.append("the offset from UTC is that of the METAR reports in the table")
    return f"UTC{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"
