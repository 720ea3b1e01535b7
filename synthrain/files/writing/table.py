"""Writing rain at places to CSV."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import xarray as xr

from estimators.arrays import Floats
from synthrain.files.text_output import csv_text
from synthrain.files.time.intervals import is_calendar, known_interval
from synthrain.files.writing.frame import Write
from synthrain.storage import naming


@contextmanager
def to_csv(path: Path, frame: xr.Dataset, columns: Mapping[str, str]) -> Iterator[Write]:
    """A row for each step and place; ``columns`` gives the title of each variable."""
    places = frame.drop_dims("time").to_dataframe().reset_index().rename(columns={"x": "x_km", "y": "y_km"})
    # The ends alone do not show how long a total is, and a month's end is easily taken for the next month.
    has_start = "period" in frame.attrs or is_calendar(known_interval(frame.attrs.get("interval", "")))
    file = path.open("w", encoding="utf-8", newline="")
    try:

        def write(step: int, values: Mapping[str, Floats]) -> None:
            rows = places.assign(**{title: values.get(name, np.nan) for name, title in columns.items()})
            if frame["time"].dtype.kind == "M":
                rows.insert(0, "time", np.datetime_as_string(frame["time"].values[step], "s", "UTC"))
                if has_start:
                    start = frame["time_bnds"].values[step, 0]
                    rows.insert(0, "start", np.datetime_as_string(start, "s", "UTC"))
            with naming(path):
                file.write(csv_text(rows, header=not step, float_format="%.10g"))

        yield write
    finally:
        with naming(path):
            file.close()
