"""Users' code with its options, as a study names it."""

import copy
import hashlib
import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from importlib import metadata
from typing import Any, ClassVar, Self

from estimators import Correlation, Estimator, InputError
from estimators.errors import KeyInputError
from estimators.fields.model import Shape
from estimators.spec import IN_SESSION, Family, Kind, Spec, plain, plain_or_named
from estimators.subclasses import is_built_in as is_built_in
from estimators.subclasses import is_our_module, overrides
from synthrain.plugins.pickling import digest_of, pickled
from synthrain.plugins.user_code import UserCode

# What a function gets by keyword, after its first two arguments, if it asks for it.
_SUPPLIED = ("seen", "rng", "site_rng", "support")


def offered(function: Callable[..., Any], **keywords: Any) -> dict[str, Any]:
    """Those of the keywords that a function takes after its first two arguments."""
    try:
        taken = list(inspect.signature(function).parameters)[2:]
    except ValueError:  # Compiled functions may not tell.
        return {}
    given = getattr(function, "keywords", {})
    return {name: value for name, value in keywords.items() if name in taken and name not in given}


class Plugin(Spec):
    """User code with its options: a class gets them when it is built, a function at each call."""

    method: ClassVar[str] = "__call__"

    code: UserCode
    options: dict[str, Any] = {}  # noqa: RUF012

    def to_table(self, *, defaults: bool = True) -> dict[str, Any]:
        return {"kind": self.code.reference, **plain(self.options)}

    @property
    def digest(self) -> str:
        return self.code.digest

    def build(self) -> Any:
        """A fresh object or function, so that state left by one replicate cannot reach the next."""
        target = self.code.load()
        if inspect.isclass(target):
            return target(**copy.deepcopy(self.options))
        if hasattr(target, self.method) and self.method != "__call__":
            if self.options:
                raise InputError(f"{self.code} is an object, which takes no options. Name its class instead.")
            return copy.deepcopy(target)
        if not callable(target):
            raise InputError(f"{self.code} is neither a function nor an object with a {self.method} method.")
        return partial(target, **copy.deepcopy(self.options))

    def call(self, *arguments: Any) -> Any:
        built = self.build()
        return getattr(built, self.method, built)(*arguments)

    def declared(self, name: str, default: Any = None) -> Any:
        """What the user's function or a fresh object has under that name."""
        built = self.build()
        return getattr(built.func if isinstance(built, partial) else built, name, default)

    def declared_method(self, name: str, default: Any = None) -> Any:
        """The same for a method. An attribute that only shares its name is the user's own affair."""
        return found if callable(found := self.declared(name)) else default

    def as_declared(self) -> Self:
        """With those of its own fields that the user's object sets."""
        return self

    def check_options(self) -> None:
        target = self.code.load()
        try:
            if inspect.isfunction(target):
                supplied = offered(target, **dict.fromkeys(_SUPPLIED))
                inspect.signature(target).bind(None, None, **supplied | self.options)
            self.build()
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"{self.code} cannot be used with the options {self.options}: {error}."
            ) from error


@cache
def registered(group: str) -> dict[str, str]:
    """The plug-ins that installed packages offer under the entry point group ``synthrain.<group>``."""
    return {point.name: point.value for point in metadata.entry_points(group=f"synthrain.{group}")}


def parser(family: Family[Any] | None, adapter: type[Plugin], group: str) -> Callable[[Any], Any]:
    # A user's estimator stays within its plug-in, which builds it afresh for each storm.
    base = family.base if family and family.base is not Estimator else ()

    def parse(value: Any) -> Any:
        is_whole = family and isinstance(value, family.base) and (base or is_built_in(value))
        if is_whole or isinstance(value, adapter):
            return value
        options = dict(value) if isinstance(value, Mapping) else {"kind": value}
        kind = options.pop("kind", None)
        if isinstance(kind, str) and not (family and kind in family.classes()):
            kind = registered(group).get(kind, kind)
        is_code = ":" in kind if isinstance(kind, str) else callable(kind) or hasattr(kind, adapter.method)
        if not is_code:
            if family is None:
                raise InputError(f"name a score as 'file.py:name' or 'module:name', not {kind!r}.")
            return family.parse(_with_own_parts(value) if base and isinstance(value, Mapping) else value)
        with _under_kind():
            code = UserCode(kind)
            target = code.load()
        if _is_a(target, base):
            return _built(code, options)
        with _under_kind():
            plugin = adapter(code=code, options=options)
            plugin.check_options()
        return plugin.as_declared()

    return parse


@contextmanager
def _under_kind() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise KeyInputError(("kind",), str(error)) from error


def _is_a(target: Any, base: Any) -> bool:
    return issubclass(target if inspect.isclass(target) else type(target), base)


def _built(code: UserCode, options: Mapping[str, Any]) -> Kind:
    """A user's subclass of a truth, a sensor or a part of one, or an instance of it, with its options."""
    target, options = code.load(), _with_own_parts(options)
    built: Any
    try:
        if inspect.isclass(target):
            built = target(**options)
        elif options or is_built_in(target):
            built = remade(target, given_keys(target) | options)
        else:
            built = copy.deepcopy(target)
    except InputError:
        raise
    except Exception as error:
        raise KeyInputError(
            ("kind",), f"{code} cannot be used with the options {options}: {error}."
        ) from error
    if code.is_named:
        for spec in specs_within(built):
            if isinstance(spec, Kind) and not is_built_in(spec) and spec._loaded_from is None:
                spec._loaded_from = code
    return built


