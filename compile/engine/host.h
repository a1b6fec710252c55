/* ---- What the "c" back end adds to the engine: SUNDIALS, the choice of method, and the record of a run ----
 *
 * binding.py fills these structs, and owns all their arrays.
 */

typedef void (*Function)(void);

/* Functions of CVODES or of IDAS, by their names without the prefix. Those that one lacks are NULL. */
typedef struct {
    Function Create, Init, ReInit, Free, Solve, GetDky, GetEstLocalErrors;
    Function WFtolerances, SetUserData, SetErrFile, SetMaxStep, SetStopTime, SetMaxErrTestFails, SetMaxConvFails;
    Function Spgmr, SpilsSetPreconditioner, SpilsSetJacTimesVecFn, SpilsSetEpsLin;
    Function SpilsGetNumLinIters, SpilsGetNumConvFails, GetNumNonlinSolvIters;
    Function N_VNew_Serial, N_VDestroy_Serial, N_VDotProd_Serial, N_VWrmsNorm_Serial;
} Sundials;

/* The functions of lanes/library.py, which a large model has. `blocks` is there once the run has asked for BLOCKS. */
typedef struct {
    Function adopt_vector, flush, factorise_blocks, divide_blocks;
    const void *blocks;
    int has_factors; /* in those blocks, and not in e->step_factors */
} Wide;

enum { ADAMS, BDF, EXPLICIT };
enum { DIRECT, BLOCKS, LONGER_LOG };

/* Sets e->stepping and its storage for a linear solver, or lengthens the log. Returns whether it could. */
typedef int (*Provide)(int what);

typedef struct {
    Engine *engine;
    Provide provide;
    int is_out_of_memory;
    const Sundials *sundials; /* NULL where it cannot be stepped: the engine's own BDF then serves */
    Wide wide;

    /* The choice */
    int method, solver;
    int method_is_free, solver_is_free;
    int retaken;
    long long trial_end, next_stiff_trial, next_nonstiff_trial;
    double rival_worth;
    double *direction;

    /* The integrator */
    void *memory, *y, *slope;
    double towards, longest, jacobian_gamma;
    int in_round;
    double length, next_length; /* of the explicit stepper's steps */
    int has_bulge;

    /* The record */
    const double *grid;
    double *rows, *epochs;
    long long *epoch_of;
    long long grid_size, taken, epoch_count, epoch_instant;
    double *log_times;
    int *log_events;
    long long log_size, log_room;
    Routine peak_values;
    double *peaks, *peak_times, *peak_work;
} Host;
