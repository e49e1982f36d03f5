"""Constants for the generated elementary functions, and the bounds on their errors.

The generated code has its own so that a compiler can vectorise them, and so that every target computes the same bits.
Each reduces its argument to a small range and sums a Taylor series there, whose remainder bounds the error.
"""

import math
import struct
from dataclasses import dataclass
from fractions import Fraction

from numpy.polynomial.chebyshev import cheb2poly

_LN2 = Fraction("0.69314718055994530941723212145817656807550013436")
_HALF_PI = Fraction("1.57079632679489661923132169163975144209858469969")


@dataclass(frozen=True)
class Elementary:
    mantissa_bits: int
    exponent_bias: int
    exp_range: float  # arguments are clamped to this, so no result is subnormal or infinite
    exp_degree: int
    decay_degree: int
    sine_terms: int
    artanh_terms: int
    arctangent_terms: int

    @property
    def rounder(self) -> float:
        """Adding this rounds to an integer, which then stands in the sum's lowest bits."""
        return 1.5 * 2.0**self.mantissa_bits

    @property
    def exp_series(self) -> list[float]:
        return [1 / math.factorial(power) for power in range(self.exp_degree, -1, -1)]

    @property
    def decay_series(self) -> list[float]:
        """Of 2^r for |r| <= 1/2, from the lowest power up. Chebyshev economisation shortens the Taylor series.

        It is done in fractions, so that the coefficients do not depend on the computer that generates them.
        """
        series = [(_LN2 / 2) ** power / math.factorial(power) for power in range(self.decay_degree + 5)]  # in 2r
        while (degree := len(series) - 1) > self.decay_degree:
            chebyshev = [round(each) for each in cheb2poly([0] * degree + [1])]
            series = [series[power] - series[-1] * chebyshev[power] / chebyshev[-1] for power in range(degree)]
        return [float(each * 2**power) for power, each in enumerate(series)]

    @property
    def sine_series(self) -> list[float]:
        return [(-1) ** term / math.factorial(2 * term + 1) for term in reversed(range(self.sine_terms))]

    @property
    def cosine_series(self) -> list[float]:
        return [(-1) ** term / math.factorial(2 * term) for term in reversed(range(self.sine_terms + 1))]

    @property
    def artanh_series(self) -> list[float]:
        return [1 / (2 * term + 1) for term in reversed(range(self.artanh_terms))]

    @property
    def arctangent_series(self) -> list[float]:
        return [(-1) ** term / (2 * term + 1) for term in reversed(range(self.arctangent_terms))]

    @property
    def half_root_bits(self) -> int:
        return int.from_bytes(struct.pack(">f" if self.mantissa_bits == 23 else ">d", math.sqrt(0.5)))

    @property
    def ln2(self) -> list[float]:
        return self._parts(_LN2, 2)

    @property
    def half_pi(self) -> list[float]:
        return self._parts(_HALF_PI, 3)

    @property
    def exp_error(self) -> float:
        """A bound on the relative error.

        With |r| <= 0.35, Lagrange's remainder is at most e^|r| |r|^(n+1) / (n+1)! of the result. Horner's rule rounds
        the term of degree k at most 2k + 2 times, counting its coefficient, which sums to (2|r| + 2) e^|r| units of
        rounding against a result of at least e^-|r|. The reduced argument carries one more unit.
        """
        reach, unit = 0.35, 2.0 ** -(self.mantissa_bits + 1)
        remainder = math.exp(reach) * reach ** (self.exp_degree + 1) / math.factorial(self.exp_degree + 1)
        return remainder + ((2 * reach + 2) * math.exp(2 * reach) + 1) * unit

    def _parts(self, value: Fraction, count: int) -> list[float]:
        """A constant as a sum whose leading parts are short, so that their products with a small integer are exact."""
        parts, bits = [], self.mantissa_bits - 12
        for _ in range(count - 1):
            mantissa, exponent = math.frexp(float(value))
            parts.append(math.ldexp(round(mantissa * 2**bits), exponent - bits))
            value -= Fraction(parts[-1])
        return [*parts, float(value)]


# By `single`.
ELEMENTARY = {True: Elementary(23, 127, 80.0, 7, 6, 5, 5, 6), False: Elementary(52, 1023, 700.0, 13, 11, 9, 11, 14)}
