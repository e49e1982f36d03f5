/* Two generated controllers in one source file, as an ECU engineer would call them. It compiles as C and as C++.
 * It prints the first failed expectation, or else the crane's first commands. */
#include <float.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "crane.h"
#include "t.h"

#define EXPECT(condition) expect((condition), #condition, __LINE__)
#define COUNT(array) (sizeof(array) / sizeof((array)[0]))

static crane_controller cranes[3];
static crane_output output;
static t_controller tank;
static t_output tank_output;

static void expect(bool holds, const char *text, int line)
{
    if (!holds) {
        fprintf(stderr, "line %d: %s\n", line, text);
        exit(1);
    }
}

static crane_inputs at_rest(double x, double y)
{
    crane_inputs inputs;
    memset(&inputs, 0, sizeof(inputs));
    inputs.states.position[0] = x;
    inputs.states.position[1] = y;
    return inputs;
}

/* Into an output that is full of rubbish, as one on a stack would be. */
static crane_status step(crane_controller *controller, const crane_inputs *inputs)
{
    memset(&output, 0xFF, sizeof(output));
    const crane_status status = crane_step(controller, inputs, &output);
    EXPECT(status == output.status && status >= CRANE_OK && status <= CRANE_INVALID_INPUT);
    EXPECT(fabs(output.commands.force[0]) <= 2.0 && fabs(output.commands.force[1]) <= 3.0);
    EXPECT(output.commands.crane_step >= 0.0 && output.commands.crane_step <= 1.0);
    EXPECT(isfinite(output.cost) && isfinite(output.margins.crane_margins));
    EXPECT((status == CRANE_OK) == (output.reason == CRANE_REASON_NONE));
    EXPECT(output.reason_subject >= 0 && (size_t)output.reason_subject < COUNT(crane_subjects));
    return status;
}

static bool is_about(int32_t reason, const char *subject, int32_t stage)
{
    return output.reason == reason && strcmp(crane_subjects[output.reason_subject], subject) == 0 && output.reason_stage == stage;
}

/* The second instance and the other controller run between the first's steps. The third repeats the first's alone. */
static void instances_share_nothing(void)
{
    crane_commands commands[5];
    t_inputs level = {{1.0, 0.5}};
    for (int turn = 0; turn < 5; turn++) {
        const crane_inputs first = at_rest(0.3 - 0.01 * turn, 0.1), second = at_rest(-0.5, 0.2 * turn);
        EXPECT(step(&cranes[0], &first) == CRANE_OK);
        commands[turn] = output.commands;
        (void)step(&cranes[1], &second);
        EXPECT(output.commands.force[0] > 0.0 && commands[turn].force[0] < 0.0);
        EXPECT(t_step(&tank, &level, &tank_output) == T_OK && tank_output.commands.gpmpc_valve < 0.0);
        EXPECT(tank_output.plan[T_HORIZON].T_H < level.states.T_H);
    }
    for (int turn = 0; turn < 5; turn++) {
        const crane_inputs first = at_rest(0.3 - 0.01 * turn, 0.1);
        (void)step(&cranes[2], &first);
        EXPECT(memcmp(&output.commands, &commands[turn], sizeof(output.commands)) == 0);
    }
}

static void parameters_arrive_by_stage_and_element(void)
{
    crane_parameters parameters;
    crane_inputs inputs = at_rest(0.0, 0.0);
    crane_default_parameters(&parameters);
    EXPECT(parameters.gains[0] == 4.0 && parameters.gains[1] == 9.0 && parameters.path[CRANE_HORIZON][1] == 0.0);
    for (int stage = CRANE_STAGES / 2; stage < CRANE_STAGES; stage++) {
        parameters.path[stage][1] = 0.25;
    }
    parameters.index[3] = 0.5;
    inputs.parameters = &parameters;
    crane_reset(&cranes[0]);
    EXPECT(step(&cranes[0], &inputs) == CRANE_OK);
    printf("%.17g %.17g %.17g\n", output.commands.force[0], output.commands.force[1], output.planned_commands[3].crane_step);

    parameters.path[4][1] = NAN;
    EXPECT(step(&cranes[0], &inputs) == CRANE_INVALID_INPUT && is_about(CRANE_REASON_INVALID_PARAMETER, "path[1]", 4));
    EXPECT(output.has_plan && output.commands.force[1] > 0.0); /* the last valid ones have stayed */
}

static void any_number_gives_a_bounded_command(void)
{
    const double numbers[] = {NAN, INFINITY, -INFINITY, DBL_MAX, -FLT_MAX, 9e29, -1e19, 1e9, DBL_MIN};
    for (size_t number = 0; number < COUNT(numbers); number++) {
        for (int place = 0; place < 6; place++) {
            crane_parameters parameters;
            crane_inputs inputs = at_rest(0.1, 0.1);
            double *const places[] = {&inputs.states.position[1], &inputs.states.velocity[0], &inputs.states.crane_states,
                                      &parameters.gains[1],       &parameters.path[2][0],     &parameters.index[0]};
            crane_default_parameters(&parameters);
            inputs.parameters = &parameters;
            *places[place] = numbers[number];
            EXPECT(step(&cranes[0], &inputs) == CRANE_INVALID_INPUT || isfinite(numbers[number]));
            EXPECT(number > 0 || place > 0 || is_about(CRANE_REASON_INVALID_STATE, "position[1]", 0));
        }
        const crane_inputs usual = at_rest(0.1, 0.1);
        (void)step(&cranes[0], &usual);
        EXPECT(step(&cranes[0], &usual) == CRANE_OK);
    }
}

static void null_pointers_are_survived(void)
{
    const crane_inputs inputs = at_rest(0.1, 0.1);
    EXPECT(step(&cranes[0], NULL) == CRANE_INVALID_INPUT);
    EXPECT(crane_step(NULL, &inputs, &output) == CRANE_INVALID_INPUT);
    EXPECT(crane_step(&cranes[0], &inputs, NULL) == CRANE_INVALID_INPUT);
    EXPECT(!crane_init(NULL));
    crane_default_parameters(NULL);
    crane_reset(NULL);
    crane_free(NULL);
}

int main(void)
{
    memset(cranes, 0xA5, sizeof(cranes));
    EXPECT(crane_init(&cranes[0]) && crane_init(&cranes[1]) && crane_init(&cranes[2]) && t_init(&tank));
    instances_share_nothing();
    parameters_arrive_by_stage_and_element();
    any_number_gives_a_bounded_command();
    null_pointers_are_survived();
    for (size_t index = 0; index < COUNT(cranes); index++) {
        crane_free(&cranes[index]);
    }
    t_free(&tank);
    return 0;
}
