"""The options for reading files, declared once for all commands, and the telling of how files were read.

The help is spelt out here because importing the option classes would slow it; a test keeps them alike.
"""

import functools
import inspect
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import MappingProxyType
from typing import Annotated, Any

import typer

Gauges = Annotated[list[Path], typer.Option(metavar="FILE...", help="Gauge tables: CSV, xlsx or NetCDF.")]
Radar = Annotated[
    list[Path] | None, typer.Option(metavar="FILE...", help="Radar grids: files, folders or archives.")
]
NO_OPTIONS: Any = MappingProxyType({})

# For each option: what it takes, and its help.
Group = Mapping[str, tuple[str, str]]
COMMON: Group = {
    "variable": ("NAME", "The variable or column that holds the rain."),
    "units": ("UNITS", "Units of the stored rain, such as mm, 0.1mm, in or mm/h."),
    "crs": ("CRS", "Coordinate system, as an EPSG code or a PROJ string."),
    "cell_km": ("KM", "Cell size of a grid that has no usable coordinates."),
    "xy_units": ("m|km", "Units of projected coordinates."),
    "accumulate": ("TIME", "Sum to this interval, such as 15min, 1h, 1d, 1mo or 1y; or total."),
    "ending": ("WHEN", "When summed intervals end (UTC): :50, 08:00, or 09-30 for years."),
    "min_complete": ("SHARE", "Keep a sum that has this share of its steps, such as 0.95."),
    "start": ("TIME", "Leave out the rain before this time, such as 2018-07-11T06:00 (UTC)."),
    "end": ("TIME", "Leave out the rain after this time. A date means the start of that day."),
    "interval": ("TIME", "How long one stored value covers, such as 5min or 1mo."),
    "stamps": ("end|start", "Whether a time stamp ends or starts its interval."),
    "cumulative": ("", "Whether the rain is a running total."),
    "max_mm": ("MM", "Stored depths above this count as missing."),
}
GRIDS: Group = {
    "zr": ("A,B", "Grids: turn dBZ into rain by Z = A R^B, such as 200,1.6."),
    "registration": ("POINT", "Grids: x and y give the center, lower-left or upper-left."),
    "advect": ("", "Grids: sum the scans along the motion of the rain."),
    "nodata": ("NUMBER", "Grids: a stored number that marks missing cells."),
}
GAUGES: Group = {
    "stations": ("FILE", "Gauges: a table of their ids and coordinates."),
    "id_column": ("NAME", "Gauges: the column that names them."),
    "time_column": ("NAME,...", "Gauges: the column or columns that hold the time."),
    "x_column": ("NAME", "Gauges: the column of x or longitude."),
    "y_column": ("NAME", "Gauges: the column of y or latitude."),
    "layout": ("long|wide|tips", "Gauges: one column of rain, one for each gauge, or a log of tips."),
    "where": ("NAME=VALUE", "Gauges: keep only these rows, such as quality=G|Y."),
    "date_order": ("dmy|mdy|ymd", "Gauges: the order within dates such as 01/02/24."),
    "timezone": ("ZONE", "Gauges: the zone of the times, such as UTC+1 or Europe/Berlin."),
    "day_end": ("HH:MM", "Gauges: when a daily total ends; 32:00 is 08:00 next morning."),
    "decimal": ("point|comma", "Gauges: the decimal mark."),
    "missing": ("MARK,...", "Gauges: further marks for missing values."),
    "trace": ("MARK,...", "Gauges: further marks for a trace of rain."),
    "tip_mm": ("MM", "Gauges: the depth of a tip, where each row is one."),
    "sheet": ("NAME", "Gauges: the sheet of a workbook."),
    "encoding": ("NAME", "Gauges: the encoding of a text file, such as cp1250."),
}
SIDES: Group = {
    f"{side}_{key}": (COMMON[key][0], f"--{key.replace('_', '-')} for the {whose} alone.")
    for side, whose in (("gauge", "gauges"), ("radar", "radar"))
    for key in ("variable", "units", "crs", "xy_units", "interval", "stamps", "cumulative", "max_mm")
}
# For each keyword: its flag, what that takes, and its help. Each may be repeated.
_OTHERS = {
    "networks": ("--network", "NAME=FILE", "Another network, such as links or private stations."),
    "network_options": (
        "--network-option",
        "NAME.KEY=VALUE",
        "How to read a network, such as links.units=mm/h.",
    ),
    "covariates": ("--covariate", "NAME=FILE|COLUMN", "A fixed grid, or a column of the stations."),
    "covariate_options": (
        "--covariate-option",
        "NAME.KEY=VALUE",
        "How to read such a grid, such as elevation.crs=25832.",
    ),
}
_TYPES: dict[str, Any] = dict.fromkeys(("KM", "MM", "NUMBER", "SHARE"), float | None) | {"": bool | None}
# Python keeps the word "from" to itself.
_FLAGS = {"start": "--from", "end": "--to"}

