"""What a predictor hands to the optimal control problem."""

from collections.abc import Callable
from dataclasses import dataclass, field

from gpmpc_codegen.arrays import Array
from gpmpc_codegen.junction.reference.safety import Manoeuvre, Scene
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
    aim: Array  # the station at which the ego would like to come to rest
    limit: Array  # station + stopping_time * speed must stay below this
    pace: Array  # the speed at which it brakes for its aim, when its headway is too short
    floor: Array  # the station that it must have passed
    speed_at: Callable[[Array], Array]  # the set speed at any stations, lowered for bends and for a pedestrian


@dataclass(frozen=True, eq=False)
class Decision:
    """What the fallback and the outputs need to know of the choice."""

    scene: Scene
    chosen: Manoeuvre
    going: bool
    is_safe: bool
    reason: int | str | None
    under_way: bool
    caution: tuple[float, float]  # a station at which to be slow, and the speed there
    risks: tuple[float, ...]  # of each option, if none was safe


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
