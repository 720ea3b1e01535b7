"""The files that a replay depends on, and a way to tell that one has changed."""

import glob
import time
from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path

from synthrain.files.sources import SIDE_FILES, files_in
from synthrain.storage import checksum

# Indexes, previews, colors and statistics come and go as other programs open a file, and change no value.
_WITH_MEANING = set(SIDE_FILES) - {".idx", ".md5", ".ovr", ".clr", ".stx"}
# FAT has the coarsest time stamps, of 2 s. A file this young may be written again and keep its stamp.
_YOUNG_S = 3.0


def side_files(files: Sequence[Path]) -> list[Path]:
    """Those beside these files that say how to read them, such as rain.prj beside rain.asc or rain.asc.gz."""
    stems = {stem for file in files for stem in _stems(file)}
    beside = (other for folder in {file.parent for file in files} for other in folder.glob("*"))
    found = {other for other in beside if other.suffix.lower() in _WITH_MEANING and _stems(other) & stems}
    return sorted(filter(Path.is_file, found - set(files)))


def state_of(names: Iterable[str]) -> Hashable:
    """Changes whenever a file behind these names, patterns or folders is written, added or removed."""
    files = []
    for path in (Path(name).expanduser() for name in names):
        for match in [path] if path.exists() else sorted(map(Path, glob.glob(str(path)))):
            files += [file.resolve() for file in files_in(match) if file.is_file()]
    return tuple(map(_state, files + side_files(files)))


def _stems(file: Path) -> set[Path]:
    return {file.with_suffix(""), file.with_suffix("").with_suffix("")}


def _state(file: Path) -> Hashable:
    # To read every file for each scenario would take too long. Git trusts the stamps of old files alike.
    about = file.stat()
    is_young = time.time() - max(about.st_mtime, about.st_ctime) < _YOUNG_S
    content = checksum(file) if is_young else ""
    return file, about.st_ino, about.st_size, about.st_mtime_ns, about.st_ctime_ns, content
