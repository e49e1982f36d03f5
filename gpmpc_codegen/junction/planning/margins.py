"""The assumptions about other road users, and the margins, on which the choice to go or to yield rests."""

from dataclasses import dataclass, replace
from enum import IntEnum

from gpmpc_codegen.junction.prediction.calibrated import UNKNOWN_ACCELERATION, UNKNOWN_DRIFT, UNKNOWN_RADIUS

# A road user's kind follows from its size, in metres.
LARGEST_PEDESTRIAN = 1.2
WIDEST_CYCLIST = 1.2
LONGEST_CYCLIST = 3.0
FASTEST_PEDESTRIAN = 3.0  # m/s: trackers give some motorcycles, and even cars, a pedestrian's size


class Kind(IntEnum):
    VEHICLE = 0
    CYCLIST = 1
    PEDESTRIAN = 2

    @staticmethod
    def of(length: float, width: float, speed: float) -> "Kind":
        shorter, longer = sorted((length, width))
        if longer <= LARGEST_PEDESTRIAN and speed <= FASTEST_PEDESTRIAN:
            return Kind.PEDESTRIAN
        return Kind.CYCLIST if shorter <= WIDEST_CYCLIST and longer <= LONGEST_CYCLIST else Kind.VEHICLE


@dataclass(frozen=True)
class RoadUser:
    """The assumed bounds on what one kind of road user can do."""

    acceleration: float  # m/s^2
    cruising: float  # m/s that it may reach off the recorded paths, however slow it is now
    wander: float  # m to either side while it moves
    swerve: float  # m sideways for each metre ahead, off the recorded paths
    unmodelled: float  # the least probability that it follows no recorded path
    # Off the recorded paths, its tube has the radius: radius + drift * t + spread * t^2 / 2.
    radius: float  # m
    drift: float  # m/s
    spread: float  # m/s^2


