"""A scenario, driven by any controller."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.errors import GpmpcError, suggestion
from gpmpc_codegen.general.simulation.evaluating import Evaluated, Evaluator, Plan, plan_of, stacked_values
from gpmpc_codegen.general.simulation.plant import Plant
from gpmpc_codegen.interface.description import Values
from gpmpc_codegen.ocp.problem import Problem, Scenario, Variable, by_name

Output = dict[str, Any]  # the members of the controller's C struct

DIVERGED = 1e30  # a state's magnitude, which float32 no longer takes


@dataclass(frozen=True, eq=False)
class Loop:
    problem: Problem
    scenario: Scenario
    schedule: Array  # the parameters at each period, up to a horizon past the end
    probabilities: Array  # (periods, modes)
    states: Array  # (steps, states): as each step was given them
    inputs: Array
    outputs: list[Output]
    diverged: bool  # so that it ended early

    @property
    def times(self) -> Array:
        return self.problem.period * np.arange(len(self.states), dtype=float)

    @property
    def applied_parameters(self) -> Array:
        """(steps, parameters + 1): those of each step's first stage."""
        return np.c_[self.schedule[: len(self.states)], np.zeros(len(self.states))]

    @cached_property
    def evaluated(self) -> Evaluated:
        return Evaluator(self.problem).of_steps(self.states, self.inputs, self.applied_parameters, self.scenario.mode)

    def parameters(self, step: int) -> Array:
        return stage_parameters(self.problem, self.schedule[step:])

    def given(self, step: int) -> Values:
        return given_values(self.problem, self.states[step], self.parameters(step), self.probabilities[step])

    def plan(self, step: int) -> Plan:
        """Of a step that has one."""
        return plan_of(self.problem, self.outputs[step], self.parameters(step), self.probabilities[step])

    def place(self, step: int) -> str:
        return f"the scenario '{self.scenario.name}' is at step {step} (t = {step * self.problem.period:g})"


def scenarios_of(problem: Problem) -> tuple[Scenario, ...]:
    if not problem.scenarios:
        first, seconds = problem.states[0].name, max(100, 2 * problem.horizon) * problem.period
        raise GpmpcError(
            "The problem has no scenario, and this command runs it in closed loop. Add a line such as this one, with a "
            f'usual start of your plant:\n    problem.scenario("first run", {{"{first}": 1.0}}, seconds={seconds:g})'
        )
    return problem.scenarios


def scenario_names(problem: Problem) -> str:
    names = [f"'{each.name}'" for each in scenarios_of(problem)]
    return f"the scenario{'s' * (len(names) > 1)} {', '.join(names)}"


def stage_parameters(problem: Problem, schedule: Array) -> Array:
    """For each stage, from the first rows of a `schedule`. A parameter that is not per stage keeps its first value."""
    varies = np.array([each.per_stage for each in problem.parameters for _ in range(each.size)], dtype=bool)
    stages = problem.horizon + 1
    return np.c_[np.where(varies, schedule[:stages], schedule[0]), np.arange(stages)]


def given_values(problem: Problem, state: Array, parameters: Array | None, probabilities: Array | None) -> Values:
    """The members of the C struct. Without `parameters` or `probabilities`, the controller takes its defaults."""
    given = {"states": by_name(problem.states, state)}
    if problem.parameters and parameters is not None:
        named = by_name(problem.parameters, parameters)
        given["parameters"] = {
            each.name: named[each.name][slice(None) if each.per_stage else 0] for each in problem.parameters
        }
    if problem.modes and probabilities is not None:
        given["probabilities"] = dict(zip(problem.modes, probabilities.tolist(), strict=True))
    return given


def drive(
    problem: Problem, scenario: Scenario, take: Callable[[Values], Output], fixed: Mapping[str, Array] | None = None
) -> Loop:
    """`take` is a step of a controller that has just been reset. `fixed` parameters replace the scenario's."""
    count, plant = round(scenario.seconds / problem.period), Plant(problem, scenario.mode, scenario)
    schedule = _schedule(problem, scenario, count + problem.horizon + 1, fixed or {})
    times = problem.period * np.arange(count, dtype=float)
    probabilities = scenario.probabilities(times) if problem.modes else np.ones((count, 1))
    states, inputs, outputs = [np.array(scenario.start)], [], []
    for step in range(count):
        parameters = stage_parameters(problem, schedule[step:])
        outputs.append(take(given_values(problem, states[-1], parameters, probabilities[step])))
        inputs.append(stacked_values(problem.inputs, outputs[-1]["commands"]))
        states.append(plant.reached(step * problem.period, states[-1], inputs[-1], parameters[0]))
        if diverged := not (np.abs(states[-1]) < DIVERGED).all():
            break
    return Loop(problem, scenario, schedule, probabilities, np.array(states[:-1]), np.array(inputs), outputs, diverged)


def checked_parameters(problem: Problem, given: Mapping[str, Any]) -> dict[str, Array]:
    known = {each.name: each for each in problem.parameters}
    for name in given:
        if name not in known:
            cure = suggestion(str(name), known) if known else "The problem declares none."
            raise GpmpcError(f"There is no parameter '{name}'. {cure}")
    return {name: _checked(known[name], value) for name, value in given.items()}


def _schedule(problem: Problem, scenario: Scenario, periods: int, fixed: Mapping[str, Array]) -> Array:
    if not problem.parameters:
        return np.empty((periods, 0))
    schedule = scenario.parameters(problem.period * np.arange(periods, dtype=float))
    owners = np.array([each.name for each in problem.parameters for _ in range(each.size)])
    for name, values in fixed.items():
        schedule[:, owners == name] = values
    return schedule


def _checked(parameter: Variable, value: Any) -> Array:
    """The controller would only flag a value that is out of range, in every step. Text has commas between elements."""
    try:
        numbers = np.array(value.strip("[]").split(",") if isinstance(value, str) else value, dtype=float)
        numbers = np.broadcast_to(numbers, parameter.size)
    except (TypeError, ValueError):
        wanted = "a number" if parameter.size == 1 else f"one number, or {parameter.size} with commas between them"
        raise GpmpcError(f"The parameter '{parameter.name}' must be {wanted}, and is {value!r:.60}.") from None
    for name, number, lower, upper in zip(parameter.elements, numbers, parameter.lower, parameter.upper, strict=True):
        if not (lower <= number <= upper and np.isfinite(number)):
            raise GpmpcError(f"The parameter '{name}' must be a number from {lower:g} to {upper:g}.")
    return numbers
