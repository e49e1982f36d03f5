"""What goes into a controller's step and what comes out, as Python sees it. Units are SI."""

import hashlib
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Literal

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.errors import GpmpcError, suggestion
from gpmpc_codegen.interface.description import Field
from gpmpc_codegen.interface.status import Status
from gpmpc_codegen.junction.interface import BEHAVIOUR, EGO, REASON, SIGNAL, VEHICLE, UserMembers

if TYPE_CHECKING:
    from gpmpc_codegen.junction.planning.user_problem import UserProblem


@dataclass(frozen=True)
class Ego:
    x: float  # the centre of the footprint, in the recordings' frame
    y: float
    speed: float
    heading: float  # anticlockwise from +x
    steering: float = 0.0


@dataclass(frozen=True)
class Vehicle:
    id: int | str
    x: float
    y: float
    vx: float
    vy: float
    length: float = 0.0  # 0 if unknown
    width: float = 0.0
    heading: float | None = None  # where its front points, if that is known
    age: float = 0.0  # seconds since it was measured


# In the order of their numbers in C.
SIGNALS = (None, *SIGNAL.choices[1:])
REASONS = (None, *("route's end" if each == "end of route" else each for each in REASON.choices[1:]))
BEHAVIOURS = (None, *BEHAVIOUR.choices[1:])

_ego_members, _body_members = attrgetter(*EGO.names), attrgetter(*VEHICLE.names[1:])


@dataclass(frozen=True)
class Request:
    """A step's inputs besides the scene. The fields are the keywords of `step`."""

    signal: str | None = None
    set_speed: float | None = None
    stop_at_end: bool = False
    parameters: Mapping[str, float] | None = None  # of the user's problem, as are the states
    states: Mapping[str, float] | None = None
    max_braking: float | None = None  # m/s^2 that the road allows now
    sight: Mapping[str, float] | None = None  # m, by approach. One that is not named is in full view.

    def __post_init__(self) -> None:
        if self.signal not in SIGNALS:
            known = [each for each in SIGNALS if each]
            raise GpmpcError(f"There is no signal {self.signal!r}. {suggestion(str(self.signal), known)}")
        if self.max_braking is not None and not isinstance(self.max_braking, numbers.Real):
            raise GpmpcError(f"max_braking is {self.max_braking!r}. Give a number, in m/s^2, or None.")
        if self.sight is not None and not (
            isinstance(self.sight, Mapping) and all(isinstance(each, numbers.Real) for each in self.sight.values())
        ):
            raise GpmpcError(f"sight is {self.sight!r}. Give metres by approach, as in {{'west': 25.0}}, or None.")

    def sight_along(self, approaches: Sequence[str]) -> list[float]:
        """In metres, for each of a controller's approaches. Full view is infinite."""
        sight = self.sight or {}
        for name in sight:
            if name not in approaches:
                raise GpmpcError(
                    f"sight: this controller has no approach '{name}'. {suggestion(str(name), approaches)}"
                )
        return [float(sight.get(name, math.inf)) for name in approaches]

    @property
    def given(self) -> dict[str, Any]:
        """The keywords that differ from their defaults."""
        return {name: value for name, value in vars(self).items() if value is not None and value is not False}


# What a test can take away from a step: the list of objects, the solver's answer, or the whole execution budget.
Loss = Literal["objects", "plan", "budget"]


@dataclass(frozen=True)
class StepInputs:
    """All that a harness gives a controller in one step."""

    ego: Ego
    vehicles: Sequence[Vehicle] = ()
    request: Request = field(default_factory=Request)
    loss: Loss | None = None
    route: str | None = None  # is selected before the step


