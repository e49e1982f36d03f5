"""A GP in units in which float32 keeps its digits, whatever the units of the user's inputs and targets."""

from dataclasses import dataclass, replace

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.gp.factored import FactoredGp
from gpmpc_codegen.gp.fitted import FittedGp
from gpmpc_codegen.gp.kernels import Kernel


@dataclass(frozen=True, eq=False)
class NormalisedGp:
    """`factored` is a GP of (query - centre) * inverse_lengths, and its kernel's largest term has a variance of one."""

    factored: FactoredGp
    centre: Array  # (inputs,): float32 holds it exactly
    inverse_lengths: Array  # (inputs,): of the shortest length scale along each

    def scaled(self, queries: Array) -> Array:
        return (queries - self.centre) * self.inverse_lengths


def inverse_lengths_of(gp: FittedGp) -> Array:
    """One, for an input that the kernel ignores."""
    precisions = [factor.precisions for term in gp.kernel.smooth.terms for factor in term.factors]
    largest = np.max([np.zeros(gp.points.shape[1]), *precisions], axis=0)
    return np.sqrt(np.where(largest > 0, largest, 1.0))


def normalised(gp: FittedGp) -> NormalisedGp:
    terms, ones = gp.kernel.smooth.terms, np.ones(gp.points.shape[1])
    centre = gp.points.mean(axis=0).astype(np.float32).astype(float)
    inverse_lengths = inverse_lengths_of(gp)
    deviation = float(np.sqrt(max(term.variance for term in terms))) or 1.0
    # In two steps, so that a large centre is subtracted before anything is rounded.
    moved = gp.after(-centre, ones).after(0 * ones, 1 / inverse_lengths)
    fitted = replace(
        moved,
        kernel=Kernel.constant(deviation**-2) * moved.kernel,
        root=gp.root / deviation,
        weights=gp.weights * deviation,
        scales=gp.scales * deviation,
        data=None,
    )
    return NormalisedGp(fitted.factored, centre, inverse_lengths)
