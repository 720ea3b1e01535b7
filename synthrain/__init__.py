"""Score rainfall estimators against known truth."""
