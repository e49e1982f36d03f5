"""A junction controller's inputs and outputs. These are the released C structs: members may only be appended."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from gpmpc_codegen.codegen.literals import comment
from gpmpc_codegen.interface.description import Constant, Field, Interface, Struct
from gpmpc_codegen.interface.status import STATUS

if TYPE_CHECKING:
    from gpmpc_codegen.junction.planning.design import Design
    from gpmpc_codegen.junction.planning.user_problem import UserProblem

MOST_OBJECTS = 64  # in a PIL message, or in a list on the bus. The C API takes more.
LEAST_BRAKING, MOST_BRAKING = 0.5, 100.0  # m/s^2: the valid range of the input max_braking

_LONGEST_IDENTIFIER = 22  # characters. With "has_sight_" before it, that is the most that a DBC file allows.

# By their meanings, in the order of their numbers.
_SIGNALS = {
    "unknown": Constant("SIGNAL_UNKNOWN", "The ego stops as for red."),
    "red": Constant("SIGNAL_RED"),
    "amber": Constant("SIGNAL_AMBER"),
    "green": Constant("SIGNAL_GREEN"),
    "protected": Constant("SIGNAL_PROTECTED", "A green arrow."),
    "off": Constant("SIGNAL_OFF", "Dark or flashing: the ego stops, and gives way to everyone."),
}
_REASONS = {
    "none": Constant("REASON_NONE"),
    "object": Constant("REASON_OBJECT", "reason_id says which."),
    "red signal": Constant("REASON_RED"),
    "amber signal": Constant("REASON_AMBER"),
    "unknown signal": Constant("REASON_UNKNOWN_SIGNAL"),
    "signal off": Constant("REASON_SIGNAL_OFF"),
    "stop sign": Constant("REASON_STOP_SIGN"),
    "blocked exit": Constant("REASON_BLOCKED_EXIT", "By the object reason_id."),
    "end of route": Constant("REASON_ROUTE_END"),
    "set speed": Constant("REASON_SET_SPEED", "The set speed is zero."),
    "limited sight": Constant("REASON_SIGHT", "A vehicle may be coming from beyond the sensors' sight."),
}
_BEHAVIOURS = {
    "none": Constant("BEHAVIOUR_NONE", "The paper's controller has no planner."),
    "cruise": Constant("BEHAVIOUR_CRUISE", "Nothing is in its way."),
    "follow": Constant("BEHAVIOUR_FOLLOW", "It keeps its distance from a road user in front."),
    "approach": Constant(
        "BEHAVIOUR_APPROACH", "It slows for a stop sign, a signal or the route's end, or stands there."
    ),
    "yield": Constant("BEHAVIOUR_YIELD", "It lets a road user go first."),
    "creep": Constant("BEHAVIOUR_CREEP", "It edges forward to see."),
    "wait inside": Constant("BEHAVIOUR_WAIT_INSIDE", "It yields from a place beyond its line."),
    "cross": Constant("BEHAVIOUR_CROSS", "It passes ahead of a road user."),
    "evade": Constant("BEHAVIOUR_EVADE", "Only braking or acceleration beyond the limits of comfort is safe."),
    "mitigate": Constant("BEHAVIOUR_MITIGATE", "No manoeuvre is safe, so it takes the least dangerous."),
}
SIGNAL = Field(
    "signal",
    "The ego's own light at the next stop line, until its rear has passed that.",
    "integer",
    choices=tuple(_SIGNALS),
    constants=tuple(_SIGNALS.values()),
)
REASON = Field(
    "reason",
    "Why the ego slows or waits.",
    "integer",
    choices=tuple(_REASONS),
    constants=tuple(_REASONS.values()),
)
BEHAVIOUR = Field(
    "behaviour",
    "What the planner is doing.",
    "integer",
    choices=tuple(_BEHAVIOURS),
    constants=tuple(_BEHAVIOURS.values()),
)

MAX_BRAKING = Field(
    "max_braking",
    f"What the road allows now, from {LEAST_BRAKING:g} to {MOST_BRAKING:g}. It can only lower ego.max_braking.",
    unit="m/s^2",
    lower=(LEAST_BRAKING,),
    upper=(MOST_BRAKING,),
    given_by="has_max_braking",
)

_POSITION = tuple(Field(axis, "The centre of the footprint, in the recordings' frame.", unit="m") for axis in "xy")
EGO = Struct(
    "ego",
    "The ego's state.",
    (
        *_POSITION,
        Field("speed", "Forwards.", unit="m/s"),
        Field("heading", "Anticlockwise from +x.", unit="rad"),
        Field("steering", "The front wheels' measured angle, positive to the left.", unit="rad"),
    ),
)
VEHICLE = Struct(
    "vehicle",
    "Another road user, as it was measured.",
    (
        Field("id", "The same from step to step.", "id"),
        *_POSITION,
        Field("vx", unit="m/s"),
        Field("vy", unit="m/s"),
        Field("length", "0 if unknown.", unit="m"),
        Field("width", "0 if unknown.", unit="m"),
    ),
)
OBJECT = Struct(
    "object",
    "A road user of any kind, with what else a sensor may know. Its size tells pedestrians and cyclists from vehicles.",
    (
        Field("body", kind="struct", struct=VEHICLE),
        Field("age", "Since it was measured.", unit="s"),
        Field("heading", "Where its front points.", unit="rad", given_by="has_heading"),
        Field("has_heading", "If false, `heading` is not read.", "boolean"),
    ),
)
COMMAND = Struct(
    "command",
    "What the ego's actuators are asked for.",
    (Field("acceleration", unit="m/s^2"), Field("steering_rate", "Of the front wheels' angle.", unit="rad/s")),
)
CONFLICT = Struct(
    "deciding_conflict",
    "The conflict that decided a step: a stretch of the route that another road user may block.",
    (
        Field("road_user", "Its id.", "id"),
        Field("entry", "The station along the route at which the ego's centre enters the conflict.", unit="m"),
        Field("exit", "The station at which it has left it.", unit="m"),
        Field("margin", "From the ego's leaving to the road user's earliest arrival. Negative if it yields.", unit="s"),
        Field("is_hidden", "It is a vehicle that may be beyond the sensors' sight, and has no id.", "boolean"),
    ),
)


@dataclass(frozen=True)
class UserMembers:
    """What a user's problem adds, under its own names."""

    parameters: tuple[Field, ...] = ()
    states: tuple[Field, ...] = ()
    commands: tuple[Field, ...] = ()
    has_measured_states: bool = False


