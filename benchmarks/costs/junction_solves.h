/* A junction controller's solver, on the `problems` of a closed loop: warm, cold, and from a disturbed state. */
#include "gpmpc_solver.h"

static gpmpc_solver solver;
static gpmpc_problem problem;

static void run_cases(void)
{
    gpmpc_solver_init(&solver);
    for (unsigned round = 0; round < 4; round++) {
        for (unsigned step = 0; step < sizeof(problems) / sizeof(problems[0]); step++) {
            gpmpc_budget budget = {.limit = INT64_MAX};
            int32_t iterations;
            problem = problems[step];
            problem.continues = round % 2 == 0;
            for (int index = 0; index < GPMPC_STATES; index++) {
                problem.states[0][index] += (float)((round / 2) * (step % 4) * uniform());
            }
            note_piece(PIECE(IGNORED));
            gpmpc_solver_solve(&solver, &problem, &budget, &iterations);
        }
    }
}