def given_keys(spec: Spec) -> dict[str, Any]:
    return {name: value for name, value in spec if name in spec.model_fields_set}


def _own_state(spec: Spec) -> dict[str, Any]:
    """The private attributes that a user's class adds to those of its built-in parents."""
    ours = {name for cls in _our_parents(spec) for name in cls.__private_attributes__}
    return {name: value for name, value in (spec.__pydantic_private__ or {}).items() if name not in ours}


def _our_parents(spec: Spec) -> list[Any]:
    return [cls for cls in type(spec).__mro__ if issubclass(cls, Spec) and is_our_module(cls.__module__)]


def is_more_than_its_keys(spec: Spec) -> bool:
    return bool(_own_state(spec)) or overrides(spec, "__init__")


def remade(spec: Spec, keys: Mapping[str, Any]) -> Any:
    """A user's object with these keys. It keeps the private state that does not follow from them."""
    if not is_more_than_its_keys(spec):
        return spec.replace(**keys)

    def made(keys: Mapping[str, Any]) -> Any:
        try:
            return type(spec)(**keys)
        except TypeError:  # Its own __init__ takes other arguments than its fields.
            is_changed = plain_or_named(dict(keys)) != plain_or_named(
                {key: getattr(spec, key, None) for key in keys}
            )
            if is_changed and _own_state(spec):
                raise InputError(
                    f"a key of your {type(spec).__name__} cannot be set, since its __init__ takes other "
                    "arguments and keeps state that may depend on it. Give a new object."
                ) from None
            blank = type(spec).__new__(type(spec))
            _our_parents(spec)[0].__init__(blank, **keys)
            return blank

    new = made(_with_own_parts(keys))
    before, after = _own_state(made(given_keys(spec))), _own_state(new)
    for name, value in _own_state(spec).items():
        if digest_of(before.get(name), []) == digest_of(after.get(name), []):
            setattr(new, name, value)
    return new


def _with_own_parts(options: Mapping[str, Any]) -> dict[str, Any]:
    """A sensor's options, with the user's own errors and faults built from their names or classes."""

    def part(value: Any, *path: str) -> Any:
        if isinstance(value, list | tuple):
            return [part(item, *path, str(index)) for index, item in enumerate(value)]
        keys = dict(value) if isinstance(value, Mapping) else {"kind": value}
        kind = keys.pop("kind", None)
        if not (inspect.isclass(kind) or (isinstance(kind, str) and ":" in kind)):
            return value
        try:
            with _under_kind():
                if not _is_a((code := UserCode(kind)).load(), Kind):
                    raise InputError(f"{code} must be a subclass of GaugeError, GaugeFault or RadarFault.")
            return _built(code, keys)
        except KeyInputError as error:
            raise KeyInputError((*path, *error.path), error.problem) from error.__cause__

    return {key: part(value, key) if key in ("error", "faults") else value for key, value in options.items()}


def specs_within(value: Any) -> Iterator[Spec]:
    """Every definition in a definition, table or list, at any depth."""
    if isinstance(value, Spec):
        yield value
        value = {name: getattr(value, name) for name in type(value).model_fields}
    items = value.values() if isinstance(value, Mapping) else value if isinstance(value, list | tuple) else ()
    for item in items:
        yield from specs_within(item)


def code_digests(value: Any) -> list[str]:
    """The digests of all user code within a definition. Each changes whenever its code does."""
    return [digest for spec in specs_within(value) if (digest := _digest(spec)) is not None]


def _digest(spec: Spec) -> str | None:
    if not is_built_in(spec):
        # Marked, so that rows from when an adapter hid the class's other methods are not used again.
        if not (named := getattr(spec, "_loaded_from", None)):
            return f"class {UserCode(spec).digest}"
        # The settings hold only the names of values that are no data.
        objects = [value for value in given_keys(spec).values() if IN_SESSION in repr(plain_or_named(value))]
        return f"class {named.digest} {digest_of(objects, [])}" if objects else f"class {named.digest}"
    if isinstance(spec, Correlation) and spec.model == "custom":
        return hashlib.sha256(Shape.of(spec).fingerprint).hexdigest()[:16]
    return getattr(spec, "digest", None)


def packed(definition: Any) -> bytes:
    """A pickle of the user's files that a definition needs and then of itself, for any machine."""
    own = [spec for spec in specs_within(definition) if not is_built_in(spec)]
    for spec in specs_within(definition):
        if isinstance(spec, Correlation) and spec.model == "custom":
            _require_importable(type(spec.to_gstools()))
    files = [code for spec in own if (code := getattr(spec, "_loaded_from", None))]
    handed_over = [type(spec) for spec in own if not getattr(spec, "_loaded_from", None)]
    with apart_from_session(own):
        return pickled((files, definition), handed_over)


@contextmanager
def apart_from_session(definition: Any) -> Iterator[None]:
    """Within this block, the user's code in a definition is what its digests stand for."""
    with ExitStack() as stack:
        for spec in specs_within(definition):
            if code := spec.code if isinstance(spec, Plugin) else getattr(spec, "_loaded_from", None):
                stack.enter_context(code.apart_from_session())
        yield


def _require_importable(model: type) -> None:
    # GSTools refuses the empty class that a pickle by value starts from.
    if model.__module__ == "__main__" or "<locals>" in model.__qualname__:
        raise InputError(
            f"the GSTools model {model.__name__} cannot be sent to workers. Define it at the top of a file "
            "of its own, and import it from there."
        )
