/* Runs a standalone GP's own test and the queries in queries.h, on QEMU's mps2-an500. */
#include "queries.h"
#include "residual.h"
#include "semihosted.h"

static void answer(void)
{
    print(residual_self_test());
    for (size_t number = 0; number < sizeof(queries) / sizeof(queries[0]); number++) {
        double both[2 * RESIDUAL_OUTPUTS];
        residual_predict(queries[number], both, &both[RESIDUAL_OUTPUTS]);
        for (int index = 0; index < 2 * RESIDUAL_OUTPUTS; index++) {
            print(both[index]);
        }
    }
}
