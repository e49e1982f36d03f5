/* STM32H743 (reference manual RM0433): the link on USART3, with PD8 to transmit and PD9 to receive, as on a Nucleo
 * board. It stays on the 64 MHz internal oscillator. No emulator has this part, so this file has never been run. */
#include "board.h"

#define CLOCK_HZ 64000000U

#define RCC_AHB4ENR REGISTER(0x580244E0U)
#define RCC_APB1LENR REGISTER(0x580244E8U)
#define GPIOD_MODER REGISTER(0x58020C00U)
#define GPIOD_AFRH REGISTER(0x58020C24U)
#define USART3_CR1 REGISTER(0x40004800U)
#define USART3_CR3 REGISTER(0x40004808U)
#define USART3_BRR REGISTER(0x4000480CU)
#define USART3_ISR REGISTER(0x4000481CU)
#define USART3_RDR REGISTER(0x40004824U)
#define USART3_TDR REGISTER(0x40004828U)
#define DBGMCU_IDC REGISTER(0x5C001000U)
#define AXI_TARG7_FN_MOD REGISTER(0x51008108U)
#define SCB_CCR REGISTER(0xE000ED14U)
#define SCB_ICIALLU REGISTER(0xE000EF50U)
#define SCB_DCISW REGISTER(0xE000EF60U)

/* Each is 16 KiB, and holds rubbish after a reset. The data cache has 128 sets of 4 ways.
 * If a bootloader has left that on, it may hold the only copy of what was last written, and must not be invalidated. */
static void enable_caches(void)
{
    SCB_ICIALLU = 0U;
    for (uint32_t line = 0U; (line < 512U) && ((SCB_CCR & BIT(16)) == 0U); line++) {
        SCB_DCISW = ((line & 3U) << 30U) | ((line >> 2U) << 5U);
    }
    SYNCHRONISE();
    SCB_CCR |= BIT(17) | BIT(16);
    SYNCHRONISE();
}

void board_init(void)
{
    if ((DBGMCU_IDC >> 16U) < 0x2000U) {
        AXI_TARG7_FN_MOD = 1U; /* ST's workaround for revision Y: one read of the AXI SRAM at a time */
    }
    enable_caches();
    RCC_AHB4ENR |= BIT(3);   /* GPIOD */
    RCC_APB1LENR |= BIT(18); /* USART3 */
    (void)RCC_APB1LENR;      /* the clocks need two cycles to start */
    GPIOD_AFRH = (GPIOD_AFRH & ~0xFFU) | 0x77U;         /* alternate function 7 */
    GPIOD_MODER = (GPIOD_MODER & ~0xF0000U) | 0xA0000U; /* on pins 8 and 9 */
    USART3_BRR = (CLOCK_HZ + (BAUD_RATE / 2U)) / BAUD_RATE;
    USART3_CR3 = BIT(12);                  /* an overrun does not stop the receiver: the frame's CRC shows it */
    USART3_CR1 = BIT(3) | BIT(2) | BIT(0); /* TE, RE, UE */
}

uint32_t board_timer(void) { return 0U; } /* this part has the cycle counter */
bool board_can_read(void) { return (USART3_ISR & BIT(5)) != 0U; }
bool board_can_write(void) { return (USART3_ISR & BIT(7)) != 0U; }
uint8_t board_read(void) { return (uint8_t)USART3_RDR; }
void board_write(uint8_t byte) { USART3_TDR = byte; }
