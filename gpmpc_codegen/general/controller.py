"""A compiled general controller, called from Python."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.errors import GpmpcError, suggestion
from gpmpc_codegen.general.interface import REASONS
from gpmpc_codegen.interface.description import Field, Interface, Struct, Values
from gpmpc_codegen.interface.status import Status
from gpmpc_codegen.project.target_settings import Budget
from gpmpc_codegen.runtime.instance import Instance
from gpmpc_codegen.runtime.marshalling import Reader, Writer, columns_of
from gpmpc_codegen.toolchain.output import Build

_STATUSES, _REASONS = list(Status), list(REASONS.values())


@dataclass(frozen=True, eq=False)
class Branch:
    """One mode's part of a plan."""

    plan: dict[str, Array]
    deviations: dict[str, Array]


@dataclass(frozen=True, eq=False)
class OcpOutput:
    commands: dict[str, Any]  # by the inputs' names: a number, or an array for a vector
    status: Status
    reason: str | None  # why the status is not "ok", as a sentence
    plan: dict[str, Array] | None  # each state over horizon + 1 stages, and each input over the horizon
    margins: dict[str, float]  # each constraint's least over the plan; negative where that violates it
    cost: float | None
    converged: bool  # the plan is a local optimum, and not only a step towards one
    iterations: int  # of the QP solver
    sqp_iterations: int
    out_of_budget: bool
    deviations: dict[str, Array]  # each state's standard deviation along the plan, if a constraint has a probability
    branches: dict[str, Branch]  # of the modes that are not dropped. `plan` is that of the most probable.


def checked_inputs(
    interface: Interface,
    states: Mapping[str, Any],
    parameters: Mapping[str, Any] | None,
    probabilities: Mapping[str, Any] | None = None,
) -> Values:
    """The members of the C struct. Values that are not finite pass, since the controller itself reports them."""
    measured = interface.inputs.field("states")
    assert measured and measured.struct
    found: dict[str, Any] = {"states": _checked("state", measured.struct, states)}
    if missing := [each.name for each in measured.struct.fields if each.name not in states]:
        raise GpmpcError(f"The state '{missing[0]}' is missing. Give all states in each step.")
    for name, kind, values in (("parameters", "parameter", parameters), ("probabilities", "mode", probabilities)):
        struct = field.struct if (field := interface.inputs.field(name)) and field.struct else Struct(name, "", ())
        if given := _checked(kind, struct, {} if values is None else values):
            found[name] = {each.name: np.squeeze(each.default) for each in struct.fields} | given
    return found


def output_of(interface: Interface, values: Values) -> OcpOutput:
    """From the members of the C struct, with or without the bulky ones."""
    subjects, has_plan = interface.output.field("reason_subject"), values["has_plan"]
    assert subjects is not None
    reason = _REASONS[values["reason"]].format(
        subject=subjects.choices[values["reason_subject"]], stage=values["reason_stage"]
    )
    if mode := values.get("reason_mode"):
        reason = f"In the mode '{subjects.choices[mode]}', {reason[0].lower()}{reason[1:]}"
    whole = _branch(values) if has_plan and "plan" in values else None
    branches = values.get("branches", {}) if whole else {}
    return OcpOutput(
        commands=values["commands"],
        status=_STATUSES[values["status"]],
        reason=reason or None,
        plan=whole.plan if whole else None,
        deviations=whole.deviations if whole else {},
        branches={name: _branch(each) for name, each in branches.items() if each["is_planned"]},
        margins=values.get("margins", {}) if has_plan else {},
        cost=values["cost"] if has_plan else None,
        **{name: values[name] for name in ("converged", "iterations", "sqp_iterations", "out_of_budget")},
    )


def _branch(values: Values) -> Branch:
    return Branch(values["plan"] | values["planned_commands"], values.get("deviations", {}))


class OcpController(Instance):
    """One instance of the C controller. One call of `step` is one sampling period."""

    def __init__(self, build: Build) -> None:
        super().__init__(build)
        self._interface = TypeAdapter(Interface).validate_python(build.manifest["interface"])
        self._write = Writer(self._ffi, self._interface.inputs, f"{build.prefix}_inputs")
        self._read = Reader(self._ffi, self._interface.output, self._output)

    def step(
        self,
        states: Mapping[str, Any],
        parameters: Mapping[str, Any] | None = None,
        probabilities: Mapping[str, float] | None = None,
    ) -> OcpOutput:
        """All states, by name. Parameters that are left out have their defaults, and not their last values.

        A parameter for each stage takes one value for all stages, or horizon + 1 of them. A mode that is left out has
        the probability of 1 over their number.
        """
        self._call(
            "step", self._write(checked_inputs(self._interface, states, parameters, probabilities)), self._output
        )
        return output_of(self._interface, self._members())

    def _members(self) -> dict[str, Any]:
        return _by_columns(self._interface.output, self._read())


class OcpProbe(OcpController):
    """The same controller for the harnesses: it is timed, and takes and gives the members of the C structs."""

    def __init__(self, build: Build, budget: Budget | None = None) -> None:
        """With a microcontroller's `budget`, it leaves out just what that target would."""
        super().__init__(build)
        if budget:
            self._state.budget.limit = budget.units
        self.seconds = 0.0  # of the last step

    def take(self, inputs: Values) -> dict[str, Any]:
        self.seconds = 1e-9 * self._call("probe_step", self._write(inputs), self._output).step
        return self._members()

    @property
    def spent(self) -> int:
        """Of the budget, in the last step."""
        return int(self._state.budget.spent)

    def unload(self) -> None:
        self._unload()


def _by_columns(struct: Struct, members: dict[str, Any]) -> dict[str, Any]:
    for each in struct.fields:
        if each.struct:
            members[each.name] = (columns_of if each.stages else _by_columns)(each.struct, members[each.name])
    return members


def _checked(kind: str, struct: Struct, given: Mapping[str, Any]) -> dict[str, Array]:
    if not isinstance(given, Mapping):
        raise GpmpcError(f"The {kind}s go by name, in a dictionary, and these are {given!r:.60}.")
    known = {each.name: each for each in struct.fields}
    for name in given:
        if name not in known:
            cure = suggestion(str(name), known) if known else "Its problem declares none."
            raise GpmpcError(f"This controller has no {kind} '{name}'. {cure}")
    return {name: _shaped(kind, known[name], value) for name, value in given.items()}


def _shaped(kind: str, field: Field, value: Any) -> Array:
    try:
        array = np.squeeze(np.asarray(value, dtype=float))
    except (TypeError, ValueError):
        raise GpmpcError(f"The {kind} '{field.name}' must be of numbers, and is {value!r:.60}.") from None
    shapes = {field.shape, field.shape[bool(field.stages) :]}
    if array.shape not in shapes:
        wanted = " or ".join(f"the shape {each}" if each else "one number" for each in sorted(shapes))
        raise GpmpcError(f"The {kind} '{field.name}' takes {wanted}, and has the shape {array.shape}.")
    return array
