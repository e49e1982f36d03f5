/* Drives a controller through plausible episodes, spoils their inputs, and counts what must never happen.
 *
 * It reads from stdin: the steps and the seed; the ego's braking, acceleration, steering rate, steering and wheelbase;
 * and the number of poses on the route, with x, y and heading for each. It prints its counts as JSON.
 */
#include <float.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "gpmpc.h"

#define MOST_OBJECTS (GPMPC_MAX_INPUT_VEHICLES + 44)
#define MOST_POSES 4096
#define COUNT(array) (sizeof(array) / sizeof((array)[0]))

static struct {
    double braking, acceleration, steering_rate, steering, wheelbase;
} most;

static struct {
    long long steps, non_finite_commands, out_of_bounds_commands, accelerating_fallbacks, non_finite_plans,
        non_finite_predictions, inconsistent_outputs, statuses[4], first_bad_step;
} counts = {.first_bad_step = -1};

static double route[MOST_POSES][3];
static size_t pose_count;
static uint64_t seed;
static gpmpc_controller controller;
static gpmpc_output output;
static gpmpc_inputs orders; /* the signal, the set speed and the stop at the end */

/* SplitMix64, so that a seed gives the same run with any C library. */
static uint64_t random_bits(void)
{
    uint64_t bits = (seed += 0x9E3779B97F4A7C15U);
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9U;
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBU;
    return bits ^ (bits >> 31);
}

static double uniform(double low, double high) { return low + (high - low) * (double)(random_bits() >> 11) * 0x1p-53; }
static size_t below(size_t limit) { return (size_t)(random_bits() % limit); }
static bool chance(double probability) { return uniform(0, 1) < probability; }

/* Nonsense, a jump, or a value at the edge of what a step accepts. */
static double spoilt(double value)
{
    static const double edges[] = {NAN,  INFINITY, DBL_MAX, FLT_MAX, 1e39, 1e19, 1e9,  1e4, 3999, 999, 80,
                                   79.9, 50,       2,       1.57,    1,    0.5,  1e-3, 0,   1e-30, 1e-42, 5e-324};
    const uint64_t bits = random_bits();
    switch (below(4)) {
    case 0:
        memcpy(&value, &bits, sizeof(value));
        return value;
    case 1:
        return value + uniform(-1, 1) * pow(10, uniform(-1, 3));
    default:
        return (chance(0.5) ? 1 : -1) * edges[below(COUNT(edges))];
    }
}

/* On the route, beside it or across it; standing or moving. */
static gpmpc_object new_object(int64_t id, size_t near_pose)
{
    static const double kinds[][3] = {{4.5, 1.8, 16}, {0, 0, 16}, {16, 2.5, 12}, {1.8, 0.6, 8}, {0.5, 0.5, 3}};
    const double *kind = kinds[below(COUNT(kinds))];
    const double *pose = route[chance(0.5) ? pose_count / 2 : (near_pose + below(60)) % pose_count];
    const double heading = pose[2] + (chance(0.7) ? M_PI_2 * (double)below(4) : uniform(-M_PI, M_PI));
    const double speed = chance(0.25) ? 0 : uniform(0, kind[2]);
    const double back = uniform(-2, 8) * fmax(speed, 2);
    const double aside = chance(0.5) ? uniform(-3, 3) : uniform(-20, 20);
    const gpmpc_vehicle body = {id,
                                pose[0] - back * cos(heading) - aside * sin(heading),
                                pose[1] - back * sin(heading) + aside * cos(heading),
                                speed * cos(heading),
                                speed * sin(heading),
                                kind[0],
                                kind[1]};
    return (gpmpc_object){body, chance(0.5) ? 0 : uniform(0, 0.4), heading, chance(0.5)};
}

static void move_object(gpmpc_object *object, double turning)
{
    gpmpc_vehicle *body = &object->body;
    const double vx = body->vx, turn = turning * GPMPC_PERIOD;
    body->vx = vx * cos(turn) - body->vy * sin(turn);
    body->vy = vx * sin(turn) + body->vy * cos(turn);
    body->x += GPMPC_PERIOD * body->vx;
    body->y += GPMPC_PERIOD * body->vy;
    object->heading += turn;
}

