/* Prints the worst relative error of real_decay against long double libm, as a share of its stated bound. */
#include <float.h>
#include <stdio.h>

#include "gpmpc_posterior.c"

int main(void)
{
    const long double epsilon = (sizeof(gpmpc_real) == sizeof(float)) ? FLT_EPSILON : DBL_EPSILON;
    long double worst = 0;
    for (int step = 0; step <= 100000; step++) {
        const gpmpc_real x = REAL(-80e-10 * step * step);
        worst = fmaxl(worst, fabsl(real_decay(x) / expl(x) - 1) / ((2 - x) * epsilon));
    }
    printf("%Lg\n", worst);
}
