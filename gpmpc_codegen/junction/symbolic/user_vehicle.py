"""A user's own vehicle model, behind the project's actuators."""

from dataclasses import replace

import casadi as ca

from gpmpc_codegen.junction.planning.user_problem import EGO_STATES, UserProblem, ocp_name
from gpmpc_codegen.junction.symbolic.vehicle import VehicleModel, runge_kutta
from gpmpc_codegen.ocp.stages import Named, named

_AT_ONCE = 1e-12  # s


def users_view(problem: UserProblem, now: Named, given: Named) -> dict[str, ca.SX]:
    """A state and some inputs and parameters, by the user's names."""
    view = {name: now[name] for name in EGO_STATES}
    view |= {each.name: now[ocp_name(each.name)] for each in problem.states}
    names = {"acceleration_command": "acceleration", "steering_rate": "steering_rate"}
    names |= {name: ocp_name(name) for name in (*(each.name for each in problem.inputs), *problem.defaults)}
    return view | {name: given[inner] for name, inner in names.items() if inner in given}


def user_vehicle(problem: UserProblem, bicycle: VehicleModel) -> VehicleModel:
    """The bicycle gives the actuators' states at any moment, and all others for which the user has no rate."""
    recorded = [each.name for each in problem.constraints if each.recorded]
    moved = [name if name in EGO_STATES else ocp_name(name) for name in problem.moved]
    driven = ["station"] * ("speed" in moved)

    def advance(now: Named, given: Named, seconds: float) -> Named:
        start = users_view(problem, now, given)
        held = problem.held(start)

        def rate(at: ca.SX) -> ca.SX:
            """The last entry is the time."""
            # An actuator without a lag has answered at once.
            jumped = {**now, "acceleration": bicycle.advance(now, given, _AT_ONCE)["acceleration"]}
            actuated = bicycle.advance(now, given, time) if (time := float(at[-1])) else jumped
            state = {**now, **actuated, **named((*moved, *driven), at[:-1])}
            rates = problem.evaluate("rates", users_view(problem, state, given) | held)
            return ca.vertcat(*rates.values(), *(state["speed"] for _ in driven), 1)

        integrated = ca.vertcat(*(now[name] for name in (*moved, *driven)), 0)
        for _ in range(problem.substeps if moved else 0):
            integrated = runge_kutta(rate, integrated, seconds / problem.substeps)
        values = problem.evaluate("constraints", start)
        after = {
            **bicycle.advance(now, given, seconds),
            **{ocp_name(name): values[f"{name}_value"] for name in recorded},
        }
        return after | (named((*moved, *driven), integrated[:-1]) if moved else {})

    return replace(
        bicycle,
        states=(*bicycle.states, *(ocp_name(each.name) for each in problem.states), *map(ocp_name, recorded)),
        inputs=(*bicycle.inputs, *(ocp_name(each.name) for each in problem.inputs)),
        parameters=tuple(ocp_name(each.name) for each in problem.parameters),
        advance=advance,
    )
