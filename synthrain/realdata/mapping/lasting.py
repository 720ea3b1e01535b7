"""The errors that members keep from one time step to the next."""

from dataclasses import dataclass

import numpy as np

from estimators import Estimator
from estimators.arrays import Floats
from estimators.blend.fitting import USUAL
from estimators.blend.local import NEIGHBORS
from estimators.simulation import KrigingErrors, Lasting
from estimators.targets import Targets, first_at_place
from synthrain.plugins.base import offered

USUAL_SHARE = 0.1
"""Of the error variance. With none, intervals for eight-day totals in Gothenburg were far too narrow."""

NOT_LASTING = (
    "the members of each step are drawn by themselves. Real errors last, so a sum of members over time "
    "has too little spread. For the uncertainty of a total, give --accumulate, such as 1d or total."
)


def can_last(method: Estimator) -> bool:
    """Whether a method's ``sample`` takes lasting errors."""
    return method.can_sample and bool(offered(method.sample, lasting=None))


@dataclass
class LastingErrors:
    """The same errors at each call. They vary over space as those of kriging from the whole network do."""

    gauges: Floats
    targets: Targets
    share: float
    seed: int
    _held: tuple[int, Lasting] | None = None

    def __call__(self, first: int, count: int) -> Lasting:
        """For ``count`` members from the one numbered ``first``. Only the last batch is held."""
        if self._held is None or self._held[0] != first:
            self._held = None
            errors = KrigingErrors(USUAL, self.gauges[np.unique(first_at_place(self.gauges))], NEIGHBORS)
            drawn = errors.draw(self.targets, np.random.default_rng([self.seed, 2, first]), count)
            self._held = first, Lasting(drawn, self.share)
        return self._held[1]