def interface_of(design: "Design") -> Interface:
    predictions = design.settings.controller.max_vehicles * design.intentions
    user = _user_members(design.problem) if design.problem else UserMembers()
    routes = tuple(design.settings.ego.route_names)
    return describe(design.period, design.horizon, predictions, user, design.approaches, routes)


def describe(
    period: float,
    horizon: int,
    most_predictions: int,
    user: UserMembers,
    approaches: Sequence[str],
    routes: tuple[str, ...] = (),
) -> Interface:
    """From what a build's folder says, for which no design is needed."""
    return Interface(period, _inputs(user, approaches), _output(horizon, most_predictions, user, routes), entry="drive")


def approach_identifiers(approaches: Sequence[str]) -> dict[str, str]:
    """Each approach's name as C, a DBC file and an FMU can spell it. If two would be alike, all go by their indices."""
    spelt = [re.sub(r"\W", "_", each, flags=re.ASCII)[:_LONGEST_IDENTIFIER] for each in approaches]
    are_distinct = len({each.upper() for each in spelt}) == len(spelt)
    return dict(zip(approaches, spelt if are_distinct else map(str, range(len(spelt))), strict=True))


def _user_members(problem: "UserProblem") -> UserMembers:
    def ranged(name: str, lower: float, upper: float, about: str = "") -> Field:
        return Field(name, f"{about}From {lower:.15g} to {upper:.15g}.", lower=(lower,), upper=(upper,))

    return UserMembers(
        tuple(
            replace(ranged(each.name, each.lower, each.upper), default=(each.default,)) for each in problem.parameters
        ),
        tuple(
            ranged(each.name, -each.limit, each.limit, "Measured. " if each.measured else "Estimated. ")
            for each in problem.states
        ),
        tuple(ranged(each.name, each.lower, each.upper) for each in problem.inputs),
        bool(problem.measured),
    )


def _user_field(name: str, about: str, members: tuple[Field, ...], is_optional: bool = False) -> Field:
    struct = Struct(f"own_{name}", f"The {name} that your problem file adds.", members)
    return Field(name, about, "struct", struct=struct, is_optional=is_optional)


def _sight(approaches: Sequence[str]) -> Field:
    indices = approach_identifiers(approaches).items()
    return Field(
        "sight",
        "How far up each approach the sensors see, from where it meets the route. INFINITY is full view.",
        unit="m",
        stages=len(approaches),
        length_macro="APPROACHES",
        constants=tuple(Constant(f"APPROACH_{spelt.upper()}", comment(name)) for name, spelt in indices),
        given_by="has_sight",
    )


