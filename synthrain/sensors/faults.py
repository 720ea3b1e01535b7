"""What all faults share."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TypeVar

from estimators.spec import Kind

Fault = TypeVar("Fault", bound=Kind)


def with_stream_names(faults: Sequence[Fault]) -> Iterator[tuple[Fault, str]]:
    """Each fault and the name of its random stream, which faults of other kinds do not change."""
    seen: Counter[str] = Counter()
    for fault in faults:
        kind = getattr(fault, "kind", type(fault).__name__)
        seen[kind] += 1
        yield fault, f"fault {kind} {seen[kind]}"
