/* STM32H743: the independent watchdog, on its own oscillator of about 32 kHz. Only a reset stops it. */
#include "board.h"
#include "ecu_board.h"

#define IWDG_KR REGISTER(0x58004800U)
#define IWDG_PR REGISTER(0x58004804U)
#define IWDG_RLR REGISTER(0x58004808U)
#define IWDG_SR REGISTER(0x5800480CU)
#define DBGMCU_APB4FZ1 REGISTER(0x5C001054U)

void board_watchdog_feed(void) { IWDG_KR = 0xAAAAU; }

void board_watchdog_start(uint32_t milliseconds)
{
    uint32_t halvings = 0U; /* of the count's rate, since it has 12 bits */
    while (((milliseconds >> halvings) > 0xFFFU) && (halvings < 3U)) {
        halvings++;
    }
    DBGMCU_APB4FZ1 |= BIT(18U); /* it stands still while a debugger halts the core */
    IWDG_KR = 0xCCCCU; /* start, */
    IWDG_KR = 0x5555U; /* and unlock */
    IWDG_PR = 3U + halvings; /* a count of 1, 2, 4 or 8 ms */
    IWDG_RLR = milliseconds >> halvings;
    while (IWDG_SR != 0U) {
    }
    board_watchdog_feed();
}
