"""Whether rectangles overlap. The harness judges collisions with this, apart from the controller's own geometry."""

import numpy as np

from gpmpc_codegen.arrays import Array, direction, dot, left_of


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