_VERBOSE = Annotated[bool, typer.Option("--verbose", help="Also print the notes on how files were read.")]
_verbose = ContextVar("verbose", default=False)

Command = Callable[..., None]


def reads(*groups: Group, others: bool = False) -> Callable[[Command], Command]:
    """Give a command these options, by default all, and ``--verbose``.

    Those that the user gave arrive as ``reading``. Without ``others``, the flags for networks and covariates
    are hidden, and are there only to say that the command cannot use them.
    """
    options = {
        key: about for group in groups or (COMMON, GRIDS, GAUGES, SIDES) for key, about in group.items()
    }

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_options(verbose: bool = False, **given: Any) -> None:
            reading = {key: value for key in options if (value := given.pop(key)) is not None}
            for key, (flag, _, _) in _OTHERS.items():
                if words := given.pop(key, None):
                    if not others:
                        _refuse(command.__name__, flag)
                    reading[key] = words
            typed = {key for key, value in (given | reading).items() if value is not None}
            typed -= _OTHERS.keys()  # These name their own flags, and a method has an option `covariates`.
            before = _verbose.set(verbose)
            try:
                with _warnings_shown(), _named_as_flags(typed):
                    command(**given, reading=reading)
            finally:
                _verbose.reset(before)

        parameters = [p for p in inspect.signature(command).parameters.values() if p.name != "reading"]
        parameters.append(
            inspect.Parameter("verbose", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=_VERBOSE)
        )
        for key, (takes, meaning) in options.items():
            # Typer would name an option after a metavar that spells the same.
            names = [_flag(key)] if takes else []
            option = typer.Option(*names, metavar=takes or None, help=meaning, show_default=False)
            annotation = Annotated[_TYPES.get(takes, str | None), option]  # type: ignore[valid-type]
            parameters.append(
                inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
            )
        for key, (flag, takes, meaning) in _OTHERS.items():
            option = typer.Option(flag, metavar=takes, help=f"{meaning} May be repeated.", hidden=not others)
            annotation = Annotated[list[str] | None, option]
            parameters.append(
                inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
            )
        with_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_options.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return with_options

    return decorate


def _refuse(command: str, flag: str) -> None:
    from synthrain.files.others.request import cannot_use

    raise cannot_use(command, [flag])


def _flag(key: str) -> str:
    return _FLAGS.get(key, f"--{key.replace('_', '-')}")


def tell(notes: Iterable[str], warnings: Iterable[str] = (), *, always: bool = False) -> None:
    """Print to standard error what may be wrong; then, with ``--verbose`` or ``always``, the notes."""
    sys.stdout.flush()
    for warning in warnings:
        typer.secho(f"Warning: {warning}", err=True, fg="yellow", bold=True)
    for note in notes if always or _verbose.get() else ():
        print(f"  {note}")


@contextmanager
def counting_steps() -> Iterator[Callable[[int, int], None]]:
    """A progress bar on a terminal, moved by calls with the steps done and their total."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("steps", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


@contextmanager
def _named_as_flags(options: set[str]) -> Iterator[None]:
    """A bad value is reported under its Python name, but the user typed a flag."""
    from estimators.errors import InputError, KeyInputError

    try:
        yield
    except KeyInputError as error:
        if len(error.path) != 1 or error.path[0] not in options:
            raise
        raise InputError(f"{_flag(error.path[0])}: {error.problem}") from None


@contextmanager
def _warnings_shown() -> Iterator[None]:
    """Warnings about data are for the user, who has no use for the line of ours that raised them."""
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def show(message: Any, category: type[Warning], *rest: Any, **keys: Any) -> None:
            if category.__name__ == "DataWarning":
                tell((), [str(message)])
            else:
                usual(message, category, *rest, **keys)

        warnings.showwarning = show
        yield
