"""The assumptions about other drivers, and the margins, on which the choice to go or to yield rests."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Margins:
    # Footprints, in metres.
    clearance: float = 0.35  # around the ego
    lane_wander: float = 0.25  # to either side of another vehicle
    standoff: float = 1.0  # the ego aims to stop this far short of what is blocked

    # The most that another driver is taken to do.
    acceleration: float = 2.5  # m/s^2
    overspeed: float = 1.0  # m/s above the fastest recorded there, or above their present speed
    lane_change: float = 0.1  # metres sideways for each metre ahead, within their movement's corridor
    swerve: float = 0.25  # the same, for a vehicle that fits no model
    widest_swerve: float = 5.0  # m
    drift_time: float = 1.5  # s for which a vehicle that runs parallel to the route keeps its sideways speed
    parallel: float = 0.95  # the cosine above which it does
    following: float = 0.7  # the cosine above which a vehicle behind the ego in its lane must keep its own distance
    beside: float = 10.0  # m: a parallel vehicle within this offset must do so too, in whichever lane
    unseen_acceleration: float = 3.0  # m/s^2, while its frames are missing

    # The ego's own plans, as shares of its limits.
    going: float = 0.65  # the acceleration that it counts on to clear a zone
    stopping: float = 0.55  # the braking of a fallback, and that a run must start with room for
    emergency: float = 0.9  # the braking under which it can still stop
    floor_slack: float = 0.3  # m by which it may fall behind the run that it counted on

    # The choice. Costs are in seconds of lateness.
    kept_gap: float = 0.3  # the share of the time gap that is enough to hold on to a decision to go
    in_line_gap: float = 0.3  # the share of it that is needed ahead of a vehicle that has merged in behind
    intrusion_cost: float = 0.5  # for each square metre of the depth at which the ego comes to rest inside a zone
    resting_cost: float = 6.0  # at most
    depth_cost: float = 0.01  # for each metre, without limit, so that the ego does not creep on inside a zone
    lateness_cost: float = 5.0  # at most: less than resting, so that once inside a zone the ego leaves it
    avoidable: float = 3.0  # times that, for a zone that the ego can still stop short of
    nearly: float = 2.5  # m: or within this much of, since a zone's edge is mostly margin
    hard_stop_cost: float = 0.25  # for a stop that takes more than the planned braking
    box_cost: float = 0.6  # for coming to rest in the junction, where a vehicle not yet seen may come
    box_slope: float = 0.15  # more for each metre into it, since its edge is mostly margin
    box_edge: float = 4.0  # m, up to which that holds
    hold_line_cost: float = 0.2  # for coming to rest between the hold line and the junction
    imminent: float = 2.5  # s: if all that it yields to can arrive by then, the ego may roll on to the junction's edge
    moving_speed: float = 2.0  # m/s: provided that they move at least this fast
    gap_outlasts: float = 2.0  # time gaps for which the distance rule still binds after a vehicle has crossed

    # False only in the constant-velocity baseline, which has no movements and no tubes.
    use_models: bool = True

    def at_constant_velocity(self) -> "Margins":
        """The baseline: the same constraints, with every vehicle taken to hold its velocity exactly."""
        return replace(self, acceleration=0.0, overspeed=0.0, swerve=0.0, use_models=False)
