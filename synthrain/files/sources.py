"""From the paths that a user gives to plain files: folders, patterns, archives and compression."""

import bz2
import glob
import gzip
import lzma
import os
import re
import shutil
import tarfile
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from estimators.errors import InputError
from synthrain.storage import NO_ROOM

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
SIDE_FILES = (".prj", ".hdr", ".xml", ".tfw", ".blw", ".wld", ".stx", ".aux", ".clr", ".ovr", ".idx", ".md5")
_DAMAGE = (OSError, KeyError, EOFError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile)


class Scratch:
    """A temporary folder that lasts as long as the object that first made it."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="synthrain-"))
        weakref.finalize(self, _remove, self.path, os.getpid())


@dataclass(frozen=True, slots=True)
class Source:
    """One file, perhaps compressed, perhaps taken out of an archive; or one Zarr store."""

    path: Path
    origin: Path
    """The file as the user has it: this one, or its archive."""
    named: bool
    """Whether the user named it, rather than its folder or archive."""
    scratch: Scratch | None = None

    def __str__(self) -> str:
        return self.path.name if self.scratch is None else f"{self.path.name} in {self.origin.name}"

    def head(self) -> bytes:
        """The first bytes, uncompressed."""
        if self.path.is_dir() or not self.path.exists():
            return b""
        with _intact(self), (_decompressor(self.path) or open)(self.path, "rb") as stream:
            return stream.read(512)

    @contextmanager
    def plain(self) -> Iterator[Path]:
        """The path of the uncompressed file, for the time of the block."""
        decompress = None if self.path.is_dir() else _decompressor(self.path)
        if decompress is None:
            yield self.path
            return
        with tempfile.TemporaryDirectory(prefix="synthrain-") as folder:
            copy = Path(folder, re.sub(r"\.(gz|bz2|xz)$", "", self.path.name))
            with _intact(self), decompress(self.path, "rb") as stream, copy.open("wb") as target:
                shutil.copyfileobj(stream, target)
            for name in (*(copy.stem + suffix for suffix in SIDE_FILES), f"{copy.name}.aux.xml"):
                if self.path.with_name(name).is_file():
                    shutil.copy(self.path.with_name(name), folder)
            yield copy


def find_sources(paths: Paths) -> list[Source]:
    """The files behind paths, in the order given; those of a folder, pattern or archive in name order."""
    given = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    found: dict[Path, bool] = {}
    for path in (Path(path).expanduser() for path in given):
        # Shells on Windows hand patterns over unexpanded.
        matches = [path] if path.exists() else sorted(map(Path, glob.glob(str(path))), key=_name_order)
        if not matches:
            raise InputError(f"there is no file or folder {path}. Check the path.")
        for match in matches:
            is_folder = match.is_dir() and not is_zarr(match)
            for file in sorted(_within(match, set()), key=_name_order) if is_folder else [match]:
                found.setdefault(file.resolve(), file == path)
    return [source for file, named in found.items() for source in _unpacked(Source(file, file, named))]


def _within(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """The files and Zarr stores at any depth, also behind links. ``seen`` holds the folders gone through."""
    seen.add(folder.resolve())
    for path in folder.iterdir():
        if _hidden((path.name,)):
            continue
        if path.is_dir() and not is_zarr(path) and os.access(path, os.R_OK | os.X_OK):
            if path.resolve() not in seen and not folder.resolve().is_relative_to(path.resolve()):
                yield from _within(path, seen)
        elif path.is_file() or path.is_dir() or not path.exists():
            # A closed folder and a broken link are passed on, to be counted as left out.
            yield path


def is_zarr(path: str | os.PathLike[str]) -> bool:
    """Whether a folder is a Zarr store, of version 2 or 3."""
    return any(os.path.isfile(Path(path, name)) for name in (".zgroup", "zarr.json"))


def files_in(path: Path) -> list[Path]:
    """A file itself, or those of a Zarr store."""
    return sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]


def _unpacked(source: Source) -> list[Source]:
    head = source.head()
    is_zip = head.startswith(b"PK\x03\x04") and source.path.suffix.lower() == ".zip"
    if not is_zip and head[257:262] != b"ustar":
        return [source]
    scratch = Scratch()
    folders: dict[PurePosixPath, Path] = {}
    members: dict[Path, Path] = {}
    with _intact(source):
        for name, stream in _zip_members(source.path) if is_zip else _tar_members(source.path):
            member = PurePosixPath(name.replace("\\", "/"))
            if _hidden(member.parts):
                continue
            # Only the last part of a member's name is used, so none can land outside the folder.
            folder = folders.setdefault(member.parent, scratch.path / str(len(folders)))
            folder.mkdir(exist_ok=True)
            with (folder / member.name).open("wb") as target:
                shutil.copyfileobj(stream, target)
            members[Path(member)] = folder / member.name
    inside = (
        Source(members[name], source.origin, False, scratch) for name in sorted(members, key=_name_order)
    )
    return [file for member in inside for file in _unpacked(member)]


def _tar_members(path: Path) -> Iterator[tuple[str, IO[bytes]]]:
    with tarfile.open(path) as archive:
        for member in archive:
            # A hard link stands for a field that is stored once for several times.
            if (member.isfile() or member.islnk()) and (stream := archive.extractfile(member)):
                yield member.name, stream


def _zip_members(path: Path) -> Iterator[tuple[str, IO[bytes]]]:
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if not member.is_dir():
                with archive.open(member) as stream:
                    yield member.filename, stream


def _decompressor(path: Path) -> Any:
    with path.open("rb") as stream:
        start = stream.read(6)
    return next((opener for magic, opener in _COMPRESSIONS.items() if start.startswith(magic)), None)


@contextmanager
def _intact(source: Source) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        if isinstance(error, OSError) and error.errno in NO_ROOM:
            raise InputError(
                f"{source} cannot be unpacked into {tempfile.gettempdir()} ({error.strerror}). Free some "
                "space there, or name another folder in the environment variable TMPDIR."
            ) from None
        raise InputError(f"{source} cannot be read ({error}). Check that it is whole and readable.") from None


def _hidden(parts: tuple[str, ...]) -> bool:
    return any(part == "__MACOSX" or (part.startswith(".") and part != "..") for part in parts)


def _name_order(path: Path) -> list[str]:
    """Sorts step2 before step10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", str(path))]


def _remove(folder: Path, owner: int) -> None:
    # A forked worker inherits the finalizer, but not the folder.
    if os.getpid() == owner:
        shutil.rmtree(folder, ignore_errors=True)