@dataclass(frozen=True)
class Margins:
    # Footprints, in metres.
    clearance: float = 0.35  # around the ego
    lane_wander: float = 0.25  # to either side of another vehicle
    standoff: float = 1.0  # The ego aims to stop this far before what is blocked.
    least_standoff: float = 0.3  # likewise, in an emergency

    # The assumed bounds on what other road users can do.
    vehicle: RoadUser = RoadUser(2.5, 0.0, 0.25, 0.25, 0.0, UNKNOWN_RADIUS, UNKNOWN_DRIFT, UNKNOWN_ACCELERATION)
    cyclist: RoadUser = RoadUser(2.5, 6.0, 0.5, 0.25, 0.15, 0.5, 0.5, 2.5)  # or a motorcyclist
    pedestrian: RoadUser = RoadUser(1.5, 2.0, 0.5, 0.3, 1.0, 0.3, 0.3, 1.5)
    overspeed: float = 1.0  # m/s above the highest speed recorded there, or above their present speed
    lane_change: float = 0.1  # m sideways for each metre ahead, within their movement's corridor
    tighter_turn: float = 0.08  # 1/m. A vehicle that exceeds its movement's curvature by this may be turning round.
    widest_swerve: float = 5.0  # m
    drift_time: float = 1.5  # s for which a vehicle that runs parallel to the route keeps its sideways speed
    parallel: float = 0.95  # the cosine of the angle within which a road user runs along the route
    following: float = 0.7  # the cosine of the angle within which a vehicle behind the ego in its lane follows it
    beside: float = 10.0  # m. A parallel vehicle behind the ego within this offset follows it too, in any lane.
    unseen_acceleration: float = 3.0  # m/s^2, since it was last measured
    stepping_speed: float = 1.4  # m/s at which a pedestrian may step out
    stepping_time: float = 0.35  # s that they need before they move
    confirmation_time: float = 0.2  # s within which a real object is measured a second time

    # What other drivers are assumed to do under [rules].
    stopping_for_ego: float = 4.6  # m/s^2 at which a driver brakes who must give way, or has the ego in their path
    easing_for_ego: float = 2.5  # m/s^2, likewise, for an ego that is crossing the junction towards their path
    making_room: float = 3.0  # m/s^2 at which a driver brakes who comes up behind an ego that has merged
    merged_speed: float = 5.0  # m/s. Below this speed, such a driver just keeps their distance.
    usual_speed: float = 0.8  # the share of the highest recorded speed to which a driver speeds up, before `overspeed`
    patience: float = 2.0  # s. A driver who has stood for longer is assumed to be waiting for the ego.
    amber_time: float = 2.7  # s for which amber is assumed to last
    surely_meets: float = 0.9  # the probability of meeting the route above which a tube alone justifies hard braking
    abandoned: float = 0.1  # the probability below which a movement is dropped once the vehicle has left its corridor
    occupancy_edge: float = 3.5  # m. To this depth an occupancy is mostly margin, so an ego that can stop there does.
    in_their_way: float = 1.0  # m into a driver's occupancy, from which on the ego is plainly in their path
    close_clearance: float = 0.2  # m. This replaces both margins beside a vehicle that waits, or only passes the route.

    # The ego's manoeuvres. A value without a unit is a share of the ego's limit.
    going: float = 0.65  # the acceleration that it relies on to clear a conflict
    speed_change: float = 1.5  # m/s^2, into and out of a bend
    stopping: float = 0.55  # the braking of ordinary driving and of a fallback
    firmest: float = 3.5  # m/s^2. Ordinary braking is no harder than this, however good the brakes are.
    emergency: float = 0.9  # the braking and the acceleration that it relies on in an emergency

    # Its preferences among the manoeuvres that are safe.
    floor_slack: float = 0.3  # m by which it may fall behind its speed profile
    wanted_gap: float = 1.0  # the share of the time gap that it would like in hand when it leaves a conflict
    kept_gap: float = 0.3  # the share of the time gap that is enough to keep a decision to go
    in_line_gap: float = 0.3  # the share of either gap that is needed ahead of a vehicle that merges in behind
    area_edge: float = 4.0  # m. So far into an intersection area, the ego would rather stop than go on.
    imminent: float = 2.5  # s. If all that it yields to can arrive by then, it may roll up to the intersection area.
    moving_speed: float = 2.0  # m/s. For that, they must all move faster than this.
    rolling_up: float = 30.0  # m. Within this distance of a stop, the ego does not speed up beyond `rolling_up_speed`.
    rolling_up_speed: float = 3.5  # m/s
    queue_gap: float = 1.5  # m of extra room behind a standing vehicle, which may roll back
    queue_time: float = 3.0  # s. That room shrinks by this time multiplied by the leader's speed beyond a crawl.
    closing_up: float = 0.75  # the share of ordinary braking at which it closes up to a stop, under [rules]
    # m/s^2. Under [rules], the headway is shortened by a leader's stopping distance at this.
    leaders_braking: float = 4.0
    leaders_time: float = 1.2  # s of the leader's speed by which it is shortened at most
    gap_outlasts: float = 2.0  # the number of time gaps for which a vehicle's tube still binds after it has crossed
    creeping_speed: float = 2.5  # m/s at which it enters the path of a driver who has priority, but waits
    walking_pace: float = 2.0  # m/s, the lowest speed at which it passes a pedestrian

    # False only in the constant-velocity baseline, which has no movements and no tubes.
    use_models: bool = True

    @property
    def kinds(self) -> tuple[RoadUser, RoadUser, RoadUser]:
        return self.vehicle, self.cyclist, self.pedestrian

    def under_rules(self) -> "Margins":
        """Bolder margins, since drivers who know the rules expect the ego to take its turn briskly."""
        return replace(self, going=0.8, wanted_gap=0.5, overspeed=self.overspeed / 2, speed_change=2.0)

    def at_constant_velocity(self) -> "Margins":
        """The baseline: the same constraints, with everyone assumed to keep their velocity exactly."""
        exact = RoadUser(0.0, 0.0, self.lane_wander, 0.0, 0.0, 0.0, 0.0, 0.0)
        return replace(self, vehicle=exact, cyclist=exact, pedestrian=exact, overspeed=0.0, use_models=False)
