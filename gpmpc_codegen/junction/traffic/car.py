"""The car that is driven, as opposed to the one that its controller believes in."""

from dataclasses import dataclass, replace
from math import atan, tan

from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.planning.user_problem import UserProblem


def usual_plant(problem: UserProblem | None) -> str:
    return "own" if problem and problem.moved else "kinematic"


@dataclass(frozen=True)
class Car:
    wheelbase: float
    max_steering: float
    dead_time: float = 0.0
    acceleration_lag: float = 0.0
    steering_lag: float = 0.0
    slips: bool = True  # False in the paper, whose centre moves as a rear axle does: the way that the car points
    problem: UserProblem | None = None

    @staticmethod
    def of(design: Design) -> "Car":
        ego = design.settings.ego
        delays = ego.dead_time, ego.acceleration_lag, ego.steering_lag
        return Car(ego.wheelbase, ego.max_steering, *delays, slips=not design.papers_car, problem=design.problem)

    def with_delays_times(self, factor: float) -> "Car":
        return replace(
            self,
            dead_time=factor * self.dead_time,
            acceleration_lag=factor * self.acceleration_lag,
            steering_lag=factor * self.steering_lag,
        )

    def slip_angle(self, steering: float) -> float:
        """From where the car points to where its centre moves, half a wheelbase ahead of an axle that cannot slide."""
        return atan(tan(steering) / 2) if self.slips else 0.0
