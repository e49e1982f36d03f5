/* A bare Cortex-R5F. With no board there is no UART, so PIL uses the debugger's console, by semihosting.
 * On your own board, replace these functions with its UART's. */
#include "board.h"

#define SYS_OPEN 1U
#define SYS_WRITE 5U
#define SYS_READ 6U

static uintptr_t input;
static uintptr_t output;
static uint8_t received;

static uintptr_t semihost(uintptr_t operation, uintptr_t first, uintptr_t second, uintptr_t third)
{
    const uintptr_t arguments[3] = {first, second, third};
    register uintptr_t result __asm__("r0") = operation;
    register const uintptr_t *block __asm__("r1") = arguments;
    __asm__ volatile("svc 0xAB" : "+r"(result) : "r"(block) : "lr", "memory");
    return result;
}

void board_init(void)
{
    input = semihost(SYS_OPEN, (uintptr_t) ":tt", 0U, 3U);  /* to read */
    output = semihost(SYS_OPEN, (uintptr_t) ":tt", 4U, 3U); /* to write */
}

uint32_t board_timer(void) { return 0U; } /* this core has the cycle counter */
bool board_can_read(void) { return semihost(SYS_READ, input, (uintptr_t)&received, 1U) == 0U; }
bool board_can_write(void) { return true; }
uint8_t board_read(void) { return received; }
void board_write(uint8_t byte) { (void)semihost(SYS_WRITE, output, (uintptr_t)&byte, 1U); }
