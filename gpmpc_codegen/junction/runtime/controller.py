"""The compiled controller, through cffi. The declarations are read from its own headers."""

import hashlib
import numbers
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.interface.status import Status
from gpmpc_codegen.junction.runtime.deliberation import deliberation_of
from gpmpc_codegen.junction.runtime.interface import (
    REASONS,
    SIGNALS,
    Ego,
    Output,
    Prediction,
    Request,
    StepInputs,
    UserInterface,
    Vehicle,
)
from gpmpc_codegen.project.target_settings import Budget
from gpmpc_codegen.runtime.instance import Instance
from gpmpc_codegen.toolchain.output import Build

STATUSES = list(Status)


class Problem(NamedTuple):
    """One step's problem as the solver gets it, or as it leaves it. Positions are relative to the model's origin."""

    states: Array  # (horizon + 1, states)
    inputs: Array  # (horizon, inputs)
    parameters: Array  # (horizon + 1, parameters)
    continues: bool


class AcadosTuning(NamedTuple):
    first_barrier: float
    tolerance: float  # on complementarity


@lru_cache(1024, typed=True)
def numeric_id(name: int | str) -> int:
    """An id that C can hold: the integer itself where it fits, or else a hash."""
    if isinstance(name, numbers.Integral) and -(2**63) <= int(name) < 2**63:
        return int(name)
    return int.from_bytes(hashlib.blake2b(str(name).encode(), digest_size=8).digest(), signed=True)


class Controller(Instance):
    """One instance of the C controller. One call of `step` is one sampling period."""

    def __init__(self, build: Build) -> None:
        super().__init__(build)
        self._takes_objects = f"{build.prefix}_drive(" in self._header  # a build of the first release does not
        self._has_meter = " out_of_budget;" in self._header
        self._own = UserInterface(**build.manifest.get("own", {}))
        self._names: dict[int, int | str] = {}
        self._texts: dict[Any, str] = {}  # the library's constant strings, by their addresses

    def step(
        self,
        ego: Ego,
        vehicles: Iterable[Vehicle] = (),
        signal: str | None = None,
        set_speed: float | None = None,
        stop_at_end: bool = False,
        *,
        parameters: Mapping[str, float] | None = None,
        states: Mapping[str, float] | None = None,
    ) -> Output:
        """`signal` is the ego's own light: "red", "amber", "green", "protected" or "off"; None if it is unknown.

        `parameters` and the measured `states` are those of your own problem. Other parameters have their defaults.
        """
        self._step(ego, vehicles, Request(signal, set_speed, stop_at_end, parameters, states))
        return self._read_output()

    def select_route(self, name: str) -> None:
        """One of `ego.routes`. An ego that is under way takes it up once it is on it; see `Output.route`."""
        self._require_request()
        if "\0" in name or not self._call("select_route", name.encode(errors="replace")):
            raise GpmpcError(f"This controller has no route '{name}'. Name it in ego.routes, and build again.")

    def _bodies(self, vehicles: Iterable[Vehicle]) -> Iterator[tuple[tuple[float, ...], Vehicle]]:
        if len(self._names) > 10_000:  # keep those that can still be tracked
            self._names = dict(list(self._names.items())[-5000:])
        for each in vehicles:
            number = numeric_id(each.id)
            self._names.pop(number, None)
            self._names[number] = each.id
            yield (number, each.x, each.y, each.vx, each.vy, each.length, each.width), each

    def _inputs(self, ego: Ego, vehicles: Iterable[Vehicle], request: Request) -> Any:
        rows = [(body, own.age, own.heading or 0.0, own.heading is not None) for body, own in self._bodies(vehicles)]
        self._objects = self._new("object[]", rows)  # cffi frees what only a pointer refers to
        signal, speed = SIGNALS.index(request.signal), (request.set_speed or 0.0, request.set_speed is not None)
        inputs = self._new(
            "inputs", (_fields(ego), self._objects, len(rows), signal, *speed, bool(request.stop_at_end))
        )
        if request.parameters or request.states:
            given = zip(("parameters", "states"), self._own.values(request), strict=True)
            self._user_inputs = {name: self._new(f"own_{name}", values) for name, values in given if values}
            for name, struct in self._user_inputs.items():
                setattr(inputs, name, struct)
        return inputs

    def _step(self, ego: Ego, vehicles: Iterable[Vehicle], request: Request) -> None:
        if self._takes_objects or request != Request():
            self._require_request()
            self._call("drive", self._inputs(ego, vehicles, request), self._output)
        else:
            self._step_without_request(ego, vehicles)

    def _step_without_request(self, ego: Ego, vehicles: Iterable[Vehicle]) -> None:
        rows = [body for body, _ in self._bodies(vehicles)]
        self._call("step", self._new("ego", _fields(ego)), self._new("vehicle[]", rows), len(rows), self._output)

    def _require_request(self) -> None:
        if not self._takes_objects:
            raise GpmpcError("This build is older than signals, set speeds and routes. Run 'gpmpc build' again.")

    def _array(self, field: Any, kind: Any = np.float64) -> Any:
        """A view of a C array, with a row for each of its elements."""
        return np.frombuffer(self._ffi.buffer(field), dtype=kind).reshape(len(field), -1)

    @cached_property
    def _tubes(self) -> list[tuple[Any, Array, Array]]:
        """Each of the output's predictions, with views of its mean and its radius."""
        return [(each, self._array(each.mean), self._array(each.radius)[:, 0]) for each in self._output.predictions]

    def _text(self, pointer: Any) -> str:
        if pointer not in self._texts:
            self._texts[pointer] = self._ffi.string(pointer).decode()
        return self._texts[pointer]

    def _read_output(self) -> Output:
        output, text = self._output, self._text
        predictions = [
            Prediction(
                *(self._names[own.vehicle_id], text(own.approach), text(own.intention), own.probability),
                *((True, mean.copy(), radius.copy()) if own.active else (False, None, None)),
            )
            for own, mean, radius in self._tubes[: output.prediction_count]
        ]
        return Output(
            *(output.command.acceleration, output.command.steering_rate, STATUSES[output.status]),
            *(predictions, output.probability_bound),
            plan=self._array(output.plan).copy() if output.has_plan else None,
            planned_commands=self._array(output.planned_commands).copy() if output.has_plan else None,
            vehicles_omitted=output.vehicles_omitted,
            vehicles_untracked=output.vehicles_untracked,
            iterations=output.iterations,
            reason=self._reason_of(output.reason, output.reason_id) if self._takes_objects else None,
            route=text(output.route) if self._takes_objects else None,
            out_of_budget=self._has_meter and output.out_of_budget,
            commands={name: getattr(output.commands, name) for name in self._own.commands},
            states={name: getattr(output.states, name) for name in self._own.states},
        )

    def _reason_of(self, code: int, number: int) -> int | str | None:
        return self._names.get(number, number) if REASONS[code] == "object" else REASONS[code]


