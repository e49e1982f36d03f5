/* Calls each GP of a controller on the queries in queries.h, on QEMU's mps2-an500. For each call it prints the ticks of
 * the board's counter, and then the bits of the mean, the Jacobian and the variance. */
#include "gpmpc_posterior.h"
#include "queries.h"
#include "semihosted.h"

#define COUNTER (*(volatile uint32_t *)0x40028018U)

static void answer(void)
{
    for (int32_t number = 0; number < GPS; number++) {
        for (int32_t query = 0; query < QUERIES; query++) {
            gpmpc_real found[3][MOST] = {{0}};
            const uint32_t before = COUNTER;
            gpmpc_evaluate_gp(number, queries[number][query], found[0], found[1], found[2]);
            print(COUNTER - before);
            for (int32_t index = 0; index < 3 * MOST; index++) {
                print((double)found[index / MOST][index % MOST]);
            }
        }
    }
}
