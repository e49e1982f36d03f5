"""From a file's statements to a problem, which is tried at the states that a controller will meet."""

import math
from collections.abc import Iterator
from itertools import product

import casadi as ca
import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.planning.margins import Margins
from gpmpc_codegen.planning.own_problem import OwnConstraint, OwnCost, OwnProblem
from gpmpc_codegen.problem.statement import POSE, PlacedError, Stated, StatedConstraint, Statements
from gpmpc_codegen.project.settings import EgoSettings

_STABLE = 2.0  # a step times the fastest rate. Runge-Kutta is stable up to 2.78.
_MOST_SUBSTEPS = 8
_BOUND, _LARGEST_ROW = 5.0, 1000.0  # a constraint is scaled to these, since the solvers meet rows to a fixed precision
_SETTLING = 1.0  # s for which a vehicle at rest is watched
_CREEPING = 0.02  # m or rad, in that time
_PRICE = 100.0  # that of the time gap, and a tenth of the corridor's
_SPEED_MISMATCH = 0.1

Trial = dict[str, float]


def checked_problem(stated: Statements, file: str, ego: EgoSettings, period: float) -> OwnProblem:
    _check_complete(stated)
    trials = _Trials(stated, ego)
    for each in (*stated.rates.values(), *stated.costs.values(), *(own.value for own in stated.constraints.values())):
        trials.require_finite(each)
    _check_motion(stated, trials, ego)
    substeps = _substeps(stated, trials, period)
    _check_rest(stated, trials, ego, period / substeps / 4)
    constraints = [_constraint(name, own, stated, trials) for name, own in stated.constraints.items()]
    rows = {
        f"{own.name}_{part}": stated.unheld(value) / own.scale
        for own, given in zip(constraints, stated.constraints.values(), strict=True)
        for part, value in {"value": given.value.value, **given.sides}.items()
    }
    outputs = {
        "held": {f"held{number}": value for number, value in enumerate(stated.held.values())},
        "rates": {name: own.value for name, own in stated.rates.items()},
        "costs": {name: stated.unheld(own.value) for name, own in stated.costs.items()},
        "constraints": rows,
    }
    functions = {
        kind: ca.Function(kind, [trials.symbols], list(own.values()), ["all symbols"], list(own))
        for kind, own in outputs.items()
    }
    return OwnProblem(
        file=file,
        states=tuple(stated.states),
        inputs=tuple(stated.inputs),
        parameters=tuple(stated.parameters),
        costs=tuple(
            OwnCost(name, bool(stated.uses(own.value, stated.input_names))) for name, own in stated.costs.items()
        ),
        constraints=tuple(constraints),
        moved=tuple(stated.rates),
        substeps=substeps,
        symbols=tuple(stated.symbols),
        serialised={kind: function.serialize() for kind, function in functions.items()},
    )


class _Trials:
    """At rest and at speed, straight and in a bend, and with each parameter at either end of its range."""

    def __init__(self, stated: Statements, ego: EgoSettings) -> None:
        self._stated, self.symbols = stated, ca.vertcat(*stated.symbols.values())
        self.settings = list(self._settings())
        speeds = 0.0, 0.3, 1.0, 3.0, ego.speed / 2, ego.speed, 1.3 * ego.speed
        motions = [
            {
                "speed": speed,
                "steering": share
                * min(ego.max_steering, ego.max_lateral_acceleration * ego.wheelbase / max(speed, 1) ** 2),
            }
            | dict.fromkeys(("acceleration", "acceleration_command"), -share * ego.max_braking)
            for speed, share in product(speeds, (0.0, 1.0))
        ]
        self.all = [motion | setting for setting, motion in product(self.settings, motions)]

    def _settings(self) -> Iterator[Trial]:
        defaults = {each.name: each.default for each in self._stated.parameters}
        yield defaults
        for each in self._stated.parameters:
            yield from (defaults | {each.name: end} for end in (each.lower, each.upper))

    def values(self, expression: ca.SX, trials: list[Trial] | None = None) -> Array:
        """With a row for each trial."""
        points = [[each.get(name, 0.0) for name in self._stated.symbols] for each in trials or self.all]
        function = ca.Function("tried", [self.symbols], [ca.vec(ca.densify(self._stated.unheld(expression)))])
        return function.map(len(points))(np.transpose(points)).full().T

    def require_finite(self, stated: Stated) -> None:
        value, parameters = self._stated.unheld(stated.value), self.settings[0]
        moving = ca.vertcat(*(symbol for name, symbol in self._stated.symbols.items() if name not in parameters))
        for what, own in (("", value), (" has a derivative that", ca.jacobian(value, moving))):
            if len(faulty := np.flatnonzero(~np.isfinite(self.values(own)).all(axis=1))):
                raise PlacedError(
                    stated.place,
                    f"{stated.what}{what} is not finite {self.words(faulty[0])}. It must also hold at rest, with your "
                    "own states at zero: write sqrt(v**2 + 1) where you divide by v, and add a little under a root.",
                )

    def words(self, number: int) -> str:
        trial, defaults = self.all[number], self.settings[0]
        changed = [f" and {name} = {trial[name]:g}" for name in defaults if trial[name] != defaults[name]]
        return f"at a speed of {trial['speed']:.3g} m/s{''.join(changed)}"


