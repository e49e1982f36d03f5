"""The constants that the generated C and the reference controller share, apart from the margins."""

from gpmpc_codegen.junction.prediction.motion import TIME_CONSTANTS

# What a step accepts.
MAX_INPUT_VEHICLES = 256
LARGEST_COORDINATE = 1e9  # m
LARGEST_HEADING = 1e4  # rad
HIGHEST_SPEED = 80.0  # m/s
LOWEST_SPEED = -1.0  # m/s: sensor noise at a standstill. The ego does not reverse.
LARGEST_VEHICLE = 50.0  # m
GREATEST_AGE = 2.0  # s
FARTHEST_OFF_ROUTE = 50.0  # m
SWITCHING_OFFSET = 1.0  # m from a newly selected route, within which the ego takes it up
OFF_ROUTE = 5.0  # m from its present one, beyond which it takes up any
SENSOR_RANGE = 1000.0  # m from the ego: anything farther is not tracked

# The ego's pose is dead reckoning, drawn towards the measurement. It never lies farther from it than these.
POSE_TIME = 0.3  # s
POSITION_NOISE = 0.25  # m
HEADING_NOISE = 0.02  # rad
RELOCATED = 1.0  # m: after a larger jump the measurement is taken as it is

# Each sample is acted on at once, but a lasting permission rests only on inputs that have not jumped for a while.
CONFIRMING_TIME = 0.5  # s
SPEED_NOISE = 0.25  # m/s by which a speed may miss the dead reckoning without being a jump,
ACCELERATION_ERROR = 1.5  # m/s^2: besides what this error of the model adds in one period

# Tracking.
MAX_TRACKS = 48
SURE_NEWCOMERS = 16  # objects without a track, that every step has the budget to look at
COAST_TIME = 1.0  # s for which an object that is no longer reported is still assumed to be there
GLIMPSE_TIME = 0.3  # s: the same, for one that was measured only once
LONGEST_JUMP = 8.0  # m: beyond it, an id has been given to another object
SAME_PLACE = 1.5  # m: a new id this near to a track that lacks its report is the same object,
SAME_VELOCITY = 3.0  # m/s: if it also moves alike
SAME_LENGTH = 1.5  # m: and is about as long
STANDING_SPEED = 0.5  # m/s
REAL_MOTION = 1.0  # m that a vehicle must have moved without a halt, before its velocity shows where it points
REAL_SPEED = 1.0  # m/s, likewise

# Which objects are tracked when there are too many. A threat is a number of seconds: the fewer, the greater.
EVICTION_MARGIN = 2.0  # by which a newcomer must beat a track that it displaces; in metres for the paper's predictor
TURNING_SHARE = 0.3  # of its speed that a vehicle may turn towards the route
SETTING_OUT = (0.5, 0.3, 0.1)  # m/s towards the route that a vehicle, a cyclist and a pedestrian may add
PRESSING = 8.0  # s: a greater threat that finds no track degrades the status
HARMLESS = 1000.0  # ranks a vehicle without a claim behind all with one
EQUALLY_CRITICAL = 0.002  # s or m: two vehicles in one zone tie, and rounding must not decide between them

# The warm start is dropped if the ego is not where the last plan put it.
PLAN_POSITION_TOLERANCE = 1.5  # m
PLAN_SPEED_TOLERANCE = 2.0  # m/s
PLAN_HEADING_TOLERANCE = 0.5  # rad

# An ego that is askew cannot straighten without first moving further out. So the corridor gives.
CRAWLING_SPEED = 1.5  # m/s: from here on it gives nothing to the paper's car
ROOM_TO_SET_OUT = 0.1  # m
STRAIGHTENING_TIME = 0.5  # s before the steering takes effect

# The steering rate's error is scaled by STEERING_SCALE + (speed / STEERING_SPEED)^2. A car answers its steering with
# the square of its speed, so that keeps the loop's bandwidth, and with it the delay margin, the same at any speed.
STEERING_SCALE = 5.0
STEERING_SPEED = 2.2  # m/s
STEERING_RESERVE = 1.1  # times the route's own angle, which is allowed at any speed
DEFAULT_JERK = 5.0  # m/s^3
LEEWAY = 0.02  # m, m/s or rad by which a bound is kept clear of what the ego can just achieve
NARROWEST = 0.005  # m/s^2 between the bounds on the acceleration

LARGEST_CHANGE = 50.0  # of a state in one period, in its own unit: a user's model that gives more has broken down
SOFTENED_BEYOND = 0.05  # m of violation, above the error of one linearisation
FAR = 100.0  # m: a constraint that does not apply is moved this far away

