"""The unit in which a user's constraint is handed to the solvers, which meet constraints to a fixed precision."""

import casadi as ca
import numpy as np

from gpmpc_codegen.junction.planning.user_problem import UNITS_IN_A_BOUND
from gpmpc_codegen.junction.problem.statement import StatedConstraint, Statements
from gpmpc_codegen.junction.problem.trials import Trials

_LARGEST_VALUE = 1000.0  # units
_UNIT_OF_POSITION = 0.2  # m
_NEWTON_STEPS = 40
_ON_BOUNDARY = 1e-3  # m


def scale_of(constraint: StatedConstraint, stated: Statements, trials: Trials) -> float:
    """A fifth of the bound; or, for a bound of zero, of the value's own size."""
    value, at_start = constraint.value.value, trials.combined(trials.settings, trials.motions, [trials.start])
    bound = np.abs(trials.values(ca.vertcat(*constraint.sides.values()), at_start[:1])).max()
    usual = (bound or np.abs(trials.values(value, at_start)).max() or UNITS_IN_A_BOUND) / UNITS_IN_A_BOUND
    if stated.uses(value, ("x", "y")):
        found = (_near_boundary(stated.unheld(value - each), trials) for each in constraint.sides.values())
        return min(filter(None, found), default=float(usual))
    return float(max(usual, np.abs(trials.values(value, trials.all)).max() / _LARGEST_VALUE))


def _near_boundary(margin: ca.SX, trials: Trials) -> float | None:
    """What 0.2 m changes the margin by, where its boundary is nearest to the route. None if no move reaches one.

    The size of a bound on position says nothing, since it depends on the frame. If the margin also depends on the
    motion, as in a zone with a speed limit, the unit is at least a fifth of what the motions change it by there.
    """
    columns = [trials.names.index(name) for name in "xy"]
    both = ca.vertcat(margin, ca.gradient(margin, trials.symbols[columns]))
    found = trials.values(both, trials.along_routes)
    with np.errstate(all="ignore"):
        distances = np.nan_to_num(np.abs(found[:, 0]) / np.hypot(*found[:, 1:].T), nan=np.inf, posinf=np.inf)
        point, function = trials.along_routes[np.argmin(distances)].copy(), ca.Function("f", [trials.symbols], [both])
        for _ in range(_NEWTON_STEPS):
            value, *gradient = function(point).elements()
            if abs(value) < _ON_BOUNDARY * (slope := np.hypot(*gradient)):
                place = {name: point[trials.names.index(name)] for name in trials.start}
                spread = np.ptp(trials.values(margin, trials.combined([trials.defaults | place], trials.motions)))
                return float(max(_UNIT_OF_POSITION * slope, spread / UNITS_IN_A_BOUND))
            point[columns] -= value * np.array(gradient) / slope**2
    return None
