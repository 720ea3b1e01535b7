"""All that a program may rely on, one fact a line. Run from a release, it prints that release's list."""

import importlib
import inspect
from typing import get_args, get_origin

import typer

from estimators.spec import Kind, Spec, plain
from synthrain.cli import app

PACKAGES = [
    "synthrain",
    *(
        f"synthrain.{name}"
        for name in ("truth", "fields", "sensors", "oracle", "files", "realdata", "scores", "testing")
    ),
    "estimators",
    *(f"estimators.{name}" for name in ("methods", "indicator", "climatology", "qc", "moments", "motion")),
]


def is_ours(thing):
    return getattr(thing, "__module__", "").partition(".")[0] in ("synthrain", "estimators")


def arguments(label, function):
    for position, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        if name in ("self", "cls") or parameter.kind is parameter.VAR_POSITIONAL:
            continue
        if parameter.kind is parameter.VAR_KEYWORD:
            yield f"{label} takes further keywords"
            continue
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"{label} takes {name} in place {position}"
        if parameter.kind is not parameter.POSITIONAL_ONLY:
            yield f"{label} takes {name} by name"
        if isinstance(default := parameter.default, str | int | float | tuple | None):
            yield f"{label} has the default {name}={default!r}"


def members(label, cls):
    if not issubclass(cls, Spec) and is_ours(cls.__init__):
        yield from arguments(label, cls.__init__)
    own = {name for base in cls.__mro__ if is_ours(base) for name in vars(base)}
    for name in own | set(getattr(cls, "__dataclass_fields__", ())):
        if not name.startswith(("_", "model_")):
            yield f"{label}.{name}"
            if callable(member := getattr(cls, name, None)) and inspect.isroutine(member):
                yield from arguments(f"{label}.{name}", member)


def names():
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            thing, label = getattr(module, name), f"{package}.{name}"
            yield label
            if inspect.isclass(thing):
                yield from members(label, thing)
                if issubclass(thing, Spec):
                    yield from keys(label, thing, None)
            elif inspect.isfunction(thing):
                yield from arguments(label, thing)


def leaves(annotation):
    if get_origin(annotation) is None:
        yield annotation
    for argument in get_args(annotation):
        yield from leaves(argument)


def descendants(cls):
    return [cls, *(each for child in cls.__subclasses__() if is_ours(child) for each in descendants(child))]


def is_table(leaf):
    return inspect.isclass(leaf) and issubclass(leaf, Spec) and "code" not in leaf.model_fields


def keys(label, cls, seen):
    """The keys of a definition and, unless ``seen`` is None, those of the tables and kinds within it."""
    for key, field in cls.model_fields.items():
        if field.is_required():
            yield f"{label} has the key {key}"
        else:
            default = plain(field.get_default(call_default_factory=True), defaults=False)
            yield f"{label} has the default {key}={default!r}"
        for leaf in leaves(field.annotation):
            if isinstance(leaf, str):
                yield f"{label} allows {key}={leaf!r}"
            elif seen is not None and is_table(leaf):
                kinds = {f"[{each.kind}]": each for each in descendants(leaf) if "kind" in vars(each)}
                for kind, inner in (kinds if issubclass(leaf, Kind) else {"": leaf}).items():
                    if (name := f"{key}{kind}") not in seen:
                        yield f"{label} holds {name}"
                        yield from keys(f"{label.partition(':')[0]}: {name}", inner, seen | {name})


def study_keys():
    import synthrain.api  # noqa: F401  # Defines every kind.

    for cls in descendants(Spec):
        if cls.__name__ == "Header" or vars(cls).get("kind") in ("field", "recovery"):
            yield from keys(f"study {getattr(cls, 'kind', 'header')}", cls, set())
            yield from (f"study {cls.kind} scores {metric.name}" for metric in getattr(cls, "metrics", ()))


def commands():
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            yield from (f"synthrain {name} {flag}" for flag in (*parameter.opts, *parameter.secondary_opts))


def interface():
    return {*names(), *study_keys(), *commands()}


if __name__ == "__main__":
    print(*sorted(interface()), sep="\n")
