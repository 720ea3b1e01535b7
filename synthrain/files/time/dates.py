"""Dates and times as people write them, in tables and in the names of files."""

import datetime
import re

import numpy as np

from synthrain.files.text import fold
from synthrain.files.time.intervals import known_interval
from synthrain.files.time.zones import zone_offset

_MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa|mae", "apr|avr|abr", "ma[yijg]|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "se[pt]", "o[ckut]t", "nov", "de[cz]|dic",
)  # fmt: skip
_CLOCK = re.compile(
    r"(?P<date>.*?)(?:[t\s_,]+|(?<=\d{4}):)(?P<h>\d\d?)(?:[:h](?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?"
    r"|(?= ?[ap]\.?m))\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>.*)"
)
_DIGITS = re.compile(r"(?P<date>\d{8})[t _]?(?P<h>\d\d)(?P<m>\d\d)?(?P<s>\d\d)?(?P<half>)(?P<zone>z|[-+].*)?")
_HOUR = re.compile(r"(?P<date>.{8,10})[t ](?P<h>\d\d?)(?:\.?(?P<m>\d\d))?(?P<s>)(?P<half>)(?P<zone>z?)")
_EPOCH = datetime.date(1970, 1, 1).toordinal()
DAY = 86400


def take_apart(word: str, order: str | None = None) -> tuple[tuple[str, ...], int | None, float] | None:
    """The three parts of the date, the seconds since midnight and the offset from UTC.

    An ``order`` such as ``dmy`` settles dates like 13062024, 130624 and 24-Jun-13.
    """
    text = re.sub(r"^(\d{8,14})\.0$", r"\1", " ".join(word.lower().split()))
    if len(text) > 80:
        return None
    if re.fullmatch(r"1[0-8]\d{8}(000)?", text) and not re.match(r"18\d\d(0\d|1[0-2])[0-3]\d[0-2]", text):
        date = datetime.date.fromordinal(_EPOCH + int(text[:10]) // DAY)
        return tuple(str(date).split("-")), int(text[:10]) % DAY, 0.0
    if re.fullmatch(r"[2-5]\d{4}([.,]\d+)?", text):  # a spreadsheet's count of days
        days, since = divmod(round(float(text.replace(",", ".")) * 1440) * 60, DAY)
        date = datetime.date(1899, 12, 30) + datetime.timedelta(days)
        return tuple(str(date).split("-")), None if text.isdigit() else since, np.nan
    match = _DIGITS.fullmatch(text) or _CLOCK.fullmatch(text) or _HOUR.fullmatch(text)
    if match and (parts := _date_parts(match["date"], order)):
        hour, minute = int(match["h"]), int(match["m"] or 0)
        if match["half"]:
            hour = hour % 12 + 12 * (match["half"] == "p") if hour <= 12 else 99
        since = hour * 3600 + minute * 60 + round(float((match["s"] or "0").replace(",", ".")))
        offset = zone_offset(match["zone"]) if match["zone"] else np.nan
        return None if since > DAY or minute > 59 or offset is None else (parts, since, offset)
    return (parts, None, np.nan) if (parts := _date_parts(text, order)) else None


def _date_parts(text: str, order: str | None) -> tuple[str, ...] | None:
    if order and re.fullmatch(r"\d{6}" if order == "ymd" else r"\d{4}(1[7-9]|2[01])?\d\d", text):
        return text[:2], text[2:4], text[4:]
    if re.fullmatch(r"\d{8}", text):
        return text[:4], text[4:6], text[6:]
    parts = re.findall(r"\d+|[a-z]{3,}", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", fold(text)))
    if len(parts) == 4 and parts[0].isalpha():
        parts = parts[1:]  # the day of the week
    if len(parts) != 3:
        return None
    names = [part for part in parts if part.isalpha()]
    if not names:
        return tuple(parts)
    month = next((n for n, pattern in enumerate(_MONTHS, 1) if re.match(pattern, names[0])), None)
    if month is None or len(names) > 1:
        return None
    first, second = (part for part in parts if part.isdigit())
    year, day = (
        (first, second) if len(first) == 4 or (order == "ymd" and len(second) < 4) else (second, first)
    )
    return str(_year(year)), str(month), day


def month_named(text: str) -> np.datetime64 | None:
    """The month of a text that has a year and a month, but no day.

    >>> [str(month_named(text)) for text in ("1990-03", "3/1990", "March 1990", "199003", "1990-03-01")]
    ['1990-03', '1990-03', '1990-03', '1990-03', 'None']
    """
    parts = re.findall(r"\d+|[a-z]{3,}", re.sub(r"^(\d{4})(\d\d)$", r"\1 \2", fold(text)))
    if len(parts) != 2:
        return None
    year, month = parts if re.fullmatch(r"\d{4}", parts[0]) else parts[::-1]
    if not month.isdigit():
        month = next((str(n) for n, pattern in enumerate(_MONTHS, 1) if re.match(pattern, month)), "0")
    if not (re.fullmatch(r"(1[7-9]|2[01])\d\d", year) and 1 <= int(month) <= 12):
        return None
    return np.datetime64(f"{year}-{int(month):02}")


def _year(text: str) -> int:
    return int(text) if len(text) > 2 else int(text) + (1900 if int(text) > 68 else 2000)


def day_number(parts: tuple[str, ...], order: str) -> int | None:
    """Days since 1970 for the parts of a date in an order such as ``dmy``; None if there is no such day."""
    named = dict(zip("ymd" if len(parts[0]) == 4 else order, parts, strict=True))
    try:
        date = datetime.date(_year(named["y"]), int(named["m"]), int(named["d"]))
    except (ValueError, OverflowError):
        return None
    return date.toordinal() - _EPOCH if 1700 <= date.year <= 2200 else None


def time_in(text: str) -> tuple[np.datetime64, bool] | None:
    """The last year-first date in a text such as a file name, and whether it has a time of day.

    >>> time_in("RW_20221018-0050.asc")
    (np.datetime64('2022-10-18T00:50:00'), True)
    """
    date = r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)"
    clock = r"(?:[-_.T ]?(\d\d)(?:[-_:h]?(\d\d)(?:[-_:]?(\d\d))?)?)?(?!\d)"
    for match in reversed(list(re.finditer(date + clock, text))):
        year, month, day, hour, minute, second = (int(part or 0) for part in match.groups())
        try:
            start = datetime.datetime(year, month, day, 0 if hour == 24 else hour, minute, second)
        except ValueError:
            continue
        return np.datetime64(start, "s") + np.timedelta64(int(hour == 24), "D"), match[4] is not None
    return None


def span_in(name: str) -> tuple[np.datetime64, np.datetime64] | None:
    """The start and end that a file's name gives, as NASA's do.

    >>> [str(time) for time in span_in("3IMERG.20240613-S003000-E005959.0030.V07B.nc4")]
    ['2024-06-13T00:30:00', '2024-06-13T01:00:00']
    """
    match = re.search(r"(\d{8})[-_.]S(\d{6})[-_.]E(\d{6})(?:.*\.(\d+(?:min|hr|day))\.)?", name)
    first, last = (match and time_in(match[1] + match[n]) for n in (2, 3))
    if not (match and first and last):
        return None
    end = last[0] + np.timedelta64(match[3].endswith("59") + DAY * int(last[0] < first[0]), "s")
    # Sums over several granules carry the times of the last, and their own length.
    length = known_interval(match[4] or "")
    return (first[0] if length is None else end - length), end
