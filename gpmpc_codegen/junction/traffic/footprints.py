"""Whether rectangles overlap. The harness judges collisions with this, apart from the controller's own geometry."""

import math

import numpy as np

from gpmpc_codegen.arrays import Array, direction, dot, left_of

_BEYOND_ROUNDING = 1e-6  # m


def separation(offset: Array, first: tuple[Array | float, ...], second: tuple[Array | float, ...]) -> Array:
    """The widest gap along any side's normal, negative where the rectangles overlap.

    `offset` leads from the first centre to the second, and each rectangle is (heading, length, width).
    """
    sides = []
    for heading, length, width in (first, second):
        forward = direction(heading)
        sides += [(forward, length / 2), (left_of(forward), width / 2)]
    gaps = [
        np.abs(dot(offset, axis)) - sum(half * np.abs(dot(side, axis)) for side, half in sides) for axis, _ in sides
    ]
    return np.max(np.broadcast_arrays(*gaps), axis=0)


def are_plainly_apart(x: float, y: float, first: tuple[float, ...], second: tuple[float, ...]) -> bool:
    """A quick test for one pair, along the first rectangle's sides alone. If it fails, ask `separation`."""
    (heading, length, width), (its_heading, its_length, its_width) = first, second
    cosine, sine = math.cos(heading), math.sin(heading)
    along, across = abs(math.cos(its_heading - heading)), abs(math.sin(its_heading - heading))
    ahead = abs(x * cosine + y * sine) - (length + its_length * along + its_width * across) / 2
    beside = abs(y * cosine - x * sine) - (width + its_length * across + its_width * along) / 2
    return max(ahead, beside) > _BEYOND_ROUNDING
