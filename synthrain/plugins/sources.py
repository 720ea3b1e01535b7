"""Users' code, carried as text so that it reaches workers on other machines and its edits are noticed."""

import ast
import hashlib
import importlib
import importlib.util
import site
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import cached_property
from importlib import metadata
from importlib.abc import MetaPathFinder, SourceLoader
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType

from estimators import InputError
from synthrain.plugins.imported import is_outdated


@dataclass(frozen=True)
class _File(SourceLoader):
    path: str
    code: bytes

    @cached_property
    def imports(self) -> list[str]:
        return list(_imported_names(self.code))

    def get_filename(self, fullname: str) -> str:
        return self.path

    def get_data(self, path: str) -> bytes:
        return self.code


class _CarriedModules(MetaPathFinder):
    def __init__(self) -> None:
        self.files: dict[str, _File] = {}
        self._stand_ins: dict[str, ModuleType] = {}

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        # A target is a module that the user reloads, which must come from its file.
        file = None if target else self.files.get(name)
        return importlib.util.spec_from_file_location(name, file.path, loader=file) if file else None

    def offer(self, files: dict[str, _File]) -> None:
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)
        if any(self.files.get(name, file) != file for name, file in files.items()):
            for name in files:
                self._stand_ins.pop(name, None)
                if _is_carried(sys.modules.get(name)):
                    del sys.modules[name]
        self.files |= files

    @contextmanager
    def in_use(self, files: dict[str, _File]) -> Iterator[None]:
        """If the user has imported one of the files and edited it since, set all of theirs aside a while."""
        self.offer(files)
        found = {name: sys.modules.get(name) for name in files.keys() - {"__main__"}}
        theirs = {name: module for name, module in found.items() if module and not _is_carried(module)}
        if not any(is_outdated(theirs[name], files[name].path, _needed(name, files)) for name in theirs):
            theirs = {}
        for name in theirs:
            del sys.modules[name]
        sys.modules.update({name: self._stand_ins[name] for name in theirs.keys() & self._stand_ins.keys()})
        try:
            yield
        finally:
            self._stand_ins |= {name: sys.modules[name] for name in theirs if name in sys.modules}
            sys.modules.update(theirs)


def _needed(name: str, files: dict[str, _File]) -> list[str]:
    """The other files of a module's package, and of the modules that it imports."""
    tops = {name.partition(".")[0], *files[name].imports}
    return [file.path for other, file in files.items() if other != name and other.partition(".")[0] in tops]


def _is_carried(module: ModuleType | None) -> bool:
    return isinstance(getattr(module, "__loader__", None), _File)


_CARRIED = _CarriedModules()


class Source:
    """A module, with the user's own modules beside it that it imports."""

    def __init__(self, name: str, folder: Path | None = None) -> None:
        """``name`` is a path ending in ``.py``, or the name of a module in ``folder`` or on Python's path."""
        self.module = name
        self._files: dict[str, _File] = {}
        self._version = b""
        if name.endswith(".py"):
            path = Path(name)
            if not path.is_file():
                raise InputError(
                    f"the plug-in file {path} does not exist. Paths start from the study's folder."
                )
            main = _File(str(path), path.read_bytes())
            self._gather(main, path.parent)
            # A private name, so that a file called estimators.py shadows nothing.
            self.module = f"_synthrain_plugin_{_digest([main, *self._files.values()])}"
            self._files[self.module] = main
            return
        top = name.partition(".")[0]
        root = folder if folder and _modules(top, folder) else _root_of(top)
        if root and not is_installed(root):
            self._add(top, root)
        if not self._files:
            self._version = _installed_version(name)

    @property
    def digest(self) -> str:
        return _digest([*self._files.values(), _File("", self._version)])

    def load(self) -> ModuleType:
        with self.in_use():
            return importlib.import_module(self.module)

    def in_use(self) -> AbstractContextManager[None]:
        """Within this block, imports give the code that the digest stands for."""
        return _CARRIED.in_use(self._files)

    def __setstate__(self, state: dict[str, object]) -> None:
        # Objects unpickled after this may be instances of the module's classes.
        vars(self).update(state)
        _CARRIED.offer(self._files)

    def _add(self, top: str, folder: Path) -> None:
        for name, path in _modules(top, folder).items():
            if name not in self._files:
                self._files[name] = _File(str(path), path.read_bytes())
                self._gather(self._files[name], folder)

    def _gather(self, file: _File, folder: Path) -> None:
        for top in file.imports:
            if _modules(top, folder) and not _is_taken(top):
                self._add(top, folder)


def is_installed(path: Path) -> bool:
    """Whether a path lies in Python's own or installed packages, which every worker must have too."""
    roots = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
    return any(path.resolve().is_relative_to(Path(root).resolve()) for root in roots)


def _is_taken(top: str) -> bool:
    if top in ("estimators", "synthrain") or top in sys.stdlib_module_names:
        return True
    root = _root_of(top)
    return root is not None and is_installed(root)


def _root_of(top: str) -> Path | None:
    """The folder from which Python would import that module."""
    try:
        spec = importlib.util.find_spec(top)
    except (ImportError, ValueError):
        return None
    if spec is None or top in ("estimators", "synthrain"):
        return None
    if spec.submodule_search_locations:
        return Path(next(iter(spec.submodule_search_locations))).parent
    return Path(spec.origin).parent if spec.origin else None


def _modules(top: str, folder: Path) -> dict[str, Path]:
    if (folder / top / "__init__.py").is_file():
        paths = sorted((folder / top).rglob("*.py"))
        names = (".".join(path.relative_to(folder).with_suffix("").parts) for path in paths)
        return {name.removesuffix(".__init__"): path for name, path in zip(names, paths, strict=True)}
    return {top: folder / f"{top}.py"} if (folder / f"{top}.py").is_file() else {}


def _imported_names(code: bytes) -> Iterator[str]:
    try:
        tree = ast.parse(code)
    except SyntaxError:
        return  # Importing it reports the line.
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


def _installed_version(name: str) -> bytes:
    try:
        spec = importlib.util.find_spec(name)
    except (ImportError, ValueError):
        spec = None
    if spec is None:
        raise InputError(f"there is no module {name!r}. Install it, or name a file as file.py:name.")
    packages = metadata.packages_distributions().get(name.partition(".")[0], [])
    code = Path(spec.origin).read_bytes() if spec.has_location and spec.origin else b""
    return code + " ".join(metadata.version(package) for package in packages).encode()


def _digest(files: list[_File]) -> str:
    return hashlib.sha256(b"\0".join(file.code for file in files)).hexdigest()[:16]
