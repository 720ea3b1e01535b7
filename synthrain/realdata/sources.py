"""In words, what the methods make of a record's sources."""

from estimators import Estimator, Observations
from estimators.method import Method
from synthrain.files import Record


def described(record: Record) -> dict[str, str]:
    """The ``networks`` and the ``covariates`` that a record has, each kind in one line."""
    lines = {
        "networks": ", ".join(f"{name} ({network})" for name, network in record.networks.items()),
        "covariates": ", ".join(record.covariates),
    }
    return {kind: line for kind, line in lines.items() if line}


def ignored(name: str, method: Estimator, seen: Observations, pool: str) -> list[str]:
    """What the method leaves unused, and the cure. ``pool`` is the key of that option for ``--set``."""
    if not (unused := method.ignores(seen)):
        return []
    cure = "The method blend weighs each source"
    if isinstance(method, Method) and not method.pool and seen.networks.keys() & set(unused):
        cure += f", and --set {pool}=true takes the sensors of networks as plain gauges"
    return [f"{name} does not use {' or '.join(unused)}. {cure}."]


def covariate_instead(method: Estimator, key: str) -> str:
    """For a method that lacks its radar: how to give it a covariate under that ``key``, if it takes any."""
    if not hasattr(method, "covariates"):
        return ""
    return f" To use a covariate instead, give --set '{key}=[\"NAME\"]'."


def explained(name: str, method: Estimator, seen: Observations) -> list[str]:
    """The method's own sentences on how far it trusts each source."""
    try:
        return [f"{name}: {sentence}" for sentence in method.explain(seen)]
    except Exception as error:  # A finished run must not be lost for a remark on it.
        return [f"{name} could not say what it learnt: {type(error).__name__}: {error}"]
