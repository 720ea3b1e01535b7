"""Storms whose rain is known everywhere."""

from synthrain.truth.base import Storm, Truth

__all__ = ["Storm", "Truth"]