def _check_complete(stated: Statements) -> None:
    for state in stated.states:
        if state.name not in stated.rates:
            raise PlacedError(
                stated.places[state.name], f"The state '{state.name}' has no rate. Give it to problem.rates."
            )
    given = [name for name in (*POSE, "speed") if name in stated.rates]
    if given and (missing := [name for name in POSE if name not in given]):
        raise PlacedError(stated.rates[given[0]].place, f"A vehicle model also needs the rate of '{missing[0]}'.")


def _check_motion(stated: Statements, trials: _Trials, ego: EgoSettings) -> None:
    """The safety layer reasons about speed and acceleration, and holds only for a vehicle that does as they say."""
    if "x" not in stated.rates:
        return
    ahead = [setting | {"speed": ego.speed, "heading": heading} for setting in trials.settings for heading in (0, 1.0)]
    found = trials.values(ca.vertcat(stated.rates["x"].value, stated.rates["y"].value), ahead)
    wanted = ego.speed * np.array([[math.cos(each["heading"]), math.sin(each["heading"])] for each in ahead])
    if np.abs(found - wanted).max() > _SPEED_MISMATCH * ego.speed:
        raise PlacedError(
            stated.rates["x"].place,
            "Driving straight, the rates of x and y must be about speed * cos(heading) and speed * sin(heading).",
        )
    if "speed" in stated.rates:
        commands = dict.fromkeys(("acceleration", "acceleration_command"), -ego.max_braking)
        braking = [setting | commands | {"speed": speed} for setting in trials.settings for speed in (1.0, ego.speed)]
        if (
            weakest := -trials.values(stated.rates["speed"].value, braking).max()
        ) < Margins().emergency * ego.max_braking:
            raise PlacedError(
                stated.rates["speed"].place,
                f"Under full braking this model slows at only {weakest:.2f} m/s^2, and the safety layer counts on "
                f"{Margins().emergency:g} of ego.max_braking. `acceleration` is what the car achieves: leave its drive "
                "train to ego.acceleration_lag, or give no rate for the speed.",
            )


def _check_rest(stated: Statements, trials: _Trials, ego: EgoSettings, step: float) -> None:
    """Turning the wheels of a standing car must not move it. The plant would share that fault, and so hide it."""
    if "x" not in stated.rates:
        return
    names = [name for name in stated.rates if name != "speed"]
    rates = ca.Function(
        "rates", [trials.symbols], [stated.unheld(ca.vertcat(*(stated.rates[name].value for name in names)))]
    )
    now = dict.fromkeys(stated.symbols, 0.0) | trials.settings[0] | {"steering": ego.max_steering / 2}
    for _ in range(round(_SETTLING / step)):
        now |= {
            name: now[name] + step * rate
            for name, rate in zip(names, rates(list(now.values())).elements(), strict=True)
        }
    if moved := [name for name in POSE if not abs(now[name]) < _CREEPING]:
        raise PlacedError(
            stated.rates[moved[0]].place,
            f"At rest with its wheels turned, this vehicle moves: its {moved[0]} changes by {now[moved[0]]:.2g} in "
            f"{_SETTLING:g} s. A tyre must have no slip there, so multiply its steering angle by the speed too, as in "
            "(speed * steering - lateral_speed) / sqrt(speed**2 + 9).",
        )


def _substeps(stated: Statements, trials: _Trials, period: float) -> int:
    if not stated.rates:
        return 1
    rates, states = list(stated.rates.values()), ca.vertcat(*(stated.symbols[name] for name in stated.rates))
    slopes = trials.values(ca.jacobian(ca.vertcat(*(each.value for each in rates)), states)).reshape(
        -1, len(rates), len(rates)
    )
    fastest = np.abs(np.linalg.eigvals(slopes)).max(axis=1)
    if (needed := max(math.ceil(period * fastest.max() / _STABLE), 1)) > _MOST_SUBSTEPS:
        shortest = 1e3 * period / _STABLE / _MOST_SUBSTEPS
        stiffest = rates[int(np.argmax(np.abs(slopes[fastest.argmax()].diagonal())))]
        raise PlacedError(
            stiffest.place,
            f"{stiffest.what} is too stiff: {trials.words(int(fastest.argmax()))} it settles in "
            f"{1e3 / fastest.max():.2g} ms, and this period can follow {shortest:.2g} ms. "
            "If it divides by the speed, divide by sqrt(speed**2 + 9) instead.",
        )
    return needed


def _constraint(name: str, given: StatedConstraint, stated: Statements, trials: _Trials) -> OwnConstraint:
    bounds = trials.values(ca.vertcat(*given.sides.values()))
    if not np.isfinite(bounds).all() or (np.diff(bounds, axis=1) <= 0).any():
        raise PlacedError(
            given.value.place,
            f"{given.value.what} needs finite bounds, the lower below the upper, throughout its parameters' ranges.",
        )
    size = np.abs(trials.values(given.value.value)).max()
    scale = max((np.abs(bounds[0]).max() or size or _BOUND) / _BOUND, size / _LARGEST_ROW)
    price = None if given.hard else _PRICE if given.price is None else given.price * scale
    return OwnConstraint(
        name, tuple(given.sides), price, float(scale), bool(stated.uses(given.value.value, stated.input_names))
    )
