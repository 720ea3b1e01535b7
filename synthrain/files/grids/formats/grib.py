"""GRIB, through ecCodes. Each message of the chosen parameter is a time step."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimators.errors import InputError, unknown_name
from synthrain.files.errors import UnknownVariable, library
from synthrain.files.grids.formats.header import Header
from synthrain.files.places.plane import LONLAT, parse_crs, transform
from synthrain.files.plausibility import no_depth
from synthrain.files.units import is_reflectivity, known_units

_RAIN = ("tp", "prate", "tprate", "rprate", "rain", "tirf")
_TOTALS = ("tp", "cp", "lsp")
_MRMS_HOURS = (1, 3, 6, 12, 24, 48, 72)
_MRMS_SOURCES = ("RadarOnly", "GaugeCorr", "GaugeOnly", "MountainMapper", "MultiSensor1", "MultiSensor2")
# NOAA's local table (discipline 209, category 6), which ecCodes lacks: name, units, minutes.
_MRMS = {1: ("PrecipRate", "mm/h", 0), 45: ("RadarOnly_QPE_15M", "mm", 15)} | {
    2 + 7 * row + column: (f"{source}_QPE_{hours:02}H", "mm", 60 * hours)
    for row, source in enumerate(_MRMS_SOURCES)
    for column, hours in enumerate(_MRMS_HOURS)
}
_MRMS_DECIBELS = {(3, 57), (8, 8), (9, 0), (10, 0)}


class _Message:
    def __init__(self, codes: Any, handle: Any) -> None:
        self.codes, self.handle = codes, handle

    def __getitem__(self, key: str) -> Any:
        return self.codes.codes_get(self.handle, key)

    def get(self, key: str) -> Any:
        return self[key] if self.codes.codes_is_defined(self.handle, key) else None

    @property
    def is_mrms(self) -> bool:
        return bool(self.get("discipline") == 209)

    def parameter(self) -> tuple[str, str | None, int]:
        """Name, units, and the seconds over which it was accumulated or averaged."""
        if self.is_mrms:
            code = self["parameterCategory"], self["parameterNumber"]
            if code[0] == 6 and code[1] in _MRMS:
                name, units, minutes = _MRMS[code[1]]
                return name, units, 60 * minutes
            return "MRMS_{}_{}".format(*code), "dBZ" if code in _MRMS_DECIBELS else None, 0
        self.codes.codes_set(self.handle, "stepUnits", "s")
        start, end = (self.codes.codes_get(self.handle, key, int) for key in ("startStep", "endStep"))
        spelt = {"unknown": None, "dB": "dBZ"}.get(self["units"], self["units"])
        stated = known_units(spelt)
        if stated and stated.per is not None and self["stepType"] == "accum":
            # An accumulated rate is multiplied by seconds (WMO code table 4.10).
            spelt = f"{stated.factor(np.timedelta64(1, 's')):g} mm"
        elif stated and stated.per is None and self["stepType"] == "instant" and self["shortName"] in _TOTALS:
            # ECMWF's first edition marks totals since the start of the forecast as instants.
            start = 0
        return self["shortName"], spelt, end - start

    def other_quantity(self) -> str | None:
        """What the message holds, if it is neither a sum nor a mean nor a sample of its parameter."""
        if self.get("probabilityType") is not None:
            return "probability"
        if self.get("percentileValue") is not None:
            return "percentile"
        # Of an ensemble, codes 0, 1 and 6 are means (WMO code table 4.7).
        if self.get("derivedForecast") not in (None, 0, 1, 6):
            return "spread or extreme of an ensemble"
        kind = "instant" if self.is_mrms else self["stepType"]
        return None if kind in ("instant", "accum", "avg") else f"statistic over time ({kind})"


def describe(path: Path, variable: str | None, prefer: tuple[str, ...]) -> Header:
    found: dict[str, list[tuple[int, np.datetime64, str | None, int, str]]] = {}
    others: dict[str, str] = {}
    offset = 0
    while True:
        with _message(path, offset) as message:
            if message is None:
                break
            day, clock = str(message["validityDate"]), f"{message['validityTime']:04}"
            time = np.datetime64(f"{day[:4]}-{day[4:6]}-{day[6:]}T{clock[:2]}:{clock[2:]}", "s")
            name, units, seconds = message.parameter()
            if quantity := message.other_quantity():
                others[name] = quantity
            else:
                found.setdefault(name, []).append((offset, time, units, seconds, message["md5GridSection"]))
            offset = int(message["offset"]) + message["totalLength"]
    for name in [variable] if variable else [name for name in others if name in _RAIN or not found]:
        if name in others and name not in found and (variable or not found.keys() & _RAIN):
            raise InputError(no_depth(name, f"a {others[name]}"))
    if variable is not None and variable not in found:
        raise UnknownVariable(f"--variable: {unknown_name('parameter', variable, found)}")
    choices = [variable] if variable else [name for name in found if name in _RAIN] or list(found)
    if len(choices) != 1:
        raise InputError(f"the rain may be any of {', '.join(choices)}. Name one with --variable.")
    offsets, times, spellings, lengths, grids = zip(*found[choices[0]], strict=True)
    if len(set(grids)) > 1:
        raise InputError("its messages lie on different grids. Split it, as with grib_copy.")
    with _message(path, offsets[0]) as message:
        header = Header("GRIB", (message["Nj"], message["Ni"]), partial(_read, offsets), count=len(offsets))
        _read_place(header, message)
        is_other = not (variable or message.is_mrms or choices[0] in _RAIN or is_reflectivity(spellings[0]))
        header.cadence = np.timedelta64(120, "s") if choices[0] == "PrecipRate" else None
    header.variable, header.units, header.times = choices[0], spellings[0], np.array(times)
    if is_other:
        header.warnings.append(
            f"{choices[0]!r} is taken as the rain, though it is not total precipitation (--variable)."
        )
    if any(lengths) or choices[0] in _TOTALS:
        header.starts = header.times - np.array(lengths, "timedelta64[s]")
    return header


def _read_place(header: Header, message: _Message) -> None:
    kind, (rows, columns) = message["gridType"], header.shape
    if kind not in ("regular_ll", "lambert", "polar_stereographic") or message.get("alternativeRowScanning"):
        raise InputError(
            f"its grid ({kind}) cannot be read. Resample it to a regular one, as with cdo remapcon."
        )
    lon, lat = (message[f"{name}OfFirstGridPointInDegrees"] for name in ("longitude", "latitude"))
    east = -1 if message["iScansNegatively"] else 1
    if kind == "regular_ll":
        width = (east * (message["longitudeOfLastGridPointInDegrees"] - lon)) % 360 or 360
        header.x = (lon + 180) % 360 - 180 + east * np.linspace(0, width, columns)
        header.y = np.linspace(lat, message["latitudeOfLastGridPointInDegrees"], rows)
        header.xy_units = "degrees"
        return
    header.crs, header.xy_units = parse_crs(message["projString"]), "m"
    x, y = transform(lon, lat, LONLAT, header.crs)
    header.x = x + east * message["DxInMetres"] * np.arange(columns)
    header.y = y + (1 if message["jScansPositively"] else -1) * message["DyInMetres"] * np.arange(rows)


def _read(offsets: tuple[int, ...], path: Path, start: int, stop: int) -> NDArray[Any]:
    with _message(path, offsets[start]) as message:
        code = 1e30
        message.codes.codes_set(message.handle, "missingValue", code)
        values = message.codes.codes_get_values(message.handle)
        values[values == code] = np.nan
        if message.is_mrms and message.parameter()[1] == "dBZ":
            # -999 marks no coverage, and -99 no echo.
            values = np.where(values < -900, np.nan, np.where(values < -90, -np.inf, values))
        elif message.is_mrms:
            values[values < 0] = np.nan
        rows, columns = message["Nj"], message["Ni"]
        return values.reshape((1, rows, columns), order="F" if message["jPointsAreConsecutive"] else "C")


@contextmanager
def _message(path: Path, offset: int) -> Iterator[Any]:
    """The next message from a place in the file; None at its end."""
    codes = library("eccodes", "GRIB")
    with path.open("rb", buffering=0) as stream:
        stream.seek(offset)
        handle = None
        try:
            handle = codes.codes_grib_new_from_file(stream)
            yield None if handle is None else _Message(codes, handle)
        except codes.CodesInternalError as error:
            raise OSError(str(error)) from None
        finally:
            if handle is not None:
                codes.codes_release(handle)
