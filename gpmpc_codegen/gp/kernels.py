"""Kernels as sums of products, in the units of the user's own inputs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property, reduce
from itertools import product
from math import inf, prod, sqrt
from operator import iadd
from types import ModuleType
from typing import Any, Self

import numpy as np
from scipy.spatial.distance import cdist

from gpmpc_codegen.arrays import Array, require

_TINY = 1e-30  # under a square root, it keeps the derivative finite at a distance of zero
_FAR = 1000  # length scales from the origin, beyond which points are centred, so that scaling keeps their digits


class Kind(StrEnum):
    RBF = "RBF"
    MATERN = "Matern"
    RATIONAL_QUADRATIC = "RationalQuadratic"
    DOT_PRODUCT = "DotProduct"


MATERN_ORDERS = (0.5, 1.5, 2.5, inf)  # any other needs a Bessel function


@dataclass(frozen=True, eq=False)
class Factor:
    """A function of sum(precisions (a - b)^2), or for a dot product of sum(precisions (a - centre) (b - centre))."""

    kind: Kind
    precisions: Array  # (inputs,): 1 / length^2, and zero for an input that it ignores
    shape: float = 0.0  # Matern's nu, the rational quadratic's alpha, or what a dot product adds
    centre: Array | float = 0.0

    def __post_init__(self) -> None:
        require(not (self.precisions < 0).any(), "a kernel's precision is negative")
        require(self.kind is not Kind.MATERN or self.shape in MATERN_ORDERS, "a Matern kernel has an unknown order")
        require(self.kind is not Kind.RATIONAL_QUADRATIC or self.shape != 0, "a kernel's alpha is zero")

    def profile(self, total: Any, functions: ModuleType = np, constant: Callable[[float], Any] = float) -> Any:
        """The value for that sum. `functions` is NumPy or CasADi, and `constant` may put a symbol for a number."""
        if self.kind is Kind.DOT_PRODUCT:
            return constant(self.shape) + total
        if self.kind is Kind.RATIONAL_QUADRATIC:
            return functions.exp(constant(-self.shape) * functions.log1p(total * constant(0.5 / self.shape)))
        if self.kind is Kind.RBF:
            return functions.exp(-0.5 * total)
        reach = sqrt(2 * self.shape) * functions.sqrt(total + _TINY)
        polynomial = 1.0 if self.shape == 0.5 else 1 + reach if self.shape == 1.5 else 1 + reach + (5 / 3) * total
        return polynomial * functions.exp(-reach)

    def decline(self, total: Any, functions: ModuleType = np, constant: Callable[[float], Any] = float) -> Any:
        """-2 times the derivative of `profile`. Times precisions (b - a), it is a stationary factor's gradient in a.

        Automatic differentiation gives the same with more operations, and for a Matern kernel with a division.
        """
        if self.kind is Kind.RBF:
            return self.profile(total, functions, constant)
        if self.kind is Kind.RATIONAL_QUADRATIC:
            return self.profile(total, functions, constant) / (1 + total * constant(0.5 / self.shape))
        reach = sqrt(2 * self.shape) * functions.sqrt(total + _TINY)
        polynomial = 1 / reach if self.shape == 0.5 else 3.0 if self.shape == 1.5 else (5 / 3) * (1 + reach)
        return polynomial * functions.exp(-reach)

    def __call__(self, a: Array, b: Array) -> Array:
        if self.kind is Kind.DOT_PRODUCT:
            return self.profile(((a - self.centre) * self.precisions) @ (b - self.centre).T)
        scales, middle = np.sqrt(self.precisions), b[0] if len(b) else 0.0
        if (np.abs(middle) * scales).max() > _FAR:
            a, b = a - middle, b - middle
        return self.profile(cdist(a * scales, b * scales, "sqeuclidean"))

    def diagonal(self, a: Array) -> Array | float:
        return self.profile((a - self.centre) ** 2 @ self.precisions) if self.kind is Kind.DOT_PRODUCT else 1.0


@dataclass(frozen=True, eq=False)
class Term:
    variance: float
    factors: tuple[Factor, ...] = ()
    white: bool = False  # it is noise, which no two queries share

    def __call__(self, a: Array, b: Array) -> Array:
        if not self.factors:
            return np.full((len(a), len(b)), self.variance)
        value = self.factors[0](a, b)
        value *= self.variance  # in place, since it may be large
        for factor in self.factors[1:]:
            value *= factor(a, b)
        return value


@dataclass(frozen=True, eq=False)
class Kernel:
    terms: tuple[Term, ...]

    @classmethod
    def constant(cls, variance: float, white: bool = False) -> Self:
        return cls((Term(variance, (), white),))

    @classmethod
    def of(cls, kind: Kind, precisions: Array, shape: float = 0.0) -> Self:
        kind = Kind.RBF if kind is Kind.MATERN and shape == inf else kind
        return cls((Term(1.0, (Factor(kind, precisions, 0.0 if kind is Kind.RBF else float(shape)),)),))

    def __add__(self, other: "Kernel") -> "Kernel":
        return Kernel(self.terms + other.terms)

    def __mul__(self, other: "Kernel") -> "Kernel":
        pairs = product(self.terms, other.terms)
        return Kernel(tuple(Term(a.variance * b.variance, a.factors + b.factors, a.white or b.white) for a, b in pairs))

    def __pow__(self, exponent: int) -> "Kernel":
        return self if exponent == 1 else self * self ** (exponent - 1)

    def after(self, centre: Array, scales: Array) -> "Kernel":
        """The kernel that this one is, if it is given (x - centre) * scales in place of x."""

        def moved(factor: Factor) -> Factor:
            return replace(factor, precisions=factor.precisions * scales**2, centre=centre + factor.centre / scales)

        return self._with_each(moved)

    def on_columns(self, placing: Array) -> "Kernel":
        """`placing` has a row for each of this kernel's inputs, with a one in the column that it becomes."""

        def placed(factor: Factor) -> Factor:
            centre = np.broadcast_to(factor.centre, len(placing)) @ placing
            return replace(factor, precisions=factor.precisions @ placing, centre=centre)

        return self._with_each(placed)

    def _with_each(self, changed: Callable[[Factor], Factor]) -> "Kernel":
        return Kernel(tuple(replace(term, factors=tuple(map(changed, term.factors))) for term in self.terms))

    @cached_property
    def smooth(self) -> "Kernel":
        return Kernel(tuple(term for term in self.terms if not term.white))

    @cached_property
    def white(self) -> "Kernel":
        return Kernel(tuple(term for term in self.terms if term.white))

    def __call__(self, a: Array, b: Array) -> Array:
        values = (term(a, b) for term in self.smooth.terms)
        return reduce(iadd, values) if self.smooth.terms else np.zeros((len(a), len(b)))

    def diagonal(self, a: Array) -> Array:
        """The prior variance, with the noise."""
        values = (prod((each.diagonal(a) for each in term.factors), start=term.variance) for term in self.terms)
        return np.zeros(len(a)) + sum(values)
