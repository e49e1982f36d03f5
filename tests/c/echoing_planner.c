/* Linked with --wrap=gpmpc_drive, it reports a conflict that is made from a step's sight, whatever the planner does. */
#include "gpmpc.h"

gpmpc_status __real_gpmpc_drive(gpmpc_controller *controller, const gpmpc_inputs *inputs, gpmpc_output *output);

gpmpc_status __wrap_gpmpc_drive(gpmpc_controller *controller, const gpmpc_inputs *inputs, gpmpc_output *output)
{
    const gpmpc_status status = __real_gpmpc_drive(controller, inputs, output);
    const double west = inputs->sight[GPMPC_APPROACH_WEST];
    output->behaviour = GPMPC_BEHAVIOUR_MITIGATE;
    output->has_conflict = true;
    output->conflict = (gpmpc_deciding_conflict){.road_user = 65535, .margin = -west, .is_hidden = west < 10.0};
    return status;
}
