"""From a file's statements to a problem, which is tried at the states that a controller will meet."""

import math
from pathlib import Path

import casadi as ca
import numpy as np

from gpmpc_codegen.arrays import direction
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.user_problem import UserConstraint, UserCost, UserProblem
from gpmpc_codegen.junction.problem.rewriting import in_float32
from gpmpc_codegen.junction.problem.scaling import scale_of
from gpmpc_codegen.junction.problem.statement import POSE, Stated, StatedConstraint, Statements
from gpmpc_codegen.junction.problem.storing import StoredProblem, restored
from gpmpc_codegen.junction.problem.trials import Trials
from gpmpc_codegen.junction.settings import EgoSettings
from gpmpc_codegen.ocp.places import PlacedError

_STABLE = 2.0  # a step times the fastest rate. Runge-Kutta is stable up to 2.78.
_MOST_SUBSTEPS = 8
_SETTLING = 1.0  # s for which a vehicle at rest is watched
_CREEPING = 0.02  # m or rad, in that time
_PRICE = 100.0  # that of the time gap, and a tenth of the corridor's
_SPEED_MISMATCH = 0.1
_ROUNDING = (
    0.02,
    1e-4,
)  # that float32 may cost an expression in x and y: m of position, and a share of its largest value
_ROUNDED_PLACES = 100


def checked_problem(problem: StoredProblem, file: Path, design: Design) -> UserProblem:
    """`design` has the site and the routes, and no problem yet."""
    try:
        return _checked(restored(problem, design.model.origin), file, design)
    except PlacedError as error:
        raise GpmpcError(_placed(error, file)) from None


def _placed(error: PlacedError, file: Path) -> str:
    name, line = error.place
    return f"{file.parent / name}{f', line {line}' if line else ''}: {error}"


def _checked(stated: Statements, file: Path, design: Design) -> UserProblem:
    trials, ego, period = Trials(stated, design), design.settings.ego, design.period
    expressions = [
        *stated.rates.values(),
        *stated.costs.values(),
        *(given.value for given in stated.constraints.values()),
    ]
    for each in expressions:
        _require_finite(each, stated, trials)
    _check_motion(stated, trials, ego, design.safety.emergency_share)
    substeps = _substeps(stated, trials, period)
    _check_rest(stated, trials, ego, period / substeps / 4)
    constraints = [_constraint(name, given, stated, trials) for name, given in stated.constraints.items()]
    rows = {
        f"{constraint.name}_{part}": stated.unheld(value) / constraint.scale
        for constraint, given in zip(constraints, stated.constraints.values(), strict=True)
        for part, value in {"value": given.value.value, **given.sides}.items()
    }
    outputs = {
        "held": {f"held{number}": value for number, value in enumerate(stated.held.values())},
        "rates": {name: expression.value for name, expression in stated.rates.items()},
        "costs": {name: stated.unheld(expression.value) for name, expression in stated.costs.items()},
        "constraints": rows,
    }
    functions = {
        kind: ca.Function(kind, [trials.symbols], list(named.values()), ["all symbols"], list(named))
        for kind, named in outputs.items()
    }
    return UserProblem(
        file=file.name,
        states=tuple(stated.states),
        inputs=tuple(stated.inputs),
        parameters=tuple(stated.parameters),
        costs=tuple(
            UserCost(name, bool(stated.uses(cost.value, stated.input_names))) for name, cost in stated.costs.items()
        ),
        constraints=tuple(constraints),
        moved=tuple(stated.rates),
        substeps=substeps,
        symbols=tuple(stated.symbols),
        serialised={kind: function.serialize() for kind, function in functions.items()},
        origin=(float(design.model.origin[0]), float(design.model.origin[1])),
        needs_float64=_placed(error, file) if (error := _too_coarse(stated, trials)) else None,
    )


def _require_finite(expression: Stated, stated: Statements, trials: Trials) -> None:
    value = stated.unheld(expression.value)
    moving = ca.vertcat(*(symbol for name, symbol in stated.symbols.items() if name not in trials.defaults))
    for what, checked in (("", value), (" has a derivative that", ca.jacobian(value, moving))):
        if len(faulty := np.flatnonzero(~np.isfinite(trials.values(checked, trials.all)).all(axis=1))):
            raise PlacedError(
                expression.place,
                f"{expression.what}{what} is not finite {trials.words(trials.all[faulty[0]], value)}. It must also "
                "hold at rest, with your own states at zero: write sqrt(v**2 + 1) where you divide by v, and add a "
                "little under a root.",
            )


def _too_coarse(stated: Statements, trials: Trials) -> PlacedError | None:
    """About the first expression in x and y that float32 cannot compute, because large coordinates are left in it."""
    expressions = [(each, each.value) for each in (*stated.rates.values(), *stated.costs.values())]
    expressions += [
        (given.value, given.value.value - side)
        for given in stated.constraints.values()
        for side in given.sides.values()
    ]
    points = trials.combined([trials.defaults], trials.motions[-1:], trials.places(_ROUNDED_PLACES))
    for source, value in (
        (each, stated.unheld(whole)) for each, whole in expressions if stated.uses(whole, ("x", "y"))
    ):
        gradient = ca.gradient(value, ca.vertcat(stated.symbols["x"], stated.symbols["y"]))
        exact, *slopes = trials.values(ca.vertcat(value, gradient), points).T
        allowed = _ROUNDING[0] * np.hypot(*slopes) + _ROUNDING[1] * np.abs(exact).max()
        if not (np.abs(in_float32(value, trials.symbols, points)[:, 0] - exact) <= allowed).all():
            return PlacedError(
                source.place,
                f"{source.what} computes with coordinates that are too large for float32, which would misplace it by "
                f"over {_ROUNDING[0]:g} m. Subtract a fixed point from x and y first, and measure any parameter from "
                'that point, as in (x - 500300 - east)**2. Or set solver.precision = "float64".',
            )
    return None


