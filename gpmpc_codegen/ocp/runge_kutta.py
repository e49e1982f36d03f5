"""Runge-Kutta methods, explicit and implicit, and continuous dynamics under one of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import casadi as ca
import numpy as np
from numpy.polynomial import Polynomial

from gpmpc_codegen.arrays import Array

Family = Literal["explicit", "radau", "legendre"]

# Euler's, the midpoint rule, Kutta's of third order and the classical one, by their stages: A's lower part, and b.
_EXPLICIT: dict[int, tuple[list[list[float]], list[float]]] = {
    1: ([[]], [1]),
    2: ([[], [1 / 2]], [0, 1]),
    3: ([[], [1 / 2], [-1, 2]], [1 / 6, 2 / 3, 1 / 6]),
    4: ([[], [1 / 2], [0, 1 / 2], [0, 0, 1]], [1 / 6, 1 / 3, 1 / 3, 1 / 6]),
}


@dataclass(frozen=True)
class Method:
    """The implicit families are Radau IIA, which suits stiff dynamics, and Gauss-Legendre."""

    family: Family
    stages: int
    steps: int  # in each period
    newton_iterations: int = 0  # in each step of an implicit method, from slopes of zero

    @property
    def is_implicit(self) -> bool:
        return self.family != "explicit"

    @cached_property
    def tableau(self) -> tuple[Array, Array]:
        """Butcher's A and b."""
        if not self.is_implicit:
            rows, weights = _EXPLICIT[self.stages]
            return np.array([[*row, *[0] * (self.stages - len(row))] for row in rows], float), np.array(weights, float)
        nodes = np.array(ca.collocation_points(self.stages, self.family))
        basis = [
            Polynomial.fromroots(np.delete(nodes, each)) if self.stages > 1 else Polynomial([1])
            for each in range(self.stages)
        ]
        areas = [(each / each(node)).integ() for each, node in zip(basis, nodes, strict=True)]
        return np.array([each(nodes) for each in areas]).T, np.array([each(1.0) for each in areas])

    def __str__(self) -> str:
        name = {"explicit": "explicit Runge-Kutta", "radau": "Radau IIA", "legendre": "Gauss-Legendre"}[self.family]
        return f"{name} with {self.stages} stage{'s' * (self.stages > 1)}, in {self.steps} step{'s' * (self.steps > 1)}"


@dataclass(frozen=True, eq=False)
class Integration:
    """Over one period, with the input and the parameters held."""

    method: Method
    period: float
    rates: ca.Function  # state, held, parameters -> the state's derivative; zero for a discrete state
    finish: ca.Function  # state, input, parameters, integrated state -> the next state, with the discrete ones
    hold: ca.Function | None = None  # state, input, parameters -> the input, and more that is held over the period

    def held(self, state: Any, control: Any, parameters: Any) -> Any:
        return control if self.hold is None else self.hold(state, control, parameters)

    @property
    def held_count(self) -> int:
        return int(self.rates.numel_in(1))

    @property
    def step(self) -> float:
        return self.period / self.method.steps

    @property
    def is_plain(self) -> bool:
        """No state is discrete, and only the input is held."""
        *given, integrated = self.finish.sx_in()
        return self.hold is None and bool(ca.is_equal(self.finish(*given, integrated), integrated))

    def function(self, kind: Any = ca.SX) -> ca.Function:
        """state, input, parameters -> the next state, as the generated C finds it. An implicit method's is MX."""
        kind = ca.MX if self.method.is_implicit else kind
        names = ["state", "input", "parameters"]
        start, *stated = (kind.sym(name, self.finish.numel_in(number)) for number, name in enumerate(names))
        state, given = start, [self.held(start, *stated), stated[1]]
        for _ in range(self.method.steps):
            if self.method.is_implicit:
                state = self._advanced(state, self._implicit_slopes(state, given))
            else:
                state = self.explicit_step(state, lambda _, point: self.rates(point, *given))
        return ca.Function("dynamics", [start, *stated], [self.finish(start, *stated, state)], names, ["values"])

    def collocation(self, start: ca.SX, control: ca.SX, parameters: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
        """For an NLP: new variables for the slopes, the equations that fix them, and the next state."""
        state, unknowns, equations, held = start, [], [], self.held(start, control, parameters)
        for _ in range(self.method.steps):
            unknowns.append(slopes := ca.SX.sym("slopes", start.numel(), self.method.stages))
            equations.append(self.step * self._mismatch(state, slopes, [held, parameters]))
            state = state + slopes @ (self.step * self.method.tableau[1])
        return ca.veccat(*unknowns), ca.vertcat(*equations), self.finish(start, control, parameters, state)

    def explicit_step(self, state: ca.SX, rates: Callable[[int, ca.SX], ca.SX]) -> ca.SX:
        """`rates` takes the number of a stage, and its point."""
        slopes: list[ca.SX] = []
        for stage, row in enumerate(self.method.tableau[0]):
            terms = (self.step * share * slope for share, slope in zip(row.tolist(), slopes, strict=False) if share)
            slopes.append(rates(stage, sum(terms, state)))
        return self._advanced(state, ca.horzcat(*slopes))

    def _advanced(self, state: Any, slopes: Any) -> Any:
        return state + slopes @ (self.step * ca.sparsify(ca.DM(self.method.tableau[1])))

    def _mismatch(self, state: Any, slopes: Any, given: Sequence[Any]) -> Any:
        points = (state + slopes @ (self.step * row) for row in self.method.tableau[0])
        return ca.vec(slopes) - ca.vertcat(*(self.rates(point, *given) for point in points))

    def _implicit_slopes(self, state: ca.MX, given: Sequence[ca.MX]) -> ca.MX:
        slopes = ca.MX.zeros(state.numel(), self.method.stages)
        for _ in range(self.method.newton_iterations):
            mismatch, jacobian = self._newton(slopes, state, *given)
            slopes = slopes - ca.reshape(ca.solve(jacobian, mismatch, "qr"), slopes.shape)
        return slopes

    @cached_property
    def _newton(self) -> ca.Function:
        state, *given = self.rates.sx_in()
        mismatch = self._mismatch(state, slopes := ca.SX.sym("slopes", state.numel(), self.method.stages), given)
        return ca.Function("newton", [slopes, state, *given], [mismatch, ca.jacobian(mismatch, ca.vec(slopes))])
