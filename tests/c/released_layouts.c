/* Compiles only while the public types are laid out as release 0.1.0 declared them. Never change these copies. */
#include "gpmpc.h"

typedef enum {
    RELEASED_OK = 0,
    RELEASED_SOFTENED = 1,
    RELEASED_FALLBACK = 2,
    RELEASED_INVALID_INPUT = 3
} released_status;

typedef struct {
    double x;
    double y;
    double speed;
    double heading;
    double steering;
} released_ego;

typedef struct {
    int64_t id;
    double x;
    double y;
    double vx;
    double vy;
    double length;
    double width;
} released_vehicle;

typedef struct {
    double acceleration;
    double steering_rate;
} released_command;

typedef struct {
    int64_t vehicle_id;
    const char *approach;
    const char *intention;
    double probability;
    bool active;
    double mean[GPMPC_STAGES][2];
    double radius[GPMPC_STAGES];
} released_prediction;

typedef struct {
    released_command command;
    released_status status;
    double probability_bound;
    int32_t vehicles_omitted;
    int32_t vehicles_untracked;
    int32_t iterations;
    bool has_plan;
    released_ego plan[GPMPC_STAGES];
    released_command planned_commands[GPMPC_HORIZON];
    int32_t prediction_count;
    released_prediction predictions[GPMPC_MAX_PREDICTIONS];
} released_output;

#define SAME_SIZE(type) _Static_assert(sizeof(gpmpc_##type) == sizeof(released_##type), #type)
#define SAME_FIELD(type, field)                                                                   \
    _Static_assert((offsetof(gpmpc_##type, field) == offsetof(released_##type, field)) &&         \
                       (sizeof(((gpmpc_##type *)0)->field) == sizeof(((released_##type *)0)->field)), \
                   #type "." #field)

SAME_SIZE(ego);
SAME_FIELD(ego, x);
SAME_FIELD(ego, y);
SAME_FIELD(ego, speed);
SAME_FIELD(ego, heading);
SAME_FIELD(ego, steering);
SAME_SIZE(vehicle);
SAME_FIELD(vehicle, id);
SAME_FIELD(vehicle, x);
SAME_FIELD(vehicle, y);
SAME_FIELD(vehicle, vx);
SAME_FIELD(vehicle, vy);
SAME_FIELD(vehicle, length);
SAME_FIELD(vehicle, width);
SAME_SIZE(command);
SAME_FIELD(command, acceleration);
SAME_FIELD(command, steering_rate);
SAME_SIZE(prediction);
SAME_FIELD(prediction, vehicle_id);
SAME_FIELD(prediction, approach);
SAME_FIELD(prediction, intention);
SAME_FIELD(prediction, probability);
SAME_FIELD(prediction, active);
SAME_FIELD(prediction, mean);
SAME_FIELD(prediction, radius);
/* The output has grown at its end. Like the controller, it is sized by the header that a caller compiles with. */
SAME_FIELD(output, command);
SAME_FIELD(output, status);
SAME_FIELD(output, probability_bound);
SAME_FIELD(output, vehicles_omitted);
SAME_FIELD(output, vehicles_untracked);
SAME_FIELD(output, iterations);
SAME_FIELD(output, has_plan);
SAME_FIELD(output, plan);
SAME_FIELD(output, planned_commands);
SAME_FIELD(output, prediction_count);
SAME_FIELD(output, predictions);
_Static_assert((int)GPMPC_OK == (int)RELEASED_OK, "OK");
_Static_assert((int)GPMPC_SOFTENED == (int)RELEASED_SOFTENED, "SOFTENED");
_Static_assert((int)GPMPC_FALLBACK == (int)RELEASED_FALLBACK, "FALLBACK");
_Static_assert((int)GPMPC_INVALID_INPUT == (int)RELEASED_INVALID_INPUT, "INVALID_INPUT");