static void move_ego(gpmpc_ego *ego, gpmpc_command command)
{
    const double slip = atan(tan(ego->steering) / 2), travelled = GPMPC_PERIOD * ego->speed;
    ego->x += travelled * cos(ego->heading + slip);
    ego->y += travelled * sin(ego->heading + slip);
    ego->heading += travelled * cos(slip) * tan(ego->steering) / most.wheelbase;
    ego->speed = fmax(ego->speed + GPMPC_PERIOD * command.acceleration, 0);
    ego->steering = fmin(fmax(ego->steering + GPMPC_PERIOD * command.steering_rate, -most.steering), most.steering);
}

static void spoil_ego(gpmpc_ego *ego)
{
    double *fields[] = {&ego->x, &ego->y, &ego->speed, &ego->heading, &ego->steering};
    do {
        double *field = fields[below(COUNT(fields))];
        *field = spoilt(*field);
    } while (chance(0.4));
}

static void spoil_object(gpmpc_object *object)
{
    gpmpc_vehicle *body = &object->body;
    double *fields[] = {&body->x,      &body->y,     &body->vx,    &body->vy,
                        &body->length, &body->width, &object->age, &object->heading};
    do {
        double *field = fields[below(COUNT(fields))];
        *field = spoilt(*field);
    } while (chance(0.4));
    if (chance(0.2)) {
        body->id = chance(0.5) ? (int64_t)below(4) : (int64_t)random_bits();
    }
}

/* The lists are exactly as long as they are said to be, so that the address sanitizer sees any read beyond them. */
static gpmpc_status take_step(const gpmpc_ego *ego, const gpmpc_object *truth, size_t count, double faults, bool released)
{
    gpmpc_inputs inputs = orders;
    inputs.ego = *ego;
    inputs.object_count = count;
    gpmpc_object *objects = malloc(count * sizeof(*objects));
    gpmpc_vehicle *vehicles = malloc(count * sizeof(*vehicles));
    for (size_t index = 0; index < count; index++) {
        objects[index] = truth[index];
        if (chance(faults)) {
            spoil_object(&objects[index]);
        }
        vehicles[index] = objects[index].body;
    }
    if (chance(faults / 2)) {
        spoil_ego(&inputs.ego);
    }
    if (chance(faults / 10)) {
        inputs.signal = (int32_t)random_bits();
        inputs.has_set_speed = true;
        inputs.set_speed = spoilt(inputs.set_speed);
        inputs.has_max_braking = true;
        inputs.max_braking = spoilt(inputs.max_braking);
        inputs.has_sight = true;
        inputs.sight[below(GPMPC_APPROACHES)] = spoilt(25.0);
    }
    const bool no_ego = chance(faults / 20), no_list = chance(faults / 20);
    inputs.objects = no_list ? NULL : objects;
    memset(&output, 0xFF, sizeof(output)); /* whatever is not written reads as NaN */
    const gpmpc_status status =
        released ? gpmpc_step(&controller, no_ego ? NULL : &inputs.ego, no_list ? NULL : vehicles, count, &output)
                 : gpmpc_drive(&controller, no_ego ? NULL : &inputs, &output);
    free(objects);
    free(vehicles);
    return status;
}

static bool plan_is_finite(void)
{
    double sum = 0;
    for (int stage = 0; stage < GPMPC_STAGES; stage++) {
        const gpmpc_ego *state = &output.plan[stage];
        sum += state->x + state->y + state->speed + state->heading + state->steering;
    }
    for (int stage = 0; stage < GPMPC_HORIZON; stage++) {
        sum += output.planned_commands[stage].acceleration + output.planned_commands[stage].steering_rate;
    }
    return isfinite(sum);
}

static bool predictions_are_finite(void)
{
    double sum = 0;
    for (int index = 0; index < output.prediction_count; index++) {
        const gpmpc_prediction *prediction = &output.predictions[index];
        sum += prediction->probability;
        for (int stage = 0; prediction->active && (stage < GPMPC_STAGES); stage++) {
            sum += prediction->mean[stage][0] + prediction->mean[stage][1] + prediction->radius[stage];
        }
    }
    return isfinite(sum);
}

static void note(long long *count, bool happened)
{
    *count += happened;
    if (happened && (counts.first_bad_step < 0)) {
        counts.first_bad_step = counts.steps;
    }
}

