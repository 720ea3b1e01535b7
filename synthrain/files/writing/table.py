"""Writing rain at places to CSV."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import xarray as xr

from estimators.arrays import Floats
from synthrain.files.text_output import csv_text
from synthrain.files.writing.frame import Write
from synthrain.storage import naming


@contextmanager
def to_csv(path: Path, frame: xr.Dataset, columns: Mapping[str, str]) -> Iterator[Write]:
    """A row for each step and place; ``columns`` gives the title of each variable."""
    places = frame.drop_dims("time").to_dataframe().reset_index().rename(columns={"x": "x_km", "y": "y_km"})
    file = path.open("w", encoding="utf-8", newline="")
    try:

        def write(step: int, values: Mapping[str, Floats]) -> None:
            rows = places.assign(**{title: values.get(name, np.nan) for name, title in columns.items()})
            if frame["time"].dtype.kind == "M":
                rows.insert(0, "time", np.datetime_as_string(frame["time"].values[step], "s", "UTC"))
                if "period" in frame.attrs:
                    # A total is the only step, so nothing else would show how long it is.
                    hours = np.ptp(frame["time_bnds"].values[step]) / np.timedelta64(1, "h")
                    rows.insert(1, "duration_h", hours)
            with naming(path):
                file.write(csv_text(rows, header=not step, float_format="%.10g"))

        yield write
    finally:
        with naming(path):
            file.close()
