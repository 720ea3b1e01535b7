"""The weight of each source, from the errors that it leaves at gauges left out in turn.

Each weight has a posterior on a ladder of values. A record sets the prior, and the field updates it.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from estimators.arrays import Floats, effective_count
from estimators.blend.guide import FirstGuess

Role = Literal["radar", "covariate", "network"]
LADDERS: dict[Role, Floats] = {
    "radar": np.linspace(0, 1, 21),
    "covariate": np.linspace(-1, 1, 201),
    "network": np.linspace(0, 1.25, 26),
}
"""A covariate's weight is the relative change in rain for one standard deviation of it among the gauges."""
# Real radars have a misfit of 0.03 to 0.3 and a disorder of 0.1 to 0.7 (see Agreement). Useless grids have
# 0.1 to 2, and about 1. These limits and the strength were chosen on both kinds, with ten gauges.
_SOUND_MISFIT, _SOUND_DISORDER, _STRENGTH, _HALF_STRENGTH_GAUGES = 0.2, 0.3, 8.0, 6.0
# Kriging fits the slope on the radar locally. Among many wet gauges it copes with one down to about 0.8, and
# among a few it can hardly move it. Halfway lies at this number of wet gauges.
_SOUND_SLOPE_OF_FEW, _SOUND_SLOPE_OF_MANY, _HALFWAY_GAUGES = 0.97, 0.8, 15.0
# The least error worth telling apart, as a share of a typical root.
_LEAST_ERROR = 0.05
# How far a weight may vary from step to step, in lengths of its ladder.
_SPREADS = np.array([0.01, 0.025, 0.05, 0.1, 0.2])


class Belief(NamedTuple):
    """The chance of each value of one weight, up to a factor."""

    ladder: Floats
    chances: Floats

    @classmethod
    def usual(cls, role: Role) -> "Belief":
        """Without a record. Any source may be useless: a radar seldom is, and a covariate often."""
        ladder = LADDERS[role]
        useless = np.abs(ladder) < 1e-9
        if role == "radar":
            return cls(ladder, 0.1 * useless + 0.85 * (ladder == 1) + 0.05 / len(ladder))
        if role == "covariate":
            return cls(ladder, 0.6 * useless + 0.4 * cls.around(role, 0.0, 0.2).chances)
        return cls(ladder, 0.15 * useless + 0.85 * cls.around(role, 1.0, 0.3).chances)

    @classmethod
    def around(cls, role: Role, mean: float, spread: float) -> "Belief":
        """A normal distribution, whose tails count for the ends of the ladder."""
        from scipy.special import ndtr

        ladder = LADDERS[role]
        below = ndtr(((ladder[1:] + ladder[:-1]) / 2 - mean) / max(spread, 1e-9))
        return cls(ladder, np.diff(below, prepend=0.0, append=1.0))

    @classmethod
    def fixed(cls, weight: float) -> "Belief":
        return cls(np.array([weight]), np.ones(1))

    @property
    def mean(self) -> float:
        return float(self.ladder @ self.chances / self.chances.sum())

    def given(self, log_likelihood: Floats) -> "Belief":
        possible = self.chances > 0
        score = np.where(possible, log_likelihood - log_likelihood[possible].max(), 0)
        return Belief(self.ladder, self.chances * np.exp(score))


class Agreement(NamedTuple):
    """How the radar agrees with the gauges beneath it.

    The errors at a few gauges left out miss much of this: a radar that is dry above all of them changes none.
    """

    misfit: float
    """The mean squared difference of the roots, for each mm of rain."""
    disorder: float
    """That misfit over the one that the same values would have in a random order."""
    wet_gauges: float

    @classmethod
    def of(cls, gauges: Floats, radar: Floats, guess: FirstGuess) -> "Agreement":
        share = disorder(gauges, radar)
        # Scattered showers give a sound radar a large misfit, but little disorder.
        misfit = guess.relative_misfit * min(share / 0.8, 1)
        # A faint echo above many dry gauges says little about the showers between them.
        rain = gauges + radar
        return cls(
            misfit, share, min(effective_count(np.sqrt(rain)) * 2 / np.pi, 2 * rain.sum() / guess.level_mm)
        )

    @property
    def log_likelihood(self) -> Floats:
        """Of each slope on the radar's ladder. It falls with the slope once the agreement is unsound."""
        strength = _STRENGTH * self.wet_gauges**2 / (self.wet_gauges**2 + _HALF_STRENGTH_GAUGES**2)
        excess = np.log(max(self.misfit / _SOUND_MISFIT, 1)) + max(self.disorder - _SOUND_DISORDER, 0)
        return -strength * excess * LADDERS["radar"]


