"""Tells a user's class from a built-in one, and what it changes of its parent."""

from pydantic import BaseModel


def is_built_in(thing: object) -> bool:
    return _is_ours(type(thing))


def _is_ours(cls: type) -> bool:
    return is_our_module(cls.__module__)


def is_our_module(name: str) -> bool:
    return name.partition(".")[0] in ("estimators", "synthrain")


def overrides(thing: object, method: str, *, but_not: str | None = None) -> bool:
    """Whether a user's class has its own ``method``, which the inherited ``but_not`` would pass by."""
    first = next(cls for cls in type(thing).__mro__ if {method, but_not} & vars(cls).keys())
    return not _is_ours(first) and but_not not in vars(first)


def acts_as_built_in(thing: object) -> bool:
    """Whether no method of a built-in class is replaced, so that its closed forms still hold."""
    classes = type(thing).__mro__
    ours = {name for cls in classes if _is_ours(cls) for name in vars(cls)} - set(dir(BaseModel))
    own = (vars(cls) for cls in classes if not _is_ours(cls))
    return not any(name in ours and hasattr(value, "__get__") for each in own for name, value in each.items())
