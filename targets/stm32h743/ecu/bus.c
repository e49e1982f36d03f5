/* STM32H743: FDCAN1, with PD0 to receive and PD1 to transmit. */
#include "board.h"
#include "ecu_board.h"

#define RCC_D2CCIP1R REGISTER(0x58024450U)
#define RCC_APB1HRSTR REGISTER(0x58024494U)
#define RCC_AHB4ENR REGISTER(0x580244E0U)
#define RCC_APB1HENR REGISTER(0x580244ECU)
#define GPIOD_MODER REGISTER(0x58020C00U)
#define GPIOD_OSPEEDR REGISTER(0x58020C08U)
#define GPIOD_AFRL REGISTER(0x58020C20U)
#define FDCAN_DBTP REGISTER(0x4000A00CU)
#define FDCAN_CCCR REGISTER(0x4000A018U)
#define FDCAN_NBTP REGISTER(0x4000A01CU)
#define FDCAN_TDCR REGISTER(0x4000A048U)
#define FDCAN_IR REGISTER(0x4000A050U)
#define FDCAN_IE REGISTER(0x4000A054U)
#define FDCAN_ILE REGISTER(0x4000A05CU)
#define FDCAN_GFC REGISTER(0x4000A080U)
#define FDCAN_SIDFC REGISTER(0x4000A084U)
#define FDCAN_XIDFC REGISTER(0x4000A088U)
#define FDCAN_RXF0C REGISTER(0x4000A0A0U)
#define FDCAN_RXF0S REGISTER(0x4000A0A4U)
#define FDCAN_RXF0A REGISTER(0x4000A0A8U)
#define FDCAN_RXESC REGISTER(0x4000A0BCU)
#define FDCAN_TXBC REGISTER(0x4000A0C0U)
#define FDCAN_TXESC REGISTER(0x4000A0C8U)
#define FDCAN_TXBRP REGISTER(0x4000A0CCU)
#define FDCAN_TXBAR REGISTER(0x4000A0D0U)
#define FDCAN_TXBCR REGISTER(0x4000A0D4U)

/* The message RAM, and where each part of it starts. */
#define MESSAGE_RAM(offset) REGISTER(0x4000AC00U + (offset))
#define STANDARD_FILTERS 0U
#define EXTENDED_FILTERS (STANDARD_FILTERS + (4U * MOST_IDS))
#define MAILBOXES (EXTENDED_FILTERS + (8U * MOST_IDS))
#define FIFO (MAILBOXES + (2U * ELEMENT_BYTES))
#define FIFO_LENGTH 32U
#define ELEMENT_BYTES 72U

#define INITIALISING BIT(0U)
#define EXTENDED BIT(30U)
#define FD_FORMAT BIT(21U)
#define FAST_DATA BIT(20U)

static void accept_only(const uint32_t ids[], uint32_t count)
{
    uint32_t standard = 0U;
    uint32_t extended = 0U;
    for (uint32_t index = 0U; index < count; index++) {
        const uint32_t id = ids[index];
        if (id <= LARGEST_STANDARD_ID) { /* each filter names its identifier twice, and leads to the FIFO */
            MESSAGE_RAM(STANDARD_FILTERS + (4U * standard)) = BIT(30U) | BIT(27U) | (id << 16U) | id;
            standard++;
        } else {
            MESSAGE_RAM(EXTENDED_FILTERS + (8U * extended)) = BIT(29U) | id;
            MESSAGE_RAM(EXTENDED_FILTERS + (8U * extended) + 4U) = BIT(30U) | id;
            extended++;
        }
    }
    FDCAN_SIDFC = (standard << 16U) | STANDARD_FILTERS;
    FDCAN_XIDFC = (extended << 16U) | EXTENDED_FILTERS;
    FDCAN_GFC = 0x2BU; /* all others are rejected, and so are remote frames */
}

/* A field of the timing registers holds one less than it means. */
static uint32_t field(uint32_t value, uint32_t place) { return (value - 1U) << place; }

static void set_timing(uint32_t data_prescaler)
{
    const uint32_t compensation = (data_prescaler <= 2U) ? BIT(23U) : 0U; /* of the transceiver's delay */
    FDCAN_NBTP = field(NOMINAL_AFTER, 25U) | field(NOMINAL_PRESCALER, 16U) | field(NOMINAL_BEFORE, 8U) | field(NOMINAL_AFTER, 0U);
    FDCAN_DBTP = compensation | field(data_prescaler, 16U) | field(DATA_BEFORE, 8U) | field(DATA_AFTER, 4U) | field(DATA_AFTER, 0U);
    FDCAN_TDCR = ((data_prescaler * (DATA_BEFORE + 1U)) & 0x7FU) << 8U;
}

