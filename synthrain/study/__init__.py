"""Studies: their definition, the runner, and the store of results."""

from synthrain.study import field_experiment, recovery

# Importing an experiment's module makes its kind known.
__all__ = ["field_experiment", "recovery"]