def _check_motion(stated: Statements, trials: Trials, ego: EgoSettings, share: float) -> None:
    """The safety layer reasons about speed and acceleration, and holds only for a vehicle that does as they say."""
    if "x" not in stated.rates:
        return
    ahead = [trials.start | {"speed": ego.speed, "heading": heading} for heading in (0, 1.0)]
    points = trials.combined(trials.settings, ahead)
    found = trials.values(ca.vertcat(stated.rates["x"].value, stated.rates["y"].value), points)
    wanted = ego.speed * direction(points[:, trials.names.index("heading")])
    if np.abs(found - wanted).max() > _SPEED_MISMATCH * ego.speed:
        raise PlacedError(
            stated.rates["x"].place,
            "Driving straight, the rates of x and y must be about speed * cos(heading) and speed * sin(heading).",
        )
    if "speed" in stated.rates:
        commands = dict.fromkeys(("acceleration", "acceleration_command"), -ego.max_braking)
        braking = trials.combined(
            trials.settings, [commands | {"speed": speed} for speed in (1.0, ego.speed)], [trials.start]
        )
        weakest = -trials.values(stated.rates["speed"].value, braking).max()
        if weakest < share * ego.max_braking:
            raise PlacedError(
                stated.rates["speed"].place,
                f"Under full braking this model slows at only {weakest:.2f} m/s^2, and the safety layer counts on "
                f"{share:g} of ego.max_braking. `acceleration` is what the car achieves: leave its drive "
                "train to ego.acceleration_lag, or give no rate for the speed.",
            )


def _check_rest(stated: Statements, trials: Trials, ego: EgoSettings, step: float) -> None:
    """Turning the wheels of a standing car must not move it. The plant would share that fault, and so hide it."""
    if "x" not in stated.rates:
        return
    names = [name for name in stated.rates if name != "speed"]
    rates = ca.Function(
        "rates", [trials.symbols], [stated.unheld(ca.vertcat(*(stated.rates[name].value for name in names)))]
    )
    now = dict.fromkeys(stated.symbols, 0.0) | trials.defaults | trials.start | {"steering": ego.max_steering / 2}
    for _ in range(round(_SETTLING / step)):
        now |= {
            name: now[name] + step * rate
            for name, rate in zip(names, rates(list(now.values())).elements(), strict=True)
        }
    changes = {name: now[name] - trials.start[name] for name in POSE}
    if moved := [name for name in POSE if not abs(changes[name]) < _CREEPING]:
        raise PlacedError(
            stated.rates[moved[0]].place,
            f"At rest with its wheels turned, this vehicle moves: its {moved[0]} changes by {changes[moved[0]]:.2g} "
            f"in {_SETTLING:g} s. A tyre must have no slip there, so multiply its steering angle by the speed too, "
            "as in (speed * steering - lateral_speed) / sqrt(speed**2 + 9).",
        )


def _substeps(stated: Statements, trials: Trials, period: float) -> int:
    if not stated.rates:
        return 1
    rates, states = list(stated.rates.values()), ca.vertcat(*(stated.symbols[name] for name in stated.rates))
    values = ca.vertcat(*(each.value for each in rates))
    slopes = trials.values(ca.jacobian(values, states), trials.all).reshape(-1, len(rates), len(rates))
    fastest = np.abs(np.linalg.eigvals(slopes)).max(axis=1)
    if (needed := max(math.ceil(period * fastest.max() / _STABLE), 1)) > _MOST_SUBSTEPS:
        shortest = 1e3 * period / _STABLE / _MOST_SUBSTEPS
        stiffest = rates[int(np.argmax(np.abs(slopes[fastest.argmax()].diagonal())))]
        where = trials.words(trials.all[fastest.argmax()], values)
        raise PlacedError(
            stiffest.place,
            f"{stiffest.what} is too stiff: {where} it settles in {1e3 / fastest.max():.2g} ms, and this period can "
            f"follow {shortest:.2g} ms. "
            "If it divides by the speed, divide by sqrt(speed**2 + 9) instead. If the model changes its equations "
            "near that speed, change them at a higher one.",
        )
    return needed


def _constraint(name: str, given: StatedConstraint, stated: Statements, trials: Trials) -> UserConstraint:
    bounds = trials.values(ca.vertcat(*given.sides.values()), trials.combined(trials.settings))
    if not np.isfinite(bounds).all() or (np.diff(bounds, axis=1) <= 0).any():
        raise PlacedError(
            given.value.place,
            f"{given.value.what} needs finite bounds, the lower below the upper, throughout its parameters' ranges.",
        )
    scale = scale_of(given, stated, trials)
    price = None if given.hard else _PRICE if given.price is None else given.price * scale
    on_input, on_position = (bool(stated.uses(given.value.value, names)) for names in (stated.input_names, ("x", "y")))
    return UserConstraint(name, tuple(given.sides), price, scale, on_input, on_position)
