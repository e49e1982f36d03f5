/* Prints the bits of a standalone GP's own test, and of its answers to queries.h: on Linux, or on QEMU's mps2-an500. */
#include "queries.h"
#include "residual.h"

#ifdef __linux__
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

static void answer(void);

static void print(double value)
{
    uint64_t bits;
    memcpy(&bits, &value, sizeof(bits));
    printf("%016" PRIx64 "\n", bits);
}

int main(void) { answer(); }
#else
#include "semihosted.h"
#endif

static void answer(void)
{
    print(residual_self_test());
    for (size_t number = 0; number < sizeof(queries) / sizeof(queries[0]); number++) {
        /* The mean and the variance; the mean alone; the mean and its Jacobian. */
        double found[(4 + RESIDUAL_INPUTS) * RESIDUAL_OUTPUTS];
        residual_predict(queries[number], found, &found[RESIDUAL_OUTPUTS]);
        residual_predict(queries[number], &found[2 * RESIDUAL_OUTPUTS], NULL);
        residual_predict_with_jacobian(queries[number], &found[3 * RESIDUAL_OUTPUTS], &found[4 * RESIDUAL_OUTPUTS], NULL);
        for (size_t index = 0; index < sizeof(found) / sizeof(found[0]); index++) {
            print(found[index]);
        }
    }
}
