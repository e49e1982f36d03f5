"""The states and parameters at which a controller is started cold, and those that search for its slowest step."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from gpmpc_codegen.arrays import Array, evenly_chosen
from gpmpc_codegen.general.simulation.closed_loop import Loop, given_values, stage_parameters
from gpmpc_codegen.general.simulation.plant import Plant
from gpmpc_codegen.general.verification.runs import Run
from gpmpc_codegen.general.verification.scales import Scales
from gpmpc_codegen.ocp.problem import Problem, elements_of, stacked
from gpmpc_codegen.verification.costs import Search

_ALONG_SCENARIOS = 8  # samples over all of them, with at least two for each
_PUSHES = 3
_NEAR_BOUNDS = 24  # samples over all inequalities, with at most six for each
_MARGIN_LEFT = 0.02  # the share of a margin that remains, once a state has been moved towards its bound
_MODES_ALONE = 9
_SEARCH_RUN = 6  # steps between resets


@dataclass(frozen=True, eq=False)
class Sample:
    name: str
    state: Array
    parameters: Array  # for each stage
    probabilities: Array
    is_visited: bool = False  # by a scenario, so that the controller has to converge there
    earlier: tuple[Array, ...] = ()  # the probabilities of steps that go before it, in the same state

    def run(self, problem: Problem) -> Run:
        """It ends with this step."""
        steps = [
            given_values(problem, self.state, self.parameters, each) for each in (*self.earlier, self.probabilities)
        ]
        return Run(f"the run that starts {self.name}", steps)

    @property
    def place(self) -> str:
        return f"it starts cold {self.name}"


def sample_at(loop: Loop, step: int) -> Sample:
    name = f"at step {step} of the scenario '{loop.scenario.name}'"
    return Sample(name, loop.states[step], loop.parameters(step), loop.probabilities[step])


def along_scenarios(loops: Sequence[Loop]) -> Iterator[Sample]:
    """They are spread over the distance that the state covers, since a settled loop repeats one problem."""
    for loop in loops:
        moves = np.abs(np.diff(loop.states, axis=0, prepend=loop.states[:1])) / (np.ptp(loop.states, axis=0) + 1e-300)
        covered = np.cumsum(moves.max(axis=1))
        marks = np.linspace(0, covered[-1], max(_ALONG_SCENARIOS // len(loops), 2), endpoint=False)
        for step in np.unique(np.searchsorted(covered, marks)).tolist():
            yield replace(sample_at(loop, step), is_visited=True)


def after_pushes(problem: Problem, loop: Loop, scales: Scales) -> Iterator[Sample]:
    """Where a wrong input leads the plant, since a scenario that stays near its optimum hides many faults."""
    random, model = np.random.default_rng(0), Plant(problem, loop.scenario.mode)
    lower, upper = (stacked(problem.inputs, side) for side in ("lower", "upper"))
    for step in evenly_chosen(len(loop.states), _PUSHES).tolist():
        push = np.clip(loop.inputs[step] + random.uniform(-0.3, 0.3, len(lower)) * scales.spans, lower, upper)
        state, parameters = loop.states[step], loop.parameters(step)
        for _ in range(periods := 1 + problem.horizon // 8):
            state = model.reached(0.0, state, push, parameters[0])
        if np.isfinite(state).all():
            name = f"after {periods} periods of a wrong input, {_of(problem, state)}"
            yield replace(sample_at(loop, step), name=name, state=state)


def at_parameter_ends(problem: Problem, loop: Loop) -> Iterator[Sample]:
    """A parameter without such an end keeps the scenario's value."""
    sample = sample_at(loop, step := len(loop.states) // 2)
    lower, upper = _ends(problem, loop.schedule[step])
    if (lower == upper).all():
        return
    rising, is_odd = np.linspace(lower, upper, problem.horizon + 1), np.arange(len(lower)) % 2 == 1
    schedules = {"at their lower ends": lower, "at their upper ends": upper}
    if len(lower) > 1 or problem.parameters[0].per_stage:
        schedules["going between their ends"] = np.where(is_odd, rising[::-1], rising)
    for words, values in schedules.items():
        parameters = stage_parameters(problem, np.broadcast_to(values, rising.shape))
        yield replace(sample, name=f"{sample.name}, with the parameters {words}", parameters=parameters)


def with_other_modes(problem: Problem, loop: Loop) -> Iterator[Sample]:
    """Whatever the scenarios' probabilities are, modes are weighed unequally, dropped, and brought back."""
    if (count := len(problem.modes)) < 2:
        return
    sample, rising, alone = sample_at(loop, 0), np.arange(1, count + 1) / (count * (count + 1) / 2), np.eye(count)

    def varied(words: str, *probabilities: Array) -> Sample:
        name = f"{sample.name}, {words}"
        return replace(sample, name=name, probabilities=probabilities[-1], earlier=probabilities[:-1])

    yield varied("with probabilities that rise from mode to mode", rising)
    yield varied(f"with all modes but '{problem.modes[0]}' at a probability of 1e-09", np.maximum(alone[0], 1e-9))
    for mode in evenly_chosen(count, _MODES_ALONE).tolist():
        yield varied(f"with only the mode '{problem.modes[mode]}'", alone[mode])
    without_first = rising * (1 - alone[0])
    yield varied(f"and then drops the mode '{problem.modes[0]}'", rising, without_first)
    yield varied(f"and then drops the mode '{problem.modes[0]}' and brings it back", rising, without_first, rising)
    yield varied(f"with only the mode '{problem.modes[0]}', and then with all", alone[0], rising[::-1])


def near_bounds(problem: Problem, loops: Sequence[Loop], scales: Scales) -> Iterator[Sample]:
    """States of the scenarios, moved towards each constraint, which the scenarios themselves may never reach."""
    linearised = {mode: _linearised_margins(problem.in_mode(mode)) for mode in {each.scenario.mode for each in loops}}
    random, sides = np.random.default_rng(0), evenly_chosen(len(problem.inequalities), _NEAR_BOUNDS).tolist()
    for index in sides * min(_NEAR_BOUNDS // max(len(sides), 1), 6):
        loop = loops[int(random.integers(len(loops)))]
        step, side = int(random.integers(len(loop.states))), problem.inequalities[index]
        state = loop.states[step] + 0.1 * scales.states * random.standard_normal(len(scales.states))
        found = linearised[loop.scenario.mode](state, loop.inputs[step], loop.schedule[step], 1)
        values, slopes = (each.full()[index] for each in found)
        if np.isfinite(norm := ((slopes * scales.states) ** 2).sum()) and norm > 0:
            state = state - (1 - _MARGIN_LEFT) * values * slopes * scales.states**2 / norm
        if np.isfinite(state).all():
            yield replace(sample_at(loop, step), name=f"near '{side.label}', {_of(problem, state)}", state=state)


def _linearised_margins(stated: ca.Function) -> ca.Function:
    given = stated.sx_in()
    return ca.Function("margins", given, [margins := stated(*given)[3], ca.jacobian(margins, given[0])])


def searching_runs(problem: Problem, loops: Sequence[Loop], scales: Scales, search: Search) -> Iterator[Run]:
    """The state jumps by a hundredth of its usual range up to ten times that, which makes the solver work hardest."""
    random = np.random.default_rng(search.seed)
    for first in range(0, search.steps, _SEARCH_RUN):
        loop, steps = loops[int(random.integers(len(loops)))], []
        for step in random.integers(len(loop.states), size=min(_SEARCH_RUN, search.steps - first)):
            jump = 10 ** random.uniform(-2, 1) * scales.states * random.standard_normal(len(scales.states))
            schedule = np.tile(random.uniform(*_ends(problem, loop.schedule[step])), (problem.horizon + 1, 1))
            parameters, probabilities = stage_parameters(problem, schedule), _drawn_probabilities(problem, random)
            steps.append(given_values(problem, loop.states[step] + jump, parameters, probabilities))
        yield Run(f"run {first // _SEARCH_RUN} of the search", steps)


def _drawn_probabilities(problem: Problem, random: np.random.Generator) -> Array | None:
    """Most steps have all modes, which is the most work. One that has just come back needs the most iterations."""
    if not (count := len(problem.modes)):
        return None
    drawn = random.dirichlet(np.ones(count))
    return np.where(drawn < drawn.max() * random.uniform(-2, 1), 0.0, drawn)


def _ends(problem: Problem, usual: Array) -> tuple[Array, Array]:
    lower, upper = (stacked(problem.parameters, side) for side in ("lower", "upper"))
    usual = np.clip(np.nan_to_num(usual, posinf=0.0, neginf=0.0), lower, upper)
    return np.where(np.isfinite(lower), lower, usual), np.where(np.isfinite(upper), upper, usual)


def _of(problem: Problem, state: Array) -> str:
    values = zip(elements_of(problem.states), state, strict=True)
    return "at " + ", ".join(f"{name} = {value:.6g}" for name, value in values)
