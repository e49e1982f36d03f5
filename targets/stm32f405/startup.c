/* STM32F405 (reference manual RM0090): PIL on USART1, with PA9 to transmit and PA10 to receive.
 * It runs on the 16 MHz internal oscillator, which every board has. Set up the PLL for your own crystal here. */
#include "board.h"

#define CLOCK_HZ 16000000U

#define RCC_CR REGISTER(0x40023800U)
#define RCC_CFGR REGISTER(0x40023808U)
#define RCC_AHB1ENR REGISTER(0x40023830U)
#define RCC_APB1ENR REGISTER(0x40023840U)
#define RCC_APB2ENR REGISTER(0x40023844U)
#define GPIOA_MODER REGISTER(0x40020000U)
#define GPIOA_AFRH REGISTER(0x40020024U)
#define USART1_SR REGISTER(0x40011000U)
#define USART1_DR REGISTER(0x40011004U)
#define USART1_BRR REGISTER(0x40011008U)
#define USART1_CR1 REGISTER(0x4001100CU)
#define TIM2_CR1 REGISTER(0x40000000U)
#define TIM2_CNT REGISTER(0x40000024U)
#define TIM2_ARR REGISTER(0x4000002CU)

void board_init(void)
{
    RCC_CR |= BIT(0); /* a bootloader may have left the PLL driving the core */
    RCC_CFGR &= ~3U;
    while ((RCC_CFGR & 0xCU) != 0U) {
    }
    RCC_CFGR = 0U;
    RCC_AHB1ENR |= BIT(0); /* GPIOA */
    RCC_APB1ENR |= BIT(0); /* TIM2 */
    RCC_APB2ENR |= BIT(4); /* USART1 */
    (void)RCC_APB2ENR;     /* the clocks need two cycles to start */
    GPIOA_AFRH = (GPIOA_AFRH & ~0xFF0U) | 0x770U;         /* alternate function 7 */
    GPIOA_MODER = (GPIOA_MODER & ~0x3C0000U) | 0x280000U; /* on pins 9 and 10 */
    USART1_BRR = (CLOCK_HZ + (BAUD_RATE / 2U)) / BAUD_RATE;
    USART1_CR1 = BIT(13) | BIT(3) | BIT(2); /* UE, TE, RE */
    TIM2_ARR = UINT32_MAX;
    TIM2_CR1 = BIT(0);
}

uint32_t board_timer(void) { return TIM2_CNT; }
bool board_can_read(void) { return (USART1_SR & BIT(5)) != 0U; }
bool board_can_write(void) { return (USART1_SR & BIT(7)) != 0U; }
uint8_t board_read(void) { return (uint8_t)USART1_DR; }
void board_write(uint8_t byte) { USART1_DR = byte; }
