"""The stretch of time that ``--from`` and ``--to`` choose."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from estimators.arrays import Bools
from estimators.errors import InputError
from synthrain.files.time.intervals import ONE_DAY, SECOND, Times, format_time, nearest_month, shifted

_BARE_DATE = re.compile(r"\d{4}(-\d\d){0,2}")


def parse_time(text: str) -> np.datetime64:
    """An ISO time, in UTC unless it states an offset. A day, month or year stands for its start.

    >>> [format_time(parse_time(text)) for text in ("2018-07", "2018-07-11 24:00", "2018-07-11T08:00+02:00")]
    ['2018-07-01 00:00', '2018-07-12 00:00', '2018-07-11 06:00']
    """
    try:
        if _BARE_DATE.fullmatch(text):
            return np.datetime64(text).astype("datetime64[s]")
        if re.match(r"\d{4}-\d\d-\d\d[T ]\d\d", text):
            midnight, days = re.subn(r"(?<=[T ])24:00", "00:00", text)
            time = datetime.fromisoformat(midnight.removesuffix(" UTC"))
            in_utc = time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time
            return np.datetime64(in_utc, "s") + days * ONE_DAY
    except ValueError:
        pass
    raise InputError(
        f"{text!r} is not a time. Write it like 2018-07-11T06:00, which is UTC, or 2018-07-11T08:00+02:00."
    )


@dataclass(frozen=True)
class Period:
    """It holds the time steps that lie wholly between two times. Either may be left open."""

    start_text: str | None = None
    end_text: str | None = None

    def __bool__(self) -> bool:
        return bool(self.start_text or self.end_text)

    @property
    def start(self) -> np.datetime64:
        return parse_time(self.start_text or "0001")

    @property
    def end(self) -> np.datetime64:
        return parse_time(self.end_text or "9999")

    def holds(self, ends: Times, step: np.timedelta64 | None) -> Bools:
        """The steps that lie wholly in the period. Those of unknown length are judged by their ends."""
        return (_starts(ends, step) >= self.start) & (ends <= self.end)

    def cuts(self, ends: Times, step: np.timedelta64 | None) -> Bools:
        """The steps that lie partly in the period."""
        return (ends > self.start) & (_starts(ends, step) < self.end) & ~self.holds(ends, step)

    def for_months(self, end: np.datetime64) -> "Period":
        """With each bound at the start of a month moved to where months end, if one ends at ``end``."""
        offset = end - nearest_month(end)

        def moved(text: str | None) -> str | None:
            if text is None or not offset or (time := parse_time(text)) != nearest_month(time):
                return text
            return str(time + offset)

        return Period(moved(self.start_text), moved(self.end_text))

    def doubts(self, ends: Times, step: np.timedelta64 | None) -> list[str]:
        """A warning if ``--to`` is a bare date with data, since some tools would include that day."""
        if not _BARE_DATE.fullmatch(self.end_text or ""):
            return []
        named = np.datetime64(str(self.end_text))
        if not ((_starts(ends, step) >= named) & (ends <= named + 1)).any():
            return []
        unit = {"Y": "year", "M": "month", "D": "day"}[np.datetime_data(named.dtype)[0]]
        return [
            f"--to {named} is the start of that {unit}, which is therefore left out. Give --to {named + 1} "
            f"to include it, or --to {np.datetime_as_string(self.end, 'm')} to confirm this."
        ]

    def shortfall(self, end: np.datetime64, interval: np.timedelta64) -> list[str]:
        """A warning if the total with this end and length covers less than the period."""
        start = shifted(end, interval, -1)
        if not ((self.start_text and start > self.start) or (self.end_text and end < self.end)):
            return []
        return [
            f"the total runs from {format_time(start)} to {format_time(end)} UTC, not {self}, "
            "as the data have no whole steps for the rest."
        ]

    def refuse_empty(self, what: str, span: str) -> InputError:
        return InputError(
            f"no step of {what} lies wholly in the period {self}; there are {span}. Correct --from and --to."
        )

    def __str__(self) -> str:
        start = f"from {format_time(self.start)}" if self.start_text else ""
        end = f"to {format_time(self.end)}" if self.end_text else "on"
        return f"{start or 'up'} {end}"


def _starts(ends: Times, step: np.timedelta64 | None) -> Times:
    return shifted(ends, SECOND if step is None else step, -1)
