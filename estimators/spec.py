"""Immutable definitions whose fields are at once Python arguments, TOML keys and reference docs."""

import copy
import inspect
import re
import textwrap
from collections.abc import Mapping
from datetime import date, time
from pathlib import Path
from types import UnionType
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    ClassVar,
    Generic,
    Literal,
    Self,
    TypeVar,
    Union,
    dataclass_transform,
    get_args,
    get_origin,
)

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PrivateAttr, ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import PydanticUndefined

from estimators.errors import KeyInputError, unknown_name
from estimators.subclasses import is_built_in

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)  # The same class, without a private path that a release may move.

# Starts the name of code that was handed over in Python, as against code that a study file can name.
IN_SESSION = "<python>"
# TOML has no null, so this word stands for None.
NONE = "none"
_PYDANTIC = frozenset(dir(BaseModel))


@dataclass_transform(kw_only_default=True, field_specifiers=(Field, PrivateAttr))
class _Documented(ModelMetaclass):
    # What help(), Jupyter and Sphinx ask of a class. It is made from the fields when they ask, not on import.

    @property
    def __doc__(cls) -> str:
        return _docstring(cls)

    @__doc__.setter
    def __doc__(cls, text: str | None) -> None:
        vars(type)["__doc__"].__set__(cls, text)

    @property
    def __signature__(cls) -> inspect.Signature | None:
        if cls.__init__ is not Spec.__init__:  # type: ignore[misc]
            return None
        return inspect.Signature(
            [
                inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=_default(field))
                for name, field in _own_first(cls).items()
            ]
        )

    @__signature__.setter
    def __signature__(cls, _: object) -> None:
        """pydantic offers its own once the class has been used."""

    def __dir__(cls) -> list[str]:
        return [name for name in super().__dir__() if name not in _PYDANTIC and not name.startswith("_")]


class Spec(BaseModel, metaclass=_Documented):
    """A checked, immutable set of options. The docstring under each field is its documentation."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    def __init__(self, /, **keys: Any) -> None:
        fields = type(self).model_fields
        for name, value in keys.items():
            if isinstance(value, str) and value == NONE and name in fields:
                keys[name] = None if type(None) in get_args(fields[name].annotation) else value
            elif isinstance(value, bool) and name in fields and _is_numeric(fields[name].annotation):
                raise KeyInputError((name,), f"should be a number, not {str(value).lower()}.")
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise _first_mistake(type(self), error) from None

    def __setstate__(self, state: dict[Any, Any]) -> None:
        # A pickle of an earlier release lacks the fields and private attributes that were added since.
        super().__setstate__(state)
        for name, field in type(self).model_fields.items():
            if name not in vars(self) and not field.is_required():
                vars(self)[name] = _default(field)
        private = self.__pydantic_private__ or {}
        for name, attribute in self.__private_attributes__.items():
            if name not in private and attribute.default is not PydanticUndefined:
                private[name] = copy.deepcopy(attribute.default)
        object.__setattr__(self, "__pydantic_private__", private or self.__pydantic_private__)

    @property
    def revision(self) -> int:
        """Rises when a release corrects what these options give, so that stored replicates are run again."""
        return 0

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some fields changed."""
        return type(self)(**{name: getattr(self, name) for name in self.model_fields_set} | changes)

    def to_table(self, *, defaults: bool = True) -> dict[str, Any]:
        """The definition as TOML data, with or without the keys that hold their default."""
        table, data = {}, plain if is_built_in(self) else plain_or_named
        for name, field in type(self).model_fields.items():
            value, default = getattr(self, name), field.get_default(call_default_factory=True)
            if data(value) != data(default) or (defaults and value is not None):
                table[name] = NONE if value is None else data(value, defaults=defaults)
        return table


