"""What a predictor hands to the optimal control problem."""

from dataclasses import dataclass, field

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.reference.behaviour import Explanation
from gpmpc_codegen.junction.reference.safety import Manoeuvre
from gpmpc_codegen.junction.reference.speed_profiles import Road
from gpmpc_codegen.junction.reference.tracking import Tracked
from gpmpc_codegen.junction.runtime.interface import Prediction


@dataclass(frozen=True)
class AccelerationBounds:
    """The planner's bounds on this step's acceleration, in m/s^2."""

    least: float
    most: float
    braking: float  # the hardest that the plan may use
    urgent: bool  # The limit on jerk is lifted.


@dataclass(frozen=True, eq=False)
class Guidance:
    """The decision, with a value for each stage."""

    bounds: AccelerationBounds
    limit: Array  # station + stopping_time * speed must stay below this
    pace: Array  # the highest reference speed
    floor: Array  # the station that it must have passed
    road: Road


@dataclass(frozen=True, eq=False)
class Decision:
    """What the fallback and the outputs need to know of the choice."""

    chosen: Manoeuvre
    going: bool  # The ego counts on its own progress, to pass ahead of a road user.
    is_safe: bool
    explanation: Explanation
    dangers: tuple[float, ...]  # of each option, when collision mitigation last weighed them


@dataclass(frozen=True, eq=False)
class Situation:
    """Positions are relative to the model's origin."""

    predictions: list[Prediction]
    binding: list[Prediction]  # those that the ego keeps its distance from
    predicted: list[Tracked]
    guidance: Guidance | None = None
    decision: Decision | None = None
    unguarded: list[Prediction] = field(default_factory=list)  # of drivers assumed to yield, whose tubes it may meet
    deliberation: list[float] = field(default_factory=list)
