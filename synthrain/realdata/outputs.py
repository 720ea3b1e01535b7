"""Output files that appear whole or not at all, and never replace a file that another program made."""

import json
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from estimators import InputError
from synthrain.files.errors import library
from synthrain.storage import appearing_together
from synthrain.version import __version__

# A table has no place for a signature, so it is known by its last columns.
CSV_COLUMNS = {
    "estimate": ("rain_mm", "variance_mm2", "rain_probability"),
    "estimate regions": ("rain_mm", "lower_mm", "upper_mm"),
    "design": ("action",),
    "fit": ("parameter", "value", "se", "low", "high", "feasible"),
}


class DataWarning(UserWarning):
    """The data may not be what they were read as, or a result is less than was asked for.

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", DataWarning)  # within this block, any doubt stops the work
    """


def warn(lines: Iterable[str], *, told: Iterable[str] = ()) -> None:
    """Pass on the warnings that are new."""
    for line in lines:
        if line not in told:
            warnings.warn(line, DataWarning, stacklevel=3)


def signature(command: str) -> str:
    """Marks a file as the work of a command."""
    return f"synthrain {command} {__version__}"


def output_path(out: str | os.PathLike[str], name: str, suffixes: tuple[str, ...]) -> Path:
    """The file that ``--out`` names; within a folder, ``name`` with the first suffix."""
    path = Path(out).expanduser()
    if path.is_dir() or not path.suffix:
        return path / (name + suffixes[0])
    if path.suffix.lower() not in suffixes:
        raise InputError(
            f"this result cannot be written as {path.suffix}. End --out in {' or '.join(suffixes)}."
        )
    return path


@contextmanager
def replacing(
    paths: Mapping[str, Path], command: str, inputs: Iterable[Path] = ()
) -> Iterator[dict[str, Path]]:
    """Temporary names to write to, which together take the places of ``paths`` if all goes well.

    An earlier run's file that this run has no successor for is removed, lest it pass for this run's.
    """
    read = {path.resolve() for path in inputs}

    def check() -> None:
        for path in paths.values():
            if path.resolve() in read:
                raise InputError(f"{path} is one of the inputs. Choose another name with --out.")
            if os.path.lexists(path) and not _is_made_by(path, command):
                raise InputError(
                    f"{path} exists, and `synthrain {command}` did not make it. Give another --out."
                )

    check()
    # GDAL keeps beside a GeoTIFF what does not fit into it, such as a rotated pole.
    rasters = [path for path in paths.values() if path.suffix.lower() in (".tif", ".tiff")]
    with appearing_together([*paths.values(), *map(_side_file, rasters)]) as partial:
        for path in paths.values():
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                partial[path].touch()
                partial[path].unlink()
            except OSError as error:
                raise InputError(
                    f"cannot write {path} ({error.strerror}). Choose another place with --out."
                ) from None
        try:
            yield {key: partial[path] for key, path in paths.items()}
        finally:
            for path in rasters:
                if (written := _side_file(partial[path])).exists():
                    written.replace(partial[_side_file(path)])
        check()


def _side_file(raster: Path) -> Path:
    return Path(f"{raster}.aux.xml")


def _is_made_by(path: Path, command: str) -> bool:
    mark = f"synthrain {command} "
    try:
        match path.suffix.lower():
            case ".nc":
                import netCDF4

                with netCDF4.Dataset(path) as file:
                    return str(getattr(file, "source", "")).startswith(mark)
            case ".tif" | ".tiff":
                with (
                    warnings.catch_warnings(action="ignore"),
                    library("rasterio", "GeoTIFF").open(path) as raster,
                ):
                    return bool(raster.tags().get("source", "").startswith(mark))
            case ".json":
                return bool(json.loads(path.read_bytes())["source"].startswith(mark))
            case suffix:
                with path.open("rb") as stream:
                    start = stream.read(1024)
                if suffix == ".csv":
                    own = (columns for key, columns in CSV_COLUMNS.items() if key.split()[0] == command)
                    return start.partition(b"\n")[0].endswith(tuple(",".join(each).encode() for each in own))
                return b"Software\0" + mark.encode() in start
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return False
