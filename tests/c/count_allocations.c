/* Prints how often anything in the process allocates during gpmpc_init, and then during steps and resets. */
#include <math.h>
#include <stdio.h>

#include "gpmpc.h"

void *__libc_malloc(size_t);
void *__libc_calloc(size_t, size_t);
void *__libc_realloc(void *, size_t);
void *__libc_memalign(size_t, size_t);

static volatile int count;

void *malloc(size_t size) { count++; return __libc_malloc(size); }
void *calloc(size_t items, size_t size) { count++; return __libc_calloc(items, size); }
void *realloc(void *old, size_t size) { count++; return __libc_realloc(old, size); }
int posix_memalign(void **found, size_t to, size_t size) { count++; *found = __libc_memalign(to, size); return 0; }

int main(void)
{
    static gpmpc_controller controller;
    static gpmpc_output output;
    gpmpc_init(&controller);
    const int in_init = count;
    for (int step = 0; step < 100; step++) {
        const gpmpc_ego ego = {(step % 20) == 7 ? NAN : 9.0, -9.0, 8.0, 2.07, 0.0};
        const gpmpc_vehicle vehicle = {1, 30.0 - 0.3 * step, 17.0 - 0.1 * step, -9.0, -3.0, 0.0, 0.0};
        gpmpc_step(&controller, &ego, &vehicle, 1, &output);
        if (step == 50) {
            gpmpc_reset(&controller);
        }
    }
    const int afterwards = count - in_init;
    printf("%d %d\n", in_init, afterwards);
    gpmpc_free(&controller);
}
