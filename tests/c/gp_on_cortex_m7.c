/* Runs a GP's own test and the queries in queries.h on QEMU's mps2-an500, and prints the answers' bits by semihosting. */
#include <string.h>

#include "queries.h"
#include "residual.h"

static void semihost(uintptr_t operation, const void *argument)
{
    register uintptr_t r0 __asm__("r0") = operation;
    register const void *r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
}

static void print(double value)
{
    char text[18] = "                \n";
    uint64_t bits;
    memcpy(&bits, &value, sizeof(bits));
    for (int digit = 0; digit < 16; digit++) {
        text[digit] = "0123456789abcdef"[(bits >> (60 - 4 * digit)) & 15U];
    }
    semihost(4, text);
}

static __attribute__((noinline)) void answer(void)
{
    print(residual_self_test());
    for (size_t number = 0; number < sizeof(queries) / sizeof(queries[0]); number++) {
        double both[2 * RESIDUAL_OUTPUTS];
        residual_predict(queries[number], both, &both[RESIDUAL_OUTPUTS]);
        for (int index = 0; index < 2 * RESIDUAL_OUTPUTS; index++) {
            print(both[index]);
        }
    }
}

void reset(void)
{
    *(volatile uint32_t *)0xE000ED88U |= 0x00F00000U; /* the FPU */
    __asm__ volatile("dsb\n\tisb");
    answer();
    semihost(0x18, (const void *)0x20026); /* a normal exit */
}

__attribute__((section(".vectors"), used)) static const struct {
    uintptr_t stack;
    void (*reset)(void);
} vectors = {0x20080000U, reset};
