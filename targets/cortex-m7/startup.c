/* Arm's MPS2 board with the AN500 image: PIL on UART0, and the FPGA's 25 MHz counter. */
#include "board.h"

#define UART_DATA REGISTER(0x40004000U)
#define UART_STATE REGISTER(0x40004004U)
#define UART_CONTROL REGISTER(0x40004008U)
#define UART_DIVIDER REGISTER(0x40004010U)
#define COUNTER REGISTER(0x40028018U)

#define TRANSMITTER_FULL 1U
#define RECEIVER_FULL 2U

void board_init(void)
{
    UART_DIVIDER = 25000000U / BAUD_RATE;
    UART_CONTROL = 3U; /* transmit and receive */
    (void)UART_DATA;   /* QEMU looks for input only after a read, or else once a second */
}

uint32_t board_timer(void) { return COUNTER; }
bool board_can_read(void) { return (UART_STATE & RECEIVER_FULL) != 0U; }
bool board_can_write(void) { return (UART_STATE & TRANSMITTER_FULL) == 0U; }
uint8_t board_read(void) { return (uint8_t)UART_DATA; }
void board_write(uint8_t byte) { UART_DATA = byte; }
