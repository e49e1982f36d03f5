"""The plant: actuators, and a body that they move. It shares no code with the controller's own vehicle model."""

from math import copysign, cos, sin, tan

from gpmpc_codegen.junction.planning.design import Design
from gpmpc_codegen.junction.runtime.interface import Ego
from gpmpc_codegen.junction.traffic.actuators import Actuation, Actuators, Command
from gpmpc_codegen.junction.traffic.car import Car, usual_plant
from gpmpc_codegen.junction.traffic.single_track import SingleTrack
from gpmpc_codegen.junction.traffic.user_body import UserBody


class Bicycle:
    """A kinematic bicycle, by the midpoint rule. Its brakes do not drive it backwards."""

    def __init__(self, car: Car, start: Ego) -> None:
        self._car, self.ego = car, start

    def move(self, actuation: Actuation) -> None:
        ego = self.ego
        speed = max(ego.speed + actuation.duration * actuation.acceleration, 0.0)
        travelled, steering = actuation.duration * (ego.speed + speed) / 2, (ego.steering + actuation.steering) / 2
        slip = self._car.slip_angle(steering)
        turned = travelled * cos(slip) * tan(steering) / self._car.wheelbase
        course = ego.heading + slip + turned / 2
        x, y = ego.x + travelled * cos(course), ego.y + travelled * sin(course)
        self.ego = Ego(x, y, speed, ego.heading + turned, actuation.steering)


class Plant:
    def __init__(self, car: Car, period: float, start: Ego, kind: str | None = None, grip: float | None = None) -> None:
        """`grip` is the hardest acceleration that the tyres transmit, in m/s^2. By default there is no limit."""
        self._actuators, kind = Actuators(car, period, start.steering), kind or usual_plant(car.problem)
        self._measured = car.problem.measured if car.problem else []
        self._acceleration, self._grip = 0.0, grip
        self._body: Bicycle | SingleTrack | UserBody
        if kind == "own" and car.problem:
            self._body = UserBody(car, car.problem, start)
        else:
            self._body = SingleTrack(car, start, grip) if kind == "dynamic" else Bicycle(car, start)

    @property
    def measurements(self) -> dict[str, float] | None:
        """The states that the user's problem measures, if this body has them all."""
        states = {} if isinstance(self._body, Bicycle) or not self._measured else self._body.states
        return (
            {name: states[name] for name in self._measured} if states and set(self._measured) <= set(states) else None
        )

    @property
    def true_states(self) -> dict[str, float]:
        """The acceleration, and whatever further states this body has. The brakes do not accelerate a car at rest."""
        acceleration = self._acceleration if self._body.ego.speed else 0.0
        return {"acceleration": acceleration} | ({} if isinstance(self._body, Bicycle) else self._body.states)

    def step(self, command: Command) -> Ego:
        """The footprint's centre one period later, with the wheels' actual angle."""
        for actuation in self._actuators.follow(command):
            if self._grip and abs(actuation.acceleration) > self._grip:
                actuation = actuation._replace(acceleration=copysign(self._grip, actuation.acceleration))
            self._body.move(actuation)
            self._acceleration = actuation.acceleration
        return self._body.ego


def advance(ego: Ego, command: Command, design: Design) -> Ego:
    """One period of the kinematic plant, with actuators that answer at once."""
    return Plant(Car.of(design).with_delays_times(0.0), design.period, ego, "kinematic").step(command)