def _inputs(user: UserMembers, approaches: Sequence[str]) -> Struct:
    fields = [
        Field("ego", kind="struct", struct=EGO),
        Field(
            "objects",
            "NULL with a count of 1 says that perception has failed.",
            "struct",
            struct=OBJECT,
            counted_by="object_count",
            capacity=MOST_OBJECTS,
            is_optional=True,
        ),
        Field("object_count", "Up to GPMPC_MAX_INPUT_VEHICLES.", "count"),
        SIGNAL,
        Field(
            "set_speed",
            "It can only lower the speed that the controller was built for.",
            unit="m/s",
            given_by="has_set_speed",
        ),
        Field("has_set_speed", "If false, `set_speed` is not read.", "boolean"),
        Field("stop_at_end", "Stop at the route's end.", "boolean"),
    ]
    if user.parameters:
        about = "NULL: the defaults. If one is out of its range, the last valid ones all stay."
        fields.append(_user_field("parameters", about, user.parameters, is_optional=True))
    if user.has_measured_states:
        about = "Only the measured ones are read. NULL: the model carries them all on."
        fields.append(_user_field("states", about, user.states, is_optional=True))
    fields += [
        MAX_BRAKING,
        Field("has_max_braking", "If false, `max_braking` is not read.", "boolean"),
        _sight(approaches),
        Field("has_sight", "If false, `sight` is not read, and every approach is in full view.", "boolean"),
    ]
    return Struct("inputs", "What a step is given. Start from all zeros, and fill in what you have.", tuple(fields))


def _prediction(horizon: int) -> Struct:
    tube = Field("", unit="m", stages=horizon + 1, length_macro="STAGES", given_by="active", sends_last_stage=True)
    fields = (
        Field("vehicle_id", kind="id", is_bulky=True),
        Field("approach", kind="text"),
        Field("intention", '"unknown" for a vehicle that fits no model.', "text"),
        Field("probability"),
        Field("active", "If false, `mean` and `radius` are not written.", "boolean"),
        replace(tube, name="mean", size=2),
        replace(tube, name="radius"),
    )
    about = "One intention of one vehicle, whose centre is expected within radius[k] of mean[k], k periods from now."
    return Struct("prediction", about, fields)


def _output(horizon: int, most_predictions: int, user: UserMembers, routes: tuple[str, ...]) -> Struct:
    planned = Field("", kind="struct", given_by="has_plan", is_bulky=True)
    fields = [
        Field("command", "Always finite and within the ego's bounds.", "struct", struct=COMMAND),
        STATUS,
        Field("probability_bound", "That all predicted vehicles stay in the tubes that are planned for."),
        Field("vehicles_omitted", "Reported, but not among the GPMPC_MAX_VEHICLES that are predicted.", "integer"),
        Field("vehicles_untracked", "Those of them that are not considered at all.", "integer"),
        Field("iterations", "Of the QP solver.", "integer"),
        Field("has_plan", "False in a fallback: the next two are then not written.", "boolean"),
        replace(
            planned,
            name="plan",
            about="From GPMPC_DEAD_TIME on, when this step's command reaches the actuators.",
            struct=EGO,
            stages=horizon + 1,
            length_macro="STAGES",
        ),
        replace(planned, name="planned_commands", struct=COMMAND, stages=horizon, length_macro="HORIZON"),
        Field("prediction_count", kind="integer"),
        Field(
            "predictions",
            kind="struct",
            struct=_prediction(horizon),
            counted_by="prediction_count",
            capacity=most_predictions,
            length_macro="MAX_PREDICTIONS",
        ),
        REASON,
        Field("reason_id", "The object that the reason is about.", "id"),
        Field("route", "The name of the route that the ego is on.", "text", choices=routes),
        Field("out_of_budget", "The step left something out, to stay within its bound.", "boolean"),
    ]
    if user.commands:
        about = "Apply them together with `command`. They are zero in a fallback."
        fields.append(_user_field("commands", about, user.commands))
    if user.states:
        fields.append(_user_field("states", "As they are estimated now.", user.states))
    fields += [
        BEHAVIOUR,
        Field("has_conflict", "False if no road user had a part in the decision.", "boolean"),
        Field("conflict", kind="struct", struct=CONFLICT, given_by="has_conflict"),
    ]
    return Struct("output", "What a step finds.", tuple(fields))
