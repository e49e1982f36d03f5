"""The table [safety] of gpmpc.toml: every assumption on which the safety rule rests. Units are SI."""

from typing import Any

from pydantic import Field

from gpmpc_codegen.project.schema import Number, Section


def _within(default: float | None, least: float, most: float) -> Any:
    return Field(default=default, ge=least, le=most)


class VehicleBounds(Section):
    """What one kind of road user can do at most."""

    acceleration: Number = _within(2.5, 0, 15)  # m/s^2
    cruising_speed: Number = _within(0.0, 0, 40)  # m/s that it may reach off the recorded paths, however slow it is now
    wander: Number = _within(0.25, 0, 3)  # m to either side while it moves
    swerve: Number = _within(0.25, 0, 2)  # m sideways for each metre ahead, off the recorded paths


class CyclistBounds(VehicleBounds):
    cruising_speed: Number = _within(6.0, 0, 40)
    wander: Number = _within(0.5, 0, 3)


class PedestrianBounds(VehicleBounds):
    acceleration: Number = _within(1.5, 0, 15)
    cruising_speed: Number = _within(2.0, 0, 40)
    wander: Number = _within(0.5, 0, 3)
    swerve: Number = _within(0.3, 0, 2)


class Safety(Section):
    # The ego.
    clearance: Number = _within(0.35, 0, 3)  # m that it may stray from its route
    close_clearance: Number = _within(0.2, 0, 3)  # m, in place of all margins beside a vehicle that waits or passes
    acceleration_share: Number | None = _within(None, 0.1, 1)  # of max_acceleration: 0.65, or 0.8 under [rules]
    emergency_share: Number = _within(
        0.9, 0.6, 1
    )  # of its braking and acceleration, on which it relies in an emergency
    confirmation_time: Number = _within(0.2, 0, 2)  # s within which a real object is measured a second time

    # What others can do.
    vehicle: VehicleBounds = VehicleBounds()
    cyclist: CyclistBounds = CyclistBounds()
    pedestrian: PedestrianBounds = PedestrianBounds()
    overspeed: Number = _within(1.0, 0, 20)  # m/s above the highest speed recorded on a movement, or the present one
    standing_wander: Number = _within(0.25, 0, 3)  # m to either side of a road user who stands
    lane_change: Number = _within(0.1, 0, 2)  # m sideways for each metre ahead, within a movement's corridor
    widest_swerve: Number = _within(5.0, 0, 50)  # m, off the recorded paths
    drift_time: Number = _within(1.5, 0, 10)  # s for which a vehicle beside the route keeps its sideways speed
    tighter_turn: Number = _within(
        0.08, 0.01, 1
    )  # 1/m beyond its movement's curvature, at which it may be turning round
    unseen_acceleration: Number = _within(3.0, 0, 15)  # m/s^2, since it was last measured
    leaders_braking: Number = _within(4.6, 0.5, 15)  # m/s^2, the hardest of a road user whom the ego lets go first
    stepping_speed: Number = _within(1.4, 0.1, 10)  # m/s at which a pedestrian may step out
    stepping_time: Number = _within(0.35, 0, 5)  # s that they need before they move

    # What drivers will do, under [rules].
    drivers_braking: Number = _within(4.6, 0.5, 15)  # m/s^2, if they must give way or have the ego in their path
    noticing_depth: Number = _within(1.0, 0, 10)  # m into a conflict, from which on the ego is plainly in their path
    patience: Number = _within(2.0, 0.2, 1000)  # s. A driver who has stood for longer is waiting for the ego.
    unlikely_violation: Number = _within(0.1, 0, 1)  # A less likely intention that has to give way is not planned for.
    amber_time: Number = _within(2.7, 0.5, 10)  # s for which amber lasts

    @property
    def kinds(self) -> tuple[VehicleBounds, VehicleBounds, VehicleBounds]:
        return self.vehicle, self.cyclist, self.pedestrian

    def at_constant_velocity(self) -> "Safety":
        """For the baseline in which everyone keeps their velocity exactly."""
        exact = VehicleBounds(acceleration=0.0, wander=self.standing_wander, swerve=0.0)
        return self.model_copy(update=dict.fromkeys(("vehicle", "cyclist", "pedestrian"), exact) | {"overspeed": 0.0})
