/* The MPS2 AN500 board, linked by semihosting. The emulator's UART takes a crowd's step ten times as long to carry as
 * the core takes to compute it. */
#include "board.h"

#define COUNTER REGISTER(0x40028018U)
#define SYS_OPEN 1U
#define SYS_WRITE 5U
#define SYS_READ 6U

static uintptr_t input;
static uintptr_t output;
static uint8_t received[4096];
static uintptr_t count;
static uintptr_t taken;

static uintptr_t semihost(uintptr_t operation, uintptr_t first, uintptr_t second, uintptr_t third)
{
    const uintptr_t arguments[3] = {first, second, third};
    register uintptr_t result __asm__("r0") = operation;
    register const uintptr_t *block __asm__("r1") = arguments;
    __asm__ volatile("bkpt 0xAB" : "+r"(result) : "r"(block) : "memory");
    return result;
}

void board_init(void)
{
    input = semihost(SYS_OPEN, (uintptr_t) ":tt", 0U, 3U);
    output = semihost(SYS_OPEN, (uintptr_t) ":tt", 4U, 3U);
}

bool board_can_read(void)
{
    if (taken == count) {
        count = sizeof(received) - semihost(SYS_READ, input, (uintptr_t)received, sizeof(received));
        taken = 0U;
    }
    return taken < count;
}

uint32_t board_timer(void) { return COUNTER; }
bool board_can_write(void) { return true; }
uint8_t board_read(void) { return received[taken++]; }
void board_write(uint8_t byte) { (void)semihost(SYS_WRITE, output, (uintptr_t)&byte, 1U); }
