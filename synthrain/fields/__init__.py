"""Stationary Gaussian fields of mean zero."""

from synthrain.fields.bands import turning_bands
from synthrain.fields.cosines import harmonics
from synthrain.fields.embedding import circulant, circulant_fields

__all__ = ["circulant", "circulant_fields", "harmonics", "turning_bands"]
