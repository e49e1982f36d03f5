/* S32K388 (reference manual S32K3XXRM): PIL on LPUART0. It has run on Renode only.
 *
 * Silicon needs more before this can run: a boot header, RAM whose ECC has been initialised, the clocks (320 MHz for
 * the core, and 80 MHz for LPUART0 and FlexCAN0), those peripherals' gates in MC_ME, and their pins in SIUL2. */
#include "board.h"

#define LPUART_HZ 80000000U

#define LPUART_BAUD REGISTER(0x40328010U)
#define LPUART_STAT REGISTER(0x40328014U)
#define LPUART_CTRL REGISTER(0x40328018U)
#define LPUART_DATA REGISTER(0x4032801CU)
#define LPUART_FIFO REGISTER(0x40328028U)

#define OVERRUN BIT(19U)

void board_init(void)
{
    LPUART_CTRL = 0U;
    LPUART_BAUD = 0x0F000000U | ((LPUART_HZ + (8U * BAUD_RATE)) / (16U * BAUD_RATE)); /* 16 samples in a bit */
    /* Without the receiver's FIFO, Renode takes ten times as long over a request. */
    LPUART_FIFO |= BIT(3U);            /* RXFE */
    LPUART_CTRL = BIT(19U) | BIT(18U); /* TE, RE */
}

/* An overrun stops the receiver until it is cleared. The frame's CRC shows it. */
bool board_can_read(void)
{
    const uint32_t status = LPUART_STAT;
    if ((status & OVERRUN) != 0U) {
        LPUART_STAT = OVERRUN;
    }
    return (status & BIT(21U)) != 0U;
}

uint32_t board_timer(void) { return 0U; } /* this part has the cycle counter */
bool board_can_write(void) { return (LPUART_STAT & BIT(23U)) != 0U; }
uint8_t board_read(void) { return (uint8_t)LPUART_DATA; }
void board_write(uint8_t byte) { LPUART_DATA = byte; }
