"""The built-in methods. Importing a module registers its kinds."""

from estimators.methods import (
    cokriging,
    distance,
    drift,
    kriging,
    merge83,
    penalty,
    quantile_match,
    radar,
    seo,
)

__all__ = [
    "cokriging",
    "distance",
    "drift",
    "kriging",
    "merge83",
    "penalty",
    "quantile_match",
    "radar",
    "seo",
]