static void judge(gpmpc_status status)
{
    const double acceleration = output.command.acceleration, rate = output.command.steering_rate;
    note(&counts.non_finite_commands, !isfinite(acceleration) || !isfinite(rate));
    note(&counts.out_of_bounds_commands,
         (acceleration < -most.braking) || (acceleration > most.acceleration) || (fabs(rate) > most.steering_rate));
    note(&counts.accelerating_fallbacks, !output.has_plan && (acceleration > 0));
    note(&counts.non_finite_plans, output.has_plan && !plan_is_finite());
    note(&counts.non_finite_predictions, !predictions_are_finite());
    note(&counts.inconsistent_outputs, (status != output.status) || (!output.has_plan && (status < GPMPC_FALLBACK)) ||
                                           !((output.probability_bound >= 0) && (output.probability_bound <= 1)));
    counts.statuses[status]++;
    counts.steps++;
}

static void drive_episode(long long last_step)
{
    static const double fault_rates[] = {0, 0, 0.01, 0.1, 0.5, 2};
    static gpmpc_object objects[MOST_OBJECTS];
    const double faults = fault_rates[below(COUNT(fault_rates))];
    const size_t first = below(pose_count), count = below(chance(0.06) ? MOST_OBJECTS : 7);
    const double astray = chance(0.8) ? 0.1 : 3;
    const bool released = chance(0.3);
    gpmpc_ego ego = {route[first][0] + astray * uniform(-1, 1), route[first][1] + astray * uniform(-1, 1),
                     chance(0.2) ? 0 : uniform(0, chance(0.9) ? 15 : 80), route[first][2] + astray * uniform(-0.3, 0.3), 0};
    for (size_t index = 0; index < count; index++) {
        objects[index] = new_object((int64_t)index, first);
    }
    if (chance(0.5)) { /* otherwise the whole world jumps, and its ids pass to other objects */
        gpmpc_reset(&controller);
    }
    for (size_t left = 1 + below(count > 7 ? 40 : 200); (left > 0) && (counts.steps < last_step); left--) {
        if (chance(0.02)) {
            orders = (gpmpc_inputs){.signal = (int32_t)below(6), .set_speed = uniform(0, 20), .has_set_speed = chance(0.2),
                                    .stop_at_end = chance(0.2), .max_braking = uniform(0.5, 9),
                                    .has_max_braking = chance(0.2), .has_sight = chance(0.2)};
            for (size_t index = 0; index < GPMPC_APPROACHES; index++) {
                orders.sight[index] = chance(0.5) ? uniform(0, 60) : (double)INFINITY;
            }
        }
        judge(take_step(&ego, objects, chance(faults / 10) ? below(count + 1) : count, faults, released));
        move_ego(&ego, output.command);
        for (size_t index = 0; index < count; index++) {
            move_object(&objects[index], (index % 3 == 2) ? 0.5 : 0);
        }
    }
}

int main(void)
{
    long long steps;
    unsigned long long given_seed;
    bool read = (scanf("%lld %llu %lf %lf %lf %lf %lf %zu", &steps, &given_seed, &most.braking, &most.acceleration,
                       &most.steering_rate, &most.steering, &most.wheelbase, &pose_count) == 8) &&
                (pose_count > 0) && (pose_count <= MOST_POSES);
    for (size_t index = 0; read && (index < pose_count); index++) {
        read = scanf("%lf %lf %lf", &route[index][0], &route[index][1], &route[index][2]) == 3;
    }
    if (!read || !gpmpc_init(&controller)) {
        fputs("The set-up could not be read, or the controller did not start.\n", stderr);
        return EXIT_FAILURE;
    }
    seed = given_seed;
    while (counts.steps < steps) {
        drive_episode(steps);
    }
    gpmpc_free(&controller);
    printf("{\"steps\": %lld, \"first_bad_step\": %lld, ", counts.steps, counts.first_bad_step);
    printf("\"statuses\": {\"ok\": %lld, \"softened\": %lld, \"fallback\": %lld, \"invalid_input\": %lld}, ",
           counts.statuses[0], counts.statuses[1], counts.statuses[2], counts.statuses[3]);
    printf("\"failures\": {\"non_finite_commands\": %lld, \"out_of_bounds_commands\": %lld, ",
           counts.non_finite_commands, counts.out_of_bounds_commands);
    printf("\"accelerating_fallbacks\": %lld, \"non_finite_plans\": %lld, ", counts.accelerating_fallbacks,
           counts.non_finite_plans);
    printf("\"non_finite_predictions\": %lld, \"inconsistent_outputs\": %lld}}\n", counts.non_finite_predictions,
           counts.inconsistent_outputs);
    return EXIT_SUCCESS;
}
