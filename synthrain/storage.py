"""Files that appear whole or not at all, and the checksums of files."""

import errno
import hashlib
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

PARTIAL = ".synthrain-partial"
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

Contents = dict[Path, bytes | str | None]
"""What each file is to hold. None stands for a file that must not be left from an earlier run."""


def write_atomically(path: Path, content: bytes | str) -> None:
    """A reader finds the old file or the new one, never a part."""
    write_together({path: content})


def write_together(contents: Mapping[Path, bytes | str | None]) -> None:
    """Write all of these files, or leave all as they were. Text is written as UTF-8."""
    with appearing_together(contents) as partial:
        for path, content in contents.items():
            if content is not None:
                path.parent.mkdir(parents=True, exist_ok=True)
                with naming(path):
                    partial[path].write_bytes(content.encode() if isinstance(content, str) else content)


@contextmanager
def appearing_together(paths: Iterable[Path]) -> Iterator[dict[Path, Path]]:
    """A temporary name for each path. If all goes well, the files written there take the paths' places.

    Where nothing was written, an earlier file is removed, lest it pass for a new one.
    """
    partial = {path: _temporary(path) for path in paths}
    try:
        yield partial
        for path, written in partial.items():
            if path.is_dir():
                raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(path))
            if written.exists():
                # A network disk may admit only now that it is full.
                with naming(path), written.open("rb+") as file:
                    os.fsync(file.fileno())
        if partial:
            _swap(partial)
    except OSError as error:
        for path, written in partial.items():
            if str(error.filename) == str(written):
                raise OSError(error.errno, error.strerror, str(path)) from None
        raise
    finally:
        for written in filter(os.path.lexists, partial.values()):
            written.unlink()


def _swap(partial: Mapping[Path, Path]) -> None:
    """Old and new files never stand side by side, and the first path is never without one of the two."""
    first, *others = partial
    aside = {path: _temporary(path) for path in others if os.path.lexists(path)}
    try:
        # Windows refuses to move a file that a spreadsheet holds open.
        for path, old in aside.items():
            path.replace(old)
        if partial[first].exists():
            partial[first].replace(first)
        else:
            first.unlink(missing_ok=True)
    except BaseException:
        for path, old in aside.items():
            if os.path.lexists(old):
                old.replace(path)
        raise
    for path in others:
        if partial[path].exists():
            partial[path].replace(path)
    for old in aside.values():
        old.unlink()


def _temporary(path: Path) -> Path:
    # Libraries choose a format by the suffix.
    return path.with_name(f".{uuid.uuid4().hex[:12]}{PARTIAL}{path.suffix}")


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Name the file in a failure to write it, which the system does not."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


def write_failure(path: Path, words: object) -> OSError:
    """The error for a temporary file that a library could not finish.

    HDF5 and GDAL keep the system's reason to themselves, so it is found by writing on.
    """
    try:
        with path.open("ab") as file:
            file.write(os.urandom(2**20))  # A disk that compresses would have room for zeros.
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        return OSError(error.errno, error.strerror, str(path))
    return OSError(errno.EIO, f"it could not be written whole ({words}); the disk may be full", str(path))


def checksum(path: Path) -> str:
    """The SHA-256 of a file."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
