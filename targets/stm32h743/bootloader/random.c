/* STM32H743: the generator of true random numbers, on the 48 MHz internal oscillator. */
#include "board.h"
#include "ecu_board.h"

#define RCC_CR REGISTER(0x58024400U)
#define RCC_AHB2ENR REGISTER(0x580244DCU)
#define RNG_CR REGISTER(0x48021800U)
#define RNG_SR REGISTER(0x48021804U)
#define RNG_DR REGISTER(0x48021808U)

#define LONGEST_WAIT 100000U /* turns of a loop: some milliseconds */
#define FAULTY 6U            /* its clock or its noise */

bool board_random(uint32_t *word)
{
    RCC_CR |= BIT(12U);
    RCC_AHB2ENR |= BIT(6U);
    SYNCHRONISE();
    RNG_CR = BIT(2U);
    for (uint32_t turn = 0U; turn < LONGEST_WAIT; turn++) {
        if ((RNG_SR & (FAULTY | BIT(0U))) == BIT(0U)) {
            *word = RNG_DR;
            return true;
        }
    }
    RNG_CR = 0U; /* the next call starts it afresh */
    return false;
}
