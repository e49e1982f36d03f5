/* Prints the worst relative error of real_exp, and the worst absolute error of real_turn, against long double libm. */
#include <stdio.h>

#include "gpmpc_elementary.h"

int main(void)
{
    long double exponential = 0, turn = 0;
    for (int index = -1000000; index <= 1000000; index++) {
        const gpmpc_real x = (gpmpc_real)(index * 7.99999e-5), angle = (gpmpc_real)(index * 9.99999e-3);
        exponential = fmaxl(exponential, fabsl(real_exp(x) / expl(x) - 1));
        turn = fmaxl(turn, fmaxl(fabsl(real_turn(angle).sine - sinl(angle)), fabsl(real_turn(angle).cosine - cosl(angle))));
    }
    printf("%Le %Le\n", exponential, turn);
}
