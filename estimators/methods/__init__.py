"""The built-in methods. Importing a module registers its kinds."""

from estimators.methods import distance, kriging, merge83, radar

__all__ = ["distance", "kriging", "merge83", "radar"]
