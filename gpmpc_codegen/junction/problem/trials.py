"""The states at which a problem's expressions are tried: those that a controller will meet along its routes."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import product

import casadi as ca
import numpy as np

from gpmpc_codegen.arrays import Array, evenly_chosen
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.problem.statement import Statements

Trial = Mapping[str, float]

_FASTEST = 1.3  # times ego.speed
_SWEEP = 0.01, 1.03  # the lowest speed in m/s, and the ratio from one speed to the next
_PLACES_FOR_EACH_SETTING = 8
_MOST_PLACES = 2000


class Trials:
    """At rest and at speed, straight and in a bend, and with each parameter at either end of its range.

    A set of trials is an array with a row for each trial, and a column for each of the problem's symbols.
    """

    def __init__(self, stated: Statements, design: Design) -> None:
        self._stated, self._design, self.symbols = stated, design, ca.vertcat(*stated.symbols.values())
        self.names, ego = list(stated.symbols), design.settings.ego
        self.defaults = {each.name: each.default for each in stated.parameters}
        self.settings = [self.defaults]
        self.settings += [
            self.defaults | {parameter.name: end}
            for parameter in stated.parameters
            for end in (parameter.lower, parameter.upper)
        ]
        self.motions = self._motions([0.0, 0.3, 1.0, 3.0, ego.speed / 2, ego.speed, _FASTEST * ego.speed])
        places = [
            {"x": x, "y": y, "heading": heading, "station": station, "curvature": curvature}
            for route in (each.route for each in design.on_each_route)
            for (x, y), heading, station, curvature in zip(
                route.curve.points, route.headings, route.curve.stations, route.curve.curvatures, strict=True
            )
        ]
        self.start, self._places = places[0], places

    def _motions(self, speeds: Sequence[float]) -> list[Trial]:
        ego = self._design.settings.ego
        return [
            {
                "speed": speed,
                "steering": share
                * min(ego.max_steering, ego.max_lateral_acceleration * ego.wheelbase / max(speed, 1) ** 2),
            }
            | dict.fromkeys(("acceleration", "acceleration_command"), -share * ego.max_braking)
            for speed, share in product(speeds, (0.0, 1.0))
        ]

    def places(self, most: int = _MOST_PLACES) -> list[Trial]:
        return [self._places[index] for index in evenly_chosen(len(self._places), most)]

    def combined(self, *choices: Sequence[Trial]) -> Array:
        """Every combination. No two of the `choices` set the same symbol, and one that none sets is zero."""
        points = np.zeros((1, len(self.names)))
        for choice in choices:
            rows = np.array([[each.get(name, 0.0) for name in self.names] for each in choice])
            points = (points[:, None] + rows).reshape(-1, len(self.names))
        return points

    @cached_property
    def along_routes(self) -> Array:
        """With the default parameters."""
        return self.combined([self.defaults], self.motions, self.places())

    @cached_property
    def all(self) -> Array:
        """The speeds are swept finely too, since a model that switches equations is often stiffest just beside that."""
        fastest = _FASTEST * self._design.settings.ego.speed
        speeds = _SWEEP[0] * _SWEEP[1] ** np.arange(np.log(fastest / _SWEEP[0]) / np.log(_SWEEP[1]))
        sets = (
            self.combined(self.settings, self.motions, self.places(_PLACES_FOR_EACH_SETTING)),
            self.along_routes,
            self.combined(self.settings, self._motions(speeds.tolist()), [self.start]),
        )
        return np.vstack(sets)

    def values(self, expression: ca.SX, points: Array) -> Array:
        """With a row for each trial. Trials that differ only in symbols that it does not use are evaluated once."""
        value = ca.vec(ca.densify(self._stated.unheld(expression)))
        used = np.array(ca.which_depends(value, self.symbols, 1, False))
        _, firsts, inverse = np.unique(points * used, axis=0, return_index=True, return_inverse=True)
        function = ca.Function("tried", [self.symbols], [value])
        return function.map(len(firsts))(points[firsts].T).full().T[inverse.ravel()]

    def words(self, point: Array, expression: ca.SX) -> str:
        """Where that trial is, as far as it matters to the expression."""
        trial = dict(zip(self.names, point.tolist(), strict=True))
        changed = [f" and {name} = {trial[name]:g}" for name, usual in self.defaults.items() if trial[name] != usual]
        x, y = self._design.model.origin + (trial["x"], trial["y"])  # noqa: RUF005
        on_route = self._stated.uses(expression, ("x", "y", "station", "curvature"))
        where = f", {trial['station']:.0f} m along the route at ({x:.1f}, {y:.1f})" * bool(on_route)
        return f"at a speed of {trial['speed']:.3g} m/s{''.join(changed)}{where}"
