/* S32K388: the software watchdog timer SWT0, on the slow internal oscillator of 32 kHz. */
#include "board.h"
#include "ecu_board.h"

#define SWT_CR REGISTER(0x40270000U)
#define SWT_TO REGISTER(0x40270008U)
#define SWT_SR REGISTER(0x40270010U)

void board_watchdog_feed(void)
{
    SWT_SR = 0xA602U;
    SWT_SR = 0xB480U;
}

void board_watchdog_start(uint32_t milliseconds)
{
    SWT_SR = 0xC520U; /* these two lift the soft lock */
    SWT_SR = 0xD928U;
    SWT_CR = 0xFF000000U;
    SWT_TO = 32U * milliseconds;
    SWT_CR = 0xFF000000U | BIT(4U) | BIT(1U) | BIT(0U); /* locked, still while a debugger halts the core, and on */
    board_watchdog_feed();
}