@dataclass(frozen=True)
class UserInterface:
    """What a user's problem adds to a step, in the order of the C structs."""

    parameters: list[tuple[str, float]] = field(default_factory=list)  # with their defaults
    states: list[str] = field(default_factory=list)
    measured: list[str] = field(default_factory=list)
    commands: list[str] = field(default_factory=list)

    @staticmethod
    def of(problem: "UserProblem | None") -> "UserInterface":
        if problem is None:
            return UserInterface()
        states, commands = ([each.name for each in group] for group in (problem.states, problem.inputs))
        return UserInterface(list(problem.defaults.items()), states, problem.measured, commands)

    @property
    def members(self) -> UserMembers:
        parameters = tuple(Field(name) for name, _ in self.parameters)
        return UserMembers(
            parameters, tuple(map(Field, self.states)), tuple(map(Field, self.commands)), bool(self.measured)
        )

    def values(self, request: Request) -> tuple[list[float] | None, list[float] | None]:
        """The parameters and the states as the C takes them, or None if they are not given."""
        defaults, states = dict(self.parameters), request.states or {}
        for kind, given, known in (
            ("parameter", request.parameters, defaults),
            ("measured state", states, self.measured),
        ):
            for name in given or ():
                if name not in known:
                    cure = suggestion(str(name), known) if known else "Its problem file declares none."
                    raise GpmpcError(f"This controller has no {kind} '{name}'. {cure}")
        if states and (missing := [name for name in self.measured if name not in states]):
            raise GpmpcError(f"The measured state '{missing[0]}' is missing. Give all of them, or none.")
        parameters = (
            [float(each) for each in {**defaults, **request.parameters}.values()] if request.parameters else None
        )
        return parameters, [float(states.get(name, 0.0)) for name in self.states] if states else None


@lru_cache(1024, typed=True)
def numeric_id(name: int | str) -> int:
    """An id that C can hold: the integer itself where it fits, or else a hash."""
    if isinstance(name, numbers.Integral) and -(2**63) <= int(name) < 2**63:
        return int(name)
    return int.from_bytes(hashlib.blake2b(str(name).encode(), digest_size=8).digest(), signed=True)


def input_members(
    ego: Ego, vehicles: Iterable[Vehicle], request: Request, user: UserInterface, approaches: Sequence[str] = ()
) -> dict[str, Any]:
    """Those of the C struct, for cffi, the PIL protocol and the self-test alike.

    The members that an older build lacks are left out unless they are given.
    """
    objects = [
        {
            "body": (numeric_id(each.id), *_body_members(each)),
            "age": each.age,
            "heading": each.heading or 0.0,
            "has_heading": each.heading is not None,
        }
        for each in vehicles
    ]
    members = {
        "ego": _ego_members(ego),
        "objects": objects,
        "object_count": len(objects),
        "signal": SIGNALS.index(request.signal),
        "set_speed": request.set_speed or 0.0,
        "has_set_speed": request.set_speed is not None,
        "stop_at_end": bool(request.stop_at_end),
    }
    if request.parameters or request.states:
        given = zip(("parameters", "states"), user.values(request), strict=True)
        members |= {name: values for name, values in given if values}
    if request.max_braking is not None:
        members |= {"max_braking": float(request.max_braking), "has_max_braking": True}
    if request.sight:
        members |= {"sight": request.sight_along(approaches), "has_sight": True}
    return members


@dataclass(frozen=True, eq=False)
class Prediction:
    vehicle_id: int | str
    approach: str
    intention: str
    probability: float
    active: bool
    mean: Array | None  # (horizon + 1, 2); None when not active
    radius: Array | None  # (horizon + 1,)


@dataclass(frozen=True)
class Conflict:
    """The conflict that decided a step: a stretch of the route that another road user may block."""

    road_user: int | str | None  # its id as it was given; None for a vehicle that may be beyond the sensors' sight
    entry: float  # m along the route, at which the ego's centre enters the conflict
    exit: float
    margin: float  # s from the ego's leaving to the road user's earliest arrival; negative if the ego yields

    @staticmethod
    def of(members: Mapping[str, Any], names: Mapping[int, int | str]) -> "Conflict":
        """From the C struct's members. `names` has the objects' ids as they were given, by those that C holds."""
        name = None if members["is_hidden"] else names.get(members["road_user"], members["road_user"])
        return Conflict(name, members["entry"], members["exit"], members["margin"])


@dataclass(frozen=True, eq=False)
class Output:
    acceleration: float
    steering_rate: float
    status: Status
    predictions: list[Prediction]
    probability_bound: float
    plan: Array | None  # (horizon + 1, 5), with the columns of `Ego`; None in a fallback
    planned_commands: Array | None  # (horizon, 2)
    vehicles_omitted: int
    vehicles_untracked: int
    iterations: int
    reason: int | str | None = None  # why the ego slows or waits: a rule, or an object's id as it was given
    route: str | None = None  # that the ego is on
    out_of_budget: bool = False  # the step left something out, to stay within its target's bound
    commands: dict[str, float] = field(default_factory=dict)  # the further ones of the user's problem
    states: dict[str, float] = field(default_factory=dict)  # its states, as they are estimated
    behaviour: str | None = None  # what the planner is doing; None in the paper's controller
    conflict: Conflict | None = None
