/* A bootloader for the MPS2 board that tidies nothing before it jumps to the image at 0x10000. */
#include <stdint.h>

#define REGISTER(address) (*(volatile uint32_t *)(address))

static void tick(void) {}

void start(void)
{
    REGISTER(0xE000ED88U) = 0x00F00000U; /* the FPU, rounding towards zero */
    __asm__ volatile("dsb\n\tisb\n\tvmsr fpscr, %0" : : "r"(0x00C00000U));
    REGISTER(0xE000E014U) = 25000U; /* SysTick, every millisecond */
    REGISTER(0xE000E010U) = 7U;
    /* It goes on with its process stack, in the middle of the image's variables. */
    __asm__ volatile("msr psp, %0\n\tmsr control, %1\n\tisb\n\tbx %2" : : "r"(0x20001000U), "r"(2U), "r"(REGISTER(0x10004U)));
}

__attribute__((section(".vectors"), used)) static const struct {
    uint32_t stack;
    void (*handlers[15])(void);
} vectors = {0x20002000U, {[0] = start, [14] = tick}};