# The ego's runs, far beyond the horizon.
RUN_STEP = 0.2  # s
RUN_STEPS = 60
SPEED_LAG = 1.0  # s: in ordinary driving the ego is taken to close a gap in speed no faster than this
BESIDE_EGO = 1.0  # m beyond its ends, within which the ego is passing a pedestrian
CONFLICTS = 128  # in the safety layer's table
MOST_ATTEMPTS = 6  # of its search for a stop, before it takes the one short of every conflict

# The rules.
AT_LINE = 3.0  # m before a stop line, within which the ego has stopped at it
ARRIVED = 0.15  # m from where it aims, within which the ego brakes to rest at a line
AT_THEIR_LINE = 4.0  # m, likewise, for another driver's front
AT_REST = 0.05  # m/s, for the ego
STOP_LASTS = 0.15  # s for which it stands at a stop sign
OVERRUN = 2.0  # m beyond a line, up to which that line still binds
PASSING = 2.2  # m between two paths, from which cars on them can pass each other
NEAR_MOVEMENT = 4.0  # m from a movement's path, within which a vehicle that fits no model has that movement's duties
# A vehicle beyond the recordings is coming up to an approach if it lies in a funnel before that, and heads down it.
UPSTREAM_WIDTH = 2.5  # m to either side,
UPSTREAM_BEND = 0.35  # and this for each metre
UPSTREAM_COSINE = 0.8
UPSTREAM_RANGE = 20.0  # m from the ego, within which it is taken as it is seen
BISECTIONS = 3  # of a cell, to find how far a driver can go without blocking the route
LONGEST_WAIT = 1000.0  # s: the timers stop there

# Braking.
INSISTING = 0.85  # of ordinary braking: when a stop needs more, the solver is given no choice
RESERVE_FROM = 0.7  # of full braking: what a stop needs beyond this is commanded twice over
BRAKING_BIAS = 0.1  # m/s^2 more than an emergency stop needs
HALTING_TIME = 0.15  # s: at a crawl, no more is commanded than halts the ego in this time,
LAST_HALTING_TIME = 0.03  # s: or in this, if even full braking is too late
CLOSING_LAG = 0.1  # s, besides the acceleration's lag, by which the ego trails its wanted speed as it closes up
GENTLEST = 1.0  # m/s^2 at which the ego regains its headway
OPENING = 0.75  # of ordinary braking, at which it regains its time gap
# A command can barely move the first stages. A row that binds there would make the commands jump, so each has slack.
ROW_SLACK = 0.5  # m
CUSHION_TIME = 0.8  # s over which the time gap's slack builds up
RELIEF_SLACK = 0.1  # m, while the time gap is being regained
UNDERSHOOT = 0.3  # m/s below zero, likewise, at the end of a stop
APPROACH = 0.95  # of the speed that its headway allows, at which it approaches a stop

# Other road users' ways.
EXTRA_CELLS = 16  # by which a way runs on beyond its recorded end
LINE_CELLS = 32  # of the straight way of one that fits no model
LINE_SPACING = 2.0  # m
LONG_VEHICLE = 6.0  # m: a longer one that stands is laid out cell by cell, since the route may bend past it
TURNING_TIME = TIME_CONSTANTS["late_velocity"] - TIME_CONSTANTS["velocity"]  # s over which a turn is measured
SHARPEST_TURN = 0.3  # 1/m
TURNING_ODDS = 0.3  # that a tight turn goes on, for the last resort
REJOINING = 30.0  # m within which an ego that is off its route is back on it

# The last resort, when no manoeuvre is safe.
NEAR_MISS_RISK = 0.5  # of a likely collision: one that is likely only with the margins, in space and in time
MARGIN_RISK = 0.1  # of a likely collision: a manoeuvre that only breaks the assumptions
REAR_END_RISK = 0.3  # of either: being caught up with, where braking would do no better
BRIEF_RISK = 0.6  # of a likely collision, under [rules]: the ego is there first, and has all but left
BRIEF_TIME = 4.0  # s: for an ego that stays so long, it counts in full
SURE_DEPTH = 1.0  # m: under [rules], a collision is sure if the ego is hit even so much farther back,
SURE_TIME = 0.15  # s: and with the other's passage cut by this at both ends
TIMING_DOUBT = 0.3  # s: the margin around a likely passage
LIKELY_ACCELERATION = 1.0  # m/s^2 at which a vehicle is likely to gain speed, if it does
CLEARLY_BETTER = 0.45  # going on must have less than this share of braking's risk,
BETTER = 0.9  # or than this once the ego is under way,
NO_WORSE = 1.5  # or than this if no collision is then likely
