/* Closed loops of a general controller, from mild starts to wild ones, with jumps, faults and changing modes. */
#include "gpmpc.h"

__attribute__((weak)) void __real_gpmpc_evaluate_gp(int32_t, const float *, float *, float *, float *);

/* The GPs have rates of their own, so the counter stands still for them. */
void __wrap_gpmpc_evaluate_gp(int32_t number, const float *query, float *mean, float *jacobian, float *variance)
{
    const uint32_t before = COUNTER;
    __real_gpmpc_evaluate_gp(number, query, mean, jacobian, variance);
    since += COUNTER - before;
}

static gpmpc_controller controller;
static gpmpc_output output;
static gpmpc_parameters parameters;
static gpmpc_inputs inputs;

static void run_cases(void)
{
    static const double sizes[] = {0.05, 0.5, 2.0, 8.0, 100.0};
    double *states = (double *)&inputs.states;
    gpmpc_init(&controller);
    gpmpc_default_parameters(&parameters);
    for (int run = 0; run < 5; run++) {
        gpmpc_reset(&controller);
        for (int step = 0; step < 8; step++) {
            for (int index = 0; index < GPMPC_STATES; index++) {
                const double planned = ((const double *)&output.plan[1])[index];
                states[index] = (step % 4 == 0) ? (sizes[(run + step) % 5] * uniform()) : (planned + 0.01 * uniform());
            }
            states[0] = (step == 5) ? (0.0 / 0.0) : states[0];
            parameters.poison = (step == 7) ? 1.0 : 0.0;
            inputs.parameters = (step == 2) ? NULL : &parameters;
#ifdef GPMPC_BRANCHES
            static gpmpc_probabilities probabilities;
            for (int mode = 0; mode < GPMPC_BRANCHES; mode++) {
                ((double *)&probabilities)[mode] = ((step == 3) && (mode < GPMPC_BRANCHES - 1)) ? 0.0 : 0.5;
            }
            inputs.probabilities = &probabilities;
#endif
            note_piece(PIECE(IGNORED));
            gpmpc_step(&controller, &inputs, &output);
            note_piece(PIECE(OUTPUT));
        }
    }
}