def _fields(ego: Ego) -> tuple[float, ...]:
    return ego.x, ego.y, ego.speed, ego.heading, ego.steering


class Probe(Controller):
    """The same controller, with its clock and its solver laid open for the harnesses."""

    def __init__(self, build: Build, budget: Budget | None = None) -> None:
        """With a microcontroller's `budget`, it leaves out just what that target would."""
        super().__init__(build)
        if budget:
            self._state.work.budget = budget.units
        self._posed = self._new("problem")
        self._real = np.dtype(build.manifest["precision"])
        self.seconds = 0.0, 0.0  # of the last step: prediction and solve

    def _step(self, ego: Ego, vehicles: Iterable[Vehicle], request: Request) -> None:
        self.run(StepInputs(ego, list(vehicles), request))

    def take(self, inputs: StepInputs, publicly: bool = False) -> Output:
        """One step. `publicly`, it enters by the C API as an ECU's code would, and leaves no times or posed problem."""
        self.run(inputs, publicly)
        return self._read_output()

    def run(self, inputs: StepInputs, publicly: bool = False) -> None:
        """`take`, without reading the output. Every step of a probe passes through here."""
        if inputs.route:
            self.select_route(inputs.route)
        given, budget = self._inputs(inputs.ego, inputs.vehicles, inputs.request), self._state.work.budget
        if inputs.loss == "objects":
            given.objects, given.object_count = self._ffi.NULL, 1
        if inputs.loss == "budget":
            self._state.work.budget = 0
        if inputs.loss == "plan" or (inputs.loss == "objects" and not publicly):
            self._call("probe_fall_back", given, self._output)
        elif not publicly:
            ticks = self._call("probe_step", given, self._output, self._posed)
            self.seconds = 1e-9 * ticks.prediction, 1e-9 * ticks.solve
        elif (
            inputs.loss
            or inputs.request != Request()
            or any(own.age or own.heading is not None for own in inputs.vehicles)
        ):
            self._call("drive", given, self._output)
        else:
            self._step_without_request(inputs.ego, inputs.vehicles)
        self._state.work.budget = budget

    @property
    def metered(self) -> int:
        """What the last step was charged."""
        return int(self._state.work.spent)

    def predict(self, ego: Ego, vehicles: Iterable[Vehicle]) -> list[Prediction]:
        self._call("probe_predict", self._inputs(ego, vehicles, Request()), self._output)
        return self._read_output().predictions

    def expected_ego(self) -> Ego:
        """As the next step expects to find it."""
        ego = self._call("probe_expected_ego")
        return Ego(ego.x, ego.y, ego.speed, ego.heading, ego.steering)

    def fall_back(self, ego: Ego, vehicles: Iterable[Vehicle] | None, request: Request) -> Output:
        """A step that makes no plan. With None, its list of objects is missing."""
        return self.take(StepInputs(ego, list(vehicles or ()), request, "objects" if vehicles is None else "plan"))

    def posed(self) -> Problem:
        return self._read_problem(self._posed)

    def solution(self) -> Problem:
        return self._read_problem(self._state.run.problem)

    def deliberation(self, junctions: int) -> Array:
        return np.array([*deliberation_of(self._state.run, junctions)], dtype=np.float64)

    def solve(self, problem: Problem) -> tuple[Problem | None, float, int]:
        """The solution, or None if the solver failed; the seconds that it took; its iterations."""
        given, iterations = self._new("problem"), self._ffi.new("int32_t *")
        for field in ("states", "inputs", "parameters"):
            self._array(getattr(given, field), self._real)[:] = getattr(problem, field)
        given.continues = problem.continues
        ticks = self._call("probe_solve", given, iterations)
        return self._read_problem(given) if ticks > 0 else None, 1e-9 * abs(ticks), iterations[0]

    def unload(self) -> None:
        self._unload()

    def forget_plan(self) -> None:
        """The next step starts cold."""
        self._state.run.has_solution = False

    def tune(self, tuning: AcadosTuning) -> None:
        self._call("probe_tune", *tuning)

    def hold(self, waiting: bool) -> None:
        """Make the ego wait before the junction, whatever the traffic."""
        self._state.run.right_of_way.always_waits = waiting

    def _read_problem(self, problem: Any) -> Problem:
        states, inputs, parameters = (
            self._array(field, self._real).astype(float)
            for field in (problem.states, problem.inputs, problem.parameters)
        )
        return Problem(states, inputs, parameters, problem.continues)
