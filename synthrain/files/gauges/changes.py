"""What reading drops, merges or alters, and the warnings that say how much rain it concerns."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Floats
from synthrain.files.plausibility import is_nines
from synthrain.files.time.intervals import counted


@dataclass(eq=False)
class Change:
    """One kind of change in one file. Its rain is known in stages: as rows, as stored, and at last in mm."""

    what: str
    count: int
    cure: str = ""
    line: int | None = None
    """Where it first occurs."""
    rows: NDArray[np.bool_] | None = None
    stored: float | None = None
    mm: float | None = None


def stored_sum(values: Floats) -> float:
    """The sum of stored values, without the codes among them."""
    codes = [value for value in np.unique(values[values > 99]) if is_nines(value)]
    return float(values[(values > 0) & ~np.isin(values, codes)].sum())


def and_more(files: list[str]) -> str:
    """The first of some files, and how many others there are."""
    return files[0] + f" and {len(files) - 1} more" * (len(files) > 1)


def warnings_of(changes: Iterable[tuple[str, Change]]) -> list[str]:
    """One warning for each kind of change, summed over the files that it is paired with.

    >>> warnings_of([("a.csv", Change("repeated rows count once", 2, line=7, mm=0.4))])
    ['a.csv: repeated rows count once (2 values with 0.4 mm, first in line 7).']
    """
    kinds: dict[tuple[str, str], list[tuple[str, Change]]] = {}
    for source, change in changes:
        kinds.setdefault((change.what, change.cure), []).append((Path(source).name, change))
    lines = []
    for (what, cure), found in kinds.items():
        files = and_more(list(dict.fromkeys(name for name, _ in found)))
        extent = counted(sum(change.count for _, change in found), "value")
        depths = [change.mm for _, change in found if change.mm is not None]
        if len(depths) == len(found):
            extent += f" with {round(sum(depths), 3):,.10g} mm"
        else:
            extent += " of unknown depth"
        if (line := found[0][1].line) is not None:
            extent += f", first in line {line}"
        lines.append(f"{files}: {what} ({extent}). {cure}".rstrip())
    return lines