class Kind(Spec):
    """One of several interchangeable definitions, chosen by the key ``kind``."""

    kind: ClassVar[str]

    # For a user's class that a study names as file.py:Name: that name, with the code behind it.
    _loaded_from: Any = PrivateAttr(default=None)

    def replace(self, **changes: Any) -> Self:
        changed = super().replace(**changes)
        changed._loaded_from = self._loaded_from
        return changed

    def to_table(self, *, defaults: bool = True) -> dict[str, Any]:
        # A user's class inherits a kind, but that would name its parent.
        own = self._loaded_from or f"{IN_SESSION}:{type(self).__qualname__}"
        return {"kind": self.kind if is_built_in(self) else str(own)} | super().to_table(defaults=defaults)


KindT = TypeVar("KindT", bound=Kind)


class Family(Generic[KindT]):
    """The built-in kinds of one thing: each imported subclass of ``base`` that sets its own ``kind``.

    A field that takes any of them is ``Annotated[Base, BeforeValidator(FAMILY.parse)]``.
    """

    def __init__(self, what: str, base: type[KindT], *, default: str | None = None) -> None:
        self.what = what
        self.base = base
        self.default = default

    def classes(self) -> dict[str, type[KindT]]:
        # Only the base's own package counts, so that a user's subclass cannot replace a built-in.
        package = self.base.__module__.partition(".")[0]
        found, pending = {}, [self.base]
        while pending:
            cls = pending.pop(0)
            pending += cls.__subclasses__()
            if "kind" in vars(cls) and cls.__module__.partition(".")[0] == package:
                found[cls.kind] = cls
        return dict(sorted(found.items()))

    def parse(self, value: Any) -> KindT:
        """An instance from an instance, a kind's name, or a table with the key ``kind``."""
        if isinstance(value, self.base):
            return value
        if not isinstance(value, str | Mapping):
            raise KeyInputError((), f"expected the name of a {self.what} or a table, not {value!r}.")
        options = {"kind": value} if isinstance(value, str) else dict(value)
        kind, classes = options.pop("kind", self.default), self.classes()
        if kind is None:
            raise KeyInputError(("kind",), f"this key is required. Allowed: {', '.join(classes)}.")
        if not isinstance(kind, str) or kind not in classes:
            raise KeyInputError(("kind",), unknown_name(self.what, kind, classes))
        return classes[kind](**options)


