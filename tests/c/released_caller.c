/* A program as a user of release 0.1.0 wrote it. It fills its inputs field by field, in memory that holds the byte of
 * its first argument. Each line of stdin is a step: the ego, and two vehicles. It prints the outputs exactly.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "gpmpc.h"

static void __attribute__((noinline)) soil(void *memory, size_t size, int dirt)
{
    memset(memory, dirt, size);
    __asm__ volatile("" : : "r"(memory) : "memory"); /* so that the compiler keeps it */
}

/* For the controller's own locals. */
static void __attribute__((noinline)) soil_the_stack(int dirt)
{
    char below[1 << 18];
    soil(below, sizeof(below), dirt);
}

static bool step(gpmpc_controller *controller, int dirt)
{
    gpmpc_ego ego;
    gpmpc_vehicle vehicles[2];
    gpmpc_output output;
    soil(&ego, sizeof(ego), dirt);
    soil(vehicles, sizeof(vehicles), dirt);
    soil(&output, sizeof(output), dirt);
    int fields = scanf("%lf %lf %lf %lf %lf", &ego.x, &ego.y, &ego.speed, &ego.heading, &ego.steering);
    for (int index = 0; index < 2; index++) {
        gpmpc_vehicle *own = &vehicles[index];
        own->id = index;
        fields += scanf("%lf %lf %lf %lf %lf %lf", &own->x, &own->y, &own->vx, &own->vy, &own->length, &own->width);
    }
    if (fields != 17) {
        return false;
    }
    soil_the_stack(dirt);
    const gpmpc_status status = gpmpc_step(controller, &ego, vehicles, 2, &output);
    printf("%d %.17g %.17g %.17g\n", (int)status, output.command.acceleration, output.command.steering_rate,
           output.probability_bound);
    return true;
}

int main(int count, char **arguments)
{
    const int dirt = (count > 1) ? atoi(arguments[1]) : 0;
    gpmpc_controller controller;
    soil(&controller, sizeof(controller), dirt);
    if (!gpmpc_init(&controller)) {
        return EXIT_FAILURE;
    }
    while (step(&controller, dirt)) {
    }
    gpmpc_reset(&controller);
    gpmpc_free(&controller);
    return EXIT_SUCCESS;
}
