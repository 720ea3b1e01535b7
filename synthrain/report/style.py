"""The look that all figures share."""

import math
import textwrap
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import cycle
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

WIDTH_INCHES = 10.0

# Okabe and Ito's colors, then Tol's; the markers differ too, for readers who cannot tell the colors apart.
_COLORS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"),
    *("#882255", "#999933", "#332288", "#44AA99", "#888888", "#AA4499"),
    *("#117733", "#CC6677", "#663333", "#DDCC77", "#225555", "#BBCC33"),
)
_MARKERS = "osD^vPX"
_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "figure.constrained_layout.w_pad": 0.08,
    "figure.constrained_layout.h_pad": 0.08,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    # Users' names are text, whatever dollar signs they hold.
    "text.parse_math": False,
    "svg.hashsalt": "synthrain",
    "pdf.fonttype": 42,
}

Looks = dict[str, dict[str, Any]]


@contextmanager
def styled() -> Iterator[None]:
    """Draw and save figures within this."""
    with matplotlib.rc_context(_SETTINGS):
        yield


def looks(names: Iterable[str]) -> Looks:
    """A color and marker for each name, to keep throughout a report."""
    markers = cycle(_MARKERS)
    return {
        name: {"color": color, "marker": next(markers)}
        for name, color in zip(dict.fromkeys(names), cycle(_COLORS))
    }


def panels(
    count: int, *, most_columns: int = 3, height: float = 2.9, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """A figure of the report's width, with that many axes in rows as even as may be."""
    rows = math.ceil(count / most_columns)
    columns = math.ceil(count / rows)
    width = WIDTH_INCHES * (0.65 if columns == 1 else 1)
    figure = Figure(figsize=(width, rows * height + 0.4), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).ravel())
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def legend_below(figure: Figure, entries: Looks) -> None:
    """Outside the axes, where it hides no data."""
    handles = [Line2D([], [], markersize=5, **look) for look in entries.values()]
    fitting = int(figure.get_figwidth() / (0.7 + 0.075 * max(map(len, entries))))
    figure.legend(
        handles, list(entries), loc="outside lower center", ncols=max(min(len(entries), fitting), 1)
    )


def wrapped(text: str, width: int = 42) -> str:
    return textwrap.fill(text, width)


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label