def plain(value: Any, *, defaults: bool = True) -> Any:
    """A value as the lists, tables, text and numbers that TOML and JSON can hold."""
    # Fitted tables hold thousands of numbers, and the checks below are slow.
    if type(value) is float:
        return value
    if isinstance(value, Spec):
        return value.to_table(defaults=defaults)
    if isinstance(value, Mapping):
        return {str(key): plain(item, defaults=defaults) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [plain(item, defaults=defaults) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return str(value) if isinstance(value, Path) else value


def plain_or_named(value: Any, *, defaults: bool = True) -> Any:
    """As ``plain``, with a name for each thing that is no data, such as a function or a data frame."""

    def named(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: named(inner) for key, inner in item.items()}
        if isinstance(item, list):
            return [named(inner) for inner in item]
        if isinstance(item, str | int | float | date | time):
            return item
        if item is None:
            return NONE
        return f"{IN_SESSION}:{getattr(item, '__qualname__', type(item).__qualname__)}"

    return named(plain(value, defaults=defaults))


def _docstring(cls: Any) -> str:
    """The class's own text, with a section on its options before the example."""
    written = next(text for base in cls.__mro__ if (text := vars(base).get("__doc__")))
    prose, *examples = re.split(r"\n\n(?:Examples\n-+\n|(?=>>>))", inspect.cleandoc(written), maxsplit=1)
    sections = [prose]
    if "kind" in vars(cls):
        sections.append(f'In a study file, this is ``kind = "{cls.kind}"``.')
    options = []
    for name, field in _own_first(cls).items():
        default = "required" if field.is_required() else f"default {plain(_default(field), defaults=False)!r}"
        options.append(f"{name} : {_type_in_words(field.annotation)}, {default}")
        options += textwrap.wrap(
            field.description or "", 100, initial_indent="    ", subsequent_indent="    "
        )
    if options:
        sections.append("\n".join(["Parameters", "----------", *options]))
    if examples and vars(cls).get("__doc__"):
        sections.append(f"Examples\n--------\n{examples[0]}")
    return "\n\n".join(sections)


def _own_first(cls: Any) -> dict[str, FieldInfo]:
    """The fields, with those that it shares with many other classes last."""
    bases = [base.model_fields for base in cls.__mro__ if issubclass(base, Spec)]
    return dict(sorted(bases[0].items(), key=lambda item: sum(item[0] in fields for fields in bases)))


def _default(field: FieldInfo) -> Any:
    return inspect.Parameter.empty if field.is_required() else field.get_default(call_default_factory=True)


def _type_in_words(annotation: Any) -> str:
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _type_in_words(parts[0])
    if origin is Literal:
        return " or ".join(map(repr, parts))
    if origin in (Union, UnionType):
        return " or ".join(dict.fromkeys(map(_type_in_words, parts)))
    if origin in (tuple, list, dict):
        inner = ", ".join("..." if part is Ellipsis else _type_in_words(part) for part in parts)
        return f"{origin.__name__}[{inner}]"
    return "None" if annotation is type(None) else getattr(origin or annotation, "__name__", str(annotation))


def _is_numeric(annotation: Any) -> bool:
    """pydantic would read true as 1 there."""
    if get_origin(annotation) in (Union, UnionType, Annotated):
        options = get_args(annotation)
        return bool not in options and any(map(_is_numeric, options))
    return annotation in (int, float)


def _first_mistake(cls: type[Spec], error: ValidationError) -> KeyInputError:
    # A misspelt key also leaves a required one missing; the spelling is the cause.
    mistakes = sorted(error.errors(), key=lambda mistake: mistake["type"] != "extra_forbidden")
    mistake = next((m for m in mistakes if m["type"] in ("extra_forbidden", "value_error")), mistakes[0])
    path = _key_path(cls, mistake["loc"])
    cause = mistake.get("ctx", {}).get("error")
    if isinstance(cause, KeyInputError):
        return KeyInputError(path + cause.path, cause.problem)
    if cause is not None:
        return KeyInputError(path, str(cause))
    if mistake["type"] == "extra_forbidden":
        return KeyInputError(path, unknown_name("key", path[-1], cls.model_fields))
    field = cls.model_fields.get(path[0]) if path else None
    meaning = f" ({' '.join(field.description.split())})" if field and field.description else ""
    if mistake["type"] == "missing":
        return KeyInputError(path, f"this key is required.{meaning}")
    if mistake["type"] == "literal_error" and isinstance(mistake["input"], str):
        allowed = [word.strip("' ") for word in mistake["ctx"]["expected"].replace(" or ", ",").split(",")]
        return KeyInputError(path, unknown_name("value", mistake["input"], allowed))
    needs = "should be a table of keys" if mistake["type"] == "model_type" else mistake["msg"]
    needs = needs.removeprefix("Input ").replace("valid tuple", "list").replace("valid dictionary", "table")
    return KeyInputError(path, f"{needs}, not {mistake['input']!r}.{meaning}")


def _key_path(cls: type[Spec], location: tuple[int | str, ...]) -> tuple[str, ...]:
    """The user's own keys in an error's location, without pydantic's labels for members of a union."""
    if not location:
        return ()
    field = cls.model_fields.get(str(location[0]))
    annotation = field.annotation if field else None
    is_table = any(get_origin(option) is dict for option in (annotation, *get_args(annotation)))
    inner = [
        part for depth, part in enumerate(location[1:]) if isinstance(part, int) or (is_table and not depth)
    ]
    return tuple(str(part) for part in (location[0], *inner))
