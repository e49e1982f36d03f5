/* Runs `cases.h` on QEMU's mps2-an500, and writes a record of each piece to the file "record". */
#include "pieces.h"
#include "semihosted.h"

#define COUNTER (*(volatile uint32_t *)0x40028018U)

static struct {
    uint32_t count;
    uint32_t numbers; /* the piece's, times the count */
    uint32_t ticks;
} record[2000];
static uint32_t recorded;
static uint32_t since;
static uint32_t file;

static void flush(void)
{
    const uint32_t arguments[] = {file, (uint32_t)record, recorded * sizeof(record[0])};
    semihost(5, arguments);
    recorded = 0;
}

void note_piece(int64_t piece)
{
    record[recorded].ticks = COUNTER - since;
    record[recorded].count = (uint32_t)piece;
    record[recorded].numbers = (uint32_t)(piece >> 32);
    if (++recorded == 2000) {
        flush();
    }
    since = COUNTER;
}

static uint32_t random_state;

/* From -1 to 1. */
static double uniform(void)
{
    random_state = (random_state * 1664525U) + 1013904223U;
    return (double)(random_state >> 8) / 8388608.0 - 1.0;
}

#include "cases.h"

static void answer(void)
{
    const uint32_t arguments[] = {(uint32_t)"record", 5, 6};
    file = semihost(1, arguments);
    run_cases();
    flush();
}
