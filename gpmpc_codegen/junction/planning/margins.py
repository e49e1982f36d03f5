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
    """The most that one kind of road user is taken to do."""

    acceleration: float  # m/s^2
    cruising: float  # m/s that it may reach off the recorded ways, however slow it is now
    wander: float  # m to either side while it moves
    swerve: float  # metres sideways for each metre ahead, off the recorded ways
    unmodelled: float  # the least probability that it keeps to no recorded way
    # Its tube there has the radius: radius + drift * t + spread * t^2 / 2.
    radius: float
    drift: float
    spread: float


@dataclass(frozen=True)
class Margins:
    # Footprints, in metres.
    clearance: float = 0.35  # around the ego
    lane_wander: float = 0.25  # to either side of another vehicle
    standoff: float = 1.0  # the ego aims to stop this far short of what is blocked
    least_standoff: float = 0.3  # and this far in an emergency

    # The most that others are taken to do.
    vehicle: RoadUser = RoadUser(2.5, 0.0, 0.25, 0.25, 0.0, UNKNOWN_RADIUS, UNKNOWN_DRIFT, UNKNOWN_ACCELERATION)
    cyclist: RoadUser = RoadUser(2.5, 6.0, 0.5, 0.25, 0.15, 0.5, 0.5, 2.5)  # or a motorcyclist
    pedestrian: RoadUser = RoadUser(1.5, 2.0, 0.5, 0.3, 1.0, 0.3, 0.3, 1.5)
    overspeed: float = 1.0  # m/s above the fastest recorded there, or above their present speed
    lane_change: float = 0.1  # metres sideways for each metre ahead, within their movement's corridor
    tighter_turn: float = 0.08  # 1/m beyond its movement's curvature, from which a vehicle may be turning round
    widest_swerve: float = 5.0  # m
    drift_time: float = 1.5  # s for which a vehicle that runs parallel to the route keeps its sideways speed
    parallel: float = 0.95  # the cosine above which it does
    following: float = 0.7  # the cosine above which a vehicle behind the ego in its lane must keep its own distance
    beside: float = 10.0  # m: a parallel vehicle within this offset must do so too, in whichever lane
    unseen_acceleration: float = 3.0  # m/s^2, since it was last measured
    stepping_speed: float = 1.4  # m/s at which a pedestrian may step out
    stepping_time: float = 0.35  # s that they lose in setting out
    confirmation_time: float = 0.2  # s within which a real object is measured a second time

    # What others are counted on to do, under [rules].
    stopping_for_ego: float = 4.6  # m/s^2 at which a driver brakes who must give way, or who has the ego in their way
    easing_for_ego: float = 2.5  # m/s^2: the same, for an ego that is crossing the junction towards their way
    making_room: float = 3.0  # m/s^2 at which one brakes who comes up behind an ego that has merged,
    merged_speed: float = 5.0  # m/s: down to this speed, from which on they only keep their distance
    usual_speed: float = 0.8  # of the fastest recorded there: a driver speeds up to no more, apart from the overspeed
    patience: float = 2.0  # s for which a driver has stood, from which they are taken to be waiting for the ego
    amber_time: float = 2.7  # s for which amber is counted on to last
    surely_meets: float = 0.9  # the probability of meeting the route, from which a tube alone earns hard braking
    abandoned: float = 0.1  # the probability under which a movement is given up, once the vehicle is off its corridor
    occupancy_edge: float = 3.5  # m: so deep a claim is mostly margin, and an ego that can stop there does
    in_their_way: float = 1.0  # m into a driver's claim, from which the ego is plainly in their way
    close_clearance: float = 0.2  # m around the ego beside one who waits or only passes, in place of the two margins

    # The ego's own manoeuvres, as shares of its limits.
    going: float = 0.65  # the acceleration that it counts on to clear a zone
    speed_change: float = 1.5  # m/s^2, into and out of a bend
    stopping: float = 0.55  # the braking of ordinary driving and of a fallback
    firmest: float = 3.5  # m/s^2: that is no more than this, however good the brakes
    emergency: float = 0.9  # the braking and the acceleration that it counts on in an emergency

    # Its preferences among the manoeuvres that are safe.
    floor_slack: float = 0.3  # m by which it may fall behind the run that it counted on
    wanted_gap: float = 1.0  # the share of the time gap that it would like in hand when it leaves a conflict
    kept_gap: float = 0.3  # the share of the time gap that is enough to hold on to a decision to go
    in_line_gap: float = 0.3  # the share of it that is needed ahead of a vehicle that has merged in behind
    area_edge: float = 4.0  # m into the box, up to which the ego rather stops than moves on: its edge is mostly margin
    imminent: float = 2.5  # s: if all that it yields to can arrive by then, the ego may roll on to the junction's edge
    moving_speed: float = 2.0  # m/s: provided that they move at least this fast
    rolling_up: float = 30.0  # m from a stop, within which the ego does not speed up
    rolling_up_speed: float = 3.5  # m/s: beyond this
    queue_gap: float = 1.5  # m more that it leaves behind one who stands, and may roll back
    queue_time: float = 3.0  # s of their speed beyond a crawl, by which that shrinks
    closing_up: float = 0.75  # of ordinary braking: under [rules], the rate at which it closes up to a stop
    leaders_braking: float = 4.0  # m/s^2: under [rules], the ego's headway counts the way that a leader needs at this,
    leaders_time: float = 1.2  # s: up to this time of their speed
    gap_outlasts: float = 2.0  # time gaps for which the distance rule still binds after a vehicle has crossed
    creeping_speed: float = 2.5  # m/s at which it enters the way of a driver who has priority, but waits
    walking_pace: float = 2.0  # m/s at which it passes a pedestrian who is just clear of its way

    # False only in the constant-velocity baseline, which has no movements and no tubes.
    use_models: bool = True

    @property
    def kinds(self) -> tuple[RoadUser, RoadUser, RoadUser]:
        return self.vehicle, self.cyclist, self.pedestrian

    def under_rules(self) -> "Margins":
        """Among drivers who expect the ego to take its turn, it keeps up with them."""
        return replace(self, going=0.8, wanted_gap=0.5, overspeed=self.overspeed / 2, speed_change=2.0)

    def at_constant_velocity(self) -> "Margins":
        """The baseline: the same constraints, with everyone taken to hold their velocity exactly."""
        exact = RoadUser(0.0, 0.0, self.lane_wander, 0.0, 0.0, 0.0, 0.0, 0.0)
        return replace(self, vehicle=exact, cyclist=exact, pedestrian=exact, overspeed=0.0, use_models=False)