class Evidence(NamedTuple):
    """Square roots at gauges left out: as read, as estimated, and what a weight of 1 on each source adds."""

    read: Floats
    estimated: Floats
    added: Floats
    """``[source, gauge]``."""
    typical: float
    """The root of a typical depth where it rains, at the gauges or elsewhere."""

    def weights(self, beliefs: Sequence[Belief]) -> Floats:
        """Posterior means, each given those of the others."""
        weights = np.array([belief.mean for belief in beliefs])
        for _ in range(1 if len(beliefs) < 2 else 3):
            for index, belief in enumerate(beliefs):
                weights[index] = belief.given(self.log_likelihood(weights, index, belief.ladder)).mean
        return weights

    def log_likelihood(self, weights: Floats, index: int, ladder: Floats) -> Floats:
        """Of each value of one weight, for Laplace errors with a free scale: −n·ln Σ|error|."""
        # Dry gauges that nothing would wet are no evidence, so n counts those that matter.
        sizes = np.hypot(self.read - np.maximum(self.estimated, 0), self.added[index])
        if sizes.sum() <= 1e-9 * self.read.sum():
            return np.zeros(len(ladder))
        changes = weights @ self.added + np.outer(ladder - weights[index], self.added[index])
        errors = np.abs(self.read - np.maximum(self.estimated + changes, 0))
        count = effective_count(sizes)
        # Dry gauges estimate each other without error, which must not make any change there look fatal.
        totals = np.hypot(errors.sum(axis=1), count * _LEAST_ERROR * self.typical + 1e-6 * sizes.sum())
        # Halved, since every gauge is both a target and a neighbor.
        return -count / 2 * np.log(totals)

    @property
    def error_mm(self) -> float:
        """The mean absolute error without the sources."""
        return float(np.mean(np.abs(self.read**2 - np.maximum(self.estimated, 0) ** 2)))


def disorder(gauges: Floats, radar: Floats) -> float:
    """The mean squared difference of the roots, over what it would be with the pairs in a random order."""
    gauges, radar = np.sqrt(gauges), np.sqrt(radar)
    shuffled = gauges.var() + radar.var() + (gauges.mean() - radar.mean()) ** 2
    return float(np.mean((gauges - radar) ** 2) / shuffled) if shuffled > 1e-12 * np.mean(gauges**2) else 0.0


def radar_weight(slope: float, wet_gauges: float) -> float:
    """The best slope on the radar over the least that kriging copes with, from 0 to 1."""
    many = wet_gauges**2 / (wet_gauges**2 + _HALFWAY_GAUGES**2)
    return float(np.clip(slope / (many * _SOUND_SLOPE_OF_MANY + (1 - many) * _SOUND_SLOPE_OF_FEW), 0, 1))


def learn_belief(role: Role, prior: Belief, likelihoods: Floats, sizes: Floats) -> tuple[float, float]:
    """The mean and spread of a weight over a record, from ``[field, ladder]`` log likelihoods.

    They are posterior means in a model of random effects. Fields count by the ``sizes`` of their errors.
    """
    spreads = _SPREADS * np.ptp(prior.ladder)
    chances = np.array(
        [[Belief.around(role, mean, each).chances for mean in prior.ladder] for each in spreads]
    )
    relative = np.exp(likelihoods - likelihoods.max(axis=1, keepdims=True))
    # Scaled so that they sum to the effective number of fields.
    shares = sizes * sizes.sum() / (sizes @ sizes)
    score = np.log(chances @ relative.T + 1e-300) @ shares + np.log(prior.chances + 1e-300)
    posterior = np.exp(score - score.max())
    posterior /= posterior.sum()
    return float(posterior.sum(axis=0) @ prior.ladder), float(np.exp(posterior.sum(axis=1) @ np.log(spreads)))
