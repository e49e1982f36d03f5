/* STM32H743 (reference manual RM0433), as on a Nucleo board: 400 MHz from an 8 MHz clock signal, and PIL on USART3,
 * with PD8 to transmit and PD9 to receive. It has run on Renode, which models neither the supply nor the caches. */
#include "board.h"

#if CORE_HZ != 400000000U
#error "set_up_clocks makes 400 MHz. Change it together with board.clock_hz."
#endif

#define APB_HZ 100000000U
#define LONGEST_WAIT 1000000U /* turns of a loop at 64 MHz: about 100 ms */

#define FLASH_ACR REGISTER(0x52002000U)
#define RCC_CR REGISTER(0x58024400U)
#define RCC_CFGR REGISTER(0x58024410U)
#define RCC_D1CFGR REGISTER(0x58024418U)
#define RCC_D2CFGR REGISTER(0x5802441CU)
#define RCC_D3CFGR REGISTER(0x58024420U)
#define RCC_PLLCKSELR REGISTER(0x58024428U)
#define RCC_PLLCFGR REGISTER(0x5802442CU)
#define RCC_PLL1DIVR REGISTER(0x58024430U)
#define RCC_D2CCIP2R REGISTER(0x58024454U)
#define PWR_CR3 REGISTER(0x5802480CU)
#define PWR_D3CR REGISTER(0x58024818U)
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

/* A bootloader may have left any clock running, and the PLLs can be set only while they are off. */
static void return_to_internal_clock(void)
{
    RCC_CR |= BIT(0U); /* HSI */
    while ((RCC_CR & BIT(2U)) == 0U) {
    }
    RCC_CFGR = 0U;
    while ((RCC_CFGR & 0x38U) != 0U) {
    }
    RCC_CR &= ~(BIT(28U) | BIT(26U) | BIT(24U) | BIT(16U) | 0x18U); /* the three PLLs, HSE, and HSI's divider */
    while ((RCC_CR & (BIT(29U) | BIT(27U) | BIT(25U) | BIT(17U))) != 0U) {
    }
}

/* Without the external clock it uses the internal one, which is good to about 1%: enough for a UART, not for CAN FD. */
static void set_up_clocks(void)
{
    return_to_internal_clock();
    PWR_CR3 = (PWR_CR3 & ~7U) | BIT(1U); /* the internal regulator supplies the core, */
    PWR_D3CR |= 0xC000U;                /* at voltage scale 1 */
    while ((PWR_D3CR & BIT(13U)) == 0U) {
    }
    RCC_CR |= BIT(18U); /* HSE is a signal: for a crystal, leave this line out */
    RCC_CR |= BIT(16U);
    for (uint32_t turn = 0U; (turn < LONGEST_WAIT) && ((RCC_CR & BIT(17U)) == 0U); turn++) {
    }
    RCC_PLLCKSELR = ((RCC_CR & BIT(17U)) != 0U) ? 0x022U : 0x100U; /* 4 MHz: HSE / 2, or HSI / 16 */
    RCC_PLLCFGR = BIT(17U) | BIT(16U) | BIT(3U);                   /* outputs Q and P, from an input of 4 to 8 MHz */
    RCC_PLL1DIVR = 0x010902C7U; /* times 200. P is half of that, for the core, and Q a tenth, for FDCAN. */
    RCC_CR |= BIT(24U);
    while ((RCC_CR & BIT(25U)) == 0U) {
    }
    FLASH_ACR = 0x22U;   /* two wait states, */
    RCC_D1CFGR = 0x48U;  /* for buses at 200 MHz, */
    RCC_D2CFGR = 0x440U; /* and peripherals at 100 */
    RCC_D3CFGR = 0x40U;
    RCC_D2CCIP2R = 0U;
    RCC_CFGR = 3U;
    while ((RCC_CFGR & 0x38U) != 0x18U) {
    }
}

/* Each is 16 KiB, and holds rubbish after a reset. The data cache has 128 sets of 4 ways.
 * If a bootloader has left that on, it may hold the only copy of what was last written, and must not be invalidated. */
static void enable_caches(void)
{
    SCB_ICIALLU = 0U;
    for (uint32_t line = 0U; (line < 512U) && ((SCB_CCR & BIT(16U)) == 0U); line++) {
        SCB_DCISW = ((line & 3U) << 30U) | ((line >> 2U) << 5U);
    }
    SYNCHRONISE();
    SCB_CCR |= BIT(17U) | BIT(16U);
    SYNCHRONISE();
}

void board_init(void)
{
    if ((DBGMCU_IDC >> 16U) < 0x2000U) {
        AXI_TARG7_FN_MOD = 1U; /* ST's workaround for revision Y: one read of the AXI SRAM at a time */
    }
    set_up_clocks();
    enable_caches();
    RCC_AHB4ENR |= BIT(3U);   /* GPIOD */
    RCC_APB1LENR |= BIT(18U); /* USART3 */
    (void)RCC_APB1LENR;      /* the clocks need two cycles to start */
    GPIOD_AFRH = (GPIOD_AFRH & ~0xFFU) | 0x77U;         /* alternate function 7 */
    GPIOD_MODER = (GPIOD_MODER & ~0xF0000U) | 0xA0000U; /* on pins 8 and 9 */
    USART3_CR1 = 0U;
    USART3_BRR = (APB_HZ + (BAUD_RATE / 2U)) / BAUD_RATE;
    USART3_CR3 = BIT(12U);                  /* an overrun does not stop the receiver: the frame's CRC shows it */
    USART3_CR1 = BIT(3U) | BIT(2U) | BIT(0U); /* TE, RE, UE */
}

uint32_t board_timer(void) { return 0U; } /* this part has the cycle counter */
bool board_can_read(void) { return (USART3_ISR & BIT(5U)) != 0U; }
bool board_can_write(void) { return (USART3_ISR & BIT(7U)) != 0U; }
uint8_t board_read(void) { return (uint8_t)USART3_RDR; }
void board_write(uint8_t byte) { USART3_TDR = byte; }
