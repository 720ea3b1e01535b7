"""What all estimators share."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

from numpy.typing import ArrayLike
from pydantic import NonNegativeFloat

from estimators.estimate import Estimate
from estimators.grid import Grid
from estimators.observations import Observations
from estimators.spec import Family, Kind

Support = Literal["point", "cell"]


@dataclass(frozen=True)
class Promises:
    """The properties that a method declares, and that a test may hold it to."""

    exact_at_gauges: bool = False
    """At a gauge, the estimate is that gauge's value."""
    order_invariant: bool = False
    """The order of the gauges does not matter, ties in distance aside."""
    shift_invariant: bool = False
    """Moving gauges, radar and targets together changes nothing."""
    rotation_invariant: bool = False
    """Turning gauges, radar and targets together changes nothing."""
    scales_with_data: bool = False
    """Multiplying all observed depths multiplies the estimate alike."""


class Estimator(Kind):
    """A method that estimates rain from observations."""

    uses_radar: ClassVar[bool] = False

    clip: bool = True
    """Set negative estimates to 0."""
    floor_mm: NonNegativeFloat = 0.0
    """Set estimates below this depth to 0."""

    @property
    def promises(self) -> Promises:
        """What this method, with these options, declares."""
        return Promises()

    @property
    def learnt(self) -> dict[str, Any]:
        """What ``fit`` found, as plain numbers, text, lists and tables."""
        return {}

    def fit(self, archive: Sequence[Observations]) -> Self:
        """A copy that has learnt the parameters left out."""
        return self

    @abstractmethod
    def predict(
        self, seen: Observations, targets: Grid | ArrayLike, *, support: Support = "point"
    ) -> Estimate:
        """Estimate on a grid or at ``(n, 2)`` points: point values, or the means of the cells."""


ESTIMATORS = Family("estimator", Estimator)  # type: ignore[type-abstract]


def create(kind: str, /, **options: Any) -> Estimator:
    """The built-in estimator of that kind."""
    return ESTIMATORS.parse({"kind": kind, **options})
