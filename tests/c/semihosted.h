/* Starts `answer` on QEMU's mps2-an500, and prints the bits of numbers by semihosting. */
#include <stdint.h>
#include <string.h>

static __attribute__((noinline)) void answer(void);

static uintptr_t semihost(uintptr_t operation, const void *argument)
{
    register uintptr_t r0 __asm__("r0") = operation;
    register const void *r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
    return r0;
}

static inline void print(double value)
{
    char text[18] = "                \n";
    uint64_t bits;
    memcpy(&bits, &value, sizeof(bits));
    for (int digit = 0; digit < 16; digit++) {
        text[digit] = "0123456789abcdef"[(bits >> (60 - 4 * digit)) & 15U];
    }
    semihost(4, text);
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
