"""From a controller's commands to what the pedals and the wheels do: a dead time, and then first-order lags."""

from collections import deque
from collections.abc import Iterator, Mapping
from math import expm1
from typing import NamedTuple, Protocol

from gpmpc_codegen.junction.traffic.car import Car

_SUBSTEPS = 4
_NO_TIME = 1e-9  # s: what rounding leaves of a dead time that is a whole number of sub-steps


class Command(Protocol):
    @property
    def acceleration(self) -> float: ...
    @property
    def steering_rate(self) -> float: ...
    @property
    def commands(self) -> Mapping[str, float]: ...


class Actuation(NamedTuple):
    duration: float
    acceleration: float  # its mean over that time
    steering: float  # the wheels' angle at its end
    commands: tuple[float, ...] = ()  # that have arrived: the acceleration, the steering rate, and the user's own


class Actuators:
    """They start settled, with no acceleration and nothing under way. The lags are solved in closed form."""

    def __init__(self, car: Car, period: float, steering: float) -> None:
        self._car, self._substep = car, period / _SUBSTEPS
        whole = int((car.dead_time + _NO_TIME) / self._substep)
        rest = car.dead_time - whole * self._substep
        self._rest = rest if rest > _NO_TIME else 0.0
        self._own = [each.name for each in car.problem.inputs] if car.problem else []
        idle = (0.0,) * (2 + len(self._own))
        self._sent = deque([idle] * (whole + 2), maxlen=whole + 2)  # one for each sub-step, the oldest first
        self._acceleration, self._steering, self._wanted_steering = 0.0, steering, steering

    def follow(self, command: Command) -> Iterator[Actuation]:
        """One period, in short pieces. A command that arrives within a sub-step cuts it in two."""
        for _ in range(_SUBSTEPS):
            self._sent.append(
                (command.acceleration, command.steering_rate, *(command.commands.get(name, 0.0) for name in self._own))
            )
            if self._rest:
                yield self._hold(self._rest, *self._sent[0])
            yield self._hold(self._substep - self._rest, *self._sent[1])

    def _hold(self, duration: float, acceleration: float, steering_rate: float, *user_commands: float) -> Actuation:
        car = self._car
        at_end, on_average = _left_by(car.acceleration_lag, duration)
        excess = self._acceleration - acceleration
        self._acceleration = acceleration + at_end * excess
        mean_acceleration = acceleration + on_average * excess

        before = self._wanted_steering
        wanted = min(max(before + duration * steering_rate, -car.max_steering), car.max_steering)
        at_end, on_average = _left_by(car.steering_lag, duration)
        self._steering = wanted + at_end * (self._steering - before) - on_average * (wanted - before)
        self._wanted_steering = wanted
        return Actuation(duration, mean_acceleration, self._steering, (acceleration, steering_rate, *user_commands))


def _left_by(lag: float, duration: float) -> tuple[float, float]:
    """The share of an error that a first-order lag leaves: at the end of that time, and on average over it."""
    if lag == 0:
        return 0.0, 0.0
    closed = -expm1(-duration / lag)
    return 1 - closed, closed * lag / duration
