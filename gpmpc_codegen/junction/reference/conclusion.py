"""The end of a step: the plan to use if the solver ran out of budget, and the outputs with or without a plan."""

from dataclasses import dataclass

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.interface.status import Status
from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.limits import LIMITS
from gpmpc_codegen.junction.planning.user_problem import ocp_name
from gpmpc_codegen.junction.reference.ego import State
from gpmpc_codegen.junction.reference.fallback import steering_along_route
from gpmpc_codegen.junction.reference.situation import Situation
from gpmpc_codegen.junction.runtime.controller import Problem
from gpmpc_codegen.junction.runtime.interface import Output
from gpmpc_codegen.junction.symbolic.ocp import Ocp, bounded_input, violation

_PLANNED = ("x", "y", "speed", "heading", "steering")


@dataclass(frozen=True, eq=False)
class Prepared:
    """The state of a step just before its solver runs."""

    design: Design  # on the route that the ego is on
    situation: Situation
    problem: Problem | None  # None if the inputs allow no plan
    now: State
    fallback: tuple[float, float]  # the command if there is no plan
    braking: tuple[float, float]  # the acceleration at first and later, of a plan that brakes along the route
    max_braking: float  # m/s^2, which bounds every command
    deliberation: list[float]  # as `Probe.deliberation` lists it
    is_well_formed: bool
    is_doubtful: bool  # a threat may have been missed, or no manoeuvre is safe
    has_budget: bool
    omitted: int
    untracked: int


class Conclusion:
    def __init__(self, ocp: Ocp) -> None:
        self._ocp, self._violation, self._bounded = ocp, violation(ocp), bounded_input(ocp)

    def outputs(self, step: Prepared, plan: Problem | None) -> Output:
        """The number of iterations depends on the solver, so it is given as zero."""
        design, situation, names = step.design, step.situation, self._ocp.vehicle.states
        ego, problem = design.settings.ego, design.problem
        user_inputs, user_states = (problem.inputs, problem.states) if problem else ((), ())
        lower = [-step.max_braking, -ego.max_steering_rate, *(each.lower for each in user_inputs)]
        upper = [ego.max_acceleration, ego.max_steering_rate, *(each.upper for each in user_inputs)]
        status, planned, bound = Status.FALLBACK, None, 0.0
        commands = np.clip([[*step.fallback, *[0.0] * len(user_inputs)]], lower, upper)
        if plan:
            commands = np.clip(plan.inputs[:, : len(lower)], lower, upper)
            planned = plan.states[:, [names.index(name) for name in _PLANNED]] + [*design.model.origin, 0, 0, 0]
            planned[:, 2] = np.maximum(planned[:, 2], 0.0)
            is_sound = not self._excesses(plan).any() and not step.is_doubtful and step.has_budget
            status = Status.OK if is_sound else Status.SOFTENED
            bound = 0.0 if step.is_doubtful else _probability_bound(design, situation)
        return Output(
            acceleration=float(commands[0, 0]),
            steering_rate=float(commands[0, 1]),
            status=status if step.is_well_formed else Status.INVALID_INPUT,
            predictions=situation.predictions,
            probability_bound=bound,
            plan=planned,
            planned_commands=commands[:, :2] if plan else None,
            vehicles_omitted=step.omitted,
            vehicles_untracked=step.untracked,
            iterations=0,
            **(vars(situation.decision.explanation) if situation.decision else {}),
            route=design.route_name,
            out_of_budget=not step.has_budget,
            commands={each.name: float(value) for each, value in zip(user_inputs, commands[0, 2:], strict=True)},
            states={each.name: step.now[ocp_name(each.name)] for each in user_states},
        )

    def unsolved_plan(self, step: Prepared) -> Problem:
        """The warm start within this step's bounds, unless braking along the route breaks the constraints by less."""
        carried_on, braking = self._driven(step, brakes=False), self._driven(step, brakes=True)
        excess = self._excesses(carried_on).sum()
        return carried_on if excess <= 0 or excess < self._excesses(braking).sum() else braking

    def _excesses(self, plan: Problem) -> Array:
        worst = self._violation(plan.states[1:].T, plan.parameters[1:].T).full()
        return np.maximum(worst - LIMITS.softened_beyond, 0.0)

    def _driven(self, step: Prepared, brakes: bool) -> Problem:
        assert step.problem is not None
        names, states, inputs = self._ocp.vehicle.states, [step.problem.states[0]], []
        for stage, (wanted, parameters) in enumerate(zip(step.problem.inputs, step.problem.parameters, strict=False)):
            state = dict(zip(names, states[-1].tolist(), strict=True))
            if brakes:
                acceleration = max(step.braking[stage > 0], -state["speed"] / step.design.period)
                wanted = np.pad([acceleration, steering_along_route(step.design, state)], (0, len(wanted) - 2))
            inputs.append(self._bounded(wanted, parameters).full().ravel())
            states.append(self._ocp.dynamics(states[-1], inputs[-1], parameters).full().ravel())
            states[-1][names.index("speed")] = max(states[-1][names.index("speed")], 0.0)
        return step.problem._replace(states=np.array(states), inputs=np.array(inputs))


def _probability_bound(design: Design, situation: Situation) -> float:
    risks = [each.probability for each in situation.predictions if not each.active or each in situation.unguarded]
    return max(1 - sum(risks) - design.settings.predictor.omega * len(situation.predicted), 0.0)
