/* Takes the place of the budget's `spend`: it notes the emulator's counter, and which piece has ended how often. */
#include <stdint.h>

void note_piece(int64_t piece);

#define PIECE(number) (((int64_t)(number) << 32) + 1)
#define spend(budget, piece) ((void)(budget), note_piece(piece))