void board_bus_start(const uint32_t ids[], uint32_t count)
{
    RCC_D2CCIP1R = (RCC_D2CCIP1R & ~0x30000000U) | BIT(28U); /* its clock is the PLL's output Q */
    RCC_AHB4ENR |= BIT(3U);
    RCC_APB1HENR |= BIT(8U);
    RCC_APB1HRSTR |= BIT(8U);
    RCC_APB1HRSTR &= ~BIT(8U);
    GPIOD_AFRL = (GPIOD_AFRL & ~0xFFU) | 0x99U; /* alternate function 9 */
    GPIOD_OSPEEDR |= BIT(3U);
    GPIOD_MODER = (GPIOD_MODER & ~0xFU) | 0xAU;
    FDCAN_CCCR = INITIALISING;
    while ((FDCAN_CCCR & INITIALISING) == 0U) {
    }
    FDCAN_CCCR = BIT(1U) | INITIALISING;
    FDCAN_CCCR = BIT(9U) | BIT(8U) | BIT(1U) | INITIALISING; /* CAN FD, with a faster data phase */
    set_timing(DATA_PRESCALER);
    for (uint32_t offset = 0U; offset < (FIFO + (FIFO_LENGTH * ELEMENT_BYTES)); offset += 4U) {
        MESSAGE_RAM(offset) = 0U;
    }
    accept_only(ids, count);
    FDCAN_RXESC = 7U; /* elements of 64 bytes */
    FDCAN_TXESC = 7U;
    FDCAN_RXF0C = ((uint32_t)FIFO_LENGTH << 16U) | FIFO;
    FDCAN_TXBC = BIT(17U) | MAILBOXES; /* two of them */
    FDCAN_IE = BIT(0U);                /* a new frame in the FIFO */
    FDCAN_ILE = BIT(0U);
    FDCAN_CCCR &= ~INITIALISING;
}

bool board_bus_receive(board_frame *frame)
{
    FDCAN_IR = BIT(0U);
    const uint32_t status = FDCAN_RXF0S;
    if ((status & 0x7FU) == 0U) {
        return false;
    }
    const uint32_t place = (status >> 8U) & 0x3FU;
    const uint32_t element = FIFO + (place * ELEMENT_BYTES);
    const uint32_t first = MESSAGE_RAM(element);
    const uint32_t second = MESSAGE_RAM(element + 4U);
    frame->id = ((first & EXTENDED) != 0U) ? (first & 0x1FFFFFFFU) : ((first >> 18U) & LARGEST_STANDARD_ID);
    frame->code = (uint8_t)((second >> 16U) & 15U);
    frame->is_fd = (second & FD_FORMAT) != 0U;
    for (uint32_t at = 0U; at < board_frame_length(frame); at += 4U) {
        board_spread_word(MESSAGE_RAM(element + 8U + at), &frame->bytes[at]);
    }
    FDCAN_RXF0A = place;
    return true;
}

/* After too many errors the controller leaves the bus, and returns only when it is told to. */
bool board_bus_is_free(uint32_t mailbox)
{
    if ((FDCAN_CCCR & INITIALISING) != 0U) {
        FDCAN_CCCR &= ~INITIALISING;
    }
    return (FDCAN_TXBRP & BIT(mailbox)) == 0U;
}

void board_bus_send(uint32_t mailbox, const board_frame *frame)
{
    const uint32_t element = MAILBOXES + (mailbox * ELEMENT_BYTES);
    MESSAGE_RAM(element) = (frame->id > LARGEST_STANDARD_ID) ? (EXTENDED | frame->id) : (frame->id << 18U);
    MESSAGE_RAM(element + 4U) = (frame->is_fd ? (FD_FORMAT | FAST_DATA) : 0U) | ((uint32_t)frame->code << 16U);
    for (uint32_t at = 0U; at < board_frame_length(frame); at += 4U) {
        MESSAGE_RAM(element + 8U + at) = board_word_of(&frame->bytes[at]);
    }
    FDCAN_TXBAR = BIT(mailbox);
}

void board_bus_withdraw(uint32_t mailbox) { FDCAN_TXBCR = BIT(mailbox); }
