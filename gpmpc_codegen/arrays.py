"""Array types, and the few operations on plane vectors that NumPy lacks."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

_LEFT = np.array([-1.0, 1.0])


def dot(a: Array, b: Array) -> Array:
    """The scalar product along the last axis."""
    return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1]


def cross(a: Array, b: Array) -> Array:
    """How far `b` points to the left of `a`."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def norm(a: Array) -> Array:
    return np.sqrt(dot(a, a))


def left_of(a: Array) -> Array:
    """`a` turned anticlockwise by a right angle."""
    return a[..., ::-1] * _LEFT


def direction(angle: Array | float) -> Array:
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1)


def angle_of(a: Array) -> Array:
    return np.arctan2(a[..., 1], a[..., 0])


def wrapped(angle: Array | float) -> Array:
    """The same angle in [-pi, pi)."""
    return (np.asarray(angle) + np.pi) % (2 * np.pi) - np.pi


def evenly_chosen(count: int, at_most: int) -> Indices:
    """Up to `at_most` indices, spread evenly over `count` items."""
    return np.unique(np.linspace(0, count - 1, min(count, at_most)).round().astype(np.intp))


def require(condition: object, complaint: str) -> None:
    """For what a model's classes need of their fields, which may come from a file."""
    if not condition:
        raise ValueError(complaint)


def require_shape(name: str, array: Array, *shape: int) -> None:
    require(array.shape == shape, f"'{name}' has the shape {array.shape}, where {shape} is needed")
