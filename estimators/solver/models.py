"""Correlation models as kernels read them: in closed form where there is one, else from a table."""

from collections.abc import Callable
from typing import Any

import numpy as np

from estimators.arrays import Floats
from estimators.correlation import Correlation
from estimators.solver.lanes import add_product, decay, floor, gather, least, root, spread, to_bits, where
from estimators.solver.search import called_kernel
from estimators.solver.tiles import flat
from estimators.targets import SAME_PLACE_KM

_CLOSED_FORMS = ("exponential", "gaussian", "spherical")
_KNOTS = 8192
SAME_PLACE = SAME_PLACE_KM**2


def pack(correlation: Correlation, longest_km: Callable[[], float]) -> Floats:
    """The form's number, the 2 × 2 matrix that turns a lag into the form's argument, and any table."""
    if correlation.model in _CLOSED_FORMS and not correlation.parameters:
        matrix = correlation.to_isotropic / correlation.scale_km
        return flat([_CLOSED_FORMS.index(correlation.model), *matrix.ravel()])
    # Knots are even in the square root of the lag, so they crowd where a model has its cusp. A span that is
    # a power of two seldom depends on which targets were asked for.
    span = 2 ** np.ceil(
        np.log2(max(longest_km() / min(correlation.anisotropy, 1), 16 * correlation.scale_km))
    )
    table = correlation.shape(span * (np.arange(-1, _KNOTS + 3) / _KNOTS) ** 2)
    return flat(np.concatenate([[len(_CLOSED_FORMS)], correlation.to_isotropic.ravel() / span, table]))


@called_kernel
def shape(model: Floats, dx: Any, dy: Any) -> Any:
    """The correlation without its nugget."""
    along, across = add_product(dx * model[1], dy, model[2]), add_product(dx * model[3], dy, model[4])
    square = add_product(along * along, across, across)
    if model[0] < 2:
        return decay(root(square) if model[0] == 0 else square)
    lag = least(root(square), 1.0)
    if model[0] == 2:
        return 1.0 - lag * (1.5 - 0.5 * lag * lag)
    knot = floor(root(lag) * _KNOTS)
    t = root(lag) * _KNOTS - knot
    before, here = gather(model, knot + 5.0), gather(model, knot + 6.0)
    after, beyond = gather(model, knot + 7.0), gather(model, knot + 8.0)
    bend = (2.0 - t) * (before - 2.0 * here + after) + (1.0 + t) * (here - 2.0 * after + beyond)
    return here + t * (after - here) - t * (1.0 - t) * bend * (1 / 6)


@called_kernel
def over_cell(first: Floats, second: Floats, rule: Floats, dx: Any, dy: Any) -> tuple[Any, Any, Any]:
    """Means over the target of one shape, of another (1 if that model is empty), and of their product."""
    near = dx * dx + dy * dy < rule[0]
    one, other, both = spread(0.0), spread(0.0), spread(0.0)
    for node in range(2, len(rule) if to_bits(near) else np.int64(rule[1]), 3):
        weight = where(near, rule[node + 2], 0.0) if node >= rule[1] else where(near, 0.0, rule[node + 2])
        a = shape(first, dx + rule[node], dy + rule[node + 1])
        b = shape(second, dx + rule[node], dy + rule[node + 1]) if len(second) else spread(1.0)
        one, other, both = one + weight * a, other + weight * b, both + weight * a * b
    return one, other, both
