/* A board for the code in ecu/, on the host. Its flash is stricter than any emulator's: a breach aborts.
 *
 * It reads lines, and ends its answer to each with a full stop:
 *   T n                    n ticks pass
 *   F id code is_fd bytes  a frame arrives
 *   B is_blocked           no frame can leave, or they can again
 *   P keeps_notes          it is reset; without its notes, as by a loss of power
 * It writes "F id is_fd bytes" for a frame, "RESTART" when asked to restart, and "START" when the application is started. */
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "gpmpc_events.h"

static uint32_t notes[2];
static board_frame arriving;
static bool has_arrived;
static bool is_blocked;
static bool is_waiting[2];
static board_frame waiting[2];

uint32_t core_note(uint32_t which) { return notes[which]; }
void core_leave_note(uint32_t which, uint32_t word) { notes[which] = word; }
void core_sleep_while(const volatile uint32_t *count, uint32_t seen) {}
uint32_t core_cycles(void) { return 0U; }
uint32_t image_stack_used(void) { return 0U; }
void board_watchdog_feed(void) {}
bool board_bus_is_free(uint32_t mailbox) { return !is_waiting[mailbox]; }
void board_bus_withdraw(uint32_t mailbox) { is_waiting[mailbox] = false; }

bool board_bus_receive(board_frame *frame)
{
    const bool found = has_arrived;
    *frame = arriving;
    has_arrived = false;
    return found;
}

void board_bus_send(uint32_t mailbox, const board_frame *frame)
{
    is_waiting[mailbox] = is_blocked;
    if (is_blocked) {
        waiting[mailbox] = *frame;
        return;
    }
    printf("F %u %d ", frame->id, frame->is_fd);
    for (size_t index = 0; index < board_frame_length(frame); index++) {
        printf("%02x", frame->bytes[index]);
    }
    printf("\n");
}

#ifdef APPLICATION_START
#include "gpmpc_bootloader.h"

static gpmpc_bootloader state;
static uint8_t flash[APPLICATION_BYTES];
static bool is_blank[APPLICATION_BYTES / WRITE_BYTES];

const uint8_t *board_flash_at(uint32_t address) { return &flash[address - APPLICATION_START]; }

bool board_flash_erase(uint32_t address)
{
    const uint32_t offset = address - APPLICATION_START;
    assert(offset < APPLICATION_BYTES && offset % SECTOR_BYTES == 0);
    memset(&flash[offset], 0xFF, SECTOR_BYTES);
    memset(&is_blank[offset / WRITE_BYTES], true, SECTOR_BYTES / WRITE_BYTES);
    return true;
}

bool board_flash_write(uint32_t address, const uint8_t bytes[WRITE_BYTES])
{
    const uint32_t offset = address - APPLICATION_START;
    assert(offset < APPLICATION_BYTES && offset % WRITE_BYTES == 0 && is_blank[offset / WRITE_BYTES]);
    is_blank[offset / WRITE_BYTES] = false;
    memcpy(&flash[offset], bytes, WRITE_BYTES);
    return true;
}

bool board_random(uint32_t *word)
{
    *word = (uint32_t)rand();
    return true;
}

static void start(void)
{
    memset(&state, 0, sizeof(state));
    if (gpmpc_bootloader_start(&state, (gpmpc_start){GPMPC_FIT, 0U})) {
        printf("START\n");
    }
}

#define poll() gpmpc_bootloader_poll(&state)
#else
#include "gpmpc_application.h"

static gpmpc_application state;

static void start(void)
{
    memset(&state, 0, sizeof(state));
    assert(gpmpc_init(&state.controller));
    state.controller.budget.limit = TARGETS_BUDGET; /* the host's library has none */
    gpmpc_application_start(&state, (gpmpc_start){getenv("UNFIT") ? GPMPC_WRONG_ANSWER : GPMPC_FIT, 0U});
    state.stepped_at = gpmpc_now();
}

#define poll() gpmpc_application_poll(&state)
#endif

static void run(void)
{
    if (!poll()) {
        printf("RESTART\n");
        start();
    }
}

int main(void)
{
    char line[256], bytes[160];
    unsigned number, code, is_fd;
    start();
    while (fgets(line, sizeof(line), stdin) != NULL) {
        if (sscanf(line, "T %u", &number) == 1) {
            for (; number > 0; number--) {
                gpmpc_tick_interrupt();
                run();
            }
        } else if (sscanf(line, "F %u %u %u %128s", &number, &code, &is_fd, bytes) == 4) {
            arriving = (board_frame){number, (uint8_t)code, is_fd != 0U, {0}};
            for (size_t index = 0; 2 * index < strlen(bytes); index++) {
                sscanf(&bytes[2 * index], "%2hhx", &arriving.bytes[index]);
            }
            has_arrived = true;
            gpmpc_bus_interrupt();
            run();
        } else if (sscanf(line, "B %u", &number) == 1) {
            is_blocked = number != 0U;
            if (is_waiting[MAILBOX_COMMAND]) {
                board_bus_send(MAILBOX_COMMAND, &waiting[MAILBOX_COMMAND]);
            }
        } else if (sscanf(line, "P %u", &number) == 1) {
            notes[0] *= number;
            notes[1] *= number;
            start();
        }
        printf(".\n");
        fflush(stdout);
    }
    return 0;
}
