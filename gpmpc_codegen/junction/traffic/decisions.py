"""What the planner decided in a run: its behaviours, and who or what held the ego back."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from gpmpc_codegen.junction.runtime.interface import REASONS, Output
from gpmpc_codegen.junction.traffic.closed_loop import Step

HIDDEN = "a hidden vehicle"  # one that may be beyond the sensors' sight

_NOT_FOR_A_ROAD_USER = ("cruise", "cross", "approach")  # behaviours in which a conflict does not hold the ego back
_STANDING = 0.5  # m/s


@dataclass(frozen=True)
class Decisions:
    behaviours: dict[str, float]  # s in each
    waited_for: str | None  # the road user that the ego waited for longest,
    waited_seconds: float  # and for how long in all
    held_by: str | None  # in the last step: a road user, or a reason such as the signal


def sum_up_decisions(steps: Sequence[Step[Output]], period: float) -> Decisions:
    behaviours = Counter(step.reply.behaviour for step in steps)
    waits = Counter(name for step in steps if (name := _waits_for(step)))
    longest, count = waits.most_common(1)[0] if waits else (None, 0)
    seconds = {name: round(number * period, 6) for name, number in behaviours.items() if name}
    return Decisions(seconds, longest, round(count * period, 6), held_by(steps[-1]))


def deciding_road_user(step: Step[Output]) -> str | None:
    """That of the step's conflict, whether the ego yields to it or passes ahead of it."""
    if (conflict := step.reply.conflict) is None:
        return None
    return HIDDEN if conflict.road_user is None else _true_id(step, conflict.road_user)


def reason_of(step: Step[Output]) -> str | None:
    reason = step.reply.reason
    return None if reason is None else _true_id(step, reason)


def held_by(step: Step[Output]) -> str | None:
    """The road user of the deciding conflict. If no conflict holds the ego back, it is the step's reason."""
    is_held = step.reply.conflict and step.reply.behaviour not in _NOT_FOR_A_ROAD_USER
    return deciding_road_user(step) if is_held else reason_of(step)


def _waits_for(step: Step[Output]) -> str | None:
    """To follow a road user is to wait for it only while the ego stands."""
    holder, follows = held_by(step), step.reply.behaviour == "follow" and step.true_ego.speed > _STANDING
    return None if follows or holder in REASONS else holder


def _true_id(step: Step[Output], reported: int | str) -> str:
    """The sensor may have given the road user a new id."""
    return next((true for true, new in step.switched_ids.items() if new == str(reported)), str(reported))
