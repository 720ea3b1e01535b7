"""What other networks add to the ordinary kriging of the gauges, given the errors of their sensors."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.compiled import in_threads, one_blas_thread
from estimators.sensor_errors import GAUGES, SensorErrors
from estimators.targets import SAME_PLACE_KM, Targets

# The correlation is (1 − nugget)·exp(−(h / scale)^1.5). Dense networks show the first kilometres, where an
# exponential is too rough. The values suit the real links and private stations, and matter little.
SCALE_KM, NUGGET = 20.0, 0.12
# Each network gives a system this many neighbors, so that a dense one cannot crowd out the gauges.
_NEIGHBORS = 48
# A network up to this size goes in whole, since one large system is quicker than many small ones.
_WHOLE, _WHOLE_FOR_FITTING = 72, 400
# A system serves the readings within this share of the distance to its farthest neighbor.
_SERVED = 0.5
# It also has this many sensors beside each of so many gauges, which show what error their network shares.
_BESIDE, _ANCHORS = 2, 12
# Where the networks remove this share of the variance, the joint estimate fully replaces that of the gauges.
_FULL_GAIN = 0.2
# On a large, fine map the systems are solved at nodes this far apart, and interpolated between them.
_LATTICE_KM, _FEWEST_FOR_LATTICE = 2.5, 20_000
# So that the arrays of one batch stay in the processor's cache.
_MOST_TARGETS = 1024


class Added(NamedTuple):
    """``[network, target]``: what each network changes."""

    root: Floats
    """The change in the estimate."""
    gain: Floats
    """The share of the kriging variance that it removes."""
    sill: Floats
    """The sill around the target, as its sensors show it."""
    alone: Floats
    """The estimate from the gauges alone, to which the change applies."""

    @property
    def share(self) -> Floats:
        """How far the joint estimate replaces another one from the gauges alone."""
        return self.gain / np.maximum(self.gain.sum(axis=0), _FULL_GAIN)


class _System(NamedTuple):
    near: Ints
    """Its readings in ascending order, so the gauges first."""
    served: Ints
    """The readings for which its centre is the nearest."""
    rain: Floats
    """The covariances of the rain at its readings, without the nugget."""


@dataclass(frozen=True, eq=False)
class Cokriging:
    """Readings at ``points``, the gauges first. One local system serves all targets near its centre.

    A link stands for the mean of the rain at its midpoint and one ``thirds`` of its path to either side.
    """

    points: Floats
    thirds: Floats
    network: Ints
    for_fitting: bool
    """Whether all systems will be solved several times, for few targets."""

    def left_out(self, data: Floats, errors: SensorErrors) -> tuple[Floats, Floats]:
        """Each reading less what the others make of it, and the variance of that less its own error's.

        With Q the inverse of the kriging matrix, these are (Qy)ᵢ / Qᵢᵢ and 1 / Qᵢᵢ (Dubrule 1983).
        """
        error, variance = np.zeros((2, len(data)))
        for system in self._systems:
            with one_blas_thread():
                inverse = _bordered_inverse(self._matrix(system, errors))
            own = np.searchsorted(system.near, system.served)
            # Less any one reading, so that equal readings leave no rounding behind.
            centred = data[system.near] - data[system.near[-1]]
            error[system.served] = inverse[own, :-1] @ centred / inverse[own, own]
            variance[system.served] = 1 / inverse[own, own]
        return error, variance - errors.own

    def added(self, data: Floats, errors: SensorErrors, sills: Floats, targets: Targets, count: int) -> Added:
        """For ``count`` networks. Each reading has its sill; a target that withholds a gauge stands on it."""
        from scipy.ndimage import map_coordinates

        low, high = targets.points.min(axis=0), targets.points.max(axis=0)
        nodes = np.ceil((high - low) / _LATTICE_KM).astype(int) + 1
        if targets.withheld is not None or len(targets) < max(_FEWEST_FOR_LATTICE, 2 * nodes.prod()):
            return Added(*self._solved(data, errors, sills, targets, count))
        lattice = Targets(low + _LATTICE_KM * np.indices(nodes).reshape(2, -1).T, cell_km=(0.0, 0.0))
        fields = self._solved(data, errors, sills, lattice, count).reshape(-1, *nodes)
        steps = (targets.points - low).T / _LATTICE_KM
        found = np.array([map_coordinates(each, steps, order=1, mode="nearest") for each in fields])
        found = found.reshape(4, count, -1)
        # A target that may stand on a gauge must keep that gauge's value.
        if (exact := np.isin(targets.points[:, 0].round(5), self.points[:, 0].round(5))).any():
            found[:, :, exact] = self._solved(data, errors, sills, targets.only(exact), count)
        return Added(*found)

    def _solved(
        self, data: Floats, errors: SensorErrors, sills: Floats, targets: Targets, count: int
    ) -> Floats:
        found, nearest = np.zeros((4, count, len(targets))), self._nearest_centre(targets.points)
        numbers = np.unique(nearest)

        def solve(start: int, stop: int) -> None:
            for number in numbers[start:stop]:
                system = self._systems[number] if self.for_fitting else self._system(number)
                served = np.flatnonzero(nearest == number)
                solved = _Solved.of(
                    self._matrix(system, errors), self.network[system.near], data[system.near]
                )
                for chosen in np.array_split(served, -(-len(served) // _MOST_TARGETS)):
                    withheld = (
                        np.full(len(chosen), -1) if targets.withheld is None else targets.withheld[chosen]
                    )
                    own = np.where(withheld < 0, -1, np.searchsorted(system.near, withheld))
                    covariances = self._to_targets(
                        system.near, targets.points[chosen], targets.cell_km is None
                    )
                    for network, added in solved.added(covariances, own, sills[system.near]).items():
                        found[:, network, chosen] = added

        with one_blas_thread():
            in_threads(solve, len(numbers), least=len(numbers) + 1 if len(targets) < _MOST_TARGETS else 2)
        return found

    def _matrix(self, system: _System, errors: SensorErrors) -> Floats:
        return (
            system.rain
            + NUGGET * np.eye(len(system.near))
            + errors.only(system.near).covariances(system.rain)
        )

    def _to_places(self, near: Ints, places: Floats) -> Floats:
        """``[reading, place]``: the covariances of the rain without its nugget."""
        points, thirds = self.points[near], self.thirds[near]
        covariances, links = _smooth(points, places), thirds.any(axis=1)
        if links.any():
            sides = _smooth((points - thirds)[links], places) + _smooth((points + thirds)[links], places)
            covariances[links] = (covariances[links] + sides) / 3
        return covariances

    def _to_targets(self, near: Ints, targets: Floats, are_points: bool) -> Floats:
        """A point on a gauge shares its nugget. A cell counts as its centre, but never does."""
        from scipy.spatial.distance import cdist

        covariances = self._to_places(near, targets)
        if are_points:
            gauges = self.points[near[self.network[near] == GAUGES]]
            covariances[np.nonzero(cdist(gauges, targets) <= SAME_PLACE_KM)] += NUGGET
        return covariances

    @cached_property
    def _centres(self) -> tuple[Floats, list[Ints]]:
        """Centres that cover all readings, from the middle outward, and the neighbors of each."""
        from scipy.spatial import KDTree

        groups = [np.flatnonzero(self.network == each) for each in np.unique(self.network)]
        gauges = self.points[groups[0]]
        beside = [
            its[KDTree(self.points[its]).query(gauges, range(1, min(_BESIDE, len(its)) + 1))[1]]
            for its in groups[1:]
        ]
        whole = _WHOLE_FOR_FITTING if self.for_fitting else _WHOLE
        uncovered, centres, neighbors = np.ones(len(self.points), dtype=bool), [], []
        for index in np.argsort(self._distances(self.points.mean(axis=0)), kind="stable"):
            if not uncovered[index]:
                continue
            distance, near, reach = self._distances(self.points[index]), [], np.inf
            for group in groups:
                limit = (
                    np.partition(distance[group], _NEIGHBORS)[_NEIGHBORS] if len(group) > whole else np.inf
                )
                near.append(group[distance[group] <= limit])
                reach = min(reach, limit)
            uncovered &= distance > _SERVED * reach
            centres.append(self.points[index])
            anchors = groups[0][np.argsort(distance[groups[0]], kind="stable")[:_ANCHORS]]
            neighbors.append(np.concatenate([*near, *(each[anchors].ravel() for each in beside)]))
        return np.array(centres), neighbors

    def _distances(self, place: Floats) -> Floats:
        # Rounded, so that a shift or a turn of all places breaks no tie.
        return np.hypot(*(self.points - place).T).round(7)

    def _nearest_centre(self, points: Floats) -> Ints:
        from scipy.spatial import KDTree

        return KDTree(self._centres[0]).query(points)[1]

    @cached_property
    def _systems(self) -> list[_System]:
        return [self._system(number) for number in range(len(self._centres[0]))]

    @cached_property
    def _centre_of_readings(self) -> Ints:
        return self._nearest_centre(self.points)

    def _system(self, number: int) -> _System:
        served = np.flatnonzero(self._centre_of_readings == number)
        near = np.union1d(self._centres[1][number], served)
        points, thirds = self.points[near], self.thirds[near]
        rain, links = self._to_places(near, points), thirds.any(axis=1)
        if links.any():
            sides = sum(self._to_places(near, (points + side * thirds)[links]) for side in (-1, 1))
            rain[:, links] = (rain[:, links] + sides) / 3
        return _System(near, served, rain)


class _Solved(NamedTuple):
    """One system, ready for its targets."""

    network: Ints
    joint: Floats
    """The inverse of the kriging matrix of all readings."""
    alone: Floats
    """That of the gauges alone."""
    gauges: Floats
    """Their data."""
    to_readings: Floats
    """``[gauge, reading]``: the weights with which the gauges alone estimate each reading."""
    surprises: Floats
    """Each reading less that estimate."""
    level: float
    """Taken off the data, so that equal readings leave no rounding behind."""

    @classmethod
    def of(cls, matrix: Floats, network: Ints, data: Floats) -> "_Solved":
        count, level = int(np.sum(network == GAUGES)), data[-1]
        data = data - level
        alone = _bordered_inverse(matrix[:count, :count])
        to_readings = _weights(alone, matrix[:count])[0]
        surprises = data - data[:count] @ to_readings
        return cls(network, _bordered_inverse(matrix), alone, data[:count], to_readings, surprises, level)

    def added(self, covariances: Floats, withheld: Ints, sills: Floats) -> dict[int, Floats]:
        """The rows of ``Added`` for each network. The change is the sum of weight times surprise."""
        weights, variance = _weights(self.joint, covariances)
        weights_alone, variance_alone = _weights(self.alone, covariances[: len(self.gauges)])
        hidden, own = np.flatnonzero(withheld >= 0), withheld[withheld >= 0]
        weights[:, hidden] = -self.joint[:-1, own] / self.joint[own, own]
        weights_alone[:, hidden] = -self.alone[:-1, own] / self.alone[own, own]
        weights[own, hidden] = weights_alone[own, hidden] = 0.0
        alone = self.gauges @ weights_alone
        variance[hidden], variance_alone[hidden] = 1 / self.joint[own, own], 1 / self.alone[own, own]
        # To withhold a gauge is to put the other gauges' estimate in its place, which changes the surprises.
        changes = self.to_readings[own].T * (self.gauges[own] - alone[hidden])
        gain = np.where(variance_alone > 1e-9, 1 - variance / np.maximum(variance_alone, 1e-9), 0).clip(0, 1)
        sizes = np.abs(weights[len(self.gauges) :]) + 1e-30
        found = {}
        for network in np.unique(self.network[len(self.gauges) :]):
            its = self.network == network
            root = (its * self.surprises) @ weights
            root[hidden] += np.sum(changes[its] * weights[:, hidden][its], axis=0)
            size, sill = np.array([its, its * sills])[:, len(self.gauges) :] @ sizes
            # On a gauge, rounding must not leave a trace.
            found[network] = np.array(
                [root * (gain > 0), gain * size / sizes.sum(axis=0), sill / size, alone + self.level]
            )
        return found


def _smooth(first: Floats, second: Floats) -> Floats:
    from scipy.spatial.distance import cdist

    lags = cdist(first / SCALE_KM, second / SCALE_KM)
    lags *= -np.sqrt(lags)
    return (1 - NUGGET) * np.exp(lags, out=lags)


def _bordered_inverse(covariances: Floats) -> Floats:
    """The inverse of the ordinary kriging matrix, whose last row and column make the weights sum to 1."""
    from scipy.linalg import lapack

    # By blocks from a Cholesky factor, which takes a third of the time of a general inverse.
    lower = np.tril(lapack.dpotri(lapack.dpotrf(covariances, lower=True)[0], lower=True)[0])
    plain = lower + np.tril(lower, -1).T
    sums = plain.sum(axis=1)
    edge = np.append(sums, -1.0)
    inverse = np.outer(edge, edge / -sums.sum())
    inverse[:-1, :-1] += plain
    return inverse


def _weights(inverse: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    """The kriging weights ``[reading, target]``, and the variance at a point for a sill of 1."""
    solved = inverse[:, :-1] @ covariances + inverse[:, -1:]
    return solved[:-1], 1 - np.einsum("rt,rt->t", solved[:-1], covariances) - solved[-1]
